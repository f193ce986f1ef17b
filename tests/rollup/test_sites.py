"""From a search's modifications to residues of proteins. Positions are counted by hand."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.other_searches import Psm, table_text
from tppquant import Settings
from tppquant.labels.modified_sites import modified_sites
from tppquant.pipeline.steps.label import label_search
from tppquant.pipeline.steps.read import read_search
from tppquant.ratio.areas import Estimates
from tppquant.rollup.places import Database, find_places, named_proteins
from tppquant.rollup.ratios import relative_ratios
from tppquant.rollup.sites import find_sites, on_shared_peaks
from tppquant.status import Status

#          1234567890123456789012
PROTEIN = "MAKGSTYEKDCLCRELVISMAK"


def database(**proteins):
    return Database(Path("db.fasta"), list(proteins), list(proteins.values()))


def sites_in(search, proteins, label="none"):
    labelled = label_search(read_search(search), Settings(label=label), [])
    marked = modified_sites(labelled)
    sequences, named = labelled.psms.sequence.tolist(), named_proteins([labelled.psms])
    return find_sites(sequences, marked.marks.tolist(), named, proteins), marked, labelled


def sites_of(folder, peptides, proteins=None, label="none", more=""):
    """Cells after the peptide's are for the columns in `more`."""
    rows = "".join(f"2\trun.mzML\t{scan}\tA\t{cells}\n" for scan, cells in enumerate(peptides, 1))
    (folder / "psms.tsv").write_text(f"charge\tfile\tscan\tprotein\tpeptide{more}\n{rows}")
    return sites_in(folder / "psms.tsv", database(A=PROTEIN) if proteins is None else proteins or None, label)


def rows(sites, *columns):
    return list(zip(*(sites.table[name].tolist() for name in columns), strict=True))


def test_missed_cleavages_are_one_site_and_two_marks_are_a_combination(tmp_path):
    peptides = ["GS[Phospho]TYEK", "MAKGS[Phospho]TYEK", "GST[Phospho]YEK", "GS[Phospho]T[Phospho]YEK", "GSTYEK"]
    sites = sites_of(tmp_path, peptides)[0]
    assert rows(sites, "position", "residue", "sites") == [("5", "S", 1), ("5;6", "S;T", 2), ("6", "T", 1)]
    assert sites.of_member.tolist() == [0, 0, 2, 1, -1] and sites.table["window"][0] == "___MAKGSTYEKDCL"


def test_neither_the_label_nor_a_static_modification_is_a_site(tmp_path):
    peptides = ["DC[Carbamidomethyl]LC[Carbamidomethyl]R[+10.008269]", "ELVISM[Oxidation]AK[+8.014199]", "ELVISMAK"]
    sites, marked, _ = sites_of(
        tmp_path, [*peptides, "GSTYEK[+8.014199][GG]DC[+57.02146]LC[+57.02146]R[+10.008269]"], label="silac"
    )
    assert rows(sites, "position", "residue") == [("9", "K"), ("20", "M")]
    assert marked.regulated.tolist() == [False, False, False, True]


def test_a_reagent_on_a_side_chain_is_a_site_and_may_be_light_and_heavy_at_once(tmp_path):
    light, heavy = "C[+125.047679]", "C[+130.079062]"
    peptides = [f"D{light}L{light}R", f"D{heavy}L{heavy}R", f"D{light}L{heavy}R"]
    sites, _, labelled = sites_of(tmp_path, peptides, label=None)
    assert rows(sites, "position", "residue") == [("11;13", "C;C")] and sites.of_member.tolist() == [0, 0, 0]
    assert labelled.status.tolist() == [0, 0, Status.MIXED_SITES]


def test_a_site_in_several_proteins_is_listed_once_with_all(tmp_path):
    proteins = database(A=PROTEIN, B="WWRGSTYEK", uncut="WWWGSTYEK", DECOY_A=PROTEIN)
    sites = sites_of(tmp_path, ["GS[Phospho]TYEK", "GSTYEK"], proteins)[0]
    assert rows(sites, "protein", "proteins", "places") == [("A", "A;B", "A:5;B:5")]


@pytest.mark.parametrize(
    ("lacking", "said"),
    [(["WS[Phospho]K"], "1 of the 2 modified peptides."), (["WS[Phospho]K", "YS[Phospho]K"], "not the database")],
)
def test_peptides_that_the_database_lacks_are_counted(tmp_path, lacking, said):
    sites = sites_of(tmp_path, ["GS[Phospho]TYEK", *lacking])[0]
    assert len(sites) == 1 and said in sites.notes[0]


def test_proteins_that_the_database_lacks_are_counted_whatever_their_peptides():
    proteins = database(**{"sp|P1|ONE": PROTEIN, "B": PROTEIN, "empty": ""})
    named = {"GSTYEK": dict.fromkeys(["P1", "ONE", "sp|P1|ONE", "B and its description", "sp", "empty"], 0)}
    (note,) = find_sites(["GSTYEK"], [()], named, proteins).notes
    assert note.startswith("db.fasta lacks 2 of the 6 proteins that the search names (empty, sp).")
    assert not find_sites(["GSTYEK"], [()], {"GSTYEK": {"P1": 0}}, proteins).notes


def test_peptides_that_begin_alike_are_told_apart_at_the_end_of_the_database():
    peptides = {"ELVISMA", "ELVISMAK", "ELVLSMAK", "ELVISMAKR"}
    places = find_places(peptides, {peptide: {} for peptide in peptides}, database(A=PROTEIN))
    starts = {peptide: [place.start for place in own] for peptide, own in places.items()}
    assert starts == {"ELVISMA": [15], "ELVISMAK": [15], "ELVLSMAK": [15], "ELVISMAKR": []}


def test_positions_in_the_search_need_no_database(tmp_path):
    sites, marked, _ = sites_of(tmp_path, ["GS[Phospho]TYEK\t4\t0.6", "GSTYEK\t4\t"], {}, more="\tstart\tlocalisation")
    assert rows(sites, "position", "window") == [("5", "___XXXGSTYEKXXX")] and marked.localisation[0] == 0.6


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("psm.tsv", {"STY:79.96633": "GS(0.1)T(0.85)Y(0.05)EK"}),
        ("msms.txt", {"Phospho (STY) Probabilities": "GS(0.1)T(0.85)Y(0.05)EK"}),
    ],
)
def test_a_site_goes_where_the_localisation_puts_it(tmp_path, name, cells):
    psms = [
        Psm("run", 1, 60.0, 2, "GSTYEK", {2: 79.966331}, 763.278951, 763.279, ["A"], "A", 0.99),
        Psm("run", 2, 61.0, 2, "GSTYEK", {}, 683.312620, 683.3126, ["A"], "A", 0.99),
    ]
    (tmp_path / "psms.txt").write_text(table_text(name, psms, {0: cells}))
    sites, marked, _ = sites_in(tmp_path / "psms.txt", database(A=PROTEIN))
    assert rows(sites, "position", "residue") == [("6", "T")] and marked.localisation[0] == 0.85


def test_the_real_ptmprophet_file(shared):
    """Its one hit is acetylated at its N-terminus, after the initial methionine."""
    proteins = database(**{"WP_008364460.1": "MSNLFLMLKQ"})
    sites, marked, _ = sites_in(shared / "formats" / "pepxml" / "comet-ptmprophet.pep.xml", proteins)
    assert rows(sites, "protein", "position", "residue", "modification") == [
        ("WP_008364460.1", "2", "S", "Acetyl (N-term)")
    ]
    assert marked.localisation.tolist() == [1]


@given(st.lists(st.text("AILK", min_size=1, max_size=30), min_size=1, max_size=4), st.data())
def test_a_peptide_is_found_wherever_it_lies(chains, data):
    chain = data.draw(st.sampled_from(chains))
    start = data.draw(st.integers(0, len(chain) - 1))
    peptide = chain[start : start + data.draw(st.integers(1, 12))]
    proteins = database(**{f"P{number}": each for number, each in enumerate(chains)})
    expected = {
        (name, at + 1)
        for name, each in zip(*proteins[1:], strict=True)
        for at in range(len(each))
        if each.replace("I", "L").startswith(peptide.replace("I", "L"), at)
    }
    assert {place[:2] for place in find_places({peptide}, {peptide: {}}, proteins)[peptide]} == expected


@pytest.mark.parametrize(
    ("seconds", "site", "shared"),
    [
        ([100, 130], [0, 1], [False, False]),
        ([100, 101], [0, 1], [True, True]),
        ([100, 100, 101], [0, 0, 1], [False, False, True]),
        ([100, 101, 130], [0, 1, 1], [False, True, False]),
    ],
)
def test_isomers_on_one_peak_have_no_ratios_of_their_own(seconds, site, shared):
    ones = np.ones(len(site), int)
    assert on_shared_peaks(ones, np.array(seconds, float), 10.0 * ones, np.array(site), ones).tolist() == shared


def test_a_relative_ratio_has_both_errors_and_a_bound_stays_one():
    site = Estimates(
        np.array([0, Status.HEAVY_ONLY]), *np.array([[6, np.nan], [6 / np.e**0.3, 20], [6 * np.e**0.3, np.inf]])
    )
    protein = Estimates(np.zeros(2, int), *np.outer([2, 2 / np.e**0.4, 2 * np.e**0.4], [1, 1]))
    expected = [[3, np.nan], [3 / np.e**0.5, 10 / np.e**0.4], [3 * np.e**0.5, np.inf]]
    np.testing.assert_allclose(relative_ratios(site, protein)[1:], expected)
