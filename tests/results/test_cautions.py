"""What a user is told about a run's outcome."""

import numpy as np
import pytest

import tppquant
from tests.support.reports import quantified, with_columns
from tests.support.simulated import small_run
from tppquant.report.run_page import run_report
from tppquant.results.cautions import (
    majority_cautions,
    psm_cautions,
    skew_cautions,
    suspect_run,
)


def titles(result):
    suspect = list(suspect_run("run", result.psms["status"]))
    found = [
        *suspect,
        *psm_cautions(result.psms, result.runs, suspect),
        *skew_cautions(result.peptides, result.channels),
    ]
    return [caution.title for caution in found]


@pytest.fixture
def healthy():
    return with_columns(quantified(), "peptides", heavy_to_light=1.1)


def test_a_healthy_run_has_no_warning(healthy):
    assert titles(healthy) == []


@pytest.mark.parametrize("ratio", [0.5, 2.0])
def test_a_skewed_mix_is_named_in_either_direction(healthy, ratio):
    assert titles(with_columns(healthy, "peptides", heavy_to_light=ratio)) == ["Skewed mix"]


@pytest.mark.parametrize(
    ("status", "one_in", "expected"),
    [
        ("mixed_labels", 10, ["Many mixed labels"]),
        ("mixed_labels", 100, []),
        ("mixed_labels", 1.2, ["Check the input"]),
        ("interference", 1.2, ["Few PSMs were quantified"]),
        ("no_signal", 1.2, ["Check the input"]),
        ("no_label_site", 1.2, []),  # as with a cysteine label
        ("no_label_site", 1, ["Nothing was quantified"]),
    ],
)
def test_statuses_that_matter_are_named(healthy, status, one_in, expected):
    rows = len(healthy.peptide_of_psm)
    statuses = np.where(np.arange(rows) < rows / one_in, status, "quantified")
    assert titles(with_columns(healthy, "psms", status=statuses)) == expected


def proteins(ratios, outliers=0):
    count = len(ratios)
    counts = {"peptides": np.full(count, 10), "outliers": np.full(count, outliers)}
    return {"heavy_to_light": ratios, "q_value": np.ones(count), "decoy": np.zeros(count, bool)} | counts


@pytest.mark.parametrize(("outliers", "expected"), [(1, []), (4, ["The peptides of a protein disagree"])])
def test_proteins_whose_peptides_disagree_are_named(outliers, expected):
    untested = proteins(np.ones(50), outliers) | {"q_value": np.full(50, np.nan)}
    assert [caution.title for caution in majority_cautions(untested)] == expected


@pytest.mark.parametrize(("unchanged", "applies"), [(100, True), (51, True), (49, False), (10, False)])
@pytest.mark.parametrize("mix", [1, 7])
def test_the_test_for_changes_needs_an_unchanged_majority(unchanged, applies, mix):
    ratios = mix * np.r_[np.linspace(0.8, 1.25, unchanged), np.resize([0.25, 4], 100 - unchanged)]
    found = list(majority_cautions(proteins(ratios)))
    assert [f"only {unchanged} of 100 proteins" in caution.text for caution in found] == [True] * (not applies)


def test_a_run_without_a_majority_is_not_said_to_have_no_changes(tmp_path, command):
    outcome = command("run", small_run() / "interact.pep.xml", "--out", tmp_path)  # ratios from 0.1 to 10
    page = (tmp_path / "report.html").read_text()
    assert "does not apply" in outcome.out and "changed at q" not in outcome.out
    assert page.count("The test for changed proteins does not apply") == 1 and "were tested" not in page
    outcome = command("run", small_run(ratios=(1,)) / "interact.pep.xml", "--out", tmp_path)
    assert "changed at q" in outcome.out and "does not apply" not in outcome.out


def test_a_warning_is_a_note_too_and_the_report_shows_it_once():
    result = tppquant.quantify(small_run() / "interact.pep.xml", settings=tppquant.Settings(min_probability=1))
    [note] = [note for note in result.notes if "No PSM was quantified" in note]
    assert note in [caution.text for caution in result.cautions]
    assert run_report(result).count("No PSM was quantified. The commonest") == 1
