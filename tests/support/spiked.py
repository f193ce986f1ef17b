"""Small digests with spiked standards, each written once in a test session."""

from dataclasses import replace
from functools import cache

from yardstick.scenarios import SMALL
from yardstick.standards import SpikedDigest, write_spiked

from tests.support.simulated import scratch_folder

SMALL_DIGEST = SpikedDigest(replace(SpikedDigest.scenario, **SMALL), absent=4, missed_cleavages=1.0)


@cache
def spiked_run(**changes):
    """The folder, in which no test may write, and the truth."""
    folder = scratch_folder()
    return folder, write_spiked(replace(SMALL_DIGEST, **changes), folder)
