"""The SDRF that we write follows the format, and is the same design when it is read again."""

import csv
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tppquant import TppquantError, TurnoverSettings
from tppquant.formats.tables.design import read_design, read_series_design
from tppquant.formats.tables.sdrf_export import Known, label_term, series_sdrf, study_sdrf, write_sdrf
from tppquant.kinetics.series import lay_out_series, pulsed_pair
from tppquant.labels.catalogue import label_names, named_label
from tppquant.pipeline.steps.submission import organism_of
from tppquant.results.names import Species
from tppquant.study.comparison import SearchedModification
from tppquant.study.contrasts import choose_contrasts, columns_of
from tppquant.study.design import lay_out, with_named_channels

PAIR = ("heavy", "light")
# From the format's templates `base`, `sample-metadata` and `ms-proteomics`.
REQUIRED = [
    "source name",
    "characteristics[organism]",
    "characteristics[organism part]",
    "assay name",
    "technology type",
    "characteristics[biological replicate]",
    "comment[technical replicate]",
    "comment[data file]",
    "comment[instrument]",
    "comment[proteomics data acquisition method]",
    "comment[cleavage agent details]",
    "comment[label]",
    "comment[fraction identifier]",
]
SEARCHED = [
    SearchedModification("Carbamidomethyl", "C", False),
    SearchedModification("Acetyl", "n", True),
    SearchedModification("+464.2859", "C", True),
]
SWAP = "file,condition,replicate,channel a,wt,1,L a,ko,1,H b,ko,2,L b,wt,2,H"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The search x holds the run x, and `all` holds two. No rule would find a search from its run's name."""
    folder = tmp_path_factory.mktemp("designs")
    for name in [*"abcdefgh", "all", "one/a", "two/a", "interact.pep.xml"]:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
    return folder


def spectra_of(design):
    held = {"all": ["f1", "f2"], "interact.pep.xml": list("xyz")}
    return {
        row.file: {name: row.file.with_name(f"{name}.mzML") for name in held.get(row.file.name, [row.file.name])}
        for row in design.rows
    }


def typed(folder, text):
    (folder / "design.csv").write_text(re.sub(r"(?<! ) (?! )", "\n", text).replace("  ", " "))
    return folder / "design.csv"


def exported(path, label="silac", blocks=()):
    """What the study is, and its SDRF."""
    label = named_label(label)
    design = with_named_channels(read_design(path, blocks=blocks), label)
    layout = lay_out(design, spectra_of(design), label.channels, PAIR)
    known = Known(label, {row.file: SEARCHED for row in design.rows}, "Homo sapiens")
    write_sdrf(written := path.with_name("results.sdrf.tsv"), study_sdrf(design, layout, known))
    whole = layout.of_kind(False) if design.has_both_kinds else layout
    facts = [each._replace(row=0) for each in layout.samples], layout.runs, layout.reference
    return (*facts, columns_of(layout).factors.tolist(), choose_contrasts(design, whole, ())), written


def columns_in(path):
    header, *rows = csv.reader(path.read_text("utf-8").splitlines(), delimiter="\t")
    return list(zip(header, map(list, zip(*rows, strict=True)), strict=True))


def assert_valid(path):
    names, cells = [name for name, _ in columns_in(path)], dict(columns_in(path))
    assert set(REQUIRED) <= set(names) and all(all(column) for column in cells.values())
    assert re.fullmatch("sh+atc+f+", "".join(name[name.startswith("cha")] for name in names))
    assert all(re.fullmatch(r"\d+|pooled", each) for each in cells["characteristics[biological replicate]"])
    assert all(map(str.isdigit, cells["comment[technical replicate]"] + cells["comment[fraction identifier]"]))
    keys = list(zip(cells["source name"], cells["assay name"], cells["comment[label]"], strict=True))
    assert len(set(keys)) == len(keys)
    assert len(set(cells["assay name"])) == len(set(cells["comment[data file]"]))


@pytest.mark.parametrize(
    ("label", "design"),
    [
        ("silac", SWAP),
        ("dimethyl-triplex", "file,condition,channel a,x,L a,y,M a,z,H b,z,L b,x,M b,y,H"),
        ("silac", "file,condition a,x b,y c,x d,y"),  # against a common reference
        ("n15", "file,condition,channel a,only,L b,only,H"),
        ("none", "file,condition,replicate,fraction a,x,1,1 b,x,1,2 c,x,1,1 d,x,1,2 e,y,1,1 f,y,1,2"),
        ("none", "file,condition all,x one/a,y two/a,y"),
        ("none", "file,run,condition all,f2,x all,f1,y"),
        ("none", "file,condition,replicate,block a,n,P1,u b,t,P1,u c,n,P2,v d,t,P2,v e,n,P3,v f,t,P3,v"),
        ("silac", "file,condition,block,channel a,n,u,L b,t,u,L c,n,v,L d,t,v,L"),
        ("silac", "file,condition,channel,enriched a,x,L,no a,y,H,no b,x,L,yes b,y,H,yes"),
        ("icat", "file,condition,replicate,channel a,-Dox,1,H b,-Dox,1,H b,=B,1,L a,+/+  β,1,L"),
        ("o18", "file,condition,channel a,1,L a,10,H"),
    ],
)
def test_the_sdrf_is_valid_and_the_same_study(folder, label, design):
    study, path = exported(typed(folder, design), label)
    assert_valid(path)
    first = path.read_bytes()
    assert exported(path, label)[0] == study and path.read_bytes() == first


@given(
    st.lists(
        st.tuples(st.sampled_from(["ko", "Drug  A"]), st.sampled_from(["1", "2", "P1"]), st.booleans()),
        min_size=1,
        max_size=6,
    ),
    st.randoms(),
)
def test_any_order_of_rows_comes_back_as_the_same_study(folder, mixtures, rng):
    rows = [
        f"{file},{name},{replicate},{channel}"
        for file, (condition, replicate, swapped) in zip("abcdef", mixtures, strict=False)
        for name, channel in zip(("wt", condition), "HL" if swapped else "LH", strict=True)
    ]
    rng.shuffle(rows)
    study, path = exported(typed(folder, " ".join(["file,condition,replicate,channel", *rows])))
    assert_valid(path)
    assert exported(path)[0] == study


@pytest.mark.parametrize("block", ["patient", "replicate"])
def test_a_named_block_is_found_again(folder, block):
    design = "file,condition,replicate,patient a,n,P1,u b,t,P2,v c,n,P2,v d,t,P1,u"
    study, path = exported(typed(folder, design), "none", [block])
    assert exported(path, "none", [block])[0] == study and len(study[3][0]) == 2


def test_the_cells(folder):
    design = "file,condition,replicate,channel,sex,instrument,fraction"
    design += " a,wt,P1,L,male,Velos,1 b,wt,P1,L,male,Lumos,2 c,ko,P7,L,,Velos,1"
    columns = columns_in(exported(typed(folder, design))[1])
    cells, none = dict(columns), "not applicable"
    assert cells["source name"] == ["wt_P1", "reference"] * 2 + ["ko_P7", "reference"]
    assert cells["characteristics[biological replicate]"] == ["1", "pooled"] * 3
    assert cells["characteristics[sex]"] == ["male", none, "male", none, "not available", none]
    assert cells["comment[instrument]"] == ["Velos"] * 2 + ["Lumos"] * 2 + ["Velos"] * 2
    assert cells["comment[label]"][:2] == ["NT=SILAC light;AC=PRIDE:0000326", "NT=SILAC heavy;AC=PRIDE:0000325"]
    assert cells["comment[data file]"][::2] == ["a.mzML", "b.mzML", "c.mzML"]
    assert set(cells["characteristics[organism]"]) == {"Homo sapiens"}
    assert [column[0] for name, column in columns if name == "comment[modification parameters]"] == [
        "NT=Carbamidomethyl;AC=UNIMOD:4;TA=C;MT=Fixed",
        "NT=Acetyl;AC=UNIMOD:1;PP=Any N-term;MT=Variable",
        "NT=unknown modification;MM=464.2859;TA=C;MT=Variable",
    ]


def test_the_users_own_sdrf_loses_nothing(folder):
    design = (
        "Source  Name,characteristics[organism],comment[data  file],comment[label],comment[x],comment[x],"
        "factor  value[dose] s1,not  available,x.raw,SILAC  light,1,2,0 s2,mus  musculus,x.raw,SILAC  heavy,3,4,5"
        " s3,,z.raw,label  free  sample,5,6,0"
    )
    study, path = exported(typed(folder, design))
    columns = columns_in(path)
    assert [cells for name, cells in columns if name == "comment[x]"] == [["1", "3", "5"], ["2", "4", "6"]]
    assert columns[0] == ("Source Name", ["s1", "s2", "s3"]) and columns[-1] == ("factor value[dose]", ["0", "5", "0"])
    assert columns[1][1] == ["Homo sapiens", "mus musculus", "Homo sapiens"]
    assert dict(columns)["comment[data file]"] == ["x.raw", "x.raw", "z.raw"]
    assert set(REQUIRED) <= {name.lower() for name, _ in columns} and exported(path)[0] == study


def test_labels_have_the_terms_of_the_pride_ontology():
    def names(label):
        return [label_term(named_label(label), channel) for channel in named_label(label).channels]

    assert names("dimethyl-8") == ["NT=DIMETHYL0;AC=PRIDE:0000848", "NT=DIMETHYL8;AC=PRIDE:0000852"]
    assert names("mtraq-triplex")[1] == "NT=MTRAQ4;AC=PRIDE:0000854" and "ICPL6" in names("icpl")[1]
    assert names("n15")[1] == "NT=15N heavy;AC=PRIDE:0000884" and names("o18")[0] == "NT=18O light;AC=PRIDE:0000889"
    assert names("icat-8")[1] == "NT=ICAT heavy;AC=PRIDE:0000541" and "SILAC heavy" in names("K=6.0201")[1]
    assert names("nem") == names("C=6.0138") == ["light", "heavy"]


@pytest.mark.parametrize("label", [name for name in label_names() if len(named_label(name).channels) in (2, 3)])
def test_the_reader_knows_every_labels_channels_again(folder, label):
    study, path = exported(typed(folder, SWAP), label)
    assert exported(path, label)[0] == study


def series_of(path, reference=None, new="heavy"):
    label, design = named_label("silac-triplex" if reference else "silac"), read_series_design(path)
    chosen = TurnoverSettings(reference=reference, new=new)
    series = lay_out_series(design, spectra_of(design), label, pulsed_pair(design, label, PAIR, reference), chosen)
    write_sdrf(written := path.with_name("results.sdrf.tsv"), series_sdrf(design, series, Known(label, {}), reference))
    facts = (series.names, series.condition, series.time_hours, series.new, series.old, series.sample_of_run)
    return [series.conditions, series.layout.runs, *map(list, facts)], written


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ("file,time_hours a,0.25 b,8 c,8", {}),
        ("file,time_hours a,2 b,8", {"new": "light"}),
        ("file,time_hours,condition,channel,replicate all,2,x,H,A b,2,x,L,B c,2,y,H,A d,2,y,H,A", {}),
        ("file,time_hours,condition a,0,x b,8,x", {"reference": "medium"}),
    ],
)
def test_a_time_series_is_the_same_again(folder, design, options):
    series, path = series_of(typed(folder, design), **options)
    assert_valid(path)
    assert series_of(path, **options)[0] == series


def test_another_programs_time_series(folder):
    header = "source  name,comment[data  file],comment[label],factor  value[time]"
    rows = [
        f"s,{run}.raw,SILAC  {label},{time}"
        for run, time in zip("xy", ("90  min", "2  days"), strict=True)
        for label in ("light", "heavy")
    ]
    series, path = series_of(typed(folder, " ".join([header, *rows])))
    assert (series[0], series[4], series[5]) == ([""], [1.5, 48], [1, 1]) and series_of(path)[0] == series
    with pytest.raises(TppquantError, match=r"needs a column `factor value\[time\]`"):
        read_series_design(typed(folder, " ".join([header.replace("time", "dose"), *rows])))
    with pytest.raises(TppquantError, match="row 2: its run has several times"):
        read_series_design(typed(folder, " ".join([header, *rows]).replace("y.raw", "x.raw")))


def test_a_search_that_is_not_found_is_named(folder, tmp_path):
    path = exported(typed(folder, SWAP))[1].rename(tmp_path / "moved.tsv")
    with pytest.raises(TppquantError, match=r"no search of a\.mzML was found: tried a, interact-a"):
        read_design(path)
    assert read_design(path, [Path(folder)]).rows[0].file == folder / "a"


def test_the_organism_is_stated_only_if_nearly_all_proteins_are_of_one():
    human, yeast = Species("Homo sapiens", 9606, 95), Species("Saccharomyces cerevisiae", 4932, 5)
    assert organism_of((human, yeast)) == "Homo sapiens"
    assert organism_of((human, yeast._replace(proteins=50))) == organism_of(()) == ""
