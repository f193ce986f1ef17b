"""A run's checks of itself, on simulated runs that are sound and on ones with a known fault."""

import html
import json
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import tppquant
from tests.support.documents import elements
from tests.support.searches import QUERY
from tests.support.simulated import copy_of_run, small_run, small_study
from tppquant.engine.measurement import MeasuredPsms
from tppquant.formats.searches import read_search
from tppquant.labels.catalogue import named_label
from tppquant.parallel.workers import Workers
from tppquant.pipeline.steps.label import label_search
from tppquant.pipeline.steps.measure import Work, measure_sample
from tppquant.results.checked_ions import CheckedIons
from tppquant.results.findings import run_findings, trend_findings
from tppquant.results.measured_run import MeasuredRun
from tppquant.results.psms import peptide_result
from tppquant.results.sample import rolled_up

SEARCH = "interact.pep.xml"
MISPLACED = "The partners are not where the label puts them"


def titles(name="silac", label=None, **changes):
    result = tppquant.quantify(small_run(name, **changes) / SEARCH, settings=tppquant.Settings(label=label))
    return [finding.title for finding in result.findings]


@cache
def measured():
    settings = tppquant.Settings()
    labelled = label_search(read_search(small_run(proteins=90, minutes=6) / SEARCH), settings, [])
    return labelled, measure_sample(labelled, {}, Work(settings, [], Workers(1)))


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("silac", {}),
        ("dimethyl", {}),
        ("o18", {}),
        ("silac-triplex", {}),
        ("n15-partial", {}),
        ("mtraq-wide", {}),
        ("silac", {"ratios": (0.01,)}),
        ("silac", {"ratios": (10,)}),  # its spectra differ from a label of 91% only in the mixed forms
        ("silac-90", {}),
        ("silac-triplex-96", {}),
        ("silac", {"light_share": 0}),  # a check of the labelling
        ("silac", {"ratios": (1e-4,) * 9 + (1,)}),  # a spike-in
    ],
)
def test_a_sound_run_has_no_finding(name, changes):
    assert titles(name, **changes) == []


@pytest.mark.parametrize(
    ("name", "label", "changes", "expected"),
    [
        ("succinyl", "K=4.0251", {}, MISPLACED),
        ("lysine-and-tyrosine", "K=6.0201", {"proteins": 90}, "Peptides with one residue have no partner"),
        ("n15", None, {"purity": 0.1}, "An estimate is at its limit"),
        ("n15", None, {"purity": 0.6, "purity_sd": 0.2}, "The labelling does not fit"),
    ],
)
def test_a_wrong_label_or_model_is_found(name, label, changes, expected):
    assert expected in titles(name, label, **changes)


def test_two_identifications_of_a_peptide_that_disagree_are_found():
    labelled, found = measured()
    factor = np.where(labelled.precursors.channel[:, None] == [0, 1], 3.0, 1.0)
    areas = {name: getattr(found.areas, name) * factor for name in ("area", "area_low", "area_high")}
    [finding] = run_findings(labelled, replace(found, areas=replace(found.areas, **areas)))
    assert finding.title == "A peptide's two identifications disagree" and "--label" in finding.text


def with_heavy_times(found, fold):
    factor = np.column_stack([np.ones(len(fold)), fold])
    areas = {name: getattr(found.areas, name) * factor for name in ("area", "area_low", "area_high")}
    return replace(found, areas=replace(found.areas, **areas))


def with_modification(labelled, rows, name):
    """On the first residue."""
    forms = [f"{form[0]}[{name}]{form[1:]}" if has else form for form, has in zip(labelled.forms, rows, strict=True)]
    return replace(labelled, forms=np.array(forms, object))


@pytest.mark.parametrize("name", ["Phospho", "+203.0794"])
@pytest.mark.parametrize("which", ["identified heavy", "strong"])
def test_peptides_with_a_biological_modification_may_change_by_themselves(name, which):
    labelled, found = measured()
    height = np.nan_to_num(found.areas.height).max(axis=1)
    rows = height > np.median(height) if which == "strong" else labelled.precursors.channel == 1
    found = with_heavy_times(found, np.where(rows, 4.0, 1.0))
    assert run_findings(labelled, found)
    assert run_findings(with_modification(labelled, rows, name), found) == []


def test_a_modification_of_every_such_site_in_one_channel_is_an_overlooked_label():
    labelled, found = measured()
    heavy = labelled.precursors.channel == 1
    forms = np.where(heavy, "[+32.0564]-", "[Dimethyl]-").astype(object) + labelled.forms
    [finding] = run_findings(replace(labelled, forms=forms), with_heavy_times(found, np.where(heavy, 4.0, 1.0)))
    assert finding.title == "A peptide's two identifications disagree"


def test_changed_phosphopeptides_do_not_keep_proteins_from_being_tested():
    labelled, found = measured()
    rows, settings = labelled.precursors.peptide % 3 == 0, tppquant.Settings()
    found = with_heavy_times(found, np.where(rows, np.where(labelled.precursors.peptide % 2, 4.0, 0.25), 1.0))
    for each, disagree in ((labelled, True), (with_modification(labelled, rows, "Phospho"), False)):
        result = rolled_up(peptide_result(each, found, settings), each, found, None, None)
        assert np.isnan(result.proteins["q_value"]).all() == disagree
        assert any("contradict" in note for note in result.notes) == disagree


@pytest.mark.parametrize(
    ("label", "wider"), [("dimethyl-triplex", "dimethyl-5plex"), ("mtraq-8", "mtraq-triplex"), ("dimethyl-2", None)]
)
def test_undeclared_channels_are_a_cause_where_the_label_can_have_more(label, wider):
    labelled, found = measured()
    found = replace(found, areas=replace(found.areas, quality=found.areas.quality / 3))
    [finding] = run_findings(replace(labelled, label=named_label(label)), found, spiked=True)
    assert re.findall(r"did not declare.*--label ([\w-]+)", finding.text) == [wider] * bool(wider)


def test_a_trend_with_the_sites_names_undeclared_channels():
    labelled, found = measured()
    [finding] = run_findings(labelled, with_heavy_times(found, 0.8**labelled.sites))
    assert "incomplete" in finding.text and "--label silac-triplex, or search again" in finding.text


def test_strong_peptides_that_fit_badly_are_found():
    labelled, found = measured()
    [finding] = run_findings(labelled, replace(found, areas=replace(found.areas, quality=found.areas.quality / 3)))
    assert finding.title == "Strong peptides fit badly"


@pytest.mark.parametrize(
    ("what", "values"),
    [
        ("the number of label sites", lambda ions: ions.sites > 1),
        ("the charge", lambda ions: ions.charge > 2),
        ("the retention time", lambda ions: ions.seconds > np.median(ions.seconds)),
        ("the intensity", lambda ions: ions.strong),
        ("a residue", lambda ions: ions.residues("P")[:, 0]),
    ],
)
@pytest.mark.parametrize(("fold", "notable"), [(1.5, True), (1.15, True), (1.02, False)])
def test_a_ratio_that_depends_on_what_it_should_not_is_found(what, values, fold, notable):
    ions = CheckedIons.of(*measured())
    factor = np.where(values(ions)[:, None], [1, fold], 1)
    areas = {name: getattr(ions.areas, name) * factor for name in ("area", "area_low", "area_high")}
    found = trend_findings(replace(ions, areas=replace(ions.areas, **areas)), ("light", "heavy"))
    assert [finding.title for finding in found] == [f"The ratio depends on {what}"] * notable
    assert all(float(re.search(r"([\d.]+)-fold higher", each.text)[1]) == pytest.approx(fold, 0.1) for each in found)


def test_a_small_step_for_each_site_is_a_finding_since_every_ratio_has_it():
    ions = CheckedIons.of(*measured())
    factor = np.column_stack([np.ones(len(ions)), 0.94**ions.sites])
    areas = {name: getattr(ions.areas, name) * factor for name in ("area", "area_low", "area_high")}
    [found] = trend_findings(replace(ions, areas=replace(ions.areas, **areas)), ("light", "heavy"))
    assert found.title == "The ratio depends on the number of label sites"


def test_residues_with_opposite_ratios_are_no_label_check_and_no_protein_is_tested():
    labelled, found = measured()
    ending = np.array([{"K": 0.25, "R": 4.0}[sequence[-1]] for sequence in labelled.psms.sequence])
    factor = np.column_stack([found.areas.area[:, 1] / np.maximum(found.areas.area[:, 0], 1e-9), ending])
    areas = {name: getattr(found.areas, name) * factor for name in ("area", "area_low", "area_high")}
    seen = MeasuredPsms(**{name: getattr(found, name) for name in MeasuredPsms.__dataclass_fields__})
    seen, settings = replace(seen, areas=replace(found.areas, **areas)), tppquant.Settings()
    run = MeasuredRun.checked(labelled, seen, seen, settings)
    assert run.label_checks == [] and [each.title for each in run.findings] == ["The ratio depends on a residue"]
    result = rolled_up(peptide_result(labelled, run, settings), labelled, run, None, None)
    assert np.isnan(result.proteins["q_value"]).all() and any("contradict" in note for note in result.notes)


def test_every_warning_of_the_report_is_on_the_terminal_even_with_quiet(tmp_path, command):
    folder = small_run("silac-proline", ratios=(0.2, 3, 3, 20))
    said = command("run", folder / SEARCH, "--out", tmp_path, "--quiet").err
    shown = re.findall(r'<p class="warning"><b>(.*?)\.</b> (.*?)</p>', (tmp_path / "report.html").read_text())
    assert {"Skewed mix", "Arginine was converted to proline"} <= {title for title, _ in shown}
    assert all(html.unescape(text) in said for _, text in shown)


def test_a_finding_is_in_the_summary_the_report_and_the_settings(tmp_path, command):
    outcome = command("run", small_run("succinyl") / SEARCH, "--out", tmp_path, "--label", "K=4.0251")
    assert outcome.code == 0 and MISPLACED in outcome.out and MISPLACED in (tmp_path / "report.html").read_text()
    findings = json.loads((tmp_path / "settings.json").read_text())["findings"]
    assert MISPLACED in [each["title"] for each in findings] and all(each["text"] in outcome.err for each in findings)


def test_strict_fails_on_a_finding_and_writes_nothing(tmp_path, command):
    search, out = copy_of_run(tmp_path, "succinyl") / SEARCH, tmp_path / "out"
    before = search.read_bytes()
    for words in (("peptides", search), ("run", search, "--out", out)):
        outcome = command(*words, "--label", "K=4.0251", "--strict")
        assert outcome.code == 1 and MISPLACED in outcome.err and str(search) in outcome.err
    assert search.read_bytes() == before and not out.exists()
    outcome = command("peptides", search, "--strict")
    assert outcome.code == 0 and "no findings" in outcome.out and search.read_bytes() != before


def test_strict_stops_a_study(tmp_path, command):
    design = small_study("study-silac", replicates=2, scenario={"label": "succinyl"}) / "design.tsv"
    outcome = command("compare", design, "--out", tmp_path, "--label", "K=4.0251", "--strict", "--jobs", 1)
    assert outcome.code == 1 and "Likewise in 1 more run" in outcome.err and not list(tmp_path.glob("*.tsv"))


def test_a_purity_that_nothing_shows_is_not_printed(tmp_path, command):
    outcome = command("run", small_run("unlabelled") / SEARCH, "--out", tmp_path, "--label", "silac", "--no-report")
    assert "label purity not measured" in outcome.out and "no heavy peptides" in outcome.out
    assert json.loads((tmp_path / "settings.json").read_text())["runs"][0]["estimates"]["purity"] is None


def test_the_xml_carries_the_pair_that_is_in_the_sample(tmp_path, command):
    folder = copy_of_run(tmp_path, "silac-triplex", light_share=0, ratios=(1,))
    assert "The light channel is empty" in command("peptides", folder / SEARCH).err
    assert "median heavy/medium" in command("proteins", folder / "interact.prot.xml").out
    means = [float(each.get("ratio_mean")) for each in elements(folder / "interact.prot.xml", "XPressRatio")]
    assert len(means) > 25 and np.median(means) == pytest.approx(1, abs=0.05)


def test_a_search_for_light_peptides_alone_is_told_its_label(tmp_path, command):
    search = copy_of_run(tmp_path) / SEARCH
    text = re.sub('<aminoacid_modification aminoacid="[KR]".*\n', "", search.read_text())
    search.write_text(QUERY.sub(lambda query: "" if re.search(r'mass="1[36]6\.1', query[0]) else query[0], text))
    outcome = command("peptides", search)
    assert outcome.code == 1 and "Use --label silac-k8r10" in outcome.err
    outcome = command("peptides", search, "--label", "silac-k6r6")
    assert "The spectra fit another label" in outcome.out and "Use --label silac-k8r10" in outcome.err
