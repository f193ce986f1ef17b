import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tppquant.labels.precursors import Precursors
from tppquant.ratio.areas import Areas
from tppquant.robust import group_median, median_of_others
from tppquant.study.alignment import Landmarks, align, from_common, to_common
from tppquant.study.ions import Features
from tppquant.study.matching import flag_interference
from tppquant.study.transfers import Candidates, decoy_q_values, decoys_of, retention_outliers


def features_of(run, ion, seconds):
    rows = len(run)
    areas = Areas.empty(rows, 1, 0)
    areas.apex_seconds[:, 0], areas.area[:], areas.fwhm_seconds[:] = seconds, 1e6, 10
    areas.error_ppm[:], areas.quality[:], areas.interference[:] = 0, 1, 0
    return Features(
        run,
        ion,
        areas,
        ion,
        np.ones(rows),
        np.ones(rows, bool),
        np.ones(rows, bool),
        np.full(rows, np.nan),
        np.zeros(rows, bool),
    )


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(-5, 5)), min_size=1, max_size=20))
def test_group_medians_are_numpys(members):
    group, values = np.array(members).T

    def median(chosen):
        return np.median(values[chosen]) if chosen.any() else np.nan

    others = [median((group == own) & (np.arange(len(group)) != row)) for row, own in enumerate(group)]
    np.testing.assert_equal(group_median(group, values, 5), [median(group == each) for each in range(5)])
    np.testing.assert_equal(median_of_others(group, values), others)


def test_a_bent_gradient_is_followed_through_wrong_identifications_and_a_run_between():
    rng = np.random.default_rng(1)
    true = rng.uniform(0, 3600, 3000)
    warps = [lambda t: t, lambda t: 1.1 * t + 200, lambda t: t - 90 + 60 * np.sin(t / 500)]
    runs = []
    for number, ion in enumerate([np.arange(1200), np.arange(600, 2400), np.arange(1800, 3000)]):
        seconds = warps[number](true[ion]) + rng.normal(0, 2, len(ion))
        runs.append(
            Landmarks(str(number), ion, np.where(rng.random(len(ion)) < 0.1, rng.permutation(seconds), seconds))
        )
    stranger = Landmarks("stranger", np.arange(2997, 3100), np.arange(103.0))
    (scale,) = align([*runs, stranger], 3100)
    probe = np.linspace(200, 3400, 50)
    assert set(scale) == {0, 1, 2}
    assert from_common(scale[2], to_common(scale[0], probe)) == pytest.approx(warps[2](probe), abs=3)
    assert scale[0].sd_seconds == pytest.approx(2 * 2**0.5, rel=0.4)


def test_scatter_as_wide_as_the_run_does_not_shrink_the_scale():
    rng = np.random.default_rng(2)
    true = rng.uniform(0, 120, 60)
    (scale,) = align([Landmarks(str(n), np.arange(60), true + rng.normal(0, 20, 60)) for n in range(4)], 60)
    for alignment in scale.values():
        assert np.ptp(to_common(alignment, np.array([0.0, 120.0]))) == pytest.approx(120, rel=0.25)
        assert alignment.sd_seconds > 12


def test_an_identification_far_from_the_other_runs_is_a_stray():
    run, ion = np.repeat([0, 1, 2], 40), np.tile(np.arange(40), 3)
    seconds = 15.0 * ion + 30 * run
    seconds[45] += 200
    scales = align([Landmarks(str(n), ion[run == n], seconds[run == n]) for n in range(3)], 40)
    assert np.flatnonzero(retention_outliers(features_of(run, ion, seconds), scales, 3)).tolist() == [45]


def test_each_sign_of_interference_raises_its_own_flag():
    features = features_of(np.zeros(30, int), np.arange(30), 100.0)
    areas = features.areas
    areas.fwhm_seconds[0], areas.error_ppm[1], areas.interference[2:4], areas.quality[2] = 35, -6, 0.7, 0.3
    assert np.argwhere(flag_interference(features, 1)).tolist() == [[0, 0], [1, 1], [2, 2]]


def test_q_values_count_decoys_per_copy_plus_one():
    q_value = decoy_q_values(np.array([4.0, 3, 2, 1, -np.inf]), np.array([2.5, 0, -np.inf]), copies=2)
    assert q_value == pytest.approx([0.25, 0.25, 0.25, 0.25, 1])
    assert decoy_q_values(np.array([4.0, 3, 1]), np.array([2.0, 2, 2]), copies=2) == pytest.approx([0.25, 0.25, 2 / 3])


def test_many_targets_get_decoys_for_a_sample_of_whole_peptides_and_each_then_counts_for_more():
    count = 8000
    peptide = np.repeat(np.random.default_rng(1).integers(2**62, size=count // 2), 2)
    none = np.zeros(count, np.int64)
    targets = Precursors(
        np.zeros((count, 1, 9)), np.full((count, 1), 1000.0), none + 2, np.arange(count, dtype=float), none, peptide,
        none, none > 0, none > 0, np.zeros((count, 0), np.int16),
    )  # fmt: skip
    (sample,) = decoys_of(Candidates(np.arange(count), np.arange(count) % 3 * -20.0, targets))
    decoys = sample.precursors
    assert np.array_equal(sample.ion, decoys.seconds) and np.array_equal(sample.faims_volts, sample.ion % 3 * -20)
    assert len(decoys) == 5000 and set(np.unique(decoys.peptide, return_counts=True)[1]) == {2}
    assert np.abs(decoys.mass_da - 1000).min() > 6 and abs(decoys.seconds.mean() / count - 0.5) < 0.02
    # One decoy over all 100 targets, plus the one that is always added, at half a decoy for each target.
    assert decoy_q_values(np.arange(100.0), np.r_[200.0, np.full(49, -np.inf)], copies=0.5) == pytest.approx(0.04)
