"""The commands of docs/standards.md as the page has them, and the study that they simulate."""

import shlex
import sys
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import pytest
from pages import commands_on
from yardstick.__main__ import main as yardstick

import tppquant
from tests.support.simulated import QUICK
from tppquant.cli import main

PAGE = Path(__file__).parents[2] / "docs" / "standards.md"

pytestmark = pytest.mark.few_decoys


def table(path):
    return pd.read_csv(path, sep="\t").set_index("protein")


@pytest.fixture(scope="module")
def typed(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("standards")):
        for program, *arguments in map(shlex.split, commands_on(PAGE.read_text("utf-8"))):
            if program == "tppquant":
                assert main([*arguments, "--jobs", "1"]) == 0
            else:
                with patch.object(sys, "argv", [program, *arguments]):
                    yardstick()
    return folder


def assert_close(found, truth):
    true = table(truth)["amount_fmol"]
    found = found.reindex(true.index)[true > 0]
    assert ((found["amount_fmol"] / true[true > 0] - 1).abs() < 0.2).mean() >= 0.85
    assert true[true > 0].between(found["amount_ci_low"], found["amount_ci_high"]).mean() >= 0.9


def test_the_example_gives_the_amounts_that_were_simulated(typed):
    assert_close(table(typed / "amounts" / "proteins.tsv"), typed / "spiked" / "truth_amounts.tsv")


def test_each_sample_of_the_study_has_its_amounts(typed):
    samples = table(typed / "changes" / "amounts.tsv").groupby("sample")
    assert len(samples) == 4
    for sample, found in samples:
        assert_close(found, typed / "study" / sample.replace("_", "") / "truth_amounts.tsv")


def test_a_change_of_all_spiked_proteins_is_neither_normalised_away_nor_inverted(typed):
    changes = table(typed / "changes" / "proteins.tsv")
    assert changes["log2_fold_change"].dropna().tolist() == pytest.approx([1] * 11, abs=0.2)
    assert (changes["q_value"] < 0.05).sum() == 11


def test_a_study_is_recognised_though_its_standards_differ_in_amount(typed):
    result = tppquant.compare(typed / "study" / "design.tsv", **QUICK)
    changes = pd.Series(result.proteins["log2_fold_change"]).dropna()  # without transfers, some lack a condition
    assert len(changes) >= 8
    assert changes.tolist() == pytest.approx([1] * len(changes), abs=0.2)
    assert (result.spiked.channel, result.amounts) == ("heavy", None)


def test_a_design_that_takes_the_standards_for_the_sample_is_refused(typed):
    rows = ["file,condition,channel", "control1/interact.pep.xml,a,heavy", "treated1/interact.pep.xml,b,heavy"]
    (design := typed / "study" / "inverted.csv").write_text("\n".join(rows))
    with pytest.raises(tppquant.TppquantError, match="row 2: the heavy channel holds the standards"):
        tppquant.compare(design, standards=typed / "study" / "standards.tsv", **QUICK)
