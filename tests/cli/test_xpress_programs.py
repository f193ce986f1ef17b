"""XPressPeptideParser and XPressProteinRatioParser, called as TPP calls them."""

import gzip
import re

import numpy as np
import pytest

import tppquant
from tests.support.documents import elements, without_times
from tests.support.simulated import copy_of_run
from tests.support.xpress_runs import (
    PEPXML,
    PROTXML,
    edit,
    numbers,
    peptide_results,
    peptides,
    protein_results,
    protein_step,
)
from tppquant.cli import main
from tppquant.cli.xpress import parse_flags, peptide_main, protein_main
from tppquant.errors import TppquantError
from tppquant.settings import Settings, XpressStyle

SMALL = {"proteins": 8, "ratios": (4,)}


@pytest.fixture
def run(tmp_path):
    return copy_of_run(tmp_path / "run", **SMALL)


@pytest.mark.parametrize(
    ("flags", "meaning"),
    [
        ("", {}),
        ("-m0.02", {"max_mz": 0.02}),
        ("-m5 -a -m10", {"max_ppm": 10}),
        ("-a", {}),
        ("-nnK,4.0071 -nR,-3.99", {"label": "n=4.0071,K=4.0071,R=-3.99"}),
        *[(f"-nK,8 -{letter}", {"label": "n15"}) for letter in "MN"],
        *[(f"-{letter}", {"label": "c13"}) for letter in "OP"],
        ("-l -c9 -C2-4", {"label": "none"}),
        ("-f", {"scans": 5}),
        ("-f3 -F40", {"scans": 40, "scans_around": "apex"}),
        ("-F40 -f3", {"scans": 3}),
        ("-b -F40", {"separate_elution": True}),
        ("-c7 -p2 -q0.9", {"min_scans": 7, "min_isotopes": 3, "min_probability": 0.9}),
        ("-E -t!x -z stray - -ab", {}),
    ],
)
def test_what_the_flags_mean(flags, meaning):
    assert parse_flags(flags.split()).settings == Settings(**meaning)


def test_flags_for_printing():
    assert parse_flags(["-H", "-L", "-i"]).style == XpressStyle(held_at_one="light", intensities=True)
    assert parse_flags(["-H"]).style == XpressStyle(held_at_one="heavy")


@pytest.mark.parametrize("flags", ["-nK8", "-n,8", "-nK,x", "-m 10", "-m0", "-mnan", "-q2", "-Fx"])
def test_a_bad_value_is_refused_by_its_flag(flags):
    with pytest.raises(TppquantError, match=f"^{flags.split()[0]}:"):
        parse_flags(flags.split())


@pytest.mark.parametrize("program", [peptide_main, protein_main])
def test_usage_and_tpps_own_checks(program, capsys):
    for words in ([], ["XML_ONLY"], ["a.xml", "-h"]):
        assert program(words) == 1
        assert "usage: XPress" in capsys.readouterr().out
    for words in (["-versioncheck"], ["gone.xml", "-installtest"]):
        assert program(words) == 0
        [line] = capsys.readouterr().out.splitlines()
        assert tppquant.__version__ in line


def test_as_xinteract_calls_them_they_give_the_ratios_of_our_own_commands(tmp_path, monkeypatch, capsys):
    from pyteomics import pepxml, protxml

    ours, theirs = (copy_of_run(tmp_path / name, "mtraq", **SMALL) for name in "ab")
    in_memory = tppquant.quantify(ours / PEPXML, ours / PROTXML).proteins["heavy_to_light"]
    assert main(["peptides", str(ours / PEPXML)]) == main(["proteins", str(ours / PROTXML)]) == 0
    before = {name: (theirs / name).read_text() for name in (PEPXML, PROTXML)}
    monkeypatch.chdir(theirs)
    assert peptide_main(["XML_ONLY", PEPXML, "-m20", "-a", "-nn,4.0071", "-nK,4.0071"]) == 0
    psms = peptide_results(theirs / PEPXML)
    assert capsys.readouterr().out.endswith(f" Total: {len(psms)}\n")
    assert protein_main([PROTXML]) == 0

    ratios, proteins = numbers(psms, "decimal_ratio"), protein_results(theirs / PROTXML)
    assert ratios == pytest.approx(numbers(peptide_results(ours / PEPXML), "decimal_ratio"), rel=1e-4)
    assert np.median(ratios) == pytest.approx(1 / 4, rel=0.1)
    assert numbers(proteins, "ratio_mean") == pytest.approx(
        numbers(protein_results(ours / PROTXML), "ratio_mean"), rel=1e-4
    )
    assert 1 / numbers(proteins, "ratio_mean") == pytest.approx(in_memory, rel=1e-4)
    for name, text in before.items():
        remaining = iter((theirs / name).read_text().splitlines())
        assert all(line in remaining for line in text.splitlines())
    with pepxml.PepXML(PEPXML) as queries:
        results = [result for each in queries for result in each["search_hit"][0]["analysis_result"]]
    assert [float(r["xpressratio_result"]["decimal_ratio"]) for r in results if r["analysis"] == "xpress"] == list(
        ratios
    )
    with protxml.ProtXML(PROTXML) as groups:
        assert sum("XPressRatio" in each["protein"][0]["analysis_result"][0] for each in groups) == len(proteins)


def test_the_summary_reports_the_flags_and_a_second_run_gives_the_same_bytes(run):
    flags = ["-m10", "-a", "-nK,8.0142", "-nR,10.0083", "-b", "-c4", "-p2", "-H"]
    outputs = []
    for _ in range(2):
        peptides(run, *flags), protein_step(run)
        outputs.append([without_times((run / name).read_bytes()) for name in (PEPXML, PROTXML)])
    assert outputs[0] == outputs[1]
    [summary] = elements(run / PEPXML, "xpressratio_summary")
    assert summary.values()[2:] == ["N", "KR", "2", "K,8.014199 R,10.008269", "10.000000", "1", "4", "2"]


@pytest.mark.parametrize("flag", ["-f2", "-F2"])
def test_fixed_windows_count_ms1_scans_and_bounds_lie_on_them(run, flag):
    ms1 = [
        int(found)
        for found in re.findall(
            r'scan=(\d+)"[^>]*>\s*<cvParam[^>]*"ms level" value="1"', (run / "run.mzML").read_text()
        )
    ]
    results = [result for result in peptides(run, flag, "-E").values() if result["ratio"] != "?:?"]
    widths = [ms1.index(int(each["light_lastscan"])) - ms1.index(int(each["light_firstscan"])) for each in results]
    assert np.median(widths) == max(widths) == 4


def test_c_and_q_leave_psms_out(run):
    edit(run / PEPXML, lambda text: text.replace('probability="0.9900"', 'probability="0.6000"', 5))
    usual = peptides(run)
    assert len(peptides(run, "-q0.7")) == len(usual) - 5
    assert (numbers(peptides(run, "-c40"), "decimal_ratio") > 0).sum() < (numbers(usual, "decimal_ratio") > 0).sum() / 2


def test_i_carries_apex_heights_through_to_proteins(run, capsys):
    peptides(run)
    assert protein_main([str(run / PROTXML), "-i"]) == 1
    assert "no apex intensities" in capsys.readouterr().err
    assert np.median(numbers(peptides(run, "-i"), "intensity_ratio")) == pytest.approx(1 / 4, rel=0.1)
    edit(run / PEPXML, lambda text: re.sub(r'(?<=heavy_intensity=")[^"]+', lambda old: str(2 * float(old[0])), text))
    assert np.median(numbers(protein_step(run), "heavy2light_ratio_mean")) == pytest.approx(4, rel=0.1)
    assert np.median(numbers(protein_step(run, "-i"), "heavy2light_ratio_mean")) == pytest.approx(8, rel=0.1)
    assert elements(run / PROTXML, "XPress_analysis_summary")[0].get("ratio_basis") == "intensity"


def test_l_measures_the_identified_precursor_and_gives_no_protein_ratio(run):
    results = peptides(run, "-l")
    queries = elements(run / PEPXML, "spectrum_query")
    masses = np.array([float(each.find("*/{*}search_hit").get("calc_neutral_pep_mass")) for each in queries])
    assert numbers(results, "precursor_mz") == pytest.approx(masses / numbers(results, "charge") + 1.007276, abs=2e-4)
    assert (numbers(results, "peak_area") > 0).mean() > 0.85
    assert protein_step(run) == {}
    assert len(elements(run / PROTXML, "XPress_analysis_summary")) == 1


def test_spectra_are_found_under_d_and_from_the_working_directory(run, tmp_path, monkeypatch):
    (tmp_path / "data" / "day 1").mkdir(parents=True)
    (run / "run.mzML").rename(tmp_path / "data" / "day 1" / "run.mzML")
    edit(run / PEPXML, lambda text: text.replace('base_name="run"', 'base_name="day 1/run"'))
    found = peptides(run, f"-d{tmp_path / 'data'}")
    monkeypatch.chdir(tmp_path / "data")
    assert peptides(run, "-dgone") == found


def test_the_protein_step_needs_only_the_xml_and_names_a_missing_source(run, capsys):
    peptides(run)
    (run / "run.mzML").unlink()
    assert np.median(numbers(protein_step(run), "ratio_mean")) == pytest.approx(1 / 4, rel=0.1)
    (run / PEPXML).unlink()
    assert protein_main([str(run / PROTXML)]) == 1
    assert PEPXML in capsys.readouterr().err


@pytest.mark.parametrize("flag", ["-M", "-N"])
def test_a_heavy_15n_search_is_heavy_with_the_flag_of_either_version(tmp_path, flag):
    run = copy_of_run(tmp_path, "n15", **SMALL)
    edit(run / PEPXML, lambda text: re.sub(r"(?s)<msms_run_summary.*?</msms_run_summary>\n", "", text, count=1))
    assert len(elements(run / PEPXML, "mod_aminoacid_mass")) > 5 * len(elements(run / PEPXML, "search_hit"))
    assert np.median(numbers(peptides(run, flag), "decimal_ratio")) == pytest.approx(1 / 4, rel=0.1)
    assert elements(run / PEPXML, "xpressratio_summary")[0].get("massdiff") == "N15,0.997035"


@pytest.mark.parametrize(
    "saved_as",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: re.sub(r' xmlns="[^"]*"|\n', "", text).replace("UTF-8", "ISO-8859-1").encode("latin-1"),
        lambda text: gzip.compress(text.replace("UTF-8", "UTF-16").encode("utf-16")),
    ],
    ids=["crlf, byte-order mark", "one line, no namespace, latin-1", "utf-16, gzip"],
)
def test_any_form_in_a_folder_that_has_moved_gives_the_same_ratios(run, tmp_path, saved_as):
    moved = copy_of_run(tmp_path / "données 2", **SMALL)
    (moved / "run.mzML").rename(moved / "été 1.mzML")
    for old, new in ((PEPXML, "é 1.pep.xml"), (PROTXML, "é 1.prot.xml")):
        text = (moved / old).read_text().replace('base_name="run"', r'base_name="D:\Labo\été 1"')
        (moved / new).write_bytes(saved_as(text.replace(PEPXML, r"D:\Labo\é 1.pep.xml")))
    assert peptides(moved, name="é 1.pep.xml") == peptides(run)
    assert protein_step(moved, name="é 1.prot.xml") == protein_step(run)
