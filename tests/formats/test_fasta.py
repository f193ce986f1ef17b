"""FASTA files, as users have them."""

import gzip

import pytest

from tppquant import TppquantError
from tppquant.formats.fasta import read_fasta

PLAIN = ">sp|P1|ONE first protein\nMELV\nISK\n>two\nACDR\n"


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode(),
        gzip.compress(PLAIN.encode(), mtime=0),
        PLAIN.replace("\n", "\r\n").encode(),
        PLAIN.replace("\n", "\r").encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        b";a comment\n\n>sp|P1|ONE\tfirst \xe9\nmelv isk*\n\n>two\n1 acdr*",
    ],
)
def test_every_form_gives_the_same_proteins(tmp_path, data):
    (tmp_path / "db").write_bytes(data)
    assert read_fasta(tmp_path / "db")[1:] == (["sp|P1|ONE", "two"], ["MELVISK", "ACDR"])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "no protein"),
        (b"<?xml?>\n>a\nAA", "does not begin"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-12], ""),
        (None, ""),
    ],
)
def test_what_is_not_one_is_named(tmp_path, data, cause):
    if data is not None:
        (tmp_path / "db.fasta").write_bytes(data)
    with pytest.raises(TppquantError, match=rf"db\.fasta: .*{cause}"):
        read_fasta(tmp_path / "db.fasta")
