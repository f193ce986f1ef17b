"""18O incorporation from a run of the heavy sample alone (Ye et al. 2010)."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tppquant.errors import TppquantError
from tppquant.settings import Settings
from tppquant.workflow.dispatch import Resources, measure_plan
from tppquant.workflow.peptide_step import AnyPath, plan_search


def measure_incorporation(
    pepxml: AnyPath, *, spectra_dirs: Sequence[AnyPath] = (), jobs: int | None = 1
) -> tuple[float, float]:
    """The mean 18O incorporation of peptides that end in K and in R, for ``Settings.incorporation_k_r``.

    Parameters
    ----------
    pepxml
        The search of a run of the 18O-labelled sample alone. It is not changed.
    spectra_dirs, jobs
        As for `quantify`.

    Raises
    ------
    TppquantError
        If no confident peptide with one of the two endings could be fitted.
    """
    plan = plan_search(Path(pepxml), Settings(label="o18", method="poisson"), spectra_dirs)
    measured = measure_plan(plan, Resources(jobs))
    incorporation = measured.areas.incorporation
    usable = plan.precursors.trusted & np.isfinite(incorporation) & (measured.areas.area[:, -1] > 0)
    ending = np.array([psm.sequence[-1:] for psm in plan.psms])
    means = []
    for residue in "KR":
        rows = np.flatnonzero(usable & (ending == residue))
        if not rows.size:
            raise TppquantError(f"{pepxml}: no confident 18O peptide that ends in {residue} could be fitted")
        peak = np.unique(measured.peak[rows], return_inverse=True)[1]
        means.append(round(float(np.mean(np.bincount(peak, incorporation[rows]) / np.bincount(peak))), 4))
    return means[0], means[1]
