"""Small simulated runs and studies, each written once in a test session."""

import shutil
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from accuracy.one_run import engine_arguments
from yardstick import SCENARIOS, STUDIES, simulate, write_run, write_study
from yardstick.phosphopeptides import PHOSPHO, write_phospho_run
from yardstick.scenarios import SMALL
from yardstick.scores import true_psm_ratios
from yardstick.turnover import Series, write_series

from tests.support.session_store import store, written_once
from tppquant import Settings, StudySettings

# Options of `compare` for a test that is not about transfers or workers, which take most of a small study's time.
QUICK = {"study_settings": StudySettings(transfer=False), "jobs": 1}


def small_run(name="silac", **changes):
    """The folder of a small version of a yardstick scenario. It is shared between tests: never write in it."""
    return written_once(_write_run, replace(SCENARIOS[name], **SMALL | changes))


@cache
def loaded(name, **changes):
    """The engine's arguments for a run of a lysate's density, and each row's true ratio."""
    folder = small_run(name, **{"proteins": 80, "seed": 11} | changes)
    *arguments, psms = engine_arguments(folder / "interact.pep.xml", Settings())
    truth = true_psm_ratios(folder)
    return arguments, np.array([truth.get(name, np.nan) for name in psms.spectrum])


def small_study(name="study-label-free", *, scenario=None, **changes):
    """Likewise for a study; `scenario` holds changes to its runs."""
    study = replace(STUDIES[name], **{"drift_seconds": 10.0} | changes)
    return written_once(write_study, replace(study, scenario=replace(study.scenario, **SMALL | (scenario or {}))))


def copy_of_run(folder, name="silac", **changes):
    """A small run copied into `folder`, for a test that changes or annotates it."""
    return Path(shutil.copytree(small_run(name, **changes), folder, dirs_exist_ok=True))


def _write_run(scenario, folder):
    write_run(simulate(scenario), folder)


def scratch_folder():
    return Path(tempfile.mkdtemp(dir=store()))


def phospho_study():
    """Two injections of a small phosphopeptide sample, the second with swapped labels, and their design.csv."""
    return written_once(_write_phospho_study)


def _write_phospho_study(folder):
    scenario = replace(PHOSPHO, **SMALL | {"proteins": 20})
    for name in ("forward", "swapped"):
        write_phospho_run(folder, scenario, name == "swapped", name)
    rows = ["forward.pep.xml,before,light", "forward.pep.xml,after,heavy"]
    rows += ["swapped.pep.xml,before,heavy", "swapped.pep.xml,after,light"]
    (folder / "design.csv").write_text("\n".join(["file,condition,channel", *rows]))


def small_series(**changes):
    """A pulsed-SILAC series and its folder. By default it has three times, and a fifth of its pool is recycled."""
    usual = {"scenario": replace(Series().scenario, **SMALL), "times_hours": (3, 12, 48), "recycled": (0.2, 0.2)}
    series = Series(**usual | changes)
    return series, written_once(write_series, series)
