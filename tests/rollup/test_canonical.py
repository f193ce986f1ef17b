"""A canonical entry names its group and numbers its sites. Positions are counted from the sequences below."""

from itertools import permutations
from pathlib import Path

import pytest

from tppquant.identifications.proteins import InferredProtein
from tppquant.labels.modified_sites import Mark
from tppquant.rollup.canonical import led_by
from tppquant.rollup.grouping import group_proteins
from tppquant.rollup.places import Database
from tppquant.rollup.sites import find_sites

WHOLE, SPLICED = "sp|P12345|KIN_HUMAN", "sp|P12345-2|KIN_HUMAN"
#                        1234567890123456789
CHAINS = {WHOLE: "MAAAAKGSCYEKDDLLLMR", SPLICED: "MKGSCYEKWWCWWR"}
BEST_FIRST = [
    (WHOLE, SPLICED, "tr|A0A024R161|A0A024R161_HUMAN"),
    ("P12345", "P12345-2", "A0A024R161"),
    ("sp|P12345-2|KIN_HUMAN", "sp|P12345-10|KIN_HUMAN"),
    ("sp|Q99999|KIN_HUMAN Kinase H2-1", "sp|P12345-2|KIN_HUMAN Isoform 2"),
    ("contam_sp|P02768|ALBU_HUMAN", "contam_sp|P02768-2|ALBU_HUMAN"),
]


def names(proteins):
    return [(each.name, *each.indistinguishable) for each in proteins]


def sites(peptides, chains=CHAINS, named=None):
    named = named or {each: {name: 0 for name, chain in chains.items() if each in chain} for each in peptides}
    marks = [(Mark(each.index("C") + 1, "isoDTB", 561.34),) for each in peptides]
    table = find_sites(peptides, marks, named, Database(Path("db"), list(chains), list(chains.values()))).table
    return list(zip(table["protein"], table["position"], table["window"], strict=True))


@pytest.mark.parametrize("entries", BEST_FIRST)
def test_of_entries_with_the_same_peptides_the_canonical_one_leads_in_any_order(entries):
    for order in permutations(entries):
        hits = [("AAK", order, False), ("CCK", order, False)]
        assert names(group_proteins(hits)) == [entries]
        (reported,) = names(group_proteins(hits, [order]))
        assert reported[0] == entries[0] and sorted(reported) == sorted(entries)
        assert sites(["GSCYEK"], dict.fromkeys(order, CHAINS[WHOLE]))[0][0] == entries[0]


def test_an_isoform_with_a_peptide_of_its_own_names_the_group_but_renumbers_no_shared_site():
    hits = [("GSCYEK", (SPLICED, WHOLE), False), ("WWCWWR", (SPLICED,), False)]
    assert names(group_proteins(hits)) == [(SPLICED,)]
    assert names(group_proteins(hits, [(SPLICED, WHOLE)])) == [(SPLICED, WHOLE)]
    assert {site[:2] for site in sites(["GSCYEK", "WWCWWR"])} == {(WHOLE, "9"), (SPLICED, "11")}


def test_a_missed_cleavage_into_an_isoforms_own_stretch_is_the_same_site():
    assert sites(["GSCYEK", "GSCYEKWWCWWR"]) == [(WHOLE, "9", "AAAAKGSCYEKDDLL")]


def test_a_search_that_names_only_the_isoform_gets_the_canonical_numbering():
    assert sites(["GSCYEK"], named={"GSCYEK": {"P12345-2": 0}})[0][:2] == (WHOLE, "9")


def test_the_canonical_entry_leads_a_family_even_if_two_isoforms_would_explain_it():
    entries = (SPLICED, SPLICED.replace("-2", "-3"), WHOLE)
    hits = [
        (f"P{at}K", tuple(name for name in entries if name != lacking), False) for at, lacking in enumerate(entries)
    ]
    assert names(group_proteins(hits)) == [(WHOLE, *entries[:2])]


def test_a_protein_that_was_inferred_elsewhere_loses_its_isoforms_name_and_description():
    protein = InferredProtein(SPLICED, (WHOLE,), "Isoform 2 of Kinase", 1, 1.0, False, ())
    assert led_by(protein, protein.indistinguishable)[:3] == (WHOLE, (SPLICED,), "Kinase")
