"""`tppquant check` compiles everything, and fails where the answer is wrong."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numba
import pytest
from yardstick import Tims

from tests.support.simulated import small_run
from tppquant import __version__
from tppquant.engine import measure

# Any kernel or signature that other work needs and the check did not would be compiled in a read-only container.
AFTER_THE_CHECK = """
import importlib, pkgutil, sys
import tppquant
from tppquant.parallel.kernels import KERNELS

assert not tppquant.check_installation(jobs=1).failed
for module in pkgutil.walk_packages(tppquant.__path__, "tppquant."):
    if "kernel" in module.module_finder.find_spec(module.name).loader.get_source(module.name):
        importlib.import_module(module.name)
checked = {name: list(kernel.files) for name, kernel in KERNELS.items()}
assert len(checked) > 10 and all(checked.values()), checked
for label, folder in zip(sys.argv[1::2], sys.argv[2::2]):
    tppquant.quantify(f"{folder}/interact.pep.xml", settings=tppquant.Settings(label=label), max_evidence=9, jobs=1)
    if label != "none":
        tppquant.find_pairs(f"{folder}/run.mzML", label=label, jobs=1)
importlib.import_module("tppquant.ratio.envelope.batch").compile_fit()
assert checked == {name: kernel.files for name, kernel in KERNELS.items()}
"""


@pytest.mark.afresh
def test_the_check_passes_and_says_what_a_bug_report_needs(command):
    outcome = command("check", "--jobs", 1)
    lines = dict(line.split(":", 1) for line in outcome.out.splitlines())
    assert outcome.code == 0 and outcome.out.count("Passed") == 5
    assert (
        f"numba {numba.__version__}," in lines["Libraries"] and f"tppquant {__version__}, Python 3" in lines["Version"]
    )
    assert list(Path(lines["Cache"].strip()).glob("fit_rows-*.kernel"))


def test_a_ratio_that_is_ten_percent_off_fails_it(command, monkeypatch):
    pooled = measure.pool_charges

    def skewed(*arguments):
        areas = pooled(*arguments)
        return replace(areas, area=areas.area * [1, 1.1])

    monkeypatch.setattr(measure, "pool_charges", skewed)
    outcome = command("check", "--jobs", 1)
    assert outcome.code == 1 and "FAILED:    centroid spectra: off by" in outcome.out
    assert "wrong results" in outcome.err


def test_nothing_is_left_to_compile_after_it():
    runs = [part for label in ("o18", "n15", "dimethyl-triplex") for part in (label, small_run(label))]
    runs += ["none", small_run("unlabelled"), "silac", small_run(tims=Tims())]
    subprocess.run([sys.executable, "-c", AFTER_THE_CHECK, *runs], check=True)
