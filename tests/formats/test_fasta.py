"""FASTA files, as users have them."""

import gzip
import os
import tracemalloc
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tppquant import TppquantError
from tppquant.formats import fasta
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
        b">sp|P1|ONE 5'->3' exonuclease >gi|2 #1; more\nMELV\nISK>two A>G\nACDR",
        b">sp|P1|ONE\nMELVISK*\x1a\xef\xbb\xbf>two\nACDR",
        b">sp|P1|ONE\nMELVISK# the next file, old -> new\n  >two\nACDR",
        gzip.compress(b">sp|P1|ONE\nMELVISK", mtime=0) + gzip.compress(b">two\nACDR", mtime=0),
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


@given(
    st.lists(
        st.tuples(st.text("ab >;#", max_size=5), st.text("ACK", min_size=1, max_size=9), st.booleans()), min_size=1
    ),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_joined_files_give_the_proteins_of_each(tmp_path, entries, newline, encoding):
    files = [
        newline.join([f">P{number} {about}", chain[:4], *[chain[4:]] * (len(chain) > 4), *[""] * ended])
        for number, (about, chain, ended) in enumerate(entries)
    ]
    (tmp_path / "db").write_bytes(b"".join(text.encode(encoding) for text in files))
    assert read_fasta(tmp_path / "db")[1:] == ([f"P{n}" for n in range(len(entries))], [each[1] for each in entries])


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(("start", "lines", "cause"), [(b">a\n", 330_000, "too large"), (b"<", 300_000, "not begin")])
def test_a_large_file_is_refused_without_being_held(tmp_path, monkeypatch, pack, start, lines, cause):
    monkeypatch.setattr(fasta, "MAX_BYTES", 20_000_000)
    (tmp_path / "db").write_bytes(pack(start + (b"A" * 60 + b"\n") * lines))
    tracemalloc.start()
    try:
        with pytest.raises(TppquantError, match=cause):
            read_fasta(tmp_path / "db")
        assert tracemalloc.get_traced_memory()[1] < 8_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.skipif(os.name == "nt", reason="a pipe has no path")
def test_a_pipe_is_read():
    out, into = os.pipe()
    os.write(into, PLAIN.encode())
    os.close(into)
    assert read_fasta(Path(f"/dev/fd/{out}")).sequences == ["MELVISK", "ACDR"]
    os.close(out)
