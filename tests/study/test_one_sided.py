"""Ions that a run has in one channel only: their transfer, and bounds for partners that other ions cover."""

from types import SimpleNamespace

import numpy as np
import pytest

from tppquant.ratio.areas import Areas
from tppquant.status import Status
from tppquant.study.alignment import Alignment
from tppquant.study.covered import with_bounds
from tppquant.study.ions import Features
from tppquant.study.matching import align_runs
from tppquant.study.transfers import Candidates, Expectation, Sought, absent_share, accept

SAME_TIMES = Alignment("run", np.zeros(0), np.zeros(0), np.zeros(1), np.zeros(1), 1.0)
PAIR, HEAVY_ONLY = (100.0, 100.0), (0.0, 100.0)


def peaks(area, seconds):
    areas = Areas.empty(len(seconds), 2, Status.QUANTIFIED)
    areas.area[:] = areas.area_low[:] = areas.area_high[:] = area
    areas.apex_seconds[:], areas.fwhm_seconds[:] = np.asarray(seconds, float)[:, None], 10
    areas.error_ppm[:], areas.quality[:], areas.interference[:] = 0, 1, 0
    return areas


def features_of(run, ion, areas):
    yes = np.ones(len(areas), bool)
    return Features(np.array(run), np.array(ion), areas, np.array(ion), 1.0 * yes, yes, yes, np.nan * yes, ~yes)


def accepted(targets, decoys, retries=()):
    """All are expected at time 0."""
    count = len(targets)

    class AtZero(SimpleNamespace):
        def __len__(self):
            return count

    wanted = Candidates(np.arange(count), np.zeros(count), AtZero(seconds=np.zeros(count)))
    like = Expectation(peaks(PAIR, [0]), np.zeros((count, 2)), np.zeros(2, bool), np.ones(2))
    return accept(0, wanted, Sought(targets, decoys, retries), like, SAME_TIMES, 0.01).features


def test_the_fit_from_another_channel_stands_in_where_it_scores_better():
    targets = Areas.joined([Areas.empty(1, 2), peaks(PAIR, np.zeros(999))])
    found = accepted(targets, Areas.empty(1000, 2), ((np.array([0, 1]), peaks(HEAVY_ONLY, [0, 3])),))
    assert len(found) == 1000 and found.areas.area[:2].tolist() == [list(HEAVY_ONLY), list(PAIR)]


def test_strangers_in_one_channel_cannot_hide_among_the_true_pairs():
    """Half the ions are absent. Of 2,000 decoys 8 meet a stranger, and so do 4 of the 1,000 absent ions.

    That is (8 + 1) / 1,004 of all that were found, under 1%; but it is all of those in one channel.
    """
    targets = Areas.joined([peaks(PAIR, np.zeros(1000)), peaks(HEAVY_ONLY, np.zeros(4)), Areas.empty(996, 2)])
    decoys = Areas.joined([peaks(HEAVY_ONLY, np.zeros(8)), Areas.empty(1992, 2)])
    assert accepted(targets, decoys).ion.tolist() == list(range(1000))


def test_the_absent_are_counted_by_those_that_score_as_decoys_do():
    targets, decoys = np.r_[np.zeros(81), np.full(19, -np.inf)], np.r_[np.zeros(4), np.full(96, -np.inf)]
    assert absent_share(targets, decoys) == pytest.approx((19 + 1) / 100 / 0.96)


def test_a_covered_partner_gets_a_bound_only_if_that_is_low_and_another_run_has_the_pair_there():
    # Ion 0 meets both terms. The pair of 1 is elsewhere, 2 has a high ceiling, and 3 is nowhere a pair.
    covered = peaks((np.nan, 100.0), [50, 50, 50, 50])
    covered.channel_status[:, 0] = Status.INTERFERENCE
    features = features_of(
        [0, 0, 0, 0, 1, 1, 1], [0, 1, 2, 3, 0, 1, 2], Areas.joined([covered, peaks(PAIR, [51, 80, 50])])
    )
    ceilings = np.full((7, 2), np.nan)
    ceilings[:4, 0] = 5, 5, 40, 5
    ratios = with_bounds(features, ceilings, [{0: SAME_TIMES, 1: SAME_TIMES}], 2).areas.ratios()
    assert ratios.status[:4].tolist() == [Status.LOWER_BOUND, *[Status.INTERFERENCE] * 3]
    assert ratios.ci_low[0] == 100 / 5


@pytest.mark.parametrize(("area", "dropped"), [(HEAVY_ONLY, [45]), (PAIR, [])])
def test_an_identification_far_from_its_pairs_is_dropped_only_if_it_has_no_partner(area, dropped):
    run, ion = np.repeat([0, 1, 2], 40), np.tile(np.arange(40), 3)
    areas = peaks(PAIR, 15.0 * ion)
    areas.put(np.array([45]), peaks(area, [400]))
    layout = SimpleNamespace(runs=[SimpleNamespace(name=name) for name in "abc"])
    aligned = align_runs(layout, range(40), features_of(run, ion, areas), channels=2)
    assert np.flatnonzero(~aligned.features.used).tolist() == dropped
