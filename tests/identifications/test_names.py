"""Genes, descriptions and species, from headers as the databases' own documentation lays them out."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tppquant import ProteinResult
from tppquant.identifications.catalogue import Catalogue, look_up
from tppquant.identifications.decoys import NO_MARKS, DecoyMarks
from tppquant.identifications.headers import Naming, read_header
from tppquant.results.names import Species, with_names

HUMAN = ("Homo sapiens", 9606)
KINASE = "Kinase OS=Homo sapiens OX=9606 GN=KIN1 PE=1 SV=2"


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        (f"sp|P12345|KIN_HUMAN {KINASE}", ("KIN1", "Kinase", *HUMAN)),
        (f"P12345 sp|P12345|KIN_HUMAN {KINASE}", ("KIN1", "Kinase", *HUMAN)),
        ("sp|P12345-2|KIN_HUMAN Isoform 2 of Kinase OS=Homo sapiens GN=KIN1", ("KIN1", "Isoform 2 of Kinase", *HUMAN)),
        ("tr|Q1|Q1_HUMAN Unknown (Fragment) OS=Homo sapiens OX=9606 PE=4", ("", "Unknown (Fragment)", *HUMAN)),
        (
            "sp|P1|A_B Pump [ADP] OS=A b (strain 1 \\ K) OX=77 GN=EG:1 a PE=1",
            ("EG:1 a", "Pump [ADP]", "A b (strain 1 / K)", 77),
        ),
        ("sp|P12345|KIN_HUMAN", ("", "", "", 0)),
        ("sp|P2|NRAM_I Neuraminidase GN=NA", ("NA", "Neuraminidase", "", 0)),
        (
            "ENSP00000000001.2 pep chromosome:GRCh38:1:1:9:1 gene:ENSG00000000001.1 transcript:ENST00000000001.1 "
            "gene_biotype:protein_coding gene_symbol:KIN1 description:kinase 1 [Source:HGNC Symbol;Acc:HGNC:1]",
            ("KIN1", "kinase 1", *HUMAN),
        ),
        (
            "ENSMUSP00000000001 pep gene:ENSMUSG00000000001 transcript:ENSMUST00000000001",
            ("", "", "Mus musculus", 10090),
        ),
        ("ENSP00000000001.2|ENST00000000001.1|ENSG00000000001.1|-|-|KIN1-201|KIN1|326", ("KIN1", "", *HUMAN)),
        ("NP_000001.3 dismutase [Cu-Zn] isoform a [Homo sapiens]", ("", "dismutase [Cu-Zn] isoform a", *HUMAN)),
        ("WP_000000001.1 pump [Vibrio sp. A1]\x01WP_2 other [Homo sapiens]", ("", "pump", "Vibrio sp. A1", 0)),
        (
            "lcl|NC_1_prot_1 [gene=thrL] [locus_tag=b1] [protein=leader [2Fe-2S]] [gbkey=CDS]",
            ("thrL", "leader [2Fe-2S]", "", 0),
        ),
        ("NP_000001.3 KIN1 [organism=Homo sapiens] [GeneID=2] [isoform=a]", ("KIN1", "", *HUMAN)),
        ("Q1 TREMBL:Q1;Q2 Tax_Id=9606 Gene_Symbol=KRT1 Keratin", ("KRT1", "Keratin", *HUMAN)),
        ("IPI1 IPI:IPI1.1|ENSEMBL:E1 Tax_Id=9606 Gene_Symbol=- 9 kDa protein", ("", "9 kDa protein", *HUMAN)),
        ("nxp:NX_1 \\PName=Kinase 1 \\GName=KIN1 \\NcbiTaxId=9606", ("KIN1", "Kinase 1", *HUMAN)),
        (
            'YAL1C KIN3 SGDID:S1, Chr I from 1-9, Verified ORF, "Kinase, a"',
            ("KIN3", "Kinase, a", "Saccharomyces cerevisiae", 4932),
        ),
        (
            "AT1G1.1 | Symbols: NAC1, ANAC1 | NAC protein | chr1:1-9",
            ("NAC1", "NAC protein", "Arabidopsis thaliana", 3702),
        ),
        ("AT1G2.1 | Symbols:  | unknown | chr1:1-9", ("", "unknown", "Arabidopsis thaliana", 3702)),
        (
            "FBpp1 type=polypeptide; ID=FBpp1; name=Nep3-PA; species=Dmel;",
            ("Nep3", "Nep3-PA", "Drosophila melanogaster", 7227),
        ),
        (
            '2L52.1 wormpep=CE1 gene=WBGene1 locus=kin-1 product="Kinase A"',
            ("kin-1", "Kinase A", "Caenorhabditis elegans", 6239),
        ),
        ("2L52.2 wormpep=CE2 gene=WBGene2 status=Confirmed", ("", "", "Caenorhabditis elegans", 6239)),
        ("t1 Kinase\x00\tA\x00", ("", "Kinase A", "", 0)),
        ("t1 Kinase gene=KIN1", ("KIN1", "Kinase", "", 0)),
        ("mine KIN1 synthase [Acyl carrier protein]", ("", "KIN1 synthase [Acyl carrier protein]", "", 0)),
    ],
)
def test_a_header_is_read(header, expected):
    assert read_header(*header.partition(" ")[::2]) == expected


@given(
    st.lists(
        st.sampled_from([*"[]|=:;\\\"' \t\x01x9²", "GN=", "OX=", "OS=", "Tax_Id=", "[gene=", "Symbols:", "SGDID:"])
    )
)
def test_any_header_gives_one_line_of_text_that_it_holds(parts):
    gene, description, _, taxid = read_header("P1", text := "".join(parts))
    assert all(each in " ".join(text.split()) for each in (*gene.split(";"), description)) and taxid >= 0


FASTA = Catalogue(
    {
        "rev_sp|P12345|KIN_HUMAN": "Reversed GN=WRONG",
        "mine_sp|P12345|KIN_HUMAN": "Shuffled GN=WRONG",
        "sp|P12345-3|KIN_HUMAN": "Isoform 3 of Kinase GN=KIN1",
        "sp|P12345|KIN_HUMAN": KINASE,
        "gi|1|ref|NP_000001.3|": "pump [gene=PMP]",
        "AT1G1.1": "gene=NAC1",
    }
)


@pytest.mark.parametrize(
    ("name", "gene", "description"),
    [
        *((name, "KIN1", "Kinase") for name in ("P12345", "KIN_HUMAN", "sp|P12345|KIN_HUMAN and more", "P12345-2")),
        *(
            (name, "KIN1", "Kinase")
            for name in ("CON__P12345", "contam_sp|P12345|X", "sp|Cont_P12345|X", "sp|KIN_HUMAN|")
        ),
        ("P12345-3", "KIN1", "Isoform 3 of Kinase"),
        *((name, "PMP", "pump") for name in ("NP_000001.3", "NP_000001", "gi|1|pum")),
        ("tr|Q9|Q9_HUMAN Pump OS=Homo sapiens GN=PMP2", "PMP2", "Pump"),
        *(
            (name, "", "")
            for name in ("rev_sp|P12345|KIN_HUMAN", "REV__P12345", "sp|DECOY_P12345|KIN_HUMAN", "mine_sp|P12345|X")
        ),
        *((name, "", "") for name in ("P1234", "sp|P99999|KIN_HUMAN", "AT1G1.2", "1", "sp", "Protein 1", "")),
    ],
)
def test_a_protein_is_found_under_the_forms_of_its_name_and_no_other(name, gene, description):
    assert look_up([name], [FASTA], DecoyMarks.of("mine_"))[name][:2] == (gene, description)


def test_each_fact_is_from_the_closest_name_and_then_from_the_first_file():
    search = Catalogue({"P12345-2": "Isoform 2", "AT1G1.1": "NAC protein"}, {"AT1G1.1": Naming("OLD")})
    found = look_up(["P12345-2", "AT1G1.1"], [FASTA, search], NO_MARKS)
    assert found == {"P12345-2": ("KIN1", "Isoform 2", *HUMAN), "AT1G1.1": ("NAC1", "NAC protein", "", 0)}


def test_a_group_has_the_genes_of_all_its_members_and_the_sample_no_contaminant_s_species():
    headers = {
        "A": "OS=Mus musculus",
        "B": "Bee GN=b",
        "C": "GN=c",
        "D": "Dee OS=Mus musculus GN=b",
        "E": "OS=X y GN=e",
    }
    headers |= {"CON__F": "OS=Bos taurus GN=f", "rev_B": "GN=wrong", "G": "OS=Homo sapiens GN=g"}
    rows = [("A", "B;C;D;rev_B", "", False), ("D", "", "As held", False), ("E", "", "", False)]
    rows += [("CON__F", "", "", False), ("G", "", "", True)]
    names = ("protein", "indistinguishable", "description", "decoy")
    table = {name: np.array(column, object) for name, column in zip(names, zip(*rows, strict=True), strict=True)}
    result = ProteinResult(protxml=None, pepxmls=[], pair=(), proteins=table, notes=[])
    named = with_names(result, [Catalogue(headers)])
    assert list(named.proteins) == [*names, "gene"]
    assert named.proteins["gene"].tolist() == ["b;c", "b", "e", "f", ""]
    assert named.proteins["description"].tolist() == ["Bee", "As held", "", "", ""]
    assert named.species == (Species("Mus musculus", 10090, 2), Species("X y", 0, 1))
