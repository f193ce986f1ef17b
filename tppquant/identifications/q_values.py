"""The share of wrong identifications among a PSM and all that are better, for searches that do not state it."""

from dataclasses import replace

import numpy as np

from tppquant.identifications.table import Identifications


def with_q_values(psms: Identifications) -> Identifications:
    """Estimate the missing ones from the decoys, over all runs of the file. `score_name` then says from what.

    A search with probabilities gets none, unless its reader has named a score for it.
    """
    score, name, q_value = psms.score.copy(), psms.score_name.copy(), psms.q_value.copy()
    if np.isnan(psms.probability).all():
        by_expect = np.isnan(score) & ~np.isnan(psms.expect)
        score[by_expect], name[by_expect] = -psms.expect[by_expect], "expect"
    wanted, used = np.isnan(q_value) & ~np.isnan(score), np.zeros(len(psms), bool)
    for each in set(name[wanted & psms.decoy]):  # two engines' scores are not on one scale
        rows = wanted & (name == each)
        q_value[rows], used[rows] = target_decoy_q_values(score[rows], psms.decoy[rows]), True
    name[~used] = ""
    return replace(psms, q_value=q_value, score_name=name)


def target_decoy_q_values(score: np.ndarray, decoy: np.ndarray) -> np.ndarray:
    """Decoys over targets (Elias and Gygi), at the best threshold that accepts the PSM. A higher score is better."""
    return _q_values(score, decoy, ~decoy)


def probability_q_values(probability: np.ndarray) -> np.ndarray:
    """The mean chance of error of the PSMs that are at least as probable."""
    return _q_values(probability, 1 - probability, np.ones(len(probability)))


def _q_values(score: np.ndarray, wrong: np.ndarray, accepted: np.ndarray) -> np.ndarray:
    level = np.unique(-score, return_inverse=True)[1]  # equal scores pass or fail together
    wrong, accepted = (np.cumsum(np.bincount(level, each)) for each in (wrong, accepted))
    rate = np.minimum(wrong / np.maximum(accepted, 1), 1.0)
    return np.minimum.accumulate(rate[::-1])[::-1][level]
