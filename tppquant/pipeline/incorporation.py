"""18O incorporation from a run of the heavy sample alone (Ye et al. 2010)."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from tppquant.engine import estimation
from tppquant.engine.psms import by_series
from tppquant.errors import TppquantError
from tppquant.formats.find import AnyPath, folders_of
from tppquant.formats.searches import read_search
from tppquant.labels.assignment import LabelledPsms, label_psms
from tppquant.parallel.workers import Workers
from tppquant.pipeline.steps.load import load_spectra
from tppquant.pipeline.steps.read import find_runs
from tppquant.settings import Settings
from tppquant.spectra.locate import locate_psms

_SETTINGS = Settings(label="o18", method="poisson")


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
    labelled = label_psms(read_search(Path(pepxml)), _SETTINGS)
    runs = find_runs(labelled.psms, folders_of(spectra_dirs))[0]
    workers = Workers(jobs if jobs and jobs > 0 else None)
    parts = workers.all([partial(_ions_of_run, run.path, labelled.take(run.rows)) for run in runs])
    try:
        lysine, arginine = estimation.average_incorporation(np.concatenate(parts))
    except TppquantError as error:
        raise TppquantError(f"{pepxml}: {error}") from None
    return round(lysine, 4), round(arginine, 4)


def _ions_of_run(path: Path, labelled: LabelledPsms) -> np.ndarray:
    spectra = load_spectra(path)
    found = [
        estimation.measure_incorporation(scans, ions, labelled.label.labelling, _SETTINGS)
        for _, scans, ions in by_series(labelled, spectra, locate_psms(labelled.psms, spectra))
    ]
    return np.concatenate([np.empty((0, 3)), *found])
