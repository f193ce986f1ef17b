"""Why a protein or site has no change, where its measurements were made and then left out."""

import numpy as np

from tppquant.status import Status
from tppquant.study.design import Layout
from tppquant.study.ions import Features, Ions, has_signal
from tppquant.study.mobilities import at_mobility_edge
from tppquant.study.verdicts import Verdict

_NO_SIGNAL = Status.NO_SIGNAL.text


def with_causes(
    verdicts: list[Verdict], features: Features, layout: Layout, ions: Ions, aside: np.ndarray | None = None
) -> list[Verdict]:
    """The verdicts saw only the features that are used, of the ions that are not set `aside` as modified."""
    own = (ions.protein >= 0)[features.ion]
    counted = own if aside is None else own & ~aside[features.ion]
    used = _in_samples(ions, features, layout, features.used & counted)
    rejected = _in_samples(ions, features, layout, features.rejected & has_signal(features.areas) & counted)
    modified = _in_samples(ions, features, layout, features.used & own & ~counted)
    cut_off = _in_samples(ions, features, layout, at_mobility_edge(features.areas) & counted)
    found = []
    for verdict in verdicts:
        status, sides = verdict.columns["status"], verdict.samples
        empty, either = status == _NO_SIGNAL, sides[0] | sides[1]
        emptied = empty & rejected[:, either].any(axis=1)
        # What was rejected from one condition is not absent from it, unless other replicates give a bound.
        unbounded = np.isnan(verdict.columns["ci_low"]) & np.isnan(verdict.columns["ci_high"])
        for side, absent in zip(sides, ("only_in_denominator", "only_in_numerator"), strict=True):
            emptied |= (status == absent) & unbounded & rejected[:, side].any(axis=1) & ~used[:, side].any(axis=1)
        cases = {
            Status.REJECTED: emptied,
            Status.MODIFIED_PEPTIDES: empty & modified[:, either].any(axis=1),
            Status.OUTSIDE_SCAN_RANGE: empty & cut_off.any(axis=1),
            Status.SHARED_PEPTIDES: empty & ~has_own_ions(ions),
        }
        found.append(_with_statuses(verdict, cases))
    return found


def has_own_ions(ions: Ions) -> np.ndarray:
    return np.bincount(ions.protein[ions.protein >= 0], minlength=len(ions.proteins)) > 0


def with_other_runs(
    verdicts: list[Verdict], ions: Ions, own: Features, other: Features, status: Status
) -> list[Verdict]:
    """Enriched runs speak only for sites and the others only for proteins. `status` is for what the wrong kind has."""
    here, there = (np.isin(np.arange(len(ions.proteins)), ions.protein[each.ion[each.used]]) for each in (own, other))
    return [_with_statuses(each, {status: (each.columns["status"] == _NO_SIGNAL) & there & ~here}) for each in verdicts]


def _with_statuses(verdict: Verdict, cases: dict[Status, np.ndarray]) -> Verdict:
    status = np.select(list(cases.values()), [each.text for each in cases], verdict.columns["status"])
    return verdict._replace(columns=verdict.columns | {"status": status})


def _in_samples(ions: Ions, features: Features, layout: Layout, chosen: np.ndarray) -> np.ndarray:
    """Booleans (proteins, biological samples): whether it has a chosen feature in a run that holds the sample."""
    in_mixture = np.zeros((len(ions.proteins), len(layout.sample_at)), bool)
    mixture_of_run = np.array([run.mixture for run in layout.runs])
    in_mixture[ions.protein[features.ion[chosen]], mixture_of_run[features.run[chosen]]] = True
    found = np.zeros((len(ions.proteins), max(sample.biological for sample in layout.samples) + 1), bool)
    for sample in layout.samples:
        found[:, sample.biological] |= in_mixture[:, sample.mixture]
    return found
