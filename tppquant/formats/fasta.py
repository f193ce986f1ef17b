"""Protein sequences and their headers from a FASTA file."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from string import digits, whitespace

from tppquant.errors import TppquantError
from tppquant.formats.opening import HEAD_BYTES, encoding_of, opened, read_errors_named
from tppquant.identifications.catalogue import Catalogue, SearchedDatabase
from tppquant.identifications.headers import MAX_HEADER_CHARACTERS
from tppquant.rollup.places import Database

MAX_BYTES = 1 << 30
_BYTES_AT_ONCE = 1 << 20
_NO_RESIDUE = str.maketrans("", "", whitespace + digits + "-\x1a\ufeff")
# Anywhere in a line of residues: where two files were joined, the first may have had no last newline.
_HEADER_OR_COMMENT = re.compile("[>;#]")


def read_fasta(path: Path) -> Database:
    return read_database(path)[0]


def read_database(path: Path, with_sequences: bool = True) -> tuple[Database, Catalogue]:
    """Gzipped or not, in any letter case. A protein's name is the first word of its header."""
    if _claimed_bytes(path) > MAX_BYTES:
        for _ in _parts(path):  # to refuse it before any of it is kept; a damaged gzip file claims any size
            pass
    database, catalogue = Database(path, [], []), Catalogue(databases=[SearchedDatabase(path.name)])
    for number, (header, residues) in enumerate(_entries(path, _lines(_parts(path))), 1):
        name, *rest = header.replace("\ufeff", "").split(None, 1) or [f"entry {number}"]
        text = "".join(rest)[:MAX_HEADER_CHARACTERS].rstrip()
        if catalogue.headers.setdefault(name, text) != text and name.isalpha():
            catalogue.headers[name] = ""  # as in ">Protein A" and ">Protein B", the first word names neither
        if with_sequences:
            database.names.append(name)
            residues = residues.translate(_NO_RESIDUE).rstrip("*")
            database.sequences.append(residues.encode("ascii", "replace").upper().decode())
    if not catalogue.headers:
        raise TppquantError(f"{path}: this is not FASTA: it holds no protein")
    return database, catalogue


def _claimed_bytes(path: Path) -> int:
    """Unpacked, as far as that shows without reading. A pipe can be read only once, and claims nothing."""
    if not path.is_file():
        return 0
    with read_errors_named(path), path.open("rb") as file:
        packed, size = file.read(2) == b"\x1f\x8b", file.seek(0, io.SEEK_END)
        file.seek(max(size - 4, 0))
        return max(size, int.from_bytes(file.read(), "little") * packed)


def _lines(parts: Iterator[bytes]) -> Iterator[str]:
    head = next(parts)
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding_of(head))("replace"), translate=True)
    begun: list[str] = []
    for part in chain([head], parts):
        *whole, rest = decoder.decode(part).split("\n")
        if whole:
            yield "".join([*begun, whole[0]])
            yield from whole[1:]
            begun.clear()
        begun.append(rest)
    yield "".join([*begun, decoder.decode(b"", final=True)])


def _parts(path: Path) -> Iterator[bytes]:
    """The unpacked bytes, unless they are too many or begin as something else, such as spectra."""
    with opened(path) as file:
        head, size = file.read(HEAD_BYTES), 0
        next(_entries(path, io.TextIOWrapper(io.BytesIO(head), encoding_of(head), "ignore")), None)
        for part in chain([head], iter(partial(file.read, _BYTES_AT_ONCE), b"")):
            size += len(part)
            if size > MAX_BYTES:
                raise TppquantError(f"{path}: too large for a protein database, at over {MAX_BYTES >> 20} MB")
            yield part


def _entries(path: Path, lines: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Each header with the text under it. A header and a comment both reach to the end of their line."""
    header = None
    residues: list[str] = []
    for line in lines:
        mark = _HEADER_OR_COMMENT.search(line)
        before = line[: mark.start()] if mark else line
        if header is not None:
            residues.append(before)
        elif before.replace("\ufeff", "").strip():
            raise TppquantError(f"{path}: this is not FASTA: it does not begin with a line such as >NAME")
        if mark and mark[0] == ">":
            if header is not None:
                yield header, "".join(residues)
            header, residues = line[mark.end() :], []
    if header is not None:
        yield header, "".join(residues)
