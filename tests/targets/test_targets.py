import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from tests.support.simulated import small_run
from tppquant import TppquantError, choose_targets, quantify
from tppquant.cli import main
from tppquant.targets.selection import cap_concurrent, most_concurrent

TABLE = """\
pair mass_group light_mz heavy_mz charge apex_seconds heavy_to_light ci_low ci_high light_area heavy_area peptide
1 1 500.25 504.257 2 60 1.1 1 1.2 100 110 -
2 2 600.3 604.307 2 600 5 4 6 100 500 LVNELTEFAK
3 3 700.35 704.357 2 630 0.25 0.2 0.3 400 100 -
4 3 467.236 469.907 3 630 0.26 0.2 0.3 800 200 -
5 4 800.4 804.407 2 1200 - 0 0.1 900 0 -
6 5 900.45 904.457 2 1800 - 1.5 inf 0 50 -
7 6 950.47 954.477 2 2400 - - - - - -
"""


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "pairs.tsv"
    path.write_text(TABLE.replace(" ", "\t").replace("-", ""))
    return path


def names(table, **options):
    return choose_targets(table, **options).table["name"].tolist()


def test_twofold_changes_by_default_each_as_its_more_intense_partner_and_charge(table):
    listed = choose_targets(table).table
    assert listed["name"].tolist() == ["LVNELTEFAK", "pair 4", "pair 5"]
    assert (listed["mz"].tolist(), listed["partner"].tolist()) == (
        [604.307, 467.236, 800.4],
        ["heavy", "light", "light"],
    )
    assert (listed["start_minutes"].tolist(), listed["end_minutes"].tolist()) == ([8, 8.5, 18], [12, 12.5, 22])


def test_selections(table):
    assert names(table, fold=4.5) == ["LVNELTEFAK", "pair 5"]
    assert names(table, fold=1.4, unidentified=True) == ["pair 4", "pair 5", "pair 6"]
    assert names(table, ratio_range=(0.05, 0.3), all_charges=True) == ["pair 4", "pair 3"]
    assert names(table, ratio_range=(0, 0.2)) == ["pair 5"]
    assert choose_targets(table, fold=1).table["start_minutes"][0] == 0
    assert "empty" in choose_targets(table, fold=100).notes[0]


def test_distance_is_measured_from_the_median():
    ratio = 3 * np.exp(np.r_[np.linspace(-0.2, 0.2, 41), -0.5, 0.4, 1])  # three robust deviations are 0.49
    rows = np.ones(len(ratio))
    table = {"light_mz": 500 * rows, "heavy_mz": 504 * rows, "charge": 2 * rows, "apex_seconds": np.cumsum(rows)}
    assert names(table | {"heavy_to_light": ratio}, distance=3) == ["pair 42", "pair 44"]
    assert "--distance" in choose_targets(table | {"heavy_to_light": ratio}).notes[0]


@pytest.mark.parametrize("markers", [{10: 12, 20: 23}, {"LVNELTEFAK": 12, "mz804.4": 23}, {1: 2.1, 10: 12, 30: 34}])
def test_markers_correct_the_times(table, markers):
    listed = choose_targets(table, markers=markers, window_minutes=0.5).table
    assert listed["apex_minutes"] == approx([12, 12.55, 23])
    assert listed["start_minutes"] == approx([11.5, 12.05, 22.5])


def test_the_cap_keeps_the_surer_change(table):
    targets = choose_targets(table, max_concurrent=1)
    assert (targets.table["name"].tolist(), targets.selected, targets.most_concurrent) == (
        ["LVNELTEFAK", "pair 5"],
        3,
        1,
    )


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 8)), max_size=30), st.integers(1, 4))
def test_the_cap_holds_and_leaves_out_nothing_that_would_fit(windows, limit):
    start, length = np.array(windows, float).reshape(-1, 2).T
    kept = cap_concurrent(start, start + length, limit)
    covers = (start[:, None] <= np.arange(40)) & (np.arange(40) <= (start + length)[:, None])
    open_windows = covers[kept].sum(axis=0)
    assert most_concurrent(start[kept], (start + length)[kept]) == open_windows.max() <= limit
    assert all(open_windows[cover].max() == limit for cover in covers[~kept])


@pytest.mark.parametrize(
    ("layout", "header", "row"),
    [
        (
            "q-exactive",
            "Mass [m/z],Formula [M],Species,CS [z],Polarity,Start [min],End [min],NCE,Comment",
            "604.30700,,,2,Positive,8.00,12.00,27,LVNELTEFAK",
        ),
        (
            "q-exactive-long",
            "Mass [m/z],Formula [M],Formula type,Species,CS [z],Polarity,Start [min],End [min],(N)CE,(N)CE type,"
            "MSX ID,Comment",
            "604.30700,,,,2,Positive,8.00,12.00,27,NCE,,LVNELTEFAK",
        ),
        ("fusion", "m/z,z,t start (min),t end (min),CID Collision Energy (%)", "604.30700,2,8.00,12.00,27"),
        (
            "fusion-tune3",
            "Compound,Formula,Adduct,m/z,z,Polarity,t start (min),t stop (min),CID Collision Energy (%)",
            "LVNELTEFAK,,,604.30700,2,Positive,8.00,12.00,27",
        ),
        ("exploris", "Compound,Formula,Adduct,m/z,z,t start (min),t stop (min)", "LVNELTEFAK,,,604.30700,2,8.00,12.00"),
    ],
)
def test_thermo_layouts(table, layout, header, row):
    out = table.with_name("list.csv")
    assert main(["targets", str(table), "--out", str(out), "--layout", layout, "--ratio", "3:"]) == 0
    assert out.read_text().splitlines() == [header, row]


def test_faims_singlets_with_the_surest_absence_first(tmp_path):
    singlets = {"mz": [500.0, 600], "charge": [2, 2], "apex_seconds": [300, 300], "area": [9, 1]}
    singlets |= {"partner_at_most": [np.nan, 0.01], "faims_volts": [-45.0, -65]}
    choose_targets(singlets, tmp_path / "l.csv", layout="fusion-tune3", max_concurrent=1)
    header, row = (tmp_path / "l.csv").read_text().splitlines()
    assert (header.rpartition(",")[2], row) == ("FAIMS CV (V)", "singlet 2,,,600.00000,2,Positive,3.00,7.00,27,-65")
    assert "FAIMS" in choose_targets(singlets, tmp_path / "l.csv", layout="exploris").notes[0]


def test_a_peptide_table():
    peptides = quantify(small_run("silac") / "interact.pep.xml").peptides
    listed = choose_targets(peptides, ratio_range=(3, 30), run="run").table
    wanted = (peptides["heavy_to_light"] >= 3) & (peptides["heavy_to_light"] <= 30) & ~peptides["decoy"]
    assert wanted.sum() > 10
    assert dict(zip(listed["name"], listed["mz"], strict=True)) == dict(
        zip(peptides["modified_peptide"][wanted], peptides["heavy_mz"][wanted], strict=True)
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fold": 0.5}, "1 or more"),
        ({"fold": 2, "distance": 2}, "one of"),
        ({"ratio_range": (3, 1)}, "low to high"),
        ({"distance": 2}, "too few"),
        ({"markers": {10: 12}}, "two or more"),
        ({"markers": {10: 12, 20: 11}}, "same order"),
        ({"markers": {10: 12, "ELVISK": 14}}, "'ELVISK' is not in it"),
        ({"markers": {10: 12, 20: float("nan")}}, "must be minutes"),
        ({"layout": "qe"}, "q-exactive"),
        ({"run": "b"}, "no run 'b'"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(TppquantError, match=re.escape(message)):
        choose_targets(table, table.with_name("list.csv"), **options)
    assert not table.with_name("list.csv").exists()


def test_a_table_that_was_edited_in_a_spreadsheet(table):
    table.write_text(
        table.read_text().replace("light_mz", "Light MZ").replace("800.4", "n/a").replace("\n4\t", "\n4.0\t")
    )
    targets = choose_targets(table)
    assert targets.table["name"].tolist() == ["LVNELTEFAK", "pair 4"]
    assert "1 selected rows have no m/z" in targets.notes[0]


def test_bad_tables_are_named(table):
    with pytest.raises(TppquantError, match="would replace the table"):
        choose_targets(table, table)
    table.write_text(table.read_text().replace("600.3", "six"))
    with pytest.raises(TppquantError, match=r"pairs\.tsv: row 3: `light_mz` is 'six'"):
        choose_targets(table)
    table.write_text("protein\theavy_to_light\nP1\t2\n")
    with pytest.raises(TppquantError, match=r"pairs\.tsv: it has no column light_mz"):
        choose_targets(table)


@pytest.fixture(scope="module")
def peptides():
    table = pd.DataFrame(quantify(small_run() / "interact.pep.xml").peptides)
    return table.assign(decoy=np.where(table.index % 3 == 0, "true", "false"))


@pytest.mark.parametrize(
    ("title", "summaries"),
    [("Total", ["sum"]), ("", ["sum"]), ("Gesamt", ["sum"]), ("Mittelwert", ["mean"]), ("MEDIAN:", ["median"]),
     ("Total", ["sum", "mean", "max"])],
)  # fmt: skip
def test_a_spreadsheets_totals_are_no_targets_and_hide_no_decoy(tmp_path, peptides, title, summaries):
    added = peptides.select_dtypes("number").replace(np.inf, np.nan).agg(summaries).assign(peptide=title)
    peptides.to_csv(tmp_path / "plain.tsv", sep="\t", index=False)
    pd.concat([peptides, added]).to_csv(tmp_path / "totals.tsv", sep="\t", index=False)
    plain, found = (choose_targets(tmp_path / name, fold=1) for name in ("plain.tsv", "totals.tsv"))
    assert found.table["name"].tolist() == plain.table["name"].tolist() != []
    assert not set(found.table["name"]) & set(peptides.modified_peptide[::3])
    assert f"Left out {len(summaries)} row" in found.notes[0]


def test_a_peptide_that_spells_a_title_is_still_a_target(peptides):
    table = {name: column.to_numpy() for name, column in peptides.assign(peptide="AVERAGE").items()}
    assert not any("Left out" in note for note in choose_targets(table, fold=1).notes)


def test_prm_pasef_gets_a_window_around_each_mobility(table, tmp_path):
    singlets = {"mz": [500.25, 600.3, 700.0], "charge": [2, 3, 2], "apex_seconds": [60.0, 600, 700]}
    singlets |= {"ion_mobility": [0.85, 1.0, np.nan]}
    targets = choose_targets(singlets, tmp_path / "l.csv", layout="prm-pasef")
    assert (tmp_path / "l.csv").read_text().splitlines() == [
        "Mass [m/z],Charge,Isolation Width [m/z],RT [s],RT Range [s],Start IM [1/K0],End IM [1/K0],CE [eV],"
        "External ID,Description",
        "500.25000,2,2,90.0,180.0,0.825,0.875,,singlet 1,",  # from 0 to 3 minutes
        "600.30000,3,2,600.0,240.0,0.975,1.025,,singlet 2,",
    ]
    assert "1 selected rows have no ion mobility, and were left out." in targets.notes
    assert choose_targets(singlets).table["ion_mobility"] == approx([0.85, 1.0, np.nan], nan_ok=True)
    assert "ion mobility" in choose_targets(singlets, tmp_path / "l.csv", layout="exploris").notes[-1]
    assert "ion_mobility" not in choose_targets(table).table
    with pytest.raises(TppquantError, match=r"pairs\.tsv: it has no values under ion_mobility"):
        choose_targets(table, layout="prm-pasef")
