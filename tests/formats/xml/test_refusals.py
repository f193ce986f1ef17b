"""Broken and oversized documents get one message with the file and the cause."""

import gzip
import subprocess
import sys

import pytest

from tests.support.documents import hit, pepxml, protxml, psms_of, query, saved
from tppquant.errors import TppquantError
from tppquant.formats.tpp.pepxml import read_pepxml
from tppquant.formats.tpp.protxml import read_proteins
from tppquant.formats.xml import stream as xml_stream

WHOLE = pepxml().encode()
ZIPPED = gzip.compress(WHOLE)
UNDECLARED_XSI = pepxml().replace("summary_xml=", 'xsi:schemaLocation="a b" summary_xml=')


def with_doctype(doctype, protein="P1"):
    return pepxml(query(1, hit(protein=protein))).replace("?>\n", f"?>\n{doctype}\n", 1)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"spectrum\tpeptide\n", "not pepXML"),
        (protxml(), "not pepXML: its root element is <protein_summary>"),
        (pepxml(""), "no spectrum_query"),
        (WHOLE[:-30], "cut short"),
        (WHOLE[:700], "cut short"),
        (WHOLE[:20], "cut short"),
        (WHOLE[:900] + b"\0" * 50 + WHOLE[950:], r"line \d+: damaged"),
        (WHOLE + WHOLE, "line 27: damaged"),
        (ZIPPED[:-20], "gzip file is cut short"),
        (ZIPPED[:-8] + b"\0" * 8, "gzip file is damaged"),
        (pepxml(query(1, hit(protein="R&D"))), "line 9: a bare &"),
        (pepxml(query(1, hit(protein="R & D"))), "line 9: a bare &"),
        (pepxml(query(1, hit(protein="&alpha;"))), "line 9: a bare &"),
        (pepxml(query(1, hit(protein="R&#D"))), "line 9: a bare &"),
        (UNDECLARED_XSI.replace("P1", "R & D"), "line 9: a bare &"),
        (pepxml(query(1, hit(protein="é"))).encode("latin-1"), "line 9: byte 0xE9 is not utf-8"),
        (WHOLE.replace(b"UTF-8", b"klingon"), "encoding klingon is not supported"),
        (WHOLE.replace(b"UTF-8", b"unicode_escape"), "encoding unicode_escape is not supported"),
        (WHOLE.replace(b"UTF-8", b"cp932").replace(b"P1", b"\x87\x90"), "cannot be kept byte for byte"),
        (pepxml(query(1, query(2))), "line 7: this spectrum_query holds another"),
        (pepxml("<a>" * 300 + "</a>" * 300), "nested deeper than the limit of 200"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_a_broken_pepxml_is_refused(tmp_path, data, cause):
    with pytest.raises(TppquantError, match=rf"a\.pep\.xml.*{cause}"):
        read_pepxml(saved(tmp_path, data))


def test_no_cut_is_ever_taken_for_a_whole_file(tmp_path, monkeypatch):
    monkeypatch.setattr(xml_stream, "READ_BYTES", 200)
    for length in range(0, len(WHOLE) - 1, 7):
        with pytest.raises(TppquantError):
            read_pepxml(saved(tmp_path, WHOLE[:length]))


def test_a_missing_file_a_folder_and_the_other_format(tmp_path):
    with pytest.raises(TppquantError, match=r"gone\.xml: cannot be read: No such file"):
        read_pepxml(tmp_path / "gone.xml")
    with pytest.raises(TppquantError, match="cannot be read"):
        read_pepxml(tmp_path)
    with pytest.raises(TppquantError, match="not protXML: its root element is <msms_pipeline_analysis>"):
        read_proteins(saved(tmp_path, WHOLE))


def test_the_line_of_a_fault_far_into_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(xml_stream, "READ_BYTES", 3000)
    text = pepxml(query(1) * 8000 + query(2, hit(protein="R&D")))
    with pytest.raises(TppquantError, match=f"line {6 + 8000 * 9 + 3}: a bare &"):
        read_pepxml(saved(tmp_path, text))


def test_an_undeclared_xsi_prefix_is_accepted(tmp_path):
    assert len(psms_of(saved(tmp_path, UNDECLARED_XSI))) == 2


@pytest.mark.parametrize("entity", ['<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">', '<!ENTITY b SYSTEM "note.txt">'])
def test_entities_are_refused_not_expanded(tmp_path, entity):
    with pytest.raises(TppquantError, match="declares an XML entity"):
        read_pepxml(saved(tmp_path, with_doctype(f"<!DOCTYPE msms_pipeline_analysis [{entity}]>", "&b;")))


def test_an_external_dtd_is_not_loaded(tmp_path):
    dtd = saved(tmp_path, '<!ENTITY b "loaded"> and this would be an error', "pep.dtd")
    path = saved(tmp_path, with_doctype(f'<!DOCTYPE msms_pipeline_analysis SYSTEM "{dtd.as_uri()}">', "&b;"))
    assert psms_of(path)[0].proteins == ("&b;",)


CAPPED = """
import resource, sys
from pathlib import Path
from tppquant.errors import TppquantError
from tppquant.formats.tpp.pepxml import read_pepxml
resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
for name in sys.argv[1:]:
    try:
        read_pepxml(Path(name))
    except TppquantError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs resource limits")
def test_oversized_files_are_refused_under_a_memory_and_time_cap(tmp_path):
    head = WHOLE[: WHOLE.index(b"<spectrum_query")]
    endless = gzip.compress(head + b'<spectrum_query spectrum="') + gzip.compress(b"a" * 10**7) * 1000  # 10 GB
    deep = gzip.compress(head) + gzip.compress(b"<spectrum_query>" * 10**5) * 1000
    long_tag = pepxml(query(1, hit(protein="a" * 11_000_000)))
    paths = [saved(tmp_path, data, f"{number}.xml") for number, data in enumerate([endless, deep, long_tag])]
    done = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True, check=True)
    limits = [line.partition("limit of ")[2] for line in done.stdout.splitlines()]
    assert limits == ["64,000,000 characters", "200", "10,000,000 bytes"]
