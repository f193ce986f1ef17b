"""The ion mobility that each format of search states."""

from math import nan

import pyarrow as pa
import pytest
from pyarrow import csv, parquet
from yardstick.dia import write_report

from tests.formats.searches import test_diann as diann
from tests.support.other_searches import PSMS, item, mzidentml, result, table_text, term
from tppquant.formats.searches import read_search
from tppquant.formats.tables import large

BRUKER_TITLE = "Cmpd 18, +MS2(454.2292), 27.7eV, 3.0min, 1/K0=0.781, #7-11"


def read(folder, text, name="search.dat"):
    (folder / name).write_text(text, "utf-8")
    return read_search(folder / name)


def assert_mobilities(psms, *expected):
    assert psms.ion_mobility.tolist() == pytest.approx(expected, nan_ok=True)


def cells(column, *values, **others):
    return {row: others | {column: value} for row, value in enumerate(values)}


@pytest.mark.parametrize(
    ("name", "column"),
    [("results.sage.tsv", "ion_mobility"), ("psm.tsv", "Ion Mobility"), ("msms.txt", "1/K0")]
    + [("plain.tsv", column) for column in ("ion_mobility", "Ion Mobility", "1/K0", "IM", "mobility")],
)
@pytest.mark.parametrize("none", [0, -45, 412.5, "", "inf"])
def test_a_tables_column(tmp_path, name, column, none):
    psms = read(tmp_path, table_text(name, rows=cells(column, 0.85, none, 1.2)))
    assert_mobilities(psms, 0.85, nan, 1.2)
    assert not psms.notes


@pytest.mark.parametrize("name", ["results.sage.tsv", "psm.tsv", "msms.txt", "plain.tsv"])
def test_predictions_and_cross_sections_are_not_taken(tmp_path, name):
    others = dict.fromkeys(["predicted_mobility", "delta_mobility", "Calibrated 1/K0", "1/K0 length", "iIM"], 0.9)
    text = table_text(name, rows=cells("CCS", 3, 3, 3, **others), without=["ion_mobility", "Ion Mobility"])
    assert_mobilities(read(tmp_path, text), nan, nan, nan)


@pytest.mark.parametrize(("name", "column"), [("results.sage.tsv", "ion_mobility"), ("plain.tsv", "1/K0")])
def test_parquet(tmp_path, name, column):
    text = table_text(name, rows=cells(column, 0.85, 0, 1.2))
    table = csv.read_csv(pa.py_buffer(text.encode()), parse_options=csv.ParseOptions(delimiter="\t"))
    parquet.write_table(table, tmp_path / "search.parquet")
    assert_mobilities(read_search(tmp_path / "search.parquet"), 0.85, nan, 1.2)


def test_a_voltage_stays_one(tmp_path):
    rows = cells("Ion Mobility", -45, -45, -45, **{"Compensation Voltage": -45})
    assert read(tmp_path, table_text("psm.tsv", rows=rows)).faims_volts.tolist() == [-45] * 3


def test_a_plain_table_may_have_text_there_and_the_heading_twice(tmp_path):
    psms = read(tmp_path, "peptide;charge;file;scan;IM;im\nELVISK;2;run;1;high;\nELVISK;2;run;2;0,85;\n")
    assert_mobilities(psms, nan, 0.85)
    assert psms.notes == ("search.dat: text in `im`, such as 'high' in row 2, was not read as an ion mobility.",)


@pytest.mark.parametrize("place", ["scan", "retention_seconds"])
def test_two_conformers_stay_two_rows(tmp_path, place):
    text = f"peptide,charge,file,{place},1/K0\nELVISK,2,run,60,0.85\nELVISK,2,run,60,0.91\n"
    assert_mobilities(read(tmp_path, text), 0.85, 0.91)


def with_evidence(folder, change):
    """It lists the PSMs backwards."""
    header, *lines = (line.split("\t") for line in table_text("msms.txt").splitlines())
    own = ("Raw file", "Modified sequence", "Charge")
    rows = [
        {name: line[header.index(name)] for name in own} | {"id": 5 + at, "1/K0": 0.8 + at / 10} | change(at)
        for at, line in enumerate(lines)
    ]
    write_report(rows[::-1], folder / "evidence.txt")
    return read(folder, table_text("msms.txt", rows=cells("Evidence ID", 5, 6, 7)), "msms.txt")


@pytest.mark.parametrize("other", [{"Raw file": "b"}, {"Charge": 5}, {"Modified sequence": "_AK_"}, {"id": 1}])
def test_maxquants_come_from_the_evidence_that_agrees(tmp_path, other):
    assert_mobilities(with_evidence(tmp_path, lambda at: other if at == 2 else {}), 0.8, 0.9, nan)


@pytest.mark.parametrize("fault", [{"Raw file": "b"}, {"id": "x"}])
def test_useless_evidence_is_only_a_note(tmp_path, fault):
    psms = with_evidence(tmp_path, lambda _: fault)
    assert_mobilities(psms, *[nan] * len(PSMS))
    assert len(psms.notes) == 1 and "evidence.txt" in psms.notes[0]


def test_mzidentml(tmp_path):
    inverse, user = "MS:1002815", '<userParam name="{}" value="{}"/>\n'.format
    results = [
        result(children=term(inverse, value=0.8)),
        result(item(children=term(inverse, value=0.9)), children=term(inverse, value=0.8)),
        result(item(children=user("IM", 0)), children=user("inverse reduced ion mobility", 1.1)),
        result(item(children=user("ion_mobility", 1.2))),
        result(children=term("MS:1000796", value=BRUKER_TITLE.replace("/K0=0.", "%2fK0%3d0%2e"))),
        result(children=term("MS:1002954", value=1) + user("predicted_ion_mobility", 1) + user("IM", "text")),
        result(children=term("MS:1001581", value=-45) + user("IM", -45)),
    ]
    psms = read(tmp_path, mzidentml("".join(results)))
    assert_mobilities(psms, 0.8, 0.9, 1.1, 1.2, 0.781, nan, nan)
    assert psms.faims_volts[-1] == -45


def test_pepxml(tmp_path):
    stated = [f'spectrum="run.1.1.2" ion_mobility="{value}"' for value in (0.85, 0, -45, "none")]
    queries = "".join(
        f'<spectrum_query {each} assumed_charge="2"><search_result>'
        '<search_hit hit_rank="1" peptide="ELVISK" protein="A"/></search_result></spectrum_query>'
        for each in [*stated, f'spectrum="{BRUKER_TITLE}"', 'spectrum="run.2.2.2"']
    )
    run = f'<msms_run_summary base_name="run">{queries}</msms_run_summary>'
    psms = read(tmp_path, f"<msms_pipeline_analysis>{run}</msms_pipeline_analysis>")
    assert_mobilities(psms, 0.85, nan, nan, nan, 0.781, nan)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(("name", "large_bytes"), [("report.tsv", 0), ("report.tsv", 1e9), ("report.parquet", 1e9)])
def test_diann_gives_a_sure_channels(tmp_path, monkeypatch, version, name, large_bytes):
    monkeypatch.setattr(large, "LARGE_BYTES", large_bytes)
    sure, unsure = 0.004, 0.7
    light_and_heavy = [
        (0.7, unsure), (0.8, sure), (0.9, sure), (1.3, unsure), (0.0, sure), (1.1, sure), (0.0, sure), (1.2, unsure),
    ]  # fmt: skip
    rows = [
        row | {"IM": mobility, "iIM": 1.5, "Predicted.IM": 1.5, "Channel.Q.Value": q_value}
        for row, (mobility, q_value) in zip(diann.labelled("SILAC", diann.SILAC, version), light_and_heavy, strict=True)
    ]
    assert_mobilities(diann.read(tmp_path, rows, name=name), 0.8, 0.9, 1.1, nan)


def test_public_searches(shared):
    folder = shared / "formats/identifications"
    assert_mobilities(read_search(folder / "timstof.sage.tsv"), 0.96470714)
    assert_mobilities(read_search(folder / "results.sage.tsv"), nan)
    assert read_search(folder / "diann-2-dimethyl.tsv").ion_mobility[0] == pytest.approx(1.03636169)
