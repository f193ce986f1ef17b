"""Results of simulated timsTOF runs, with the truth about their ions."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from yardstick.scenarios import Tims

import tppquant
from tests.support.reports import overlapping_pair
from tests.support.simulated import scratch_folder, small_run

SEARCH_OFFSET = 0.02


def timstof_folder(name="silac"):
    return small_run(name, tims=Tims(search_offset=SEARCH_OFFSET))


@cache
def timstof_run(name="silac", label=None):
    """The result, and the folder that it was written to."""
    out, settings = scratch_folder(), tppquant.Settings(label=label)
    return tppquant.run(timstof_folder(name) / "interact.pep.xml", out=out, settings=settings, jobs=1), out


def with_truth(result, folder):
    """The PSMs, with their `row` and the columns of their ion's truth as true_*."""
    truth = pd.read_csv(folder / "truth_ions.tsv", sep="\t").set_index(["peptide", "charge"]).add_prefix("true_")
    return pd.DataFrame(result.psms).reset_index(names="row").join(truth, on=["peptide", "charge"], how="inner")


def pair_with_mobilograms():
    """The light form has a second conformer beyond the window."""
    return replace(
        overlapping_pair(),
        mobility=np.linspace(0.9, 1.1, 9),
        mobilograms=np.array([[0.0, 0, 0, 300, 600, 300, 0, 900, 0], [0, 0, 0, 100, 200, 100, 0, 0, 0]]),
        mobility_window=np.array([0.975, 1.025]),
    )
