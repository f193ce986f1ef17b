import math

import numba
import numpy as np
import pytest

from tppquant.parallel.numba_internals import LANES, as_lanes, in_any_lane, where
from tppquant.ratio.envelope.lanes import allocate, exp, log

NUMBERS = np.dtype([("given", "f4", (LANES,)), ("found", "f4", (5, LANES))])


@numba.njit
def compute(records):
    numbers = as_lanes(records[0])
    value = numbers.given
    numbers.found[0], numbers.found[1] = exp(value), log(abs(value))
    numbers.found[2] = where(value > 1, math.sqrt(abs(value)), -value / 2)
    numbers.found[3] = min(max(value, -2.0), 3) * (value <= 5)
    total = 0.0
    for times in range(4):
        total += value * times
    numbers.found[4] = total
    return in_any_lane(value > 50), in_any_lane(value < -20)


def test_every_lane_computes_what_numpy_does():
    records = allocate(NUMBERS, 1)
    value = records["given"][0]
    value[:] = [-25, -7.5, -1, -1e-9, 1e-20, 1e-3, 0.7071, 0.99999, 1, 1.00001, 1.4143, 2, 5, 5.5, 17, 40]
    assert compute(records) == (False, True)
    expected = [
        np.exp(value),
        np.log(np.abs(value)),
        np.where(value > 1, np.sqrt(np.abs(value)), -value / 2),
        np.clip(value, -2, 3) * (value <= 5),
        6 * value,
    ]
    assert records["found"][0] == pytest.approx(np.array(expected), rel=1e-5, abs=1e-5)
