"""A shim's messages name its own flags, and following them works."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest

import tppquant
from tests.support.simulated import copy_of_run
from tests.support.xpress_runs import PEPXML, PROTXML, edit, numbers, peptides
from tppquant.cli import xpress
from tppquant.cli.xpress import in_xpress_flags, peptide_main, protein_main
from tppquant.pipeline import proteins

PACKAGE = Path(tppquant.__file__).parent
# The folders whose code a shim runs, and the options that it names only where no shim can get to.
REACHED = ("labels", "results", "engine", "spectra", "formats/tpp", "formats/find.py", "parallel/workers.py")
UNREACHED = {"--strict", "--mzML", "--zlib", "--combineIonMobilitySpectra"}  # the last three are msconvert's


def bare_options(text):
    return set(re.findall(r"--[a-zA-Z][\w-]*", re.sub("`[^`]*`", "", text)))


@pytest.fixture
def run(tmp_path):
    return copy_of_run(tmp_path, ratios=(4,), proteins=12)


def test_no_text_that_a_shim_can_print_keeps_an_option_of_tppquant():
    paths = [
        path for part in REACHED for path in (PACKAGE.glob(part) if "." in part else (PACKAGE / part).rglob("*.py"))
    ]
    nodes = (node for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    texts = [node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)]
    assert {"--label", "--spectra", "--ppm", "--reject", "--jobs"} < bare_options(" ".join(texts))
    assert {option for text in texts for option in bare_options(in_xpress_flags(text))} <= UNREACHED


@pytest.mark.parametrize(
    ("advice", "expected"),
    [
        ("Use --label silac-k8r10, or", "Use -nK,8.0142 -nR,10.0083, or"),
        ("(--label K=6.0201,R=10.0083)", "(-nK,6.0201 -nR,10.0083)"),
        ("give --label dimethyl-8; if not, --label none.", "give -nn,8.0444 -nK,8.0444; if not, -l."),
        ("Use --label n15.", "Use -M."),
        ("Use --label silac-triplex.", "Use `tppquant peptides --label silac-triplex`."),
        ("add it with --label; else", "add it with -n<sites>,<x>; else"),
        ("with --label and more", "with -n<sites>,<x> and more"),
        ("Try fewer --jobs.", "Try fewer `tppquant peptides --jobs`."),
        ("a--label b/--spectra --ppm.pep.xml: is empty", "a--label b/--spectra --ppm.pep.xml: is empty"),
    ],
)
def test_advice_is_given_in_flags(advice, expected):
    assert in_xpress_flags(advice) == expected


def test_spectra_that_have_moved(run, capsys):
    (run / "far").mkdir()
    (run / "run.mzML").rename(run / "far" / "run.mzML")
    assert peptide_main([str(run / PEPXML), "--spectra", str(run / "far")]) == 1
    note, error = capsys.readouterr().err.splitlines()[:2]
    assert note == "note: --spectra is not a flag of this program, and is ignored; use -d<dir>."
    assert "Name their folder with -d<dir>." in error and not bare_options(error)
    assert peptides(run, f"-d{run / 'far'}")


def test_the_flags_that_are_advised_for_an_undeclared_label_give_the_ratio(run, capsys):
    heavy_query = r"(?s)<spectrum_query(?:(?!</spectrum_query>).)*?mass=\"(136|166)\..*?</spectrum_query>\n"
    edit(
        run / PEPXML,
        lambda text: re.sub('<aminoacid_modification aminoacid="[KR]".*\n', "", re.sub(heavy_query, "", text)),
    )
    assert peptide_main([str(run / PEPXML)]) == 1
    said = capsys.readouterr().err
    flags = re.findall(r"-n\w,[\d.]*\d", said)
    assert flags == ["-nK,8.0142", "-nR,10.0083"] and not bare_options(said)
    assert np.median(numbers(peptides(run, *flags), "decimal_ratio")) == pytest.approx(1 / 4, rel=0.1)


def test_a_note_is_reworded_too(run, capsys):
    peptides(run)
    edit(run / PEPXML, lambda text: text.replace(' form="', ' rejected="true" form="', 1))
    peptides(run)
    said = capsys.readouterr().err
    assert "`tppquant peptides --reject` keeps it" in said and not bare_options(said)


def test_the_protein_program_sends_to_the_peptide_program(run, capsys):
    assert protein_main([str(run / PROTXML), "--reject=a.tsv"]) == 1
    said = capsys.readouterr().err
    assert "Run XPressPeptideParser on it first" in said and "--reject is not a flag" in said


def test_the_protein_program_says_what_to_do_about_a_search_that_has_moved(run, capsys):
    (run / PEPXML).unlink()
    assert protein_main([str(run / PROTXML)]) == 1
    assert (
        "Put it beside the protXML, or name its folder with `tppquant proteins --pepxml-dir`."
        in capsys.readouterr().err
    )


def test_a_folder_that_is_not_joined_to_its_flag(run, capsys):
    peptides(run, "-d", "far")
    assert "-d is ignored" in capsys.readouterr().err


def test_every_reworded_phrase_is_still_in_the_library():
    source = "".join(path.read_text("utf-8") for path in PACKAGE.rglob("*.py") if path.parent.name != "cli")
    assert not [phrase for phrase in xpress._PHRASES if phrase not in source]


def test_only_a_command_with_jobs_advises_fewer(run, command, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(proteins, "read_proteins", exhausted)
    monkeypatch.setattr("tppquant.pipeline.quantify.read_with_spectra", exhausted)
    assert command("proteins", run / PROTXML).err == "tppquant: error: out of memory\n"
    assert "a lower --jobs" in command("peptides", run / PEPXML).err
