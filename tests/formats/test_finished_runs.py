"""A measured run is stored whole, as data."""

import json
import pickle
from dataclasses import is_dataclass, replace

import numpy as np
import pytest
from yardstick import Scenario
from yardstick.heavy_only import HeavyOnly, write_heavy_only

from tests.support.simulated import SMALL
from tppquant import Settings
from tppquant.formats.finished_runs import read_finished, write_finished
from tppquant.formats.searches import read_search
from tppquant.pipeline.steps.label import label_search
from tppquant.pipeline.steps.measure import Task, measure_run


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """With every part that a record can have."""
    folder = tmp_path_factory.mktemp("alone")
    search = write_heavy_only(HeavyOnly(Scenario("silac", **SMALL), {"K": 0.9, "R": 0.9}), folder)
    labelled = label_search(read_search(search), Settings(), [])
    task = Task("run", next(folder.glob("*.mzML")), labelled, Settings(), None)
    run = replace(measure_run(task), refit=measure_run(task._replace(new_channel=1)).refit)
    assert run.label_checks and run.evidence and run.refit and run.models
    return run


def laid_out(value):
    if is_dataclass(value):
        return [type(value), {name: laid_out(getattr(value, name)) for name in value.__dataclass_fields__}]
    if isinstance(value, dict | list | tuple):
        return [type(value), list(map(laid_out, value.items() if isinstance(value, dict) else value))]
    return [value.dtype, value.shape, value] if isinstance(value, np.ndarray) else value


def test_what_is_stored_and_what_is_sent_is_what_was_measured(run, tmp_path):
    write_finished(tmp_path / "run.npz", run)
    for copy in (read_finished(tmp_path / "run.npz"), pickle.loads(pickle.dumps(run))):
        np.testing.assert_equal(laid_out(copy), laid_out(run))


def test_a_changed_byte_is_noticed(run, tmp_path):
    write_finished(path := tmp_path / "run.npz", run)
    stored = bytearray(path.read_bytes())
    stored[len(stored) * 3 // 4] ^= 1
    path.write_bytes(stored)
    assert read_finished(path) is None


@pytest.mark.parametrize("outline", [["Popen", ["dict"]], ["array", ["bytes", 0, 8], "O", [1]], ["Areas", 1]])
def test_a_file_cannot_make_anything_but_a_records_parts(tmp_path, outline):
    text = np.frombuffer(json.dumps(outline).encode(), np.uint8)
    np.savez(tmp_path / "run.npz", outline=text, block=np.zeros(8, np.uint8))
    assert read_finished(tmp_path / "run.npz") is None
