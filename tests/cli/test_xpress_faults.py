"""XPRESS has thirteen known faults (docs/moving-from-xpress.md lists them). None is copied."""

import re
import stat
import sys

import numpy as np
import pytest

from tests.support.documents import elements, hit, pepxml, protein, protxml, query, saved, write_made_up_psms
from tests.support.simulated import copy_of_run
from tests.support.xpress_runs import PEPXML, PROTXML, edit, numbers, peptide_results, peptides, protein_step
from tppquant.cli.xpress import peptide_main

SMALL = {"proteins": 8, "ratios": (4,)}
QUERY = re.compile(r"<spectrum_query.*?</spectrum_query>\n", re.DOTALL)
RUN = re.compile(r"<msms_run_summary.*?</msms_run_summary>\n", re.DOTALL)


@pytest.fixture
def run(tmp_path):
    return copy_of_run(tmp_path, **SMALL)


def share_right(results):
    """Of PSMs, those within 20% of the simulated light/heavy."""
    return np.mean(np.abs(4 * numbers(results, "decimal_ratio") - 1) < 0.2)


def annotated_by_xpress(folder, *psms):
    """A protein whose PSMs XPRESS has measured, each as (peptide, first scan, light area, heavy area)."""
    template = (
        '<analysis_result analysis="xpress">\n<xpressratio_result light_firstscan="{1}" light_lastscan="{4}" '
        'light_mass="1000.5" light_area="{2:.2e}" heavy_area="{3:.2e}"/>\n</analysis_result>\n'
    )
    queries = [query(scan, hit(psm[0], children=template.format(*psm, psm[1] + 50))) for scan, psm in enumerate(psms)]
    saved(folder, pepxml("".join(queries)))
    saved(folder, protxml(protein(peptides=[(psm[0], 1, 1) for psm in psms])), PROTXML)
    return {name: float(value) for name, value in protein_step(folder)["P1"].items() if name != "peptide_string"}


def test_1_isotopes_are_read_at_any_charge_tolerance_and_p(run):
    results = peptides(run, "-m10", "-a", "-p3")
    for charge in ".2", ".3":
        assert share_right({name: result for name, result in results.items() if name.endswith(charge)}) > 0.7
    assert elements(run / PEPXML, "xpressratio_summary")[0].get("min_num_isotope_peaks") == "3"


def test_2_default_windows_pass_c5_and_big_f_is_centred_on_the_apex(tmp_path):
    run = copy_of_run(tmp_path, ms2_per_cycle=5, minutes=1.5, **SMALL)
    assert share_right(peptides(run, "-f", "-c5")) > 0.7
    results = {name: r for name, r in peptides(run, "-F", "-c5", "-i").items() if r["ratio"] != "?:?"}
    first, apex, last = (numbers(results, f"heavy_{name}") for name in ("firstscan", "intensity_scan", "lastscan"))
    assert np.mean(np.abs((apex - first) / (last - first) - 0.5) < 0.25) > 0.85


@pytest.mark.parametrize("order", ["LH", "HL", "H"])
def test_3_separate_static_searches_are_told_apart(run, order):
    def split(found):
        whole = found[0]
        head = whole[: whole.index("<spectrum_query")]
        queries = QUERY.findall(whole)
        heavy = [each for each in queries if re.search(r'mass="(136\.1|166\.1)', each)]
        light = [each for each in queries if each not in heavy]
        runs = {
            "L": re.sub(r'<aminoacid_modification aminoacid="[KR]".*\n', "", head) + "".join(light),
            "H": re.sub(r'(aminoacid="[KR]".*variable=")Y', r"\1N", head) + "".join(heavy),
        }
        return "".join(runs[name] + "</msms_run_summary>\n" for name in order)

    edit(run / PEPXML, lambda text: RUN.sub(split, text))
    assert share_right(peptides(run, "-nK,8.0142", "-nR,10.0083")) > 0.75


def test_4_15n_bounds_hold_the_psm_whatever_its_residues(tmp_path):
    results = peptides(run := copy_of_run(tmp_path, "n15", **SMALL), "-M")
    sequences = {each.get("spectrum"): each[0][0].get("peptide") for each in elements(run / PEPXML, "spectrum_query")}
    for with_n_or_c in (True, False):
        group = {name: r for name, r in results.items() if bool({*"NC"} & {*sequences[name]}) == with_n_or_c}
        scans = np.array([int(name.split(".")[1]) for name in group])
        inside = (numbers(group, "heavy_firstscan") <= scans) & (scans <= numbers(group, "heavy_lastscan"))
        assert inside.mean() > 0.8 and share_right(group) > 0.7


def test_5_missing_spectra_a_late_scan_a_repeated_run_and_no_index(run, capsys):
    usual = peptides(run)
    edit(run / "run.mzML", lambda text: re.sub(r"(?s)<indexedmzML[^>]*>|<indexList.*", "", text))
    edit(
        run / PEPXML, lambda text: RUN.sub(lambda found: found[0] + found[0].replace('spectrum="', 'spectrum="b'), text)
    )
    twice = peptides(run)
    assert [twice[name]["light_firstscan"] for name in usual] == [each["light_firstscan"] for each in usual.values()]
    assert [twice[name] for name in usual] == [twice[f"b{name}"] for name in usual]

    edit(run / PEPXML, lambda text: text.replace("</msms_run_summary>", query(999_999) + "</msms_run_summary>", 1))
    assert len(peptides(run)) == len(twice)
    assert [each.get("status") for each in elements(run / PEPXML, "tppquant_result")].count("scan_not_found") == 1

    (run / "run.mzML").unlink()
    assert peptide_main([str(run / PEPXML)]) == 1
    assert "were not found" in capsys.readouterr().err


def test_6_a_cut_file_fails_and_leaves_no_temporary_file(run):
    edit(run / PEPXML, lambda text: text[:-500])
    before = sorted(run.iterdir())
    assert peptide_main([str(run / PEPXML)]) == 1
    assert sorted(run.iterdir()) == before


def test_7_a_probability_belongs_to_its_own_hit(run):
    def second(probability):
        return hit(rank=2, probability=probability) + "</search_result>"

    a, b, c, *_ = QUERY.findall((run / PEPXML).read_text())
    doubtful = re.sub(r'probability="[^"]*"', 'probability="0.1"', a).replace("</search_result>", second(0.99))
    without = re.sub(r"(?s)<analysis_result.*</analysis_result>\n", "", b)
    edit(
        run / PEPXML,
        lambda text: text.replace(a + b + c, doubtful + without + c.replace("</search_result>", second(0))),
    )
    results = peptides(run)
    assert [each.split('"')[1] in results for each in (a, b, c)] == [False, True, True]


def test_8_no_precision_is_lost(tmp_path):
    path = write_made_up_psms(saved(tmp_path, pepxml(query(1))), light=1.23456e4, heavy=300.7 * 1.23456e4)
    [result] = peptide_results(path).values()
    assert float(result["decimal_ratio"]) == pytest.approx(1 / 300.7, rel=1e-5)
    assert float(result["light_area"]) / float(result["heavy_area"]) == pytest.approx(1 / 300.7, rel=1e-5)
    assert (result["ratio"], result["heavy2light_ratio"]) == ("0.00333:1", "300.70:1")
    saved(tmp_path, protxml(), PROTXML)
    assert float(protein_step(tmp_path)["P1"]["ratio_mean"]) == pytest.approx(1 / 300.7, rel=1e-4)


@pytest.mark.parametrize("heavy_to_light", [4, 0.25])
def test_9_the_intensity_ratio_has_a_direction_and_apex_scans_are_scan_numbers(tmp_path, heavy_to_light):
    run = copy_of_run(tmp_path, proteins=8, ratios=(heavy_to_light,))
    for name in (PEPXML, "run.mzML"):  # so that no scan's number is its position
        edit(run / name, lambda text: re.sub(r'(?<=scan=)("?)(\d+)', lambda old: f"{old[1]}{int(old[2]) + 5000}", text))
    results = {name: r for name, r in peptides(run, "-i").items() if 0.01 < float(r["decimal_ratio"]) < 99}
    assert np.median(numbers(results, "intensity_ratio")) == pytest.approx(1 / heavy_to_light, rel=0.1)
    assert numbers(results, "heavy_intensity_scan").min() > 5000


def test_10_a_missing_partner_is_no_ratio_a_peak_counts_once_and_the_deviation_is_whole(tmp_path):
    agreeing = [("AK", 0, 1e6, 2e6), ("CK", 0, 1e6, 2e6), ("DK", 0, 1e6, 2e6)]
    assert annotated_by_xpress(tmp_path, *agreeing, ("EK", 0, 1e6, 0))["ratio_mean"] == pytest.approx(0.5, rel=0.1)

    spread = [("AK", 0, 1e6, 1e6 / 1.25), ("CK", 0, 1e6, 1e6), ("DK", 0, 1e6, 1.25e6)]
    once = annotated_by_xpress(tmp_path, *spread)
    repeated = annotated_by_xpress(tmp_path, *spread, *[("DK", scan, 1e6, 1.25e6) for scan in range(1, 20)])
    assert repeated["ratio_mean"] == once["ratio_mean"] == pytest.approx(1, rel=0.01)
    assert once["ratio_standard_dev"] == pytest.approx(np.log(1.25), rel=0.02)


def test_11_a_second_protein_run_leaves_no_old_result(tmp_path):
    write_made_up_psms(saved(tmp_path, pepxml()))
    path = saved(tmp_path, protxml(protein("P1", probability=0.9) + protein("P2")), PROTXML)
    assert list(protein_step(tmp_path)) == ["P1", "P2"]
    edit(path, lambda text: text.replace('probability="0.9"', 'probability="0.1"'))
    assert list(protein_step(tmp_path)) == ["P2"]
    assert len(elements(path, "XPressRatio")) == 1


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX permissions")
def test_12_text_between_tags_and_permissions_are_kept(run):
    edit(run / PEPXML, lambda text: text.replace("</sample_enzyme>", "  a note\n</sample_enzyme>"))
    (run / PEPXML).chmod(0o600)
    peptides(run)
    assert "\n  a note\n" in (run / PEPXML).read_text()
    assert stat.S_IMODE((run / PEPXML).stat().st_mode) == 0o600


def test_13_the_order_of_the_psms_changes_nothing(run):
    forwards = peptides(run)
    queries = QUERY.findall((run / PEPXML).read_text())
    edit(run / PEPXML, lambda text: QUERY.sub(lambda _: queries.pop(), text))
    backwards = peptides(run)
    assert list(backwards) == list(forwards)[::-1]
    assert backwards == forwards
