"""Runs whose SILAC label is incomplete, or whose enrichment is partial, from the files to what the user is told."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from yardstick import Scenario
from yardstick.heavy_only import HeavyOnly, write_heavy_only
from yardstick.scenarios import SMALL, incomplete
from yardstick.scores import true_protein_ratios, true_psm_ratios

import tppquant
from tests.support.simulated import QUICK, copy_of_run, small_run, small_series, small_study
from tppquant.report.methods import run_methods

XML = ("interact.pep.xml", "interact.prot.xml")
POOR = {"proteins": 50, "incorporation": incomplete("heavy", K=0.9, R=0.96)}


def quantified(folder, **settings):
    return tppquant.quantify(*(folder / name for name in XML), settings=tppquant.Settings(**settings), jobs=1)


def applied(result):
    return {(each.channel, each.residue): each for each in result.runs[0].model.residue_incorporation}


def with_truth(result, folder):
    psms, proteins = pd.DataFrame(result.psms), pd.DataFrame(result.proteins)
    psms["truth"], proteins["truth"] = (
        psms.spectrum.map(true_psm_ratios(folder)),
        proteins.protein.map(true_protein_ratios(folder)),
    )
    return (table.dropna(subset=["truth", "heavy_to_light"]) for table in (psms, proteins))


def tenfold(result, folder):
    return next(with_truth(result, folder)).query("truth == 10").heavy_to_light.median()


def assert_intervals_hold(result, folder):
    for table in with_truth(result, folder):
        assert table.truth.between(table.ci_low, table.ci_high).mean() > 0.9


def without_missed_cleavages(folder, **changes):
    copy_of_run(folder, **changes)
    text = (folder / XML[0]).read_text()
    queries = re.sub(
        r"(?s)<spectrum_query.*?</spectrum_query>\n",
        lambda q: "" if re.search('peptide="\\w*[KR]\\w', q[0]) else q[0],
        text,
    )
    (folder / XML[0]).write_text(queries)
    return folder


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("silac", POOR),
        ("silac-95-proline", {"proteins": 50}),
        ("lysine-and-tyrosine", {"proteins": 50, "incorporation": incomplete("heavy", K=0.97, Y=0.85)}),
        (
            "silac-triplex",
            {
                "proteins": 60,
                "incorporation": incomplete("medium", K=0.98, R=0.93) + incomplete("heavy", K=0.92, R=0.97),
            },
        ),
    ],
)
def test_each_residue_is_measured_and_the_ratios_are_right(name, changes):
    folder = small_run(name, **changes)
    result = quantified(folder)
    for channel, residue, share in changes.get("incorporation", incomplete("heavy", K=0.98, R=0.92)):
        assert applied(result)[channel, residue].share == pytest.approx(share, abs=0.01)
    assert tenfold(result, folder) == pytest.approx(10, rel=0.08) and result.findings == []
    assert_intervals_hold(result, folder)


def test_a_complete_label_is_left_as_it_is():
    folder = small_run(proteins=50)
    result = quantified(folder)
    assert all(each.share == 1 and each.ci_low > 0.99 for each in applied(result).values())
    np.testing.assert_array_equal(
        result.psms["heavy_to_light"], quantified(folder, incorporation="off").psms["heavy_to_light"]
    )


def test_turned_off_the_ratios_are_as_seen_and_the_user_is_warned():
    folder = small_run(proteins=50, incorporation=incomplete("heavy", K=0.97, R=0.97))
    result = quantified(folder, incorporation="off")
    assert tenfold(result, folder) == pytest.approx(9.7 / 1.3, rel=0.04)
    assert "Incomplete labelling is not corrected" in [each.title for each in result.cautions]
    assert "not corrected" in run_methods(result).text


@pytest.mark.parametrize("method", ["sum", "quadratic"])
def test_the_other_methods_are_corrected_too(method):
    folder = small_run(**POOR)
    assert tenfold(quantified(folder, method=method), folder) == pytest.approx(10, rel=0.15)


def test_without_missed_cleavages_it_says_so_and_the_intervals_allow_for_it(tmp_path):
    folder = without_missed_cleavages(tmp_path, proteins=50, incorporation=incomplete("heavy", K=0.97, R=0.97))
    result = quantified(folder)
    assert {each.source for each in applied(result).values()} == {"assumed"} and result.findings == []
    assert any("could not be measured" in note for note in result.notes)
    assert_intervals_hold(result, folder)
    # The protein step reads from the pepXML what part of each interval does not average away.
    tppquant.annotate_peptides(folder / XML[0], jobs=1)
    proteins = tppquant.annotate_proteins(folder / XML[1]).proteins
    for column in ("heavy_to_light", "ci_low", "ci_high"):
        np.testing.assert_allclose(proteins[column], result.proteins[column], rtol=1e-3)


@pytest.mark.parametrize("stated", [["0.9,0.96"], ["r=96%,K=0.9"], ["0.96", "heavy:K=0.9"], ["alone"]])
def test_it_can_be_stated_in_numbers_or_by_the_sample_alone(tmp_path, command, stated):
    folder, out = without_missed_cleavages(tmp_path / "run", **POOR), tmp_path / "out"
    if stated == ["alone"]:
        stated = [write_heavy_only(HeavyOnly(Scenario("silac", **SMALL), {"K": 0.9, "R": 0.96}), tmp_path / "alone")]
    outcome = command(
        "run", folder / XML[0], "--out", out, *(word for each in stated for word in ("--incorporation", each))
    )
    assert outcome.code == 0 and re.search(r"heavy K (90\.[0-4]|89\.[6-9])%.*as stated", outcome.out)
    assert "as stated" in (out / "report.html").read_text()
    first = (out / "psms.tsv").read_bytes()
    psms = pd.read_csv(out / "psms.tsv", sep="\t")
    assert psms.heavy_to_light[psms.spectrum.map(true_psm_ratios(folder)) == 10].median() == pytest.approx(10, rel=0.06)
    shutil.copy(out / "settings.json", tmp_path)
    assert command("run", folder / XML[0], "--out", out, "--settings", tmp_path / "settings.json").code == 0
    assert (out / "psms.tsv").read_bytes() == first


def test_a_medium_sample_that_was_searched_alone_finds_its_channel_by_its_shifts(tmp_path):
    alone = HeavyOnly(Scenario("silac-triplex", **SMALL), {"K": 0.93, "R": 0.96}, channel="medium")
    stated = tppquant.incorporation_of(write_heavy_only(alone, tmp_path), label="silac-k4r6", jobs=1)
    found = applied(quantified(small_run("silac-triplex"), stated_incorporation=stated))
    assert [found["medium", residue].share for residue in "KR"] == pytest.approx([0.93, 0.96], abs=0.005)
    assert found["medium", "K"].source == "stated" != found["heavy", "R"].source


def test_a_mixture_is_refused_as_the_sample_alone():
    with pytest.raises(tppquant.TppquantError, match="does not look like a labelled sample alone"):
        tppquant.incorporation_of(small_run() / XML[0], jobs=1)


def test_a_figure_that_the_run_contradicts_is_a_finding():
    result = quantified(small_run(**POOR), stated_incorporation=(("", 0.99),))
    assert "The label is poorer than stated" in [finding.title for finding in result.findings]


def test_a_figure_under_what_the_run_shows_is_a_warning():
    result = quantified(small_run(**POOR), stated_incorporation=(("", 0.7),))
    assert "The label is better than stated" in [caution.title for caution in result.cautions]


def test_mixed_forms_that_come_from_the_light_sample_are_a_finding():
    folder = small_series(new="light", times_hours=(24, 48))[1]
    result = tppquant.quantify(next(folder.glob("*24h.pep.xml")), jobs=1)
    assert "The incorporation differs between peptides" in [finding.title for finding in result.findings]


def test_the_summary_the_report_and_the_settings_say_what_was_applied(tmp_path, command):
    outcome = command("run", small_run(**POOR) / XML[0], "--out", tmp_path)
    saved = json.loads((tmp_path / "settings.json").read_text())["runs"][0]["estimates"]["residue_incorporation"]
    assert [(each["residue"], each["source"]) for each in saved] == [("K", "mixed_forms"), ("R", "mixed_forms")]
    report, figure = (tmp_path / "report.html").read_text(), f"heavy K {saved[0]['share']:.1%}"
    assert figure in outcome.out and "corrected for it" in outcome.out
    assert "Incorporation of the label" in report and "<td>heavy</td><td>K</td>" in report
    assert figure in report[report.index('id="methods-text"') :]


def test_a_study_is_corrected_and_its_intervals_have_the_error_that_replicates_share():
    changes = {"proteins": 50, "incorporation": incomplete("heavy", K=0.93, R=0.93)}
    design = (
        small_study(
            "study-silac", replicates=2, changed=0.2, rising=1.0, fold_change=8.0, loading_log2_sd=0.0, scenario=changes
        )
        / "design.tsv"
    )

    def risen(*stated):
        proteins = tppquant.compare(design, settings=tppquant.Settings(stated_incorporation=stated), **QUICK).proteins
        return pd.DataFrame(proteins).query("log2_fold_change > 2 and peptides > 2")

    measured, exact, doubtful = risen(), risen(("", 0.93)), risen(("", 0.93, 0.91, 0.95))
    assert len(measured) > 3 and measured.log2_fold_change.median() == pytest.approx(3, abs=0.15)
    # At 91%, a seen 7.44 / 1.56 is 9.9-fold where 93% makes it 8-fold, and a seen 1:1 moves by 4%.
    further = np.sqrt(
        (doubtful.ci_high - doubtful.log2_fold_change) ** 2 - (exact.ci_high - exact.log2_fold_change) ** 2
    )
    assert further.median() == pytest.approx(np.log2(9.9 / 8 / 1.044), rel=0.3)


def test_a_stated_enrichment_is_used_and_a_precursor_may_lie_inside_the_envelope(tmp_path):
    folder = copy_of_run(tmp_path, "n15-partial")

    def at_40_percent(query):
        peptide = re.search(r'peptide="(\w+)"', query[0])[1]
        nitrogens = len(peptide) + sum(map(peptide.count, "KNQWHHRRR"))
        lighter_da = round(0.6 * nitrogens) * 0.997035 * ("mod_aminoacid_mass" in query[0] and heavy(query.start()))
        return re.sub(
            r'(?<=precursor_neutral_mass=")[^"]+', lambda mass: f"{float(mass[0]) - lighter_da:.5f}", query[0]
        )

    text = (folder / XML[0]).read_text()

    def heavy(position):
        return position > text.rindex("<msms_run_summary")

    (folder / XML[0]).write_text(changed := re.sub(r"(?s)<spectrum_query.*?</spectrum_query>", at_40_percent, text))
    result = quantified(folder, enrichment=0.4)
    assert changed != text and "precursor_mismatch" not in result.psms["status"] and result.runs[0].model.purity == 0.4
    assert_intervals_hold(result, folder)


def test_a_bound_covers_an_enrichment_that_was_not_measured(tmp_path):
    folder = small_run(
        "n15", purity=0.5, ratios=(0.1,), proteins=1, deviant_peptides=0, wrong_identifications=0, seed=3
    )
    result = quantified(folder)
    psms = pd.DataFrame(result.psms).dropna(subset="ci_high")
    assert "purity" in result.runs[0].model.assumed and any("--enrichment" in note for note in result.notes)
    assert len(psms) and (psms.ci_high > 0.1).all()


def test_a_real_13c_peptide_whose_partner_openms_puts_at_0_37(shared):
    search, settings = shared / "real/c13-one-peptide/psms.csv", tppquant.Settings(label="c13")
    assert 0.37 < tppquant.quantify(search, settings=settings).psms["ci_high"][0] < 1
    stated = tppquant.quantify(search, settings=replace(settings, enrichment=0.365))
    assert stated.psms["heavy_to_light"][0] == pytest.approx(0.37, rel=0.2)


def test_real_half_enriched_peptides_with_their_real_precursors(shared):
    result = tppquant.quantify(shared / "real/c13-ecoli-half-enriched/psms_with_precursor.csv")
    assert "precursor_mismatch" not in result.psms["status"] and np.mean(result.psms["status"] == "heavy_only") > 0.6
    assert result.runs[0].model.purity == pytest.approx(0.5, abs=0.02)
