"""With 15N or 13C throughout, the heavy envelope has a shape of its own, which the enrichment decides."""

import numpy as np

from tppquant.labels.label import Label
from tppquant.labels.unidentified import averagine_ions
from tppquant.pairs.components.deisotoping import CLEAR_EVIDENCE, grow_components
from tppquant.pairs.components.peak_map import PeakMap
from tppquant.pairs.components.templates import TEMPLATE_MASSES_DA, envelope_templates, template_rows
from tppquant.pairs.components.workspace import Workspace
from tppquant.pairs.shifts import Shifts

_IMPURITIES = (0.003, 0.012, 0.03, 0.06, 0.1)
_SEEDS = 10_000


def with_enriched_envelopes(run: PeakMap, work: Workspace, label: Label, shifts: Shifts) -> Workspace:
    """The search with a second kind of envelope: the one that the run's tallest ions fit best."""
    light_da = TEMPLATE_MASSES_DA
    for _ in range(2):
        likeliest = shifts.log_prior[template_rows(light_da)].argmax(axis=1)
        light_da = TEMPLATE_MASSES_DA - shifts.da[likeliest, -1]
    atoms = averagine_ions(light_da, shifts.counts[likeliest], label)[0][:, -1]

    def trying(impurity: float) -> Workspace:
        return work._replace(templates=np.array([work.templates[0], envelope_templates(atoms, 1 - impurity)]))

    found = [_tallest_ions(run, trying(impurity)) for impurity in _IMPURITIES]
    impurity = _IMPURITIES[int(np.argmax([ions["evidence"] @ ions["height"] for ions in found]))]
    for _ in range(3):
        impurity = min(impurity * _excess_below(run, trying(impurity)), 0.2)
    return trying(impurity)


def _tallest_ions(run: PeakMap, work: Workspace) -> np.ndarray:
    ions = grow_components(run, work, CLEAR_EVIDENCE, 4.0, _SEEDS).ions
    run.peaks["explained"] = run.peaks["moment"] = 0
    return ions


def _excess_below(run: PeakMap, work: Workspace) -> float:
    """How much taller than expected the peak with one light atom is, beside the fully labelled one."""
    ions = _tallest_ions(run, work)
    ions = ions[ions["kind"] == 1]
    step = np.rint(work.templates["offset_da"][1, template_rows(ions["mass_da"])])
    below, full = ((ions["gain"] * (step == wanted)).sum(axis=1) for wanted in (-1, 0))
    usable = (below > 0) & (full > 0) & (ions["mass_da"] < 2000)  # in larger ones the fully labelled peak is in doubt
    return float(np.median(below[usable] / full[usable])) if usable.sum() >= 10 else 1.0
