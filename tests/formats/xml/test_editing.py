"""The edit keeps every byte that is not ours, in any form that a document takes."""

import gzip
import re
import shutil
import tempfile
from collections import Counter
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from tests.support.documents import (
    elements,
    hit,
    pepxml,
    plain_bytes,
    protein,
    protxml,
    psms_of,
    query,
    saved,
    without_times,
    write_made_up_proteins,
    write_made_up_psms,
)
from tppquant.errors import TppquantError
from tppquant.formats.atomic import Stamp
from tppquant.formats.tpp.annotated_psms import read_annotated_psms
from tppquant.formats.tpp.pepxml import PEPXML
from tppquant.formats.tpp.protxml import PROTXML, read_proteins
from tppquant.formats.xml import stream as xml_stream
from tppquant.formats.xml.edit import rewrite

PEPTIDES = pepxml(
    query(1, hit(protein="Protéine -> α") + hit("SECONDK", rank=2))  # noqa: RUF001
    + query(2, "")
    + query(3, '<search_hit hit_rank="1" peptide="EMPTYK" protein="a/>b" calc_neutral_pep_mass="1"/>\n')
    + query(4, hit().replace("</search_hit>", '<parameter name="a" value="b"/>\n</search_hit>'))
)
PROTEINS = protxml(
    protein("Protéine -> α") + protein("P2") + '<protein_group>\n<protein probability="1"/>\n</protein_group>\n'  # noqa: RUF001
)
ASIDE = '<analysis_result analysis="xpress"></search_hit><protein><spectrum_query>'
FORMS = {
    "indented": lambda text: re.sub(r"\n(?=<)", "\n \t", text),
    "trailing spaces": lambda text: text.replace(">\n", ">  \n"),
    "blank lines": lambda text: text.replace("\n", "\n\n"),
    "wrapped tags": lambda text: text.replace('" ', '"\n   '),
    "spaced tags": lambda text: re.sub(r"(</\w+)>", r"\1 >", text).replace('"/>\n', '" />\n'),
    "single quotes": lambda text: text.replace('"', "'"),
    "no namespace": lambda text: re.sub(r"xmlns=\S+XML.", "", text),
    "prefixed": lambda text: (
        re.sub(r"<(/?)(?=[a-z])", r"<\1p:", text).replace("xmlns=", "xmlns:p=") if "xmlns" in text else text
    ),
    "comments": lambda text: text.replace(">\n<", f"><!--{ASIDE}-->\n<"),
    "cdata and text": lambda text: re.sub(r"(?=</(p:)?(search_hit|protein)\s*>\s)", f"<![CDATA[{ASIDE}]]>note", text),
    "doctype": lambda text: text.replace("?>", '?><?xml-stylesheet href="a.xsl"?><!DOCTYPE a SYSTEM "a>.dtd">', 1),
}
ENCODINGS = [
    ("UTF-8", "utf-8", ""),
    ("UTF-8", "utf-8", "\ufeff"),
    ("ISO-8859-1", "latin-1", ""),
    ("windows-1252", "cp1252", ""),
    ("Shift_JIS", "shift_jis", ""),
    ("UTF-16", "utf-16-le", "\ufeff"),
    ("UTF-16", "utf-16-be", "\ufeff"),
    ("UTF-16LE", "utf-16-le", ""),
]


@st.composite
def forms_of(draw, text):
    chosen = draw(st.sets(st.sampled_from(list(FORMS))))
    for name, change in FORMS.items():
        text = change(text) if name in chosen else text
    declared, codec, mark = draw(st.sampled_from(ENCODINGS))
    text = text.replace("\n", draw(st.sampled_from(["\n", "\r\n", "\r", " "]))).replace("UTF-8", declared)
    data = (mark + text).encode(codec, "xmlcharrefreplace")
    return gzip.compress(data) if draw(st.booleans()) else data, codec


def stripped(path, dialect, analyses=("xpress", "tppquant")):
    rewrite(Stamp.of(path), path, dialect, analyses, lambda block: ())
    return plain_bytes(path)


def lines_survive(before, after):
    remaining = iter(after.splitlines(keepends=True))
    return all(line in remaining for line in before.splitlines(keepends=True))


@settings(max_examples=120)
@given(forms_of(PEPTIDES), st.sampled_from([61, 700, 1 << 20]))
def test_removing_our_blocks_gives_back_the_pepxml(form, read_bytes):
    with tempfile.TemporaryDirectory() as folder, patch.object(xml_stream, "READ_BYTES", read_bytes):
        path = saved(Path(folder), form[0])
        before = plain_bytes(path)
        assert psms_of(path)[0].proteins == ("Protéine -> α",)  # noqa: RUF001
        write_made_up_psms(path)
        assert path.read_bytes().startswith(b"\x1f\x8b") == form[0].startswith(b"\x1f\x8b")
        hits = elements(path, "search_hit")
        assert [len(found.findall("*/{*}xpressratio_result")) for found in hits] == [1, 0, 1, 1]
        assert len({etree.QName(each).namespace for each in elements(path, "*")}) == 1
        assert read_annotated_psms([path]).psms["heavy_to_light"].tolist() == [0.25] * 3
        first = plain_bytes(path).decode(form[1]).encode()
        assert without_times(plain_bytes(write_made_up_psms(path)).decode(form[1]).encode()) == without_times(first)
        assert stripped(path, PEPXML) == before


@given(forms_of(PROTEINS), st.sampled_from([61, 700, 1 << 20]))
def test_removing_our_blocks_gives_back_the_protxml(form, read_bytes):
    with tempfile.TemporaryDirectory() as folder, patch.object(xml_stream, "READ_BYTES", read_bytes):
        path = saved(Path(folder), form[0])
        before, proteins = plain_bytes(path), read_proteins(path).proteins
        write_made_up_proteins(write_made_up_proteins(path))
        assert [len(found.findall("*/{*}XPressRatio")) for found in elements(path, "protein")] == [1, 1, 1]
        assert read_proteins(path).proteins == proteins
        assert stripped(path, PROTXML) == before


def schema_errors(schema, path):
    schema.validate(etree.fromstring(plain_bytes(path)))
    return Counter(
        error.message for error in schema.error_log if "xpressratio_summary', attribute 'massdiff'" not in error.message
    )


@pytest.mark.parametrize(
    ("kind", "xsd", "dialect", "write"),
    [
        ("pepxml", "pepXML_v122.xsd", PEPXML, write_made_up_psms),
        ("protxml", "protXML_v8.xsd", PROTXML, write_made_up_proteins),
    ],
)
def test_every_sample_keeps_its_lines_and_gains_no_schema_error(shared, tmp_path, kind, xsd, dialect, write):
    schema = etree.XMLSchema(file=shared / "schemas" / xsd)
    for sample in (shared / "formats" / kind).iterdir():
        path = shutil.copyfile(sample, tmp_path / sample.name)
        had_xpress = sample.name.startswith("xpress-")
        before = stripped(path, dialect) if had_xpress else plain_bytes(sample)
        errors = schema_errors(schema, path)
        after = plain_bytes(write(path))
        assert lines_survive(before, after), sample.name
        assert (b"\r\n" in after) == (b"\r\n" in before), sample.name
        assert not schema_errors(schema, path) - errors, sample.name
        assert stripped(path, dialect) == before, sample.name


@pytest.mark.parametrize("channels", [("light", "heavy"), ("light",)])
def test_every_kind_of_result_is_valid(shared, tmp_path, channels):
    schema = etree.XMLSchema(file=shared / "schemas" / "pepXML_v122.xsd")
    with_parameter = hit(probability=None, children='<parameter name="a" value="b"/>\n')
    path = saved(tmp_path, pepxml("".join(query(scan, with_parameter) for scan in range(1, 8))))
    assert not schema_errors(schema, path)
    statuses = ["light_only", "heavy_only", "no_signal", "mixed_labels", "quantified", "quantified", "quantified"]
    light, heavy = [1e6, 0, 0, float("nan"), 1e-3, 1e12, 1], [0, 1e6, 0, float("nan"), 1e9, 1, 1]
    write_made_up_psms(path, channels=channels, status=statuses, light=light, heavy=heavy)
    assert not schema_errors(schema, path)


@pytest.mark.parametrize("name", ["xpress-dimethyl.pep.xml", "xpress-silac-header.pep.xml"])
def test_xpresss_own_blocks_are_replaced_not_doubled(shared, tmp_path, name):
    path = write_made_up_psms(shutil.copyfile(shared / "formats" / "pepxml" / name, tmp_path / name))
    assert [found.get("author") for found in elements(path, "xpressratio_summary")] == ["tppquant"]
    assert len(elements(path, "xpressratio_timestamp")) == len(elements(path, "msms_run_summary"))
    assert [found.get("decimal_ratio") for found in elements(path, "xpressratio_result")] == ["4.00000"] * len(
        psms_of(path)
    )


def test_labelled_and_label_free_blocks_leave_each_other_alone(tmp_path):
    path = saved(tmp_path, pepxml())
    for channels in [("light", "heavy"), ("light",)] * 2:
        write_made_up_psms(path, channels=channels)
    assert [len(elements(path, name)) for name in ("xpressratio_result", "xpresslabelfree_result")] == [2, 2]
    assert len(elements(path, "analysis_timestamp")) == 4


def test_a_gzipped_file_is_the_same_bytes_for_the_same_time(tmp_path, monkeypatch):
    monkeypatch.setattr("tppquant.formats.tpp.xpress_text.now", lambda: "2026-01-02T03:04:05")
    path = saved(tmp_path, gzip.compress(pepxml().encode()), "a.pep.xml.gz")
    first = write_made_up_psms(path).read_bytes()
    assert first[4:8] == b"\0\0\0\0"  # gzip's own time
    assert write_made_up_psms(path).read_bytes() == first


def test_text_from_the_file_stays_text(tmp_path):
    path = saved(tmp_path, pepxml(query(1, hit("&lt;a b=&quot;&amp;&#10;&#945;"))).replace("UTF-8", "ISO-8859-1"))
    assert elements(write_made_up_psms(path), "tppquant_result")[0].get("form") == '<a b="&\n\u03b1'


def test_elements_out_of_place_are_refused_rather_than_copied_twice(tmp_path):
    text = protxml().replace("</protein_summary_header>", protein() + "</protein_summary_header>")
    with pytest.raises(TppquantError, match="not in the order"):
        write_made_up_proteins(saved(tmp_path, text))
    assert (tmp_path / "a.pep.xml").read_text() == text
