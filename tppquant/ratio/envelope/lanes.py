"""Arithmetic on sixteen ions at once, one in each lane.

The fit is a long chain of small dependent steps, which no compiler vectorises; sixteen fits side by side vectorise
whole. Kernels read like scalar code, with `where` in place of `if`. A comparison gives 1 or 0 in each lane.
"""

import math

from tppquant.parallel.kernels import inner_kernel
from tppquant.parallel.numba_internals import Lanes, bits, from_bits


@inner_kernel
def clip(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return min(max(value, low), high)


@inner_kernel
def exp(value: Lanes) -> Lanes:
    """To a few parts in a million, from 1e-13 to 1e26: small numbers stay clear of the slow denormal range."""
    value = clip(value, -30.0, 60.0)
    power = math.floor(value * (1 / math.log(2.0)) + 0.5)
    rest = value - power * math.log(2.0)
    series = 1 + rest * (1 + rest * (1 / 2 + rest * (1 / 6 + rest * (1 / 24 + rest * (1 / 120)))))
    return series * from_bits((power + 127) * 2.0**23)


@inner_kernel
def log(value: Lanes) -> Lanes:
    """Of a positive number, to about 1e-6."""
    power = math.floor(bits(value) * 2.0**-23 - 126.5)
    rest = value * from_bits((127 - power) * 2.0**23)
    ratio = (rest - 1) / (rest + 1)
    return power * math.log(2.0) + ratio * (2 + ratio * ratio * (2 / 3 + ratio * ratio * (2 / 5)))
