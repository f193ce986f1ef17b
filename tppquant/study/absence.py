"""What it says of a protein's amount, without a label, that its peptides were not found in a sample."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from tppquant.robust import group_median

# The chance of a signal for a peptide that is not there: a stranger in its place, or a wrong identification.
_FALSE_TRANSFER, _FALSE_IDENTIFICATION = 0.03, 0.003
_CEILING_CHANCE = 0.05
_CONFIRMING_PEPTIDES = 3  # with this many missing, one transferred peptide alone is no measurement
_LONE_MARGIN_LOG2 = 0.5
_FEWEST_TO_LEARN, _SMALLEST_BIN = 30, 15
_BIN_EDGES = np.array([0.01, 0.025, 0.05, 0.1, 0.2, 0.35, 0.6])  # finest where peptides begin to go missing
_SEARCHED_LOG2, _HALVINGS = 32.0, 12

_Curve = tuple[np.ndarray, np.ndarray]


class Sightings(NamedTuple):
    """A row for each peptide; the last three have a column for each sample."""

    protein: np.ndarray
    log2_response: np.ndarray  # its strongest ion's intensity, less its protein's level
    seen: np.ndarray
    identified: np.ndarray
    missed: np.ndarray  # not seen, for no other known cause than that nothing was found


class Absences(NamedTuple):
    """(proteins, samples). Where `ceiling` is finite, the protein has no measured level."""

    ceiling: np.ndarray  # at a higher level, it would have been seen
    doubt: np.ndarray  # the chance of missing it although it is as abundant as in the other samples


def find_absences(level: np.ndarray, peptides: Sightings) -> Absences:
    """`level` is each protein's log2 amount in each sample as fitted to what was seen, strays included."""
    protein, proteins = peptides.protein, len(level)
    present = np.isfinite(level)
    usual = group_median(np.nonzero(present)[0], level[present], proteins)
    tried, lost = ((mask & present[protein]) for mask in (peptides.seen | peptides.missed, peptides.missed))
    times_seen, times_tried, times_lost = (mask.sum(axis=1) for mask in (peptides.seen, tried, lost))
    found = Absences(*np.full((2, *level.shape), np.nan))
    for sample, own in enumerate(level.T):
        seen, missed = peptides.seen[:, sample], peptides.missed[:, sample]
        if not seen.any():
            continue
        seen_count, missed_count = (np.bincount(protein, mask, proteins) for mask in (seen, missed))
        expected = peptides.log2_response + own[protein]
        # A peptide shows how often peptides go missing only if others say that it was there to be found.
        telling = (seen | missed) & (times_seen > seen) & (seen_count[protein] - seen >= 2)
        # Some peptides are hard to find however strong they are.
        habit = (times_lost - lost[:, sample]) / (times_tried - tried[:, sample] + 1)
        curve = _miss_curve(expected[telling], missed[telling], np.quantile(expected[seen], 0.01))
        log_chance = partial(_log_chance_of_missing, peptides, curve, habit)
        identified = np.bincount(protein, peptides.identified[:, sample], proteins)
        all_false = identified * np.log(_FALSE_IDENTIFICATION) + (seen_count - identified) * np.log(_FALSE_TRANSFER)
        stray = (log_chance(np.flatnonzero(missed), own) < all_false) & (missed_count > 2 * seen_count)
        lone = (seen_count == 1) & (identified == 0) & (missed_count >= _CONFIRMING_PEPTIDES) & ~stray
        absent = (missed_count > 0) & ((seen_count == 0) | stray | lone)
        rows = np.flatnonzero(missed & absent[protein])
        ceiling = _ceiling(partial(log_chance, rows), usual)
        found.ceiling[absent, sample] = np.where(lone, own + _LONE_MARGIN_LOG2, ceiling)[absent]
        found.doubt[absent, sample] = np.exp(log_chance(rows, usual))[absent]
    return found


def _log_chance_of_missing(
    peptides: Sightings, curve: _Curve, habit: np.ndarray, rows: np.ndarray, level: np.ndarray
) -> np.ndarray:
    """For each protein at `level`: that all of its peptides among `rows` are missed."""
    protein = peptides.protein[rows]
    rate = np.maximum(np.interp(peptides.log2_response[rows] + level[protein], *curve), habit[rows])
    return np.bincount(protein, np.log(rate), len(level))


def _miss_curve(log2_expected: np.ndarray, missed: np.ndarray, log2_faintest: float) -> _Curve:
    """The share of peptides that a sample misses, by their expected intensity. Under the faintest seen, it is all.

    With too few to learn from, finding a peptide is taken to be the toss of a coin.
    """
    if len(missed) < _FEWEST_TO_LEARN:
        return np.array([log2_faintest, log2_faintest + 1]), np.array([1, 0.5])
    order = np.argsort(log2_expected)
    starts = [0]
    for edge in (_BIN_EDGES * len(order)).astype(int).tolist():
        starts += [edge] * (edge - starts[-1] >= _SMALLEST_BIN and len(order) - edge >= _SMALLEST_BIN)
    size = np.diff(starts, append=len(order))
    middle = np.add.reduceat(log2_expected[order], starts) / size
    rate = (np.add.reduceat(1 * missed[order], starts) + 1) / (size + 2)
    rate = np.maximum.accumulate(rate[::-1])[::-1]
    above = middle > log2_faintest
    if not above.any():
        return np.array([log2_faintest]), np.ones(1)
    return np.r_[log2_faintest - 1, middle[above]], np.r_[1, rate[above]]


def _ceiling(log_chance: Callable[[np.ndarray], np.ndarray], usual: np.ndarray) -> np.ndarray:
    """The level at which missing every peptide becomes unlikely, or nearly as unlikely as any amount makes it."""
    target = np.maximum(np.log(_CEILING_CHANCE), log_chance(usual + _SEARCHED_LOG2) / 2)
    level = usual.copy()
    for halving in range(1, _HALVINGS + 1):
        level += np.where(log_chance(level) > target, 1, -1) * _SEARCHED_LOG2 / 2**halving
    return level
