"""A label's incorporation from a run of the labelled sample alone: SILAC's, or that of 18O (Ye et al. 2010)."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tppquant.engine import estimation
from tppquant.engine.psms import by_series
from tppquant.errors import TppquantError
from tppquant.formats.find import AnyPath, folders_of
from tppquant.formats.searches import read_search
from tppquant.labels.assignment import LabelledPsms, label_psms
from tppquant.parallel.workers import Workers
from tppquant.pipeline.steps.label import label_search
from tppquant.pipeline.steps.load import load_spectra
from tppquant.pipeline.steps.measure import Work, measure_sample
from tppquant.pipeline.steps.read import find_runs
from tppquant.pipeline.steps.runs import settle_runs
from tppquant.settings import Settings
from tppquant.spectra.locate import locate_psms

_SETTINGS = Settings(label="o18", method="poisson")


def incorporation_of(
    search: AnyPath, *, label: str | None = None, spectra_dirs: Sequence[AnyPath] = (), jobs: int | None = None
) -> tuple[tuple[Any, ...], ...]:
    """The incorporation in a labelled sample that was run alone, for ``Settings.stated_incorporation``.

    Parameters
    ----------
    search
        Of that run. It is not changed. Unless it has labelled amino acids, it is taken for 18O.
    label
        As in `Settings`; by default it is recognised from the search.
    spectra_dirs, jobs
        As for `quantify`.

    Raises
    ------
    TppquantError
        If the run does not look like one labelled sample, or too few peptides could be measured.
    """
    settings = Settings(label=label, incorporation="off")
    work = Work.of(settings, spectra_dirs, Workers(jobs if jobs and jobs > 0 else None), None, None)
    psms, labelled = settle_runs(read_search(Path(search)), work.folders), None
    with suppress(TppquantError):  # a search of the 18O sample alone need not show its label
        labelled = label_search(psms, settings, work.folders)
    if labelled is None or not labelled.label.residues:
        if labelled and not labelled.label.labelling.exchanged_oxygen:
            raise TppquantError(
                f"{search}: --incorporation is for 18O and for labelled amino acids, but its label is "
                f"{labelled.label.name}"
            )
        return tuple(zip("KR", measure_incorporation(search, spectra_dirs=spectra_dirs, jobs=jobs), strict=True))
    checks = measure_sample(labelled, {}, work).label_checks
    if not checks:
        raise TppquantError(
            f"{search}: this does not look like a labelled sample alone. If it is one, `tppquant run --alone` gives "
            "its incorporation, which you can state in numbers."
        )
    found: dict[str, list[Any]] = defaultdict(list)
    for check in checks:
        for residue in labelled.label.sites:
            share, shift = check.residues[residue.site], residue.shifts[labelled.label.channels.index(check.channel)]
            if shift and share.ci_low:
                found[f"{residue.site}{shift.mass_da:+.4f}"].append((share.incorporation or 1.0, *share[1:3]))
    if not found:
        raise TppquantError(f"{search}: too few peptides could be measured, so the incorporation is unknown.")
    return tuple((name, *np.median(shares, axis=0).round(5).tolist()) for name, shares in found.items())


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
    labelled = label_psms(settle_runs(read_search(Path(pepxml)), folders_of(spectra_dirs)), _SETTINGS)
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
