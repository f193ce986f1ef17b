"""The label check, on simulated samples that were run alone."""

import json
from dataclasses import replace

import pytest
from yardstick import Scenario
from yardstick.heavy_only import HeavyOnly, write_heavy_only

import tppquant
from tests.support.simulated import SMALL, small_run
from tppquant.cli.summary import print_summary
from tppquant.report.run_page import run_tiles

SILAC = Scenario("silac", **SMALL | {"proteins": 20, "minutes": 2})


def quantified(folder, case, label=None):
    return tppquant.quantify(write_heavy_only(case, folder), settings=tppquant.Settings(label=label), jobs=1)


def assert_read(check, truth, within=0.005):
    assert list(check.residues) == list(truth)
    for residue, share in check.residues.items():
        assert share.incorporation == pytest.approx(truth[residue], abs=within)
        assert share.ci_low < truth[residue] < share.ci_high


def test_incorporation_purity_and_conversion_are_told_apart(tmp_path, capsys):
    scenario = replace(SILAC, proteins=30, purity=0.985, proline_conversion=0.2)
    case = HeavyOnly(scenario, {"K": 0.97, "R": 0.97}, contaminants=0.1)
    result = quantified(tmp_path, case)
    [check] = result.label_checks
    assert_read(check, case.incorporation)
    assert check.purity == pytest.approx(0.985, abs=0.002) and check.proline_conversion == pytest.approx(0.2, abs=0.02)
    assert result.findings == []

    print_summary(result, {})
    out, tiles = capsys.readouterr().out, {tile.name: tile for tile in run_tiles(result)}
    assert "if the heavy sample was run alone" in out and "label purity 0.98" in out
    for residue in "KR":
        tile = tiles[f"Label check: heavy {residue}"]
        assert 96.5 <= float(tile.value.rstrip("%")) <= 97.5 and f"{residue} {tile.value} (95% interval" in out
    assert float(tiles["Arg-to-Pro conversion"].value.rstrip("%")) == pytest.approx(20, abs=2)


@pytest.mark.parametrize(
    ("truth", "static"), [({"K": 0.9, "R": 0.8}, True), ({"K": 0.65, "R": 0.65}, False), ({"K": 0.3, "R": 0.45}, False)]
)
def test_a_poor_label_has_its_figure_and_is_a_finding(tmp_path, truth, static):
    result = quantified(tmp_path, HeavyOnly(replace(SILAC, proteins=40), truth, static=static))
    assert_read(result.label_checks[0], truth, within=0.015)
    assert [finding.title for finding in result.findings] == ["Incomplete labelling, or a mixture"]


def test_a_residue_that_took_no_label_has_an_upper_bound(tmp_path):
    result = quantified(tmp_path, HeavyOnly(SILAC, {"K": 0.97}), "silac-k8r10")
    share = result.label_checks[0].residues["R"]
    assert share.incorporation is None and share.ci_low == 0 and share.ci_high < 0.02
    assert share.value_text.startswith("at most") and "of R is heavy" in result.findings[-1].text


def test_the_figures_are_in_the_settings_and_a_sample_can_be_declared_alone(tmp_path, command):
    search = small_run(ratios=(1,)) / "interact.pep.xml"
    for options, expected in (([], []), (["--alone"], [0.5])):
        assert command("run", search, "--out", tmp_path, "--no-report", *options).code == 0
        checks = json.loads((tmp_path / "settings.json").read_text())["label_checks"]
        assert [check["residues"]["K"]["incorporation"] for check in checks] == pytest.approx(expected, abs=0.01)


def test_a_complete_label_has_a_lower_bound_and_loses_no_psms(tmp_path):
    result = quantified(tmp_path, HeavyOnly(SILAC, {"K": 1.0}), "K=8.0142")
    [share] = result.label_checks[0].residues.values()
    assert share.incorporation is None and 0.99 < share.ci_low < share.ci_high == 1
    assert not {"Nothing was quantified", "Few PSMs were quantified"} & {each.title for each in result.cautions}


def test_a_medium_sample_has_its_own_purity_and_conversion(tmp_path):
    scenario = replace(SILAC, label="silac-triplex", proline_conversion=0.1)
    case = HeavyOnly(scenario, {"K": 0.97, "R": 0.95}, channel="medium")
    [check] = quantified(tmp_path, case).label_checks
    assert_read(check, case.incorporation)
    assert check.channel == "medium" and check.purity == pytest.approx(0.995, abs=0.002)
    assert check.proline_conversion == pytest.approx(0.1, abs=0.02)


def test_each_run_of_a_search_is_checked_by_itself(tmp_path, capsys):
    truths = {"alone": {"K": 0.97, "R": 0.97}, "half": {"K": 0.5, "R": 0.5}}
    first, second = (write_heavy_only(HeavyOnly(SILAC, truths[name]), tmp_path, name).read_text() for name in truths)
    search = tmp_path / "both.pep.xml"
    search.write_text(first.removesuffix("</msms_pipeline_analysis>") + second[second.index("<msms_run_summary") :])
    result = tppquant.quantify(search, jobs=1)
    assert [check.run for check in result.label_checks] == list(truths)
    for check in result.label_checks:
        assert_read(check, truths[check.run], within=0.015)
    print_summary(result, {})
    assert "alone: K 9" in capsys.readouterr().out and "in alone;" in run_tiles(result)[0].detail


def test_medium_mixed_with_heavy_has_no_label_check():
    search = small_run("silac-triplex", light_share=0, ratios=(1,)) / "interact.pep.xml"
    assert tppquant.quantify(search, jobs=1).label_checks == []
