"""One stray value among many bounds gives a multiplex's protein no ratio."""

import numpy as np
import pytest

from tppquant.ratio.areas import Estimates
from tppquant.rollup.ratios import outnumbered_as_bounds
from tppquant.status import Status


@pytest.mark.parametrize(("bounds", "fold", "stands"), [(3, 1.5, False), (2, 1.5, True), (9, 1.1, True)])
def test_only_a_vague_and_outnumbered_value_becomes_a_bound(bounds, fold, stands):
    value = (Status.QUANTIFIED, 0.02, 0.02 / fold, 0.02 * fold)
    rows = [value, *[(Status.UPPER_BOUND, np.nan, 0.0, 0.05)] * bounds, value]
    group = np.r_[np.zeros(bounds + 1, int), 1]
    found = outnumbered_as_bounds(group, 2, Estimates(*map(np.array, zip(*rows, strict=True))))
    expected = [value if stands else (Status.UPPER_BOUND, np.nan, 0.0, 0.02 * fold), *rows[1:]]
    np.testing.assert_array_equal(np.column_stack(found), expected)
