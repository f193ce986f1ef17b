"""What each format says of its proteins."""

import gzip

import pytest

from tests.support.documents import hit, pepxml, protein, protxml, query, saved
from tests.support.other_searches import mzidentml, term
from tppquant import TppquantError
from tppquant.formats import fasta
from tppquant.formats.searches import read_search
from tppquant.formats.searches.named_columns import catalogue_of
from tppquant.formats.tpp.protxml import read_proteins
from tppquant.identifications.catalogue import look_up
from tppquant.identifications.decoys import NO_MARKS


def named(catalogue, *names):
    return [each[:2] for each in look_up(names, [catalogue], NO_MARKS).values()]


def test_pepxml(tmp_path):
    first = hit(children='<alternative_protein protein="P2" protein_descr="B &amp; C GN=BC"/>\n')
    first = first.replace('protein="P1"', 'protein="P1" protein_descr="5\'-&gt;3\' enzyme GN=SEPT2"')
    database = '<search_database local_path="C:\\db\\human.fasta" database_release_identifier="2024_01"/>\n'
    text = pepxml(query(1, first) + query(2, hit(protein="P2")) + query(3, hit(protein="P3")), database)
    catalogue = read_search(saved(tmp_path, text)).catalogue
    assert named(catalogue, "P1", "P2", "P3") == [("SEPT2", "5'->3' enzyme"), ("BC", "B & C"), ("", "")]
    assert catalogue.databases == [("human.fasta", "2024_01")]


def test_protxml(tmp_path):
    other = '<indistinguishable_protein protein_name="P2"><annotation protein_description="Two GN=B"/>'
    text = protxml(protein().replace("<peptide ", f"{other}</indistinguishable_protein><peptide "))
    assert named(read_proteins(saved(tmp_path, text)).catalogue, "P1", "P2") == [("", "About P1"), ("B", "Two")]


def test_mzidentml(tmp_path):
    terms = (
        term("MS:1001088", value="Kinase GN=KIN1") + term("MS:1001467", value=562) + term("MS:1001469", value="E. c")
    )
    text = mzidentml().replace('accession="A"/>', f'accession="A">{terms}</DBSequence>')
    text = text.replace('accession="B"', 'accession="B" name="B_HUMAN"')
    text = text.replace("<Inputs>", '<Inputs><SearchDatabase location="file:///a/my%20db.fa" version="7"/>')
    catalogue = read_search(saved(tmp_path, text)).catalogue
    assert look_up("AB", [catalogue], NO_MARKS) == {"A": ("KIN1", "Kinase", "E. c", 562), "B": ("", "", "", 0)}
    assert catalogue.databases == [("my db.fa", "7")]


def test_a_plain_table_also_with_a_column_twice(tmp_path):
    rows = ["peptide,charge,file,scan,protein,Gene name,description,description", "ELVISK,2,a,1,A;B,a;b,One;Two,x"]
    rows += ["LIVESK,2,a,2,C,NA,Three; or so,x"]
    catalogue = read_search(saved(tmp_path, "\n".join(rows))).catalogue
    assert named(catalogue, *"ABC") == [("a", "One"), ("b", "Two"), ("", "Three; or so")]


def test_lists_for_a_peptide_give_a_protein_what_all_its_rows_have():
    rows = [(("A", "B", "C"), "x;y", ""), (("A", "D", "E"), "x;z", ""), (("C",), "y", "")]
    assert [gene for gene, _ in named(catalogue_of(rows), *"ABC")] == ["x", "x;y", "y"]


@pytest.mark.parametrize(
    ("file", "name", "gene", "description"),
    [
        ("identifications/fragpipe.psm.tsv", "sp|O75179|ANR17_HUMAN", "ANKRD17", "Ankyrin repeat domain"),
        ("identifications/fragpipe.psm.tsv", "sp|Q8IWZ3|ANKH1_HUMAN", "ANKHD1", ""),
        ("identifications/maxquant-arg6-vs-lys6.msms.txt", "P24844", "MYL9", "Myosin regulatory light polypeptide"),
        ("identifications/msgfplus-dec-prefix.mzid", "dec_sp|O95248|MTMR5_HUMAN", "", ""),
        ("pepxml/crux.pep.xml", "YBL076C", "ILS1", "Cytoplasmic isoleucine-tRNA"),
        ("pepxml/xpress-silac-header.pep.xml", "IPI00298928", "SHOC2", "Isoform 1 of Leucine-rich"),
        ("pepxml/omssa-iprophet.pep.xml", "sp|P46784|RS10B_YEAST", "RPS10B", "40S ribosomal protein S10-B"),
    ],
)
def test_public_searches(shared, file, name, gene, description):
    ((found, text),) = named(read_search(shared / "formats" / file).catalogue, name)
    assert found == gene and text.startswith(description)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_fasta_file_is_read_once_and_across_its_parts(tmp_path, monkeypatch, pack):
    entries = [f">P{number} Caf\u00e9 {number} GN=G{number}\r\nACDK\r\n" for number in range(9)]
    path = saved(tmp_path, pack("".join([*entries, ">Protein A\nK\n>Protein B\nK"]).encode()), "db.fa")
    opened, opens = fasta.opened, []
    monkeypatch.setattr(fasta, "opened", lambda path: opens.append(path) or opened(path))
    monkeypatch.setattr(fasta, "HEAD_BYTES", 16)
    monkeypatch.setattr(fasta, "_BYTES_AT_ONCE", 1)
    database, catalogue = fasta.read_database(path)
    assert len(opens) == 1 and database.sequences == ["ACDK"] * 9 + ["K"] * 2
    assert named(catalogue, "P8", "Protein B") == [("G8", "Caf\u00e9 8"), ("", "")]
    assert fasta.read_database(path, with_sequences=False) == ((path, [], []), catalogue)


def test_a_gzip_file_that_is_cut_short_is_not_called_too_large(tmp_path):
    with pytest.raises(TppquantError, match="cut short"):
        fasta.read_database(saved(tmp_path, gzip.compress(b">a\nACDK\n", 0)[:-12] + b"\x7f" * 4, "db.fa"))
