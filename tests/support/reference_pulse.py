"""Small pulses with a constant reference."""

from dataclasses import replace
from functools import cache

from accuracy.turnover import fitted
from yardstick.scenarios import SMALL
from yardstick.turnover import WITH_REFERENCE

from tests.support.simulated import scratch_folder, small_series

TWO_CONDITIONS = {"conditions": ("a", "b"), "times_hours": (6, 30), "reference": "light", "mixing_sd": 0.1}


def small_pulse(**changes):
    """The series and its folder, which tests share. By default, that of the manual's example."""
    return small_series(**vars(WITH_REFERENCE) | {"scenario": replace(WITH_REFERENCE.scenario, **SMALL)} | changes)


@cache
def two_conditions():
    """The result of a pulse whose second condition changes only synthesis, with its input and output folders."""
    (series, folder), out = small_pulse(**TWO_CONDITIONS), scratch_folder()
    return fitted(series, folder, out=out, jobs=1), folder, out
