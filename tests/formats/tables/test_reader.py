"""Every table that a user hands us is read alike, whichever spreadsheet saved it and in whichever language."""

import gzip
import os
import re

import numpy as np
import pytest

from tests.support.documents import saved
from tests.support.other_searches import table_text
from tppquant import TppquantError, choose_targets
from tppquant.formats.searches import read_search
from tppquant.formats.tables.design import read_design, read_series_design
from tppquant.formats.tables.rejections import read_rejections

PAIRS = "pair\tlight_mz\theavy_mz\tcharge\tapex_seconds\theavy_to_light\tdecoy\n"
PAIRS += "1\t500.25\t504.25\t2\t60\t4.5\t{}\n2\t600.5\t604.5\t2\t90.6\t0.25\t{}\n"


def decoys_of_search(name, column):
    def read(folder, first, second):
        rows = {0: {column: first}, 1: {column: second}}
        return read_search(saved(folder, table_text(name, rows=rows), "t.txt")).decoy.tolist()[:2]

    return read


def decoys_of_targets(folder, first, second):
    names = choose_targets(saved(folder, PAIRS.format(first, second), "t.txt")).table["name"]
    return ["pair 1" not in names, "pair 2" not in names]


def rejected(folder, first, second):
    table = saved(folder, f"peptide;rejected\nAMK;{first}\nGGK;{second}\n", "t.txt")
    rows = [decision.row for decision in read_rejections(table).decisions]
    return [2 in rows, 3 in rows]


each_truth_column = pytest.mark.parametrize(
    ("read", "column"),
    [
        (decoys_of_targets, "decoy"),
        (rejected, "rejected"),
        (decoys_of_search("plain.tsv", "decoy"), "decoy"),
        (decoys_of_search("psm.tsv", "Is Decoy"), "Is Decoy"),
        (decoys_of_search("msms.txt", "Reverse"), "Reverse"),
    ],
)


@each_truth_column
def test_true_and_false_in_any_language(tmp_path, read, column):
    words = "true/false WAHR/FALSCH VRAI/FAUX VERDADERO/FALSO VERDADEIRO/FALSO Vero/Falso WAAR/ONWAAR SANT/FALSKT "
    words += "SAND/FALSK SANN/USANN TOSI/EPÄTOSI PRAWDA/FAŁSZ PRAVDA/NEPRAVDA IGAZ/HAMIS doğru/YANLIŞ ИСТИНА/ЛОЖЬ "
    for pair in (words + "T/F yes/no ja/nein x/ +/NA 1/0 1.0/0.0 1,00/0,00").split():
        true, false = pair.split("/")
        assert (read(tmp_path, true, false), read(tmp_path, false, true)) == ([True, False], [False, True]), pair


@each_truth_column
@pytest.mark.parametrize("word", ["vielleicht", "2", "-1", "#VALUE!"])
def test_an_unknown_word_is_never_false(tmp_path, read, column, word):
    with pytest.raises(TppquantError, match=f"t.txt: row 3: `{column}` is '{word}', which is not true or false"):
        read(tmp_path, "true", word)


def test_a_table_in_memory_has_the_same_words():
    table = {"mz": [500, 600, 700], "charge": [2, 2, 2], "apex_seconds": ["60,6", 90, 99]}
    listed = choose_targets(table | {"decoy": np.array([None, "WAHR", True], object)}).table
    assert (listed["mz"].tolist(), listed["apex_minutes"].tolist()) == ([500], [pytest.approx(1.01)])
    with pytest.raises(TppquantError, match="the table: row 2: `decoy` is 'maybe'"):
        choose_targets(table | {"decoy": ["", "maybe", ""]})


def german(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text).replace("\t", ";").replace("\n", "\r\n")


@pytest.mark.parametrize(
    "form",
    [
        lambda text: german(text).encode("utf-16"),
        lambda text: ("sep=;\r\n" + german(text) + ";;\r\n").encode("utf-8-sig"),
        lambda text: gzip.compress(text.encode()),
        lambda text: "Changed pairs, by charge\t\n\t\n" + text.replace("\n2", "\n   \n# seen on Monday\n2"),
        lambda text: text.replace("\n2", "\n" + text.partition("\n")[0] + "\n2"),
        lambda text: text.replace("\n1\t", "\n1,0\t").replace("\t\n", "\n"),
        lambda text: text.replace("decoy\n", "decoy\tnote\n").replace("FALSCH\n", 'FALSCH\t"one\n2\tthree" \n'),
    ],
)
def test_a_table_of_ours_after_a_spreadsheet(tmp_path, form):
    listed = choose_targets(saved(tmp_path, form(PAIRS.format("FALSCH", "")), "t.txt")).table
    assert (listed["name"].tolist(), listed["mz"].tolist()) == (["pair 1", "pair 2"], [504.25, 600.5])
    assert listed["apex_minutes"] == pytest.approx([1, 1.51])


@pytest.mark.parametrize(
    "cell", ["1,600.5", "1.600,5", "1 600,5", "1\xa0600,5", "1\u202f600,50", "1'600.5", "1,6005E+03"]
)
def test_thousands_that_can_be_nothing_else(tmp_path, cell):
    assert choose_targets(saved(tmp_path, f"mz;charge;apex_seconds\n{cell};2;60\n", "t.txt")).table["mz"] == [1600.5]
    search = saved(tmp_path, table_text("psm.tsv", rows={2: {"Retention": cell}}), "a")
    assert read_search(search).retention_seconds[2] == 1600.5
    assert read_series_design(saved(tmp_path, f"file;hours\na;{cell}\n", "t.txt")).rows[0].time_hours == 1600.5


def test_other_columns_show_that_a_comma_marks_decimals(tmp_path):
    text = "mz;charge;apex_seconds;area\n600,125;2;60;1,5\n700;2;90;2\n"
    assert choose_targets(saved(tmp_path, text, "t.txt")).table["mz"].tolist() == [600.125, 700]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "it has no column light_mz"),
        ("protein\theavy_to_light\nA\t2\n", "it has no column light_mz, heavy_mz, charge, apex_seconds;"),
        ("PK\x03\x04", "this is a workbook"),
        (PAIRS.format("", "")[:-22], "row 3: the file is cut short"),
        (PAIRS.format("", "\t1"), "row 3: it has 8 cells, but the header has 7"),
        ("mz;charge;apex_seconds\n600,5;2;60,5\n700,5;2;1.200\n", "row 3: `apex_seconds` is '1.200'; save the table"),
        ("mz;charge;apex_seconds\n600.5;2;60.5\n700.5;2;1,200\n", "row 3: `apex_seconds` is '1,200'; save the table"),
        ("mz;charge;apex_seconds\n600;2;1,100.5\n700;2;1,200\n", "row 3: `apex_seconds` is '1,200'; save the table"),
        ("mz;charge;apex_seconds\n600;2;1.100,5\n700;2;1.200\n", "row 3: `apex_seconds` is '1.200'; save the table"),
    ],
)
def test_a_broken_table_of_ours_is_refused(tmp_path, text, said):
    with pytest.raises(TppquantError, match=f"t.txt: {said}"):
        choose_targets(saved(tmp_path, text, "t.txt"))


def test_a_typed_table_may_have_rows_out_of_use_and_a_short_last_one(tmp_path):
    for name in "abc":
        saved(tmp_path, "", name)
    text = "file,condition,fraction,channel,note\na,x,1,heavy,new\n#b,x,1,heavy,bad\n# so, so, so, so, so, so\nc,y"
    assert [row.file.name for row in read_design(saved(tmp_path, text, "t.txt")).rows] == ["a", "c"]
    series = read_series_design(saved(tmp_path, "file;hours;replicate\na;0,5;#NV\nb;24 h;\n", "t.txt"))
    assert [(row.time_hours, row.replicate) for row in series.rows] == [(0.5, ""), (24, "")]


def test_a_name_may_equal_its_columns_or_begin_with_a_hash(tmp_path):
    table = saved(tmp_path, "run,reject,peptide\nrun,peptide,AMK\n", "t.txt")
    assert [decision.run for decision in read_rejections(table).decisions] == ["run"]
    search = saved(tmp_path, "protein,peptide,charge,file,scan\n#1,ELVISK,2,a,1\n", "t.txt")
    assert read_search(search).proteins.tolist() == [("#1",)]


@pytest.mark.skipif(os.name == "nt", reason="needs a name for a pipe")
def test_a_table_may_come_through_a_pipe():
    reading, writing = os.pipe()
    os.write(writing, "peptide,why\nAMK,Köln\n".encode("cp1252"))
    os.close(writing)
    assert [decision.peptide for decision in read_rejections(f"/dev/fd/{reading}").decisions] == ["AMK"]
    os.close(reading)
