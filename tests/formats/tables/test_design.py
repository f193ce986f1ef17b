from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tppquant.errors import TppquantError
from tppquant.formats.tables.design import read_design, read_series_design
from tppquant.labels.catalogue import named_label
from tppquant.study.design import DesignRow, with_named_channels

HEADER = ["file", "condition", "replicate", "fraction", "channel"]
ROWS = [["a.pep.xml", "contrôle", "1", "2", "light"], ["a.pep.xml", "drug, 5 µM", "1", "2", "heavy"]]
SDRF = (
    "source name\tcharacteristics[organism]\tcharacteristics[biological replicate]\tassay name\tcomment[label]\t"
    "comment[data file]\tcomment[fraction identifier]\tcomment[technical replicate]\t"
    "factor value[compound]\tfactor value[cell line]\n"
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    (folder / "sub").mkdir()
    for name in ("a.pep.xml", "interact-b.pep.xml", "interact.pep.xml", "sub/c.pep.xml", "a.mzML"):
        (folder / name).touch()
    return folder


def read(folder, text, encoding="utf-8"):
    (folder / "design.txt").write_bytes(text.encode(encoding))
    return read_design(folder / "design.txt")


@given(
    delimiter=st.sampled_from("\t,;"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    above=st.sampled_from([[], ["sep=;"], ['My "study, file by file', ""]]),
    order=st.permutations(range(5)),
    gap=st.booleans(),
)
def test_every_way_of_saving_gives_the_same_design(folder, delimiter, encoding, newline, case, above, order, gap):
    cased = [[case(name) for name in HEADER], *([case(row[0]), *row[1:4], case(row[4])] for row in ROWS)]
    lines = [delimiter.join(f'"{row[i]}"' if "," in row[i] else f" {row[i]} " for i in order) for row in cased]
    lines[2:2] = [delimiter * 4] * gap
    first = len(above) + 2
    assert read(folder, newline.join(above + lines), encoding).rows == [
        DesignRow(first, folder / "a.pep.xml", "contrôle", "1", 2, "light"),
        DesignRow(first + 1 + gap, folder / "a.pep.xml", "drug, 5 µM", "1", 2, "heavy"),
    ]


def test_what_spreadsheets_and_windows_do_to_cells_is_undone(folder):
    rows = read(
        folder, "file;condition;replicate;fraction\nsub\\c.pep.xml;WT;1,0;F03\nD:\\x\\a.pep.xml;wt;2E+00;\n"
    ).rows
    assert rows == [DesignRow(2, folder / "sub/c.pep.xml", "WT", "1", 3), DesignRow(3, folder / "a.pep.xml", "WT", "2")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header row"),
        ("file,group\na.pep.xml,x", "needs the columns `file` and `condition`"),
        ("file,condition\n", "no rows"),
        ("title\n\nfile,condition\na.pep.xml,x\n\nz.pep.xml,y", "row 6: there is no file .*z.pep.xml"),
        ("file,condition\na.pep.xml,\n,y", "row 2: the condition is missing\n  row 3: the file is missing"),
        ("file,condition\na.mzML,x", "row 2: a.mzML holds spectra"),
        ("file,condition\na.pep.xml,x\n./a.pep.xml,y", "row 3: a.pep.xml is also in row 2"),
        ("file,condition,channel\na.pep.xml,x,TMT126", "row 2: the channel must be light, medium or heavy"),
        ("file,condition,fraction\na.pep.xml,x,1.5", "row 2: the fraction must be a whole number"),
        ("file,condition,fracton\na.pep.xml,x,1", "spell it `fraction`"),
        ("file,condition,Condition\na.pep.xml,x,y", "two columns for `condition`"),
        ("file,condition\na.pep.xml,drug, 5 uM", "row 2: it has 3 cells"),
        ('file,condition\na.pep.xml,"x\nsub/c.pep.xml,y\n', "row 2: check the quotation marks"),
        ("file,condition,replicate\na.pep.xml,x,1\nsub/c.pep.xml,x,", "row 3: the replicate is missing"),
        ("PK\x03\x04", "workbook"),
        ("assay name\tcomment[data file]\ns\ta.raw", "no `factor value.* and no `source name`"),
        ("comment[data file],comment[label],comment[label]\na.raw,SILAC light,TMT126", "row 2: .*isobaric"),
        ("source name,comment[data file]\ns,x.raw\nt,x.raw", "row 3: the run x is also in row 2"),
        ("source name,comment[data file],comment[fraction identifier]\ns,x.raw,1.5", "must be a whole number"),
    ],
)
def test_a_mistake_is_named(folder, text, message):
    with pytest.raises(TppquantError, match=message):
        read(folder, text)


@pytest.mark.parametrize("reader", [read_design, read_series_design])
@pytest.mark.parametrize(
    ("one", "other", "noted"),
    [
        ("control", "control.", True),
        ("wild type", "wild-type", True),
        ("wild_type", "Wild\N{EN DASH}type", True),
        ("wt", "\uff57\uff54", True),
        ("Dox+", "Dox-", False),
        ("1.0 mM", "10 mM", False),
    ],
)
def test_conditions_that_look_like_one_are_noted(folder, reader, one, other, noted):
    rows = (f"a.pep.xml,{at},{name},{at}\n" for at, name in enumerate([one, "ko", other, other, one]))
    (folder / "alike.csv").write_text("file,run,condition,time_hours\n" + "".join(rows), "utf-8")
    notes = [note for note in reader(folder / "alike.csv").notes if "not used" not in note]
    assert [f"{one!r} in row 2 and {other!r} in row 4" in note for note in notes] == [True] * noted


def test_an_sdrf_finds_each_raw_files_search(folder):
    design = read(
        folder,
        SDRF
        + "s\thuman\t1\tr1\tNT=SILAC light;AC=PRIDE:0000326\ta.RAW\t1\t1\tnone\tHeLa\n"
        + "s\thuman\tpooled\tr1\tsilac heavy\tb.raw\t2\t1\tdrug\tHeLa\n"
        + "s\thuman\t2\tr2\tSILAC medium\tother.mzML.gz\tnot applicable\t2\tdrug\tHeLa\n",
    )
    assert [replace(row, file=row.file.name) for row in design.rows] == [
        DesignRow(2, "a.pep.xml", "none", "1", 1, "light", "1"),
        DesignRow(3, "interact-b.pep.xml", "drug", "pooled", 2, "heavy", "1"),
        DesignRow(4, "interact.pep.xml", "drug", "2", 1, "medium", "2", run="other"),
    ]
    assert not design.label_free
    assert read(folder, SDRF + "s\thuman\t1\tr1\tlabel free sample\ta.raw\t1\t1\tnone\tHeLa\n").label_free


def sdrf_of(folder, *labels, factors="factor value[compound]\tfactor value[label]"):
    rows = [f"a.raw\t{label}\tdose {n}\t{label}\n" for n, label in enumerate(labels)]
    return read(folder, f"comment[data file]\tcomment[label]\t{factors}\n" + "".join(rows))


@pytest.mark.parametrize(
    ("label", "names", "channels"),
    [
        ("dimethyl-4", ["NT=DIMETHYL0;AC=PRIDE:0000848", "DIMETHYL4"], "light heavy"),
        ("dimethyl-triplex", ["dimethyl8", "AC=PRIDE:0000850", "DIMETHYL0"], "heavy medium light"),
        ("dimethyl-2", ["DIMETHYL0", "DIMETHYL2"], "light heavy"),
        ("nK=6.0318", ["DIMETHYL0", "DIMETHYL6"], "light heavy"),
        ("mtraq-triplex", ["MTRAQ0", "MTRAQ4", "AC=PRIDE:0000855;NT=MTRAQ8"], "light medium heavy"),
        ("icpl-10", ["ICPL 0 reagent", "ICPL10"], "light heavy"),
        ("icat", ["ICAT light", "PRIDE:0000541"], "light heavy"),
        ("n15", ["15N light", "15N heavy"], "light heavy"),
        ("silac", ["SILAC light R:12C(6)14N(4)", "SILAC heavy K:13C(6)15N(2)"], "light heavy"),
    ],
)
def test_prides_names_give_the_channels_and_are_no_part_of_the_condition(folder, label, names, channels):
    rows = with_named_channels(sdrf_of(folder, *names), named_label(label)).rows
    assert [row.channel for row in rows] == channels.split()
    assert [row.condition for row in rows] == [f"dose {n}" for n in range(len(names))]


@pytest.mark.parametrize("label", ["dimethyl-4", "mtraq-8", "silac-k8", "none"])
def test_a_reagent_that_the_search_does_not_have_is_a_mistake(folder, label):
    with pytest.raises(TppquantError, match="row 3: the channel is DIMETHYL8, which the label does not have"):
        with_named_channels(sdrf_of(folder, "light", "DIMETHYL8"), named_label(label))


def test_the_label_is_the_condition_only_if_nothing_else_is(folder):
    design = sdrf_of(folder, "SILAC light", "SILAC heavy", factors="comment[dose]\tfactor value[label]")
    assert [row.condition for row in design.rows] == ["SILAC light", "SILAC heavy"]
