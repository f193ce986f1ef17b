"""What holds for every table of PSMs, and what is particular to Sage's, FragPipe's and a plain one."""

import csv
import gzip
import io
import re

import pytest
from yardstick.other_formats import TABLES

from tests.support import other_searches
from tests.support.documents import saved
from tests.support.other_searches import PSMS
from tppquant import Settings, TppquantError
from tppquant.formats.searches import read_search
from tppquant.formats.tables import reader
from tppquant.labels.assignment import label_psms
from tppquant.status import Status

each_table = pytest.mark.parametrize("name", TABLES)
CHARGE = {"results.sage.tsv": "charge", "psm.tsv": "Charge", "msms.txt": "Charge", "plain.tsv": "charge"}


def table_text(name, psms=PSMS, rows=None, without=()):
    """A plain table gets the times and precursors that the programs' tables have."""
    if name == "plain.tsv":
        own = ({"retention_seconds": p.seconds, "precursor_mz": p.precursor_da / p.charge + 1.007276} for p in psms)
        rows = {index: cells | (rows or {}).get(index, {}) for index, cells in enumerate(own)}
    return other_searches.table_text(name, psms, rows, without)


def read(folder, text):
    return read_search(saved(folder, text, "search.dat"))


def assert_is_the_search(psms):
    labelled = label_psms(psms, Settings())
    assert labelled.label.name == "silac-k8r10" and not labelled.status.any()
    assert psms.spectrum.tolist() == ["run.00011.00011.2", "run.00012.00012.3", "run.00025.00025.2"]
    assert labelled.forms.tolist() == ["ELVISK", "ELVISK", "AC[Carbamidomethyl]DM[Oxidation]R"]
    assert labelled.precursors.channel.tolist() == [0, 1, 1]
    assert psms.proteins.tolist() == [("A",), ("A", "B"), ("C",)]
    assert (psms.scan.tolist(), psms.charge.tolist()) == ([11, 12, 25], [2, 3, 2])
    assert psms.retention_seconds == pytest.approx([600, 630.6, 912])


def resaved(text, delimiter="\t", comma=False, **options):
    rows = [line.split("\t") for line in text.splitlines()]
    if comma:
        rows = [[cell.replace(".", ",") if re.fullmatch(r"-?[\d.e-]+", cell) else cell for cell in row] for row in rows]
    csv.writer(file := io.StringIO(), delimiter=delimiter, **options).writerows(rows)
    return file.getvalue()


SAVED_AS = {
    "as written": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "commas": lambda text: resaved(text, ",").encode("utf-8-sig"),
    "semicolons and decimal commas": lambda text: ("sep=;\r\n" + resaved(text, ";", comma=True)).encode(),
    "all quoted": lambda text: resaved(text, ",", comma=True, quoting=csv.QUOTE_ALL).encode("utf-8-sig"),
    "UTF-16": lambda text: resaved(text).encode("utf-16"),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "empty rows": lambda text: ("My search\n\n" + text.replace("\n", "\t\t\n\t\t\t\n\n")).encode(),
    "pasted together": lambda text: "".join(text.splitlines(True)[at] for at in (0, 1, 0, 2, 3)).encode(),
    "capitals, no last line break": lambda text: re.sub("^.*", lambda line: line[0].upper(), text)[:-1].encode(),
}


@each_table
@pytest.mark.parametrize("form", SAVED_AS)
def test_however_it_was_saved_it_is_the_same_search(tmp_path, name, form):
    assert_is_the_search(read(tmp_path, SAVED_AS[form](table_text(name))))


def test_another_encoding_is_guessed_with_a_note_even_if_it_shows_late(tmp_path):
    psms = [*PSMS * 3000, PSMS[0]._replace(proteins=["Köln"])]
    found = read(tmp_path, table_text("plain.tsv", psms).encode("cp1252"))
    assert (len(found), found.proteins[-1]) == (9001, ("Köln",)) and "Windows-1252" in found.notes[0]


def test_a_stray_quote_of_a_program_and_a_line_break_of_a_spreadsheet_cost_no_row(tmp_path):
    assert_is_the_search(read(tmp_path, table_text("psm.tsv", rows={0: {"Protein Description": '"5 kDa protein'}})))
    broken = resaved(table_text("psm.tsv", rows={0: {"Protein Description": "one~two"}}), ",", quoting=csv.QUOTE_ALL)
    assert_is_the_search(read(tmp_path, broken.replace("~", "\n")))


@each_table
@pytest.mark.parametrize("count", [1, 3])
def test_a_programs_last_row_is_cut_off_if_it_lacks_a_cell_and_the_lines_end(tmp_path, name, count):
    lines = table_text(name, PSMS[:count]).splitlines()
    text = "\tlast\n".join(lines)
    assert len(read(tmp_path, text + "\n")) == len(read(tmp_path, text + "\tlast")) == count
    if name == "plain.tsv":
        assert len(read(tmp_path, text)) == count
    else:
        with pytest.raises(TppquantError, match=f"row {count + 1}: the file is cut short"):
            read(tmp_path, text)


@each_table
def test_a_missing_column_is_named(tmp_path, name):
    with pytest.raises(TppquantError, match=f"search.dat: it has no column `{CHARGE[name]}`"):
        read(tmp_path, table_text(name, without=[CHARGE[name]]))


@each_table
@pytest.mark.parametrize("cell", ["two", "2.5", "", "1e400"])
def test_a_bad_cell_is_named_by_its_row(tmp_path, name, cell):
    with pytest.raises(TppquantError, match=r"(?i)search.dat: row 4: .*charge"):
        read(tmp_path, table_text(name, rows={1: {CHARGE[name]: cell}}).replace("\n", "\n\n", 1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table_text("psm.tsv", without=["Assigned Modifications"]), "no column `Assigned Modifications`"),
        (table_text("msms.txt", without=["Mass", "m/z"]), "no column `Mass`"),
        (
            table_text("plain.tsv", without=["scan", "retention_seconds"]),
            "no column `scan`, `retention_seconds` or `retention_minutes`",
        ),
        (table_text("plain.tsv", without=["peptide"]), "no column `peptide`"),
        (table_text("plain.tsv", rows={2: {"scan": "", "retention_seconds": ""}}), "row 4: it has no scan or time"),
        (
            table_text("plain.tsv", rows={0: {"peptide": "ELVISK/3"}}),
            "row 2: the charge is '2', but the peptide's is 3",
        ),
        (
            table_text("plain.tsv", rows={0: {"probability": 99}}),
            "row 2: `probability` is '99', which is not a number from 0",
        ),
        (
            table_text("plain.tsv", rows={0: {"decoy": "maybe"}}),
            "row 2: `decoy` is 'maybe', which is not true or false",
        ),
        (table_text("plain.tsv", rows={0: {"scan": "11\t12"}}), "row 2: it has 9 cells, but the header has 8"),
        (table_text("results.sage.tsv", rows={0: {"expmass": "6.874.170"}}), "row 2: `expmass` is '6.874.170'"),
        (table_text("results.sage.tsv")[:-120], "row 4: the file is cut short"),
        (table_text("psm.tsv", rows={0: {"Spectrum": "first"}}), "row 2: `Spectrum` is 'first'"),
        (table_text("psm.tsv").partition("\n")[0], "no rows under its header"),
        (gzip.compress(table_text("psm.tsv", PSMS * 500).encode())[:-20], "the gzip file is cut short"),
        ('peptide,charge,file,scan\n"ELVISK,2,run,11\n', "row 2: check the quotation marks"),
        (table_text("plain.tsv", rows={0: {"scan": "12,000"}}), "row 2: the scan is '12,000', which is not a whole"),
        (table_text("msms.txt", rows={0: {"Scan number": "12,000"}}), "row 2: `Scan number` is '12,000'; save the"),
        (table_text("psm.tsv", rows={2: {"Retention": "1,200"}}), "row 4: `Retention` is '1,200'; save the table"),
        (b"PK\x03\x04", "this is a workbook"),
        ("protein\tratio\nA\t1\n", "Nor is it mzIdentML, a table of Sage"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) and "\t" not in value else "",
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(TppquantError, match=f"search.dat: .*{re.escape(message)}"):
        read(tmp_path, text)


def test_the_limits_hold(tmp_path, monkeypatch):
    with pytest.raises(TppquantError, match="row 5: over the limit of 10,000,000 characters"):
        read(tmp_path, gzip.compress(table_text("plain.tsv").encode() + b"A" * 11_000_000, 1))
    monkeypatch.setattr(reader, "MAX_EMPTY_LINES", 50)
    with pytest.raises(TppquantError, match="over the limit of 50 rows without data"):
        read(tmp_path, table_text("plain.tsv") + "\n" * 51)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("results.sage.tsv", {"peptide": "ELVISK[heavy]"}),
        ("psm.tsv", {"Assigned Modifications": "6K(heavy)"}),
        ("psm.tsv", {"Assigned Modifications": "5K(8.0142)"}),
        ("psm.tsv", {"Assigned Modifications": "6K(8.0142), 9K(8.0142)"}),
        ("msms.txt", {"Modified sequence": "_ELVISK(Mine (K))_", "Modifications": "Mine (K)"}),
        ("msms.txt", {"Modified sequence": "_ELVISK(Oxidation (K)_"}),
        ("msms.txt", {"Modifications": "Oxidation (M)"}),
        ("plain.tsv", {"peptide": "ELVISK[heavy]"}),
        ("plain.tsv", {"peptide": "ELVISK", "modifications": "K6(Label)"}),
    ],
)
def test_an_unreadable_modification_costs_its_psm_and_is_counted(tmp_path, name, cells):
    psms = read(tmp_path, table_text(name, [*PSMS, PSMS[0]], rows={3: cells}))
    labelled = label_psms(psms, Settings())
    assert labelled.status.tolist() == [0, 0, 0, Status.UNREADABLE_MODIFICATION]
    assert labelled.forms[3] != "ELVISK" and not labelled.precursors.trusted[3]
    assert "left out 1 PSM with a modification that could not be read" in labelled.notes[0]


@each_table
def test_the_runs_of_a_table_are_in_the_order_of_their_numbers(tmp_path, name):
    psms = read(
        tmp_path,
        table_text(name, [psm._replace(run=run) for psm, run in zip(PSMS, ("f10", "f2", "f1.b"), strict=True)]),
    )
    assert [search.spectra.removesuffix(".mzML") for search in psms.searches] == ["f1.b", "f2", "f10"]
    assert psms.search.tolist() == [2, 1, 0]


def test_sage_gives_its_best_hits_and_its_decoys(tmp_path):
    psms = read(tmp_path, table_text("results.sage.tsv", rows={1: {"rank": 2}, 2: {"label": -1, "spectrum_q": 0.3}}))
    assert (psms.position.tolist(), psms.decoy.tolist(), psms.q_value.tolist()) == ([0, 2], [False, True], [2e-4, 0.3])


def test_a_recent_fragpipe_is_filtered_by_its_q_values(tmp_path):
    rows = {0: {"Qvalue": 0.001, "Probability": 0.4}, 1: {"Qvalue": 0.03}, 2: {"Qvalue": 0, "Is Decoy": "true"}}
    labelled = label_psms(psms := read(tmp_path, table_text("psm.tsv", rows=rows)), Settings())
    assert labelled.status.tolist() == [0, Status.LOW_PROBABILITY, 0]
    assert psms.decoy.tolist() == psms.ends_protein.tolist() == [False, False, True]


def test_a_list_of_standards_needs_no_protein_and_no_light_form(tmp_path):
    psms = read(tmp_path, "Peptide,File,RT (min)\nELVISK[Label:13C(6)15N(2)]/2,a,10\nADMR[+10.0083]/3,a,12.5\n")
    assert label_psms(psms, Settings()).label.name == "silac-k8r10"
    assert (psms.charge.tolist(), psms.retention_seconds.tolist()) == ([2, 3], [600, 750])
    assert psms.proteins.tolist() == [("ELVISK",), ("ADMR",)] and psms.spectrum.tolist() == ["a row 2", "a row 3"]


def test_a_few_15n_peptides_show_the_whole_label(tmp_path):
    psms = read(tmp_path, "peptide,charge,file,scan\n<15N>ELVISADMK,2,a,1\nWHYFR,2,a,2\n")
    assert label_psms(psms, Settings()).label.name == "n15"


def test_a_modification_without_a_place_still_counts_toward_the_mass(tmp_path):
    labelled = label_psms(read(tmp_path, "peptide,charge,file,scan\n[Phospho]?ELVISK,2,a,1\n"), Settings(label="silac"))
    assert labelled.precursors.mass_da[0] == pytest.approx([767.383022, 775.397221], abs=1e-5)


def test_the_table_of_psm_utils_is_a_plain_one(tmp_path):
    text = "peptidoform\tspectrum_id\trun\tis_decoy\tscore\tqvalue\tprotein_list\n"
    psms = read(tmp_path, text + "ELVISK/2\tscan=7\ta\tFalse\t3.2\t0.004\t['A', 'B']\n")
    assert (psms.scan[0], psms.q_value[0], psms.proteins[0], psms.decoy[0]) == (7, 0.004, ("A", "B"), False)


def test_metamorpheus_table_points_to_its_mzidentml(tmp_path):
    text = "File Name\tScan Number\tPrecursor Charge\tBase Sequence\tFull Sequence\nrun\t1\t2\tELVISK\tELVISK\n"
    (path := tmp_path / "AllPSMs.psmtsv").write_text(text)
    with pytest.raises(TppquantError, match=r"MetaMorpheus's own table.*mzID"):
        read_search(path)
