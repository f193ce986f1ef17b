from itertools import combinations, compress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from tppquant.identifications.proteins import InferredPeptide, InferredProtein
from tppquant.identifications.table import Identifications
from tppquant.rollup.grouping import _families, _without_subsets, group_proteins, link_peptides, named_peptides


def grouped(**proteins_of):
    psms = [(sequence, tuple(names.split()), names.startswith("rev_")) for sequence, names in proteins_of.items()]
    return {protein.name: protein for protein in group_proteins(psms)}


def test_proteins_with_the_same_peptides_are_one():
    (protein,) = grouped(AAK="B A", CCK="A B").values()
    assert (protein.name, protein.indistinguishable) == ("A", ("B",))
    assert protein.counted_sequences() == {"AAK": 1, "CCK": 1}


def test_a_fragment_entry_takes_no_peptide_from_the_whole_protein():
    proteins = grouped(AAK="fragment whole", CCK="whole")
    assert list(proteins) == ["whole"]
    assert proteins["whole"].counted_sequences() == {"AAK": 1, "CCK": 1}


def test_a_peptide_of_two_proteins_counts_for_neither():
    proteins = grouped(AAK="A", SSK="A B", CCK="B", DDK="rev_A")
    assert [list(protein.counted_sequences()) for protein in proteins.values()] == [["AAK"], ["CCK"], ["DDK"]]
    assert [protein.decoy for protein in proteins.values()] == [False, False, True]


def test_i_and_l_are_one_peptide_which_two_proteins_then_share():
    proteins = list(grouped(AAAIK="A", AAALK="B", CCK="A", DDK="B").values())
    members = link_peptides(proteins, ["AAAIK", "AAALK", "CCK", "DDK"])
    assert np.bincount(members.peptide, members.weight).tolist() == [0, 0, 1, 1]
    assert [(each.name, each.indistinguishable) for each in grouped(AAAIK="A", AAALK="B").values()] == [("A", ("B",))]


def test_the_groups_of_several_searches_are_joined():
    hits = [("AK", ("A", "B", "C"), False), ("CK", ("D", "E"), False), ("DK", ("E",), False), ("EK", ("D",), False)]
    proteins = group_proteins(hits, [("A", "B"), ("D", "E"), ("B", "A"), ("A", "C"), ("E",)])
    assert [(each.name, *each.indistinguishable) for each in proteins] == [("A", "C", "B"), ("D",), ("E",)]


def test_a_target_peptide_is_not_shared_with_a_decoy_protein():
    columns = {"sequence": ["AAK", "CCK"], "proteins": [("DECOY_B", "P"), ("DECOY_B",)], "decoy": [False, True]}
    psms = Identifications.of(Path(), [], charge=[2, 2], **columns)
    proteins = group_proteins(named_peptides(psms, np.arange(2)))
    assert {each.name: list(each.counted_sequences()) for each in proteins} == {"DECOY_B": ["CCK"], "P": ["AAK"]}


def test_links_cross_i_and_l_and_reach_every_modified_form():
    listed = [("ELVLSK", 0.4, 1.0), ("ELVLSK", 0.8, 1.0), ("SHAREDK", 0.5, 1.0), ("UNSUREK", 1.0, 0.3), ("GONEK", 1, 1)]
    protein = InferredProtein("P", (), "", 1, 1.0, False, tuple(InferredPeptide(*each) for each in listed))
    members = link_peptides([protein], ["OTHERK", "ELVISK", "ELVISK", "SHAREDK", "UNSUREK"])
    assert dict(zip(members.peptide.tolist(), members.weight.tolist(), strict=True)) == {1: 0.8, 2: 0.8, 3: 0, 4: 0}


def holding(**sequences_of):
    every = {sequence for sequences in sequences_of.values() for sequence in sequences}
    psms = [(f"P{each}K", tuple(n for n, own in sequences_of.items() if each in own), False) for each in every]
    return {(p.name, *p.indistinguishable): len(p.counted_sequences()) for p in group_proteins(psms)}


def test_an_entry_that_only_spans_two_proteins_takes_nothing_from_them():
    assert holding(A=range(32), B=range(32, 40), fusion=range(1, 34)) == {("A",): 32, ("B",): 8}


def test_isoforms_without_a_peptide_of_their_own_are_one_family():
    isoforms = {name: set(range(32)) - {lacking} for lacking, name in enumerate("ABC")}
    assert holding(**isoforms) == {("A", "B", "C"): 32}
    assert holding(**isoforms, other={31, 40}) == {("A", "B", "C"): 31, ("other",): 1}


@given(st.lists(st.frozensets(st.integers(0, 11), min_size=1, max_size=6), min_size=1, max_size=9))
def test_every_peptide_is_explained_and_every_entry_has_one_to_count(sets):
    psms = [(f"P{n}K", tuple(f"E{at}" for at, own in enumerate(sets) if n in own), False) for n in set().union(*sets)]
    proteins = group_proteins(psms)
    assert {each.sequence for protein in proteins for each in protein.peptides} == {psm[0] for psm in psms}
    assert all(protein.counted_sequences() for protein in proteins)
    names = [name for protein in proteins for name in (protein.name, *protein.indistinguishable)]
    assert len(names) == len(set(names))
    assert group_proteins(psms[::-1]) == proteins


def test_subsets_are_found_among_hundreds_that_hold_each_peptide():
    """The 252 sets of five of ten peptides hold all smaller sets, and none of them holds another."""
    groups = [frozenset(own) for size in (3, 4, 5) for own in combinations("ABCDEFGHIJ", size)]
    assert _without_subsets(groups) == groups[-252:]


def test_a_ring_of_pairs_is_covered_by_every_second_and_with_common_peptides_is_one_family():
    ring = {f"E{at:03d}": {at, (at + 1) % 200} for at in range(200)}
    assert holding(**ring) == {(f"E{at:03d}",): 2 for at in range(0, 200, 2)}
    assert holding(**{name: own | {-1, -2} for name, own in ring.items()}) == {tuple(ring): 202}


_GROUPS = st.lists(st.frozensets(st.sampled_from("ABCDEFGHIJKLMN"), min_size=1, max_size=6), min_size=1, unique=True)


@given(_GROUPS)
def test_families_are_the_connected_parts_of_the_graph_of_near_entries(groups):
    near = [[2 * len(one & other) >= min(len(one), len(other)) for other in groups] for one in groups]
    count, part = connected_components(np.array(near))
    expected = {frozenset(compress(groups, part == number)) for number in range(count)}
    assert set(map(frozenset, _families(groups))) == expected


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        *[(name, True) for name in ("CON__P02769", "contam_sp|P00761|TRYP_PIG", "sp|Cont_P00761|TRYP_PIG")],
        *[(name, True) for name in ("CONTAMINANT_P1", "cRAP001", "sp|cRAP112|P00761|TRYP_PIG", "ALBU CON__P02768")],
        *[(name, False) for name in ("sp|Q9VN14|CONT_DROME", "contig_12", "CONTACTIN", "sp|P1|CRAP_X", "Crapaud")],
    ],
)
def test_contaminants_are_known_by_their_prefix(names, expected):
    assert grouped(AAK=names).popitem()[1].contaminant == expected
