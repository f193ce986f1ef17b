"""18O incorporation from a run of the heavy sample alone (Ye et al. 2010)."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tppquant.engine import incorporation
from tppquant.errors import TppquantError
from tppquant.parallel.workers import map_runs
from tppquant.pipeline.peptides import AnyPath, plan_search
from tppquant.pipeline.steps.load import load_spectra
from tppquant.settings import Settings
from tppquant.workflow.dispatch import file_task
from tppquant.workflow.measuring import FileTask, by_series, locate


def measure_incorporation(
    pepxml: AnyPath, *, spectra_dirs: Sequence[AnyPath] = (), jobs: int | None = None
) -> tuple[float, float]:
    """The median 18O incorporation of peptides that end in K and in R, for ``Settings.incorporation_k_r``.

    Parameters
    ----------
    pepxml
        The search of a run of the 18O-labelled sample alone. It is not changed.
    spectra_dirs, jobs
        As for `quantify`.

    Raises
    ------
    TppquantError
        If no peptide could be fitted, or the run holds much light signal.
    """
    plan = plan_search(Path(pepxml), Settings(label="o18", method="poisson"), spectra_dirs)
    parts = dict(map_runs(_ions_of_file, [file_task(plan, file) for file in plan.files], jobs=jobs))
    try:
        lysine, arginine = incorporation.average_incorporation(np.concatenate(list(parts.values())))
    except TppquantError as error:
        raise TppquantError(f"{pepxml}: {error}") from None
    return round(lysine, 4), round(arginine, 4)


def _ions_of_file(task: FileTask) -> np.ndarray:
    spectra = load_spectra(task.path)
    found = [
        incorporation.measure_incorporation(scans, ions, task.labelling, task.settings)
        for _, scans, ions in by_series(task, spectra, locate(task, spectra))
    ]
    return np.concatenate([np.empty((0, 3)), *found])
