import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tppquant.rollup.centre import count_sides, find_centre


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
