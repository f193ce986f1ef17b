import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tppquant.rollup.centre import count_sides, find_centre, intensity_shift, median_shift


@given(st.integers(0, 10**6), st.floats(0, 0.4), st.sampled_from([-3, -1, 1, 3]), st.floats(-5, 5))
def test_the_centre_is_that_of_the_unchanged_majority(seed, share, log2_change, true):
    values = np.random.default_rng(seed).normal(true, 0.15, 300)
    values[: int(300 * share)] += log2_change
    assert find_centre(values).log2 == pytest.approx(true, abs=0.06)


def test_a_tight_complex_does_not_outweigh_a_broader_majority():
    rng = np.random.default_rng(1)
    assert abs(find_centre(np.r_[rng.normal(0, 0.2, 200), rng.normal(1, 0.03, 100)]).log2) < 0.06


def test_the_centres_error_is_its_scatter_from_study_to_study():
    centres, errors = np.transpose([find_centre(row) for row in np.random.default_rng(2).normal(0, 0.3, (300, 100))])
    assert np.median(errors) == pytest.approx(centres.std(), rel=0.25)


@pytest.mark.parametrize(("down", "up", "lopsided"), [(0, 0, False), (45, 45, False), (0, 15, False), (90, 5, True)])
def test_only_a_large_group_on_one_side_is_a_second_population(down, up, lopsided):
    values = np.random.default_rng(3).normal(0, 0.1, 300) + np.repeat([-2, 2, 0], [down, up, 300 - down - up])
    assert count_sides(values) == (down, up, 300)
    assert count_sides(values).lopsided == lopsided


@pytest.mark.parametrize(
    "values",
    [
        np.linspace(-3, 4, 200) ** 3 / 16 + np.linspace(-3, 4, 200),  # spread thinly, without a crowd
        np.linspace(0, 1, 200) ** 1.2 * 3,  # spread evenly over eightfold
        np.repeat([-3.0, 0, 4], 60) + np.tile(np.linspace(-0.2, 0.1, 60), 3),  # three crowds of one size
        np.r_[np.zeros(3), np.ones(2), np.full(4, 5.0)],  # too few to show a crowd
    ],
)
def test_where_no_population_stands_out_the_centre_is_the_median(values):
    assert find_centre(values).log2 == np.median(values)


@pytest.mark.parametrize("ratios", [(0.1, 0.2, 0.5, 1, 2, 5, 10), (0.1, 1, 10)])
@pytest.mark.parametrize("proteins", [25, 300])
def test_chance_seldom_makes_a_population_of_one_of_several_equal_groups(ratios, proteins):
    rng = np.random.default_rng(4)
    draws = np.log2(rng.choice(ratios, (100, proteins))) + rng.normal(0, 0.05, (100, proteins))
    assert sum(find_centre(values).log2 != np.median(values) for values in draws) <= 12


def test_a_population_that_is_no_majority_still_stands_out():
    values = np.r_[np.linspace(-0.2, 0.2, 120), np.linspace(1, 6, 180)]
    assert np.median(values) > 1.5 and find_centre(values).log2 == pytest.approx(0, abs=0.02)


def test_the_median_passes_over_missing_and_infinite_ratios():
    assert median_shift(np.array([np.nan, 1.0, 2.0, 9.0, np.inf])) == 2
    assert median_shift(np.array([np.nan])) == 0


def test_a_bend_with_intensity_is_found_among_changed_proteins():
    rng = np.random.default_rng(1)
    intensity = rng.uniform(15, 25, 3000)
    ratios = 0.01 * (intensity - 25) ** 2 + rng.normal(0, 0.1, 3000) + 2 * (rng.random(3000) < 0.15)
    assert intensity_shift(ratios, intensity, np.array([16.0, 20, 24])) == pytest.approx([0.81, 0.25, 0.01], abs=0.04)


def test_too_few_ratios_for_a_curve_give_their_median():
    assert intensity_shift(np.arange(5.0), np.arange(5.0), np.array([0.0, 4])) == pytest.approx([2, 2])
