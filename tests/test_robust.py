"""Medians of groups, held to numpy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tppquant.robust import group_median, median_of_others

GROUPS = 4
MEMBERS = st.lists(st.tuples(st.integers(0, GROUPS - 1), st.sampled_from([-2.5, 0.0, 0.0, 1.0, 3.0, 7.5])), max_size=30)


def median(values):
    return np.median(values) if len(values) else np.nan


@given(MEMBERS)
def test_the_medians_of_groups_and_of_a_members_others(members):
    group, values = np.array([each for each, _ in members], np.int32), np.array([each for _, each in members])
    expected = [median(values[group == each]) for each in range(GROUPS)]
    assert group_median(group, values, GROUPS) == pytest.approx(expected, nan_ok=True)
    others = [median(values[(group == own) & (np.arange(len(group)) != at)]) for at, own in enumerate(group)]
    assert median_of_others(group, values) == pytest.approx(others, nan_ok=True)
