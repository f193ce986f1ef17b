"""Every command takes every format of search, and filters it."""

import json
import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest
from yardstick.other_formats import TABLES, plain_row, read_psms, write_mzidentml, write_rows

import tppquant
from tests.support.simulated import QUICK, small_run, small_study
from tppquant.cli.xpress import peptide_main

needs_idconvert = pytest.mark.skipif(not shutil.which("idconvert"), reason="needs ProteoWizard's idconvert")
each_format = pytest.mark.parametrize("name", [*TABLES, pytest.param("mzid", marks=needs_idconvert)])


def written(source, name, folder):
    pepxml = source / "interact.pep.xml"
    if name == "mzid":
        return write_mzidentml(source / "interact.prot.xml", folder)
    return write_rows(folder / name, map(TABLES[name], read_psms(pepxml)))


@cache
def from_pepxml(scenario):
    return tppquant.quantify(small_run(scenario) / "interact.pep.xml", jobs=1)


@each_format
@pytest.mark.parametrize("scenario", ["silac", "dimethyl"])
def test_every_format_gives_the_ratios_of_the_pepxml(tmp_path, scenario, name):
    source, expected = small_run(scenario), from_pepxml(scenario)
    found = tppquant.quantify(written(source, name, tmp_path), spectra_dirs=[source], jobs=1)
    assert found.label == expected.label and found.psms.keys() == expected.psms.keys()
    for column in ("spectrum", "modified_peptide", "identified_as", "status"):
        assert found.psms[column].tolist() == expected.psms[column].tolist()
    assert found.psms["heavy_to_light"] == pytest.approx(expected.psms["heavy_to_light"], rel=1e-3, nan_ok=True)
    assert found.proteins["protein"].tolist() == expected.proteins["protein"].tolist()
    assert found.proteins["heavy_to_light"] == pytest.approx(expected.proteins["heavy_to_light"], rel=0.01, nan_ok=True)


@pytest.mark.parametrize(("column", "seconds_each"), [("retention_minutes", 60), ("RT", 60), ("RT", 1)])
def test_standards_are_found_by_their_time_alone(tmp_path, column, seconds_each):
    source, expected = small_run(), from_pepxml("silac").psms
    psms = list(read_psms(source / "interact.pep.xml"))
    rows = [at for at, psm in enumerate(psms) if expected["identified_as"][at] == "heavy" and psm.seconds][::3]
    listed = [
        {"peptide": f"{psm.proforma}/{psm.charge}", "file": source / "run.mzML", column: psm.seconds / seconds_each}
        for psm in map(psms.__getitem__, rows)
    ]
    found = tppquant.run(write_rows(tmp_path / "standards.tsv", listed), out=tmp_path, jobs=1)
    close = np.isclose(found.psms["heavy_to_light"], expected["heavy_to_light"][rows], rtol=0.1, equal_nan=True)
    assert len(rows) > 40 and close.mean() > 0.9
    guessed = [note for note in found.notes if "have no unit" in note]
    assert len(guessed) == (column == "RT") and all(("minutes" in note) == (seconds_each == 60) for note in guessed)
    assert not [note for note in found.notes if "name no scan" in note]


def test_a_psm_that_fails_keeps_its_row_and_stays_out_of_everything_else(command, tmp_path):
    source, out = small_run(), tmp_path / "out"
    psms = list(read_psms(source / "interact.pep.xml"))
    wrong = psms[0].proteins
    rows = [plain_row(psm) | {"q_value": 0.03 if psm.proteins == wrong else 0.001} for psm in psms]
    failing = sum(psm.proteins == wrong for psm in psms)
    arguments = ["run", write_rows(tmp_path / "peptides.tsv", rows), "--spectra", source, "--out", out, "--jobs", 1]
    outcome = command(*arguments)
    assert (
        f"{len(psms) - failing} of {len(psms)} PSMs passed: q-value at most 0.01, as the search gives it" in outcome.out
    )
    table = pd.read_csv(out / "psms.tsv", sep="\t")
    assert ((table["status"] == "low_probability") == (table["q_value"] == 0.03)).all() and len(table) == len(psms)
    assert wrong[0] not in (out / "proteins.tsv").read_text()
    assert json.loads((out / "settings.json").read_text())["filter"]["passed"] == len(psms) - failing
    sequences = {psm.sequence for psm in psms if psm.proteins == wrong}

    def targeted(**options):
        return bool(sequences & set(tppquant.choose_targets(out / "peptides.tsv", fold=1, **options).table["name"]))

    assert not targeted()
    assert command(*arguments, "--max-q", 0.05, "--no-report").code == 0
    assert targeted() and not targeted(max_q=0.01)


def test_a_search_in_which_nothing_passes_still_gets_its_tables_and_says_so(command, tmp_path):
    rows = [plain_row(psm) | {"q_value": 1} for psm in read_psms(small_run() / "interact.pep.xml")]
    outcome = command("run", write_rows(tmp_path / "a.tsv", rows), "--spectra", small_run(), "--out", tmp_path)
    assert outcome.code == 0 and f"0 of {len(rows)} PSMs passed" in outcome.out and "--max-q" in outcome.err


def test_a_table_is_never_overwritten_by_a_result(tmp_path):
    table = written(small_run(), "plain.tsv", tmp_path).rename(tmp_path / "psms.tsv")
    with pytest.raises(tppquant.TppquantError, match="would be overwritten"):
        tppquant.run(table, out=tmp_path, spectra_dirs=[small_run()])


@each_format
@pytest.mark.parametrize("step", ["peptides", "proteins"])
def test_the_steps_that_annotate_point_to_run(command, tmp_path, name, step):
    outcome = command(step, written(small_run(), name, tmp_path))
    assert outcome.code == 1 and "only a pepXML" in outcome.err and "tppquant run" in outcome.err


def test_pairs_are_linked_to_any_search(tmp_path):
    source = small_run()
    expected, found = (
        tppquant.find_pairs(source / "run.mzML", pepxml=path, jobs=1).pairs["modified_peptide"]
        for path in (source / "interact.pep.xml", written(source, "msms.txt", tmp_path))
    )
    assert found.tolist() == expected.tolist() and any(found)


def test_a_study_can_be_one_table_that_holds_further_runs(tmp_path):
    source = small_study("study-silac")
    design = pd.read_csv(source / "design.tsv", sep="\t")
    psms = {file: list(read_psms(source / file)) for file in design["file"].unique()}
    rows = [psm for each in psms.values() for psm in each]
    table = write_rows(
        tmp_path / "results.sage.tsv", map(TABLES["results.sage.tsv"], [*rows, rows[0]._replace(run="gone")])
    )
    design.assign(file=table.name, run=[psms[file][0].run + ".mzML" for file in design["file"]]).to_csv(
        tmp_path / "design.csv", index=False
    )
    expected, found = (
        tppquant.compare(path, spectra_dirs=[source], **QUICK)
        for path in (source / "design.tsv", tmp_path / "design.csv")
    )
    assert found.proteins["log2_fold_change"] == pytest.approx(
        expected.proteins["log2_fold_change"], abs=1e-3, nan_ok=True
    )
    assert found.filter.passed == len(rows)


def test_the_runs_of_one_table_are_said_to_be_taken_as_fractions(tmp_path):
    psms = list(read_psms(small_run() / "interact.pep.xml"))[:40]
    for run in "ab":
        shutil.copyfile(small_run() / "run.mzML", tmp_path / f"{run}.mzML")
    table = write_rows(tmp_path / "both.tsv", (plain_row(psm._replace(run=run)) for run in "ab" for psm in psms))
    assert any("taken as fractions of one sample" in note for note in tppquant.quantify(table, jobs=1).notes)


def test_comets_own_pepxml_is_filtered_but_not_by_the_shim(shared, tmp_path, capsys):
    source = shared / "real/unlabelled-hek293-velos"
    pepxml = shutil.copyfile(source / "HEK293_2.pep.xml", tmp_path / "HEK293_2.pep.xml")
    result = tppquant.annotate_peptides(pepxml, settings=tppquant.Settings(label="none"), spectra_dirs=[source], jobs=1)
    assert result.filter.passed == 166 and pepxml.read_text().count("<xpresslabelfree_result") == 166 + 1  # a decoy
    assert peptide_main([str(pepxml), "-l", f"-d{source}"]) == 0
    assert pepxml.read_text().count("<xpresslabelfree_result") == 317


def test_scans_of_another_numbering_are_not_believed(tmp_path):
    psms = list(read_psms(small_run() / "interact.pep.xml"))
    rows = [plain_row(psm._replace(scan=other.scan)) for psm, other in zip(psms, psms[7:], strict=False)]
    with pytest.raises(tppquant.TppquantError, match="PSMs could be placed"):
        tppquant.quantify(write_rows(tmp_path / "a.tsv", rows), spectra_dirs=[small_run()], jobs=1)
