"""Fixtures for the whole suite."""

import gc
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from tests.support.session_store import store
from tppquant.cli import main
from tppquant.parallel import kernel_cache, workers

store()  # before pytest starts its workers

kernel_cache.announcement.acquire()  # whether a test is the first to need a kernel must not change what it is told

settings.register_profile(
    "quick", derandomize=True, max_examples=40, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_configure(config):
    config.addinivalue_line("markers", "afresh: takes no fit from an earlier test, and has every core by default")
    config.addinivalue_line("markers", "few_decoys: needs transfers, but not their error rate; only with jobs=1")


def pytest_collection_finish():
    gc.freeze()  # or every full collection would go through all the libraries


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Spares a test and its fixtures the fits that were made before, and the worker processes it does not ask for."""
    from tests.support.remembered_fits import remember_fits  # late: the process that hands out tests needs no numba

    with pytest.MonkeyPatch.context() as patch:
        if not item.get_closest_marker("afresh"):
            remember_fits(patch, python_too="monkeypatch" not in item.fixturenames)
            patch.setattr(workers, "available_cores", lambda: 1)
        if item.get_closest_marker("few_decoys"):
            patch.setattr("tppquant.study.transfers._ENOUGH_DECOYS", 300)
        return (yield)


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
