"""Reading protXML."""

import re

import pytest

from tests.support.documents import elements, protein, protxml, saved, write_made_up_proteins
from tppquant.errors import TppquantError
from tppquant.formats.find import find_source
from tppquant.formats.tpp.protxml import read_proteins
from tppquant.formats.xml import stream as xml_stream


def test_every_sample_reads_as_through_a_tree_parser(shared, monkeypatch):
    monkeypatch.setattr(xml_stream, "READ_BYTES", 5000)
    total = 0
    for path in (shared / "formats" / "protxml").iterdir():
        groups = elements(path, "protein_group")
        expected = [
            (
                found.get("protein_name"),
                tuple(other.get("protein_name") for other in found.iter("{*}indistinguishable_protein")),
                "".join(note.get("protein_description") for note in found.findall("{*}annotation")),
                number,
                float(found.get("probability")),
                [
                    (
                        each.get("peptide_sequence"),
                        float(each.get("weight")),
                        float(each.get("nsp_adjusted_probability")),
                    )
                    for each in found.findall("{*}peptide")
                ],
            )
            for number, group in enumerate(groups, 1)
            for found in group.findall("{*}protein")
        ]
        assert [(*found[:5], list(found.peptides)) for found in read_proteins(path).proteins] == expected, path.name
        total += len(expected)
    assert total > 819


def test_a_file_without_proteins_is_valid(shared):
    assert read_proteins(shared / "formats" / "protxml" / "no-groups.prot.xml").proteins == []


@pytest.mark.parametrize("name", ["iTRAQ", "CAexample_mini"])
def test_a_source_that_has_moved_is_found_beside_the_protxml(shared, tmp_path, name):
    [recorded] = read_proteins(shared / "formats" / "protxml" / f"{name}.prot.xml").source_files
    moved = saved(tmp_path, "", f"{name}.pep.xml")
    assert find_source(recorded, tmp_path).samefile(moved)


@pytest.mark.parametrize(
    "header",
    [
        'source_files="x" source_files_alt="/my data/K+8.pep.xml+C:\\b c.pepXML+d.pep.xml.gz"',
        'source_files="/my data/K+8.pep.xml C:\\b c.pepXML d.pep.xml.gz"',
    ],
)
def test_several_sources_with_spaces_and_plus_signs(tmp_path, header):
    sources = read_proteins(saved(tmp_path, protxml(sources=header))).source_files
    assert sources == ("/my data/K+8.pep.xml", "C:\\b c.pepXML", "d.pep.xml.gz")


def test_a_copy_keeps_pointing_at_its_own_pepxml(tmp_path):
    copy = tmp_path / 'copy & "co".pep.xml'
    path = write_made_up_proteins(saved(tmp_path, protxml()), pepxml=copy)
    assert read_proteins(write_made_up_proteins(path)).source_files == (copy.name,)
    assert elements(path, "protein_summary_header")[0].get("source_files") == str(copy)


@pytest.mark.parametrize(
    ("recorded", "expected"),
    [
        (["/data/old/a.pep.xml"], ["COPY"]),
        (["c:\\TPP data\\a.pep.xml"], ["COPY"]),
        (["/data/renamed.pep.xml"], ["COPY"]),
        (["a.pep.xml"], ["a.pep.xml"]),
        (["/x+y/b.pep.xml", "/x+y/a.pep.xml"], ["/x+y/b.pep.xml", "COPY"]),
        (["/x/a.pep.xml", "/y/a.pep.xml"], ["/x/a.pep.xml", "/y/a.pep.xml"]),  # either may be meant
    ],
)
def test_the_header_of_a_copy_sends_viewers_to_the_annotated_pepxml(tmp_path, recorded, expected):
    lists = f"source_files_alt='{'+'.join(recorded)}' source_files = \"{' '.join(recorded)}\""
    text = re.sub(r' source_files\w*="[^"]*"', "", protxml()).replace(
        "<protein_summary_header", f"<protein_summary_header {lists}"
    )
    copy = tmp_path / "a.pep.xml"
    [header] = elements(
        write_made_up_proteins(saved(tmp_path, text, "a.prot.xml"), pepxml=copy), "protein_summary_header"
    )
    names = [str(copy) if name == "COPY" else name for name in expected]
    assert (header.get("source_files"), header.get("source_files_alt")) == (" ".join(names), "+".join(names))


def test_the_sequences_that_count_are_those_of_xpress(tmp_path):
    peptides = [("BK", 0.6, 0.8), ("SHAREDK", 0.5, 1), ("DOUBTFULK", 1, 0.79), ("AK", 1, 1), ("BK", 0.9, 0.9)]
    groups = protein("P1", peptides, 0.2) + protein("P2", peptides, 0.19)
    likely, unlikely = read_proteins(saved(tmp_path, protxml(groups))).proteins
    assert list(likely.counted_sequences().items()) == [("BK", 0.9), ("AK", 1.0)]
    assert unlikely.counted_sequences() == {}


def test_an_impossible_number_is_refused_by_line_and_protein(tmp_path):
    with pytest.raises(TppquantError, match=r"line 7: protein 'P1'.*'0,5'"):
        read_proteins(saved(tmp_path, protxml(protein(peptides=[("AK", "0,5", 1)]))))
