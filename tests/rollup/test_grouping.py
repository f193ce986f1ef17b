from tppquant.identifications.proteins import InferredPeptide, InferredProtein
from tppquant.rollup.grouping import group_proteins, link_peptides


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


def test_links_cross_i_and_l_and_reach_every_modified_form():
    listed = [("ELVLSK", 0.4, 1.0), ("ELVLSK", 0.8, 1.0), ("SHAREDK", 0.5, 1.0), ("UNSUREK", 1.0, 0.3), ("GONEK", 1, 1)]
    protein = InferredProtein("P", (), "", 1, 1.0, False, tuple(InferredPeptide(*each) for each in listed))
    members = link_peptides([protein], ["OTHERK", "ELVISK", "ELVISK", "SHAREDK", "UNSUREK"])
    assert dict(zip(members.peptide.tolist(), members.weight.tolist(), strict=True)) == {1: 0.8, 2: 0.8, 3: 0, 4: 0}
