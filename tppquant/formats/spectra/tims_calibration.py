"""A timsTOF stores the digitizer's sample and the mobility scan of each point. These give its m/z and 1/K0."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

Convert = Callable[[np.ndarray], np.ndarray]
Row = Mapping[str, Any]

_MZ_MODEL, _MOBILITY_MODEL = 1, 2  # the `ModelType`s that were held to the vendor's own values
_MARGIN_MZ = 5.0  # otofControl records this much beyond each end of the range that it states
_SANE_PPM, _SANE_MOBILITY = 300.0, 0.03  # how far a recalibration may have moved the ends of a range
_NEWTON_STEPS = 3


class Recorded(NamedTuple):
    """The ranges that the acquisition states."""

    low_mz: float
    high_mz: float
    samples: float  # of the digitizer
    low_mobility: float
    high_mobility: float
    with_margin: bool


def exact_mz(model: Row, temperatures: tuple[float, float], recorded: Recorded) -> Convert | None:
    """From a row of `MzCalibration` and a frame's T1 and T2. None if the model is unknown or misses the range."""
    names = ("DigitizerTimebase", "DigitizerDelay", "T1", "T2", "dC1", "dC2", "C0", "C1", "C2", "C3", "C4")
    if (values := _numbers(model, _MZ_MODEL, names)) is None:
        return None
    step_ns, delay_ns, t1, t2, ppm_per_t1, ppm_per_t2, c0, c1, c2, c3, c4 = values
    with np.errstate(all="ignore"):
        warmth = 1 + 1e-6 * (ppm_per_t1 * (t1 - temperatures[0]) + ppm_per_t2 * (t2 - temperatures[1]))
        convert = partial(_mz_of_flight, step_ns, delay_ns - c0, np.sqrt(1e12 / (c1 * warmth)), c2 / warmth, c3, c4)
        ends = convert(np.array([0, recorded.samples]))
    stated = np.array([recorded.low_mz, recorded.high_mz])
    expected = (stated, stated + np.array([-_MARGIN_MZ, _MARGIN_MZ]))
    return convert if any((np.abs(ends - each) <= 1e-6 * _SANE_PPM * each).all() for each in expected) else None


def _mz_of_flight(
    step_ns: float, start_ns: float, linear: float, square: float, cube: float, offset_mz: float, samples: np.ndarray
) -> np.ndarray:
    """The time of flight is a cubic in the root of m/z + `offset_mz`."""
    flight_ns = samples * step_ns + start_ns
    root = flight_ns / (linear / 2 + np.sqrt(linear**2 / 4 + square * flight_ns))
    for _ in range(_NEWTON_STEPS if cube else 0):
        miss_ns = root * (linear + root * (square + root * cube)) - flight_ns
        root -= miss_ns / (linear + root * (2 * square + 3 * root * cube))
    return root * root - offset_mz


def approximate_mz(recorded: Recorded) -> Convert:
    """The root of m/z rises evenly over the range."""
    margin_mz = _MARGIN_MZ * recorded.with_margin
    low, high = np.sqrt([max(recorded.low_mz - margin_mz, 0), recorded.high_mz + margin_mz])
    return lambda samples: (low + samples * ((high - low) / recorded.samples)) ** 2


def exact_mobility(model: Row, scans: int, recorded: Recorded) -> Convert | None:
    """From a row of `TimsCalibration`. None if the model is unknown or misses the range."""
    if (values := _numbers(model, _MOBILITY_MODEL, ("C0", "C1", "C2", "C3", "C4", "C6", "C7"))) is None:
        return None
    first_scan, ramp_scans, first_volts, last_volts, transit_scans, offset, slope_volts = values

    def convert(scan: np.ndarray) -> np.ndarray:
        volts = first_volts + (last_volts - first_volts) * (scan - first_scan - transit_scans) / ramp_scans
        return 1 / (offset + slope_volts / volts)

    with np.errstate(all="ignore"):
        every, arriving = convert(np.arange(scans)), convert(transit_scans)
        # The first scans pass before any ion has arrived, and the stated range may leave them out.
        starts_right = arriving - _SANE_MOBILITY <= recorded.high_mobility <= every[0] + _SANE_MOBILITY
        ends_right = abs(every[-1] - recorded.low_mobility) <= _SANE_MOBILITY
        return convert if starts_right and ends_right and (np.diff(every) < 0).all() else None


def approximate_mobility(scans: int, recorded: Recorded) -> Convert:
    """1/K0 falls evenly over the range."""
    return lambda scan: recorded.high_mobility + scan * ((recorded.low_mobility - recorded.high_mobility) / scans)


def _numbers(model: Row, known_type: int, names: tuple[str, ...]) -> np.ndarray | None:
    values = [model.get(name) for name in names]
    usable = model.get("ModelType") == known_type and all(isinstance(each, int | float) for each in values)
    return np.array(values, float) if usable else None
