"""Every command's folder is its whole answer, and no command costs the user a file."""

import itertools
import json
import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import tppquant
from tests.support.folders import everything, names_in
from tests.support.simulated import phospho_study, small_run, small_series, small_study
from tppquant.formats import finished_runs
from tppquant.formats.results_folder import RECORD

STORED = Path(__file__).parents[2] / "fixtures" / "format-1"
XML = ["interact.pep.xml", "interact.prot.xml"]
COMMON = {"proteins.tsv", "settings.json", "report.html", "results.xlsx"}
FILES = {
    "run": {*COMMON, *XML, "psms.tsv", "peptides.tsv"},
    "compare": {
        *COMMON, "finished_runs", "protein_matrix.tsv", "peptide_matrix.tsv", "measurements.tsv", "samples.tsv",
        "runs.tsv", "msstats.csv", "results.mzTab", "sites.tsv", "site_matrix.tsv", "site_changes.tsv",
        "protein_ratios.tsv", "site_ratios.tsv", "results.sdrf.tsv",
    },
    "turnover": {*COMMON, "finished_runs", "peptides.tsv", "points.tsv", "samples.tsv", "results.sdrf.tsv"},
}  # fmt: skip


def arguments(name, out):
    if name == "run":
        given = [small_run(proteins=12) / each for each in XML]
    elif name == "compare":
        given = [phospho_study() / "design.csv", "--fasta", phospho_study() / "simulated.fasta", "--no-transfer"]
    else:
        given = [small_series()[1] / "design.tsv"]
    return [name, *map(str, given), "--out", str(out), "--jobs", "1", "--quiet"]


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    from tppquant.cli import main

    folders = {name: tmp_path_factory.mktemp(name) for name in FILES}
    assert not any(main(arguments(name, folder)) for name, folder in folders.items())
    return folders


@pytest.fixture
def answer_of(answers, tmp_path):
    return lambda name: shutil.copytree(answers[name], tmp_path / "out", copy_function=shutil.copyfile)


@pytest.mark.parametrize("name", FILES)
def test_a_failure_at_every_file_leaves_the_old_answer(answer_of, command, monkeypatch, name):
    out, sync, failed = answer_of(name), os.fsync, []
    (out / "proteins.tsv").write_text("with my notes")
    before = everything(out)
    for last in itertools.count():
        files = itertools.count()

        def full(descriptor, last=last, files=files):
            if os.fstat(descriptor).st_mode & 0o170000 == 0o100000 and next(files) == last:
                raise OSError(28, "No space left on device")
            sync(descriptor)

        monkeypatch.setattr(os, "fsync", full)
        outcome = command(*arguments(name, out))
        if not outcome.code:
            break
        [said] = outcome.err.splitlines()
        assert everything(out) == before and said.endswith(
            "No space left on device. No result was written or replaced."
        )
        failed.append(Path(said.split(": ")[2]).name)
    assert {each for each in failed if not each.startswith(".")} == FILES[name] - {"finished_runs"}
    assert names_in(out) == {*FILES[name], "kept-1"} and (out / "kept-1/proteins.tsv").read_text() == "with my notes"


@pytest.mark.skipif(sys.platform != "linux", reason="needs resource limits")
def test_a_real_limit_on_the_size_of_files(answer_of):
    out = answer_of("compare")
    before = everything(out)
    limited = ["sh", "-c", 'ulimit -f 40; exec "$@"', "-", sys.executable, "-B", "-m", "tppquant"]
    done = subprocess.run([*limited, *arguments("compare", out), "--normalise", "none"], capture_output=True, text=True)
    assert done.returncode == 1 and "File too large" in done.stderr and everything(out) == before


def test_the_tables_of_pairs_are_replaced_together(tmp_path, command, monkeypatch):
    options = [small_run(proteins=12) / "run.mzML", "--label", "silac", "--out", tmp_path / "pairs.tsv", "--jobs", "1"]
    for name in ("pairs.tsv", "pairs.singlets.tsv"):
        (tmp_path / name).write_text("old")
    before, files = everything(tmp_path), itertools.count()

    def full(descriptor):
        if stat.S_ISREG(os.fstat(descriptor).st_mode) and next(files):
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert "pairs.singlets.tsv: cannot be written" in command("pairs", *options).err and everything(tmp_path) == before


@pytest.mark.parametrize(("first", "second"), list(itertools.permutations(FILES, 2)))
def test_nothing_of_another_commands_answer_stays(answer_of, command, first, second):
    out = answer_of(first)
    (out / "notes.txt").write_text("mine")
    assert command(*arguments(second, out)).code == 0
    assert names_in(out) == {*FILES[second], "notes.txt"}
    assert {path.name.partition("-")[0] for path in out.glob("finished_runs/*")} == {second} - {"run"}


def test_the_protxml_and_the_report_go_when_they_are_not_written_again(answer_of, command):
    out = answer_of("run")
    (out / "sites.tsv").write_text("mine")
    outcome = command("run", small_run(proteins=12) / XML[0], "--out", out, "--no-report")
    assert outcome.code == 0 and "sites.tsv" not in outcome.err and str(out) not in outcome.err
    assert names_in(out) == FILES["run"] - {XML[1], "report.html", "results.xlsx"} | {"sites.tsv"}


@pytest.mark.parametrize(("name", "search"), [("turnover", "peptides.tsv"), ("compare", "measurements.tsv")])
def test_a_search_with_the_name_of_a_result(tmp_path, command, monkeypatch, name, search):
    source = small_series()[1] if name == "turnover" else small_study("study-label-swap")
    monkeypatch.chdir(shutil.copytree(source, tmp_path / "data"))
    first = pd.read_csv("design.tsv", sep="\t")["file"][0]
    Path(first).rename(search)
    Path("design.tsv").write_text(Path("design.tsv").read_text().replace(first, search))
    before = everything(Path())
    outcome = command(name, "design.tsv", "--out", ".")
    assert outcome.code == 1 and f"{search}: would be overwritten" in outcome.err and everything(Path()) == before


def test_a_search_that_is_an_earlier_result_stays(answer_of, command, tmp_path):
    out = answer_of("run")
    (tmp_path / "design.csv").write_text(f"file,condition,channel\nout/{XML[0]},a,light\nout/{XML[0]},b,heavy\n")
    outcome = command("compare", tmp_path / "design.csv", "--out", out, "--spectra", small_run(proteins=12))
    assert outcome.code == 0 and "because this command read it" in outcome.err
    assert names_in(out) & {*XML, "psms.tsv"} == {XML[0]}


def test_a_marked_table_of_the_same_folder_is_kept_and_the_settings_lead_to_it(answer_of, command, tmp_path):
    out = answer_of("run")
    table = pd.read_csv(out / "peptides.tsv", sep="\t").assign(why="")
    table.loc[0, ["rejected", "why"]] = True, "a shoulder"
    table.to_csv(out / "peptides.tsv", sep="\t", index=False)
    marked, kept = (out / "peptides.tsv").read_bytes(), out / "kept-1" / "peptides.tsv"
    assert str(kept) in command(*arguments("run", out), "--reject", out / "peptides.tsv").err
    settings, psms = (out / "settings.json").read_bytes(), (out / "psms.tsv").read_bytes()
    assert kept.read_bytes() == marked and json.loads(settings)["reject"] == "kept-1/peptides.tsv"
    assert pd.read_csv(out / "peptides.tsv", sep="\t")["rejected"].sum() == 1

    out = out.rename(tmp_path / "moved")
    assert command(*arguments("run", out), "--settings", out / "settings.json").code == 0
    assert everything(out / "kept-2") == {"settings.json": settings} and (out / "psms.tsv").read_bytes() == psms


@pytest.mark.parametrize("name", FILES)
def test_a_second_command_is_refused_while_the_first_measures(answer_of, name):
    out, refusals = answer_of("run"), []

    def meanwhile(done, total):
        if not refusals:
            second = [sys.executable, "-m", "tppquant", *arguments(name, out)]
            refusals.append(subprocess.run(second, capture_output=True, text=True))

    tppquant.run(small_run(proteins=12) / XML[0], out=out, report=False, jobs=1, progress=meanwhile)
    assert refusals[0].returncode == 1 and "another tppquant command is writing" in refusals[0].stderr
    assert names_in(out) == FILES["run"] - {XML[1], "report.html", "results.xlsx"}


def test_a_folder_of_the_first_format_is_taken_over_and_loses_nothing(tmp_path, command):
    out = shutil.copytree(STORED, tmp_path / "out")
    (out / "report.html").write_text("mine")
    before = everything(out)
    assert "report.html: would be overwritten" in command(*arguments("run", out)).err
    assert "had no record" in command(*arguments("run", out), "--no-report").err
    assert everything(out / "kept-1") == {name: before[name] for name in FILES["run"] - {"report.html", "results.xlsx"}}
    assert [(out / name).read_bytes() for name in ("report.html", "interface.json")] == [
        b"mine",
        before["interface.json"],
    ]


@pytest.mark.parametrize("last", FILES)
def test_without_a_record_the_leftovers_of_every_command_are_known(answers, tmp_path, command, last):
    for name in sorted(FILES, key=last.__eq__):
        shutil.copytree(answers[name], tmp_path, dirs_exist_ok=True)
    (tmp_path / RECORD).unlink()
    shutil.copyfile(STORED / XML[0], tmp_path / "annotated in place.pep.xml")
    shutil.copyfile(tmp_path / XML[1], tmp_path / "mine.prot.xml")
    assert command(*arguments("compare", tmp_path)).code == 0
    assert names_in(tmp_path) == {*FILES["compare"], "kept-1", "annotated in place.pep.xml", "mine.prot.xml"}
    assert names_in(tmp_path / "kept-1") == set().union(*FILES.values()) - {"finished_runs"}


@pytest.mark.parametrize("name", ["compare", "turnover"])
def test_runs_that_other_code_finished_are_measured_again(answer_of, command, monkeypatch, name):
    out = answer_of(name)
    earlier = names_in(out / "finished_runs")
    assert "were finished earlier" in command(*arguments(name, out)).err
    monkeypatch.setattr(finished_runs, "code_digest", lambda: "0" * 12)
    assert "were finished earlier" not in command(*arguments(name, out)).err
    assert len(names_in(out / "finished_runs") - earlier) == len(names_in(out / "finished_runs")) == len(earlier)


def test_a_workbook_that_was_saved_again_is_kept_and_the_new_one_is_as_the_first(answer_of, command):
    out = answer_of("run")
    first, book = (out / "results.xlsx").read_bytes(), openpyxl.load_workbook(out / "results.xlsx")
    book["proteins"]["Z2"] = "a good one"
    book.save(out / "results.xlsx")
    (out / "~$results.xlsx").write_text("Excel's note that it has the file open")
    assert "was changed after tppquant wrote it" in command(*arguments("run", out)).err
    assert openpyxl.load_workbook(out / "kept-1/results.xlsx")["proteins"]["Z2"].value == "a good one"
    assert (out / "results.xlsx").read_bytes() == first and (out / "~$results.xlsx").exists()


def test_a_workbook_that_windows_holds_open_is_refused_before_measuring(answer_of, monkeypatch):
    out, plain_open = answer_of("run"), Path.open
    before = everything(out)

    def shared_only_for_reading(path, mode="r", *more, **options):
        if path.name == "results.xlsx" and "+" in mode:
            raise PermissionError(13, "Permission denied")
        return plain_open(path, mode, *more, **options)

    monkeypatch.setattr(Path, "open", shared_only_for_reading)
    with pytest.raises(tppquant.TppquantError, match=r"results\.xlsx: .* open in another program\. Close it"):
        tppquant.run(small_run(proteins=12) / XML[0], out=out, progress=lambda *_: pytest.fail("it was measured"))
    assert everything(out) == before


def test_a_workbook_of_the_users_own_is_not_taken_for_ours(answer_of, command):
    out = answer_of("run")
    (out / RECORD).unlink()
    openpyxl.Workbook().save(out / "results.xlsx")
    assert "results.xlsx: would be overwritten" in command(*arguments("run", out)).err


@pytest.mark.parametrize("name", ["compare", "turnover"])
def test_the_sdrf_as_the_design_gives_the_same_answer(answer_of, command, tmp_path, name):
    out = answer_of(name)
    before, (_, design, *options) = everything(out), arguments(name, out)
    sdrf = shutil.copyfile(out / "results.sdrf.tsv", tmp_path / "submission.sdrf.tsv")
    assert command(name, sdrf, *options, "--spectra", Path(design).parent).code == 0
    assert not [each for each in before if each.endswith(".tsv") and (out / each).read_bytes() != before[each]]
