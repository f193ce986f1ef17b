"""What a run with ion mobility says of it: in its tables, its description and its checks."""

import json
import re
from dataclasses import replace
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest
from yardstick.heavy_only import HeavyOnly, write_heavy_only
from yardstick.scenarios import SMALL, Scenario, Tims

import tppquant
from tests.support.mobility_runs import SEARCH_OFFSET, timstof_folder, timstof_run, with_truth
from tests.support.reports import quantified
from tests.support.simulated import scratch_folder, small_run
from tppquant.cli.summary import mobility_lines, print_summary
from tppquant.formats.searches import read_search
from tppquant.formats.settings_file import write_settings
from tppquant.formats.tables.workbook import meanings
from tppquant.parallel.workers import Workers
from tppquant.pipeline.steps.label import label_search
from tppquant.pipeline.steps.measure import Work, measure_sample
from tppquant.report.methods import run_methods
from tppquant.report.page import estimates
from tppquant.results.findings import run_findings
from tppquant.status import Status

IGNORED = "The search's mobilities were ignored"


@cache
def true_ions():
    truth = pd.read_csv(timstof_folder() / "truth_ions.tsv", sep="\t").query("signal_to_noise > 20")
    return truth[~truth["peptide"].str.contains("C")].reset_index(drop=True)


def from_table(ions, mobility=None, **options):
    table = ions[["peptide", "charge"]].assign(file="run.mzML", retention_seconds=ions["apex_seconds"])
    path = scratch_folder() / "peptides.csv"
    (table if mobility is None else table.assign(ion_mobility=mobility)).to_csv(path, index=False)
    settings = tppquant.Settings(label="silac-k8r10")
    return tppquant.quantify(path, spectra_dirs=[timstof_folder()], settings=settings, **options)


def summary_of(result, capsys):
    print_summary(result, {})
    return capsys.readouterr().out


def test_each_psm_has_the_mobility_of_its_conformer_and_not_the_searchs():
    result, out = timstof_run()
    psms = with_truth(result, timstof_folder()).query("status == 'quantified'")
    off = np.fmin(*((psms["ion_mobility"] - psms[f"true_{name}_mobility"]).abs() for name in ("ion", "second")))
    assert off.quantile(0.9) < 0.005
    written = pd.read_csv(out / "psms.tsv", sep="\t")["ion_mobility"]
    np.testing.assert_allclose(written, result.psms["ion_mobility"], rtol=1e-5)
    assert "ion_mobility" in next(openpyxl.load_workbook(out / "results.xlsx", read_only=True)["psms"].values)
    assert "1/K0" in meanings("run", result, "psms")["ion_mobility"]


def test_a_run_without_mobility_says_nothing_of_it(tmp_path, capsys):
    result = quantified()
    write_settings(tmp_path / "settings.json", result)
    fields = json.loads((tmp_path / "settings.json").read_bytes())["runs"][0]["estimates"]
    said = [*result.psms, *fields, *estimates(result.runs)[0], run_methods(result).text, summary_of(result, capsys)]
    assert not re.search("mobility|offset_mz|over m/z|one ion", " ".join(said), re.IGNORECASE)
    assert not list(mobility_lines(result.runs))


def test_the_description_has_the_width_the_offset_and_the_mass_curve(capsys):
    result, out = timstof_run()
    summary, (row,), methods = summary_of(result, capsys), estimates(result.runs), run_methods(result).text
    width, offset = re.search(r"ion mobility used: peak width (\S+), offset [a-z ]+([-+.\d]+)", summary).groups()
    assert float(width) == pytest.approx(2.355 * true_ions()["mobility_sigma"].median(), rel=0.2)
    assert float(offset) == pytest.approx(-SEARCH_OFFSET, abs=0.002)
    low, high, first, last = re.search(
        r"further mass offset (\S+) to (\S+) ppm, over m/z (\d+) to (\d+)", summary
    ).groups()
    curve = np.polyval([*Tims().ppm_curve[::-1], 0], (np.linspace(int(first), int(last)) - 800) / 400)
    assert float(high) - float(low) == pytest.approx(np.ptp(curve), abs=1.5)
    assert re.search(r"noise floor \S+ \(one ion\)", summary) and row["Noise floor"].endswith("(one ion)")
    assert all(text in " ".join(row.values()) and text in methods for text in (width, offset, f"{low} to {high} ppm"))
    recorded = json.loads((out / "settings.json").read_bytes())["runs"][0]["estimates"]
    assert recorded["mobility_offset"] == pytest.approx(-SEARCH_OFFSET, abs=0.002) and recorded["offset_mz"]
    assert not result.findings and IGNORED not in [caution.title for caution in result.cautions]


def test_a_study_says_in_how_many_runs_it_was_used():
    ((_, text),) = mobility_lines([*timstof_run()[0].runs, *quantified().runs])
    assert text.startswith("ion mobility used in 1 of 2 runs: peak width")


def test_no_offset_is_claimed_from_a_search_without_mobilities(capsys):
    result = from_table(true_ions())
    assert "ion mobility used" in (summary := summary_of(result, capsys)) and "stated values" not in summary
    assert estimates(result.runs)[0]["Mobility offset"] == "not measured" and "stated" not in run_methods(result).text
    assert not result.findings and not [note for note in result.notes if "mobilit" in note]


def test_mobilities_that_do_not_fit_are_said_to_be_ignored(capsys):
    result = from_table(true_ions(), 30 * true_ions()["ion_mobility"])  # as drift times in ms
    (text,) = [caution.text for caution in result.cautions if caution.title == IGNORED]
    assert "swapped" in text and text in result.notes and not result.findings
    assert "the search's values ignored" in summary_of(result, capsys) and "did not fit" in run_methods(result).text


def test_two_conformers_in_a_table_are_two_rows_of_one_peak_and_either_rejects_it(tmp_path):
    ions = true_ions()
    apart = ions[((ions["second_mobility"] - ions["ion_mobility"]).abs() > 0.04) & (ions["second_share"] > 0.2)]
    first = apart["signal_to_noise"].idxmax()
    ions = pd.concat([ions, ions.loc[[first]].assign(ion_mobility=ions["second_mobility"])], ignore_index=True)
    psms, rows = from_table(ions, ions["ion_mobility"]).psms, [first, len(ions) - 1]
    assert psms["ion_mobility"][rows] == pytest.approx(ions["ion_mobility"][rows].to_numpy(), abs=0.004)
    assert len(set(psms["spectrum"][rows])) == 2
    (tmp_path / "reject.csv").write_text(f"spectrum\n{psms['spectrum'][-1]}\n")
    rejected = from_table(ions, ions["ion_mobility"], reject=tmp_path / "reject.csv").psms["rejected"]
    assert rejected[rows].all() and set(psms["peptide"][rejected]) == {ions["peptide"][first]}


@pytest.mark.parametrize(
    ("absent", "poor", "offset", "found"),
    [(0.4, 0.4, None, True), (0.4, 0.4, 0.01, False), (0.4, 0, None, False), (0, 0.8, None, False)],
)
def test_chance_matches_are_a_finding_unless_the_searchs_mobilities_fit(absent, poor, offset, found):
    """In another sample's file at a real background, about 40% of the ions find nothing and as many a poor fit."""
    labelled, run = measured()
    areas, draw = run.areas.take(np.arange(len(labelled))), np.random.default_rng(0).random(len(labelled))
    areas.status[draw < absent], areas.quality[draw > 1 - poor] = Status.NO_SIGNAL, 0.3
    models = [replace(each, model=replace(each.model, mobility_offset=offset)) for each in run.models]
    findings = run_findings(labelled, replace(run, areas=areas, models=models))
    assert any("chance matches" in finding.text for finding in findings) == found


@cache
def measured():
    settings = tppquant.Settings()
    labelled = label_search(read_search(timstof_folder() / "interact.pep.xml"), settings, [])
    return labelled, measure_sample(labelled, {}, Work(settings, [], Workers(1)))


def test_a_wrong_label_is_still_found():
    search = small_run("succinyl", tims=Tims()) / "interact.pep.xml"
    findings = tppquant.quantify(search, settings=tppquant.Settings(label="K=4.0251")).findings
    assert [finding.title for finding in findings] == ["The partners are not where the label puts them"]


def test_the_label_checks_interval_allows_for_counting_single_ions(tmp_path):
    shares = {"K": 0.9, "R": 0.99}
    scenario = Scenario("silac", **SMALL | {"proteins": 40, "seed": 7, "tims": Tims()})
    (check,) = tppquant.quantify(write_heavy_only(HeavyOnly(scenario, shares), tmp_path)).label_checks
    for letter, share in check.residues.items():
        assert share.ci_low < shares[letter] < share.ci_high < share.ci_low + 0.01
