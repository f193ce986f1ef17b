"""How far each identification is believed, which PSMs are sure enough to be measured, and how to say so."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tppquant.identifications.q_values import probability_q_values
from tppquant.identifications.table import Identifications
from tppquant.settings import USUAL_MAX_Q, Settings

_TRUSTED_PROBABILITY, _TRUSTED_Q = 0.9, 0.01
TRUSTED_EXPECT = 0.01

_OWN_THRESHOLD = "the search's own threshold"
_ROUNDING = 1e-9  # 1 - 0.99 is a hair over 0.01


def trusted(psms: Identifications) -> np.ndarray:
    """Sure enough to calibrate a run on. A probability decides; without one, a low expect or q-value will do."""
    unscored = np.isnan(psms.expect) & np.isnan(psms.q_value) & ~psms.below_threshold
    by_score = (psms.expect < TRUSTED_EXPECT) | (psms.q_value <= _TRUSTED_Q) | unscored
    sure = np.where(np.isnan(psms.probability), by_score, psms.probability >= _TRUSTED_PROBABILITY)
    return sure & ~psms.decoy & (psms.unreadable == "")


def can_be_filtered(psms: Identifications) -> np.ndarray:
    return ~(np.isnan(psms.probability) & np.isnan(psms.q_value))


def credible(psms: Identifications) -> np.ndarray:
    """Fit to name an ion that was found elsewhere: no decoy, and trusted unless the filter can judge it."""
    return trusted(psms) | (can_be_filtered(psms) & ~psms.decoy)


def unfiltered_notes(psms: Identifications) -> list[str]:
    name, missing = psms.path.name, int((~can_be_filtered(psms)).sum())
    if not missing or psms.below_threshold.any():
        return []
    if missing < len(psms):
        return [f"{name}: {missing} PSMs have no PeptideProphet probability or q-value, and were not filtered."]
    lacking = "known score" if psms.decoy.any() else "decoys"
    advice = "" if psms.decoy.any() else " If it has decoys, name their mark with --decoy-prefix or --decoy-suffix."
    return [
        f"{name} has no PeptideProphet probabilities or q-values, and no {lacking} to estimate them from, "
        f"so nothing was filtered: expect wrong identifications.{advice}"
    ]


class Filter(NamedTuple):
    """What was asked of the PSMs. Decoys are not counted."""

    rules: tuple[str, ...] = ()  # in words
    passed: int = 0
    psms: int = 0

    @classmethod
    def joined(cls, parts: Iterable["Filter"]) -> "Filter":
        rules, passed, psms = zip(*parts, strict=True)
        return cls(tuple(dict.fromkeys(rule for each in rules for rule in each)), sum(passed), sum(psms))

    @property
    def text(self) -> str:
        if not self.rules:
            return "none"
        return f"{self.passed:,} of {self.psms:,} PSMs passed: {'; '.join(self.rules)}"


def filter_psms(psms: Identifications, settings: Settings) -> tuple[np.ndarray, Filter]:
    """Which PSMs pass."""
    max_q = USUAL_MAX_Q if settings.max_q is None else settings.max_q
    has_q, has_probability = ~np.isnan(psms.q_value), ~np.isnan(psms.probability)
    bound, unjudged = f"q-value at most {max_q:g}", ~can_be_filtered(psms)
    failing: dict[str, np.ndarray] = {}
    for name in sorted(set(psms.score_name[has_q])) if max_q < 1 else ():
        origin = f"from decoys and {name}" if name else "as the search gives it"
        failing[f"{bound}, {origin}"] = (psms.score_name == name) & (psms.q_value > max_q + _ROUNDING)
    # By default a PSM is judged once. A threshold that the user chose is applied wherever it can be.
    judged = has_probability & (~has_q | (settings.min_probability != Settings.min_probability))
    if judged.any():
        failing[f"probability at least {settings.min_probability:g}"] = judged & (
            psms.probability < settings.min_probability
        )
    if settings.max_q is not None and max_q < 1 and (rows := has_probability & ~has_q).any():
        failing[f"{bound}, from the probabilities"] = over = rows.copy()
        over[rows] = probability_q_values(psms.probability[rows].clip(0, 1)) > max_q + _ROUNDING
    if max_q < 1 and (refused := unjudged & psms.below_threshold).any():
        failing[_OWN_THRESHOLD] = refused
    passed = ~np.any([np.zeros(len(psms), bool), *failing.values()], axis=0)
    return passed, Filter(tuple(failing), int((passed & ~psms.decoy).sum()), int((~psms.decoy).sum()))


def filter_of_study(psms: Identifications, applied: Filter) -> tuple[Filter, list[str]]:
    """A study also leaves out the PSMs that are not `credible`, as it would carry a wrong one into every run.

    Gives `applied` with that rule, and notes for the user.
    """
    unjudged = ~can_be_filtered(psms) & ~np.isnan(psms.expect)
    if not unjudged.any():
        return applied, unfiltered_notes(psms)
    failed = unjudged & (psms.expect >= TRUSTED_EXPECT) & ~psms.decoy
    if _OWN_THRESHOLD in applied.rules:
        failed &= ~psms.below_threshold  # counted already
    rules = (*applied.rules, f"expect under {TRUSTED_EXPECT:g}")
    return Filter(rules, applied.passed - int(failed.sum()), applied.psms), [
        "Where PSMs have no PeptideProphet probability or q-value, and there are no decoys to estimate one from, "
        f"those with an expect of {TRUSTED_EXPECT:g} or more are left out."
    ]
