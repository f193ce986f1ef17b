"""Small pulses with a constant reference."""

from dataclasses import replace

from yardstick.scenarios import SMALL
from yardstick.turnover import WITH_REFERENCE

from tests.support.simulated import small_series

TWO_CONDITIONS = {"conditions": ("a", "b"), "times_hours": (6, 30), "reference": "light", "mixing_sd": 0.1}


def small_pulse(**changes):
    """The series and its folder, which tests share. By default, that of the manual's example."""
    return small_series(**vars(WITH_REFERENCE) | {"scenario": replace(WITH_REFERENCE.scenario, **SMALL)} | changes)
