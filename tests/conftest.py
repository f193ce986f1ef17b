"""Fixtures for the whole suite."""

from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from tppquant.cli import main
from tppquant.parallel import kernel_cache

kernel_cache.announcement.acquire()  # whether a test is the first to need a kernel must not change what it is told

settings.register_profile(
    "quick", derandomize=True, max_examples=40, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """The folder of public data beside the checkout: `real`, `formats` and `schemas`."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "real").is_dir():
        pytest.skip("the public data folder ../shared is absent")
    return folder


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def command(capsys):
    """Runs `tppquant` in this process, which spares each test the import of numba."""

    def run(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return Outcome(code, *capsys.readouterr())

    return run
