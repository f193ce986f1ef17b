"""Protein sequences from a FASTA file."""

import io
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from string import digits, whitespace

from tppquant.errors import TppquantError
from tppquant.formats.opening import HEAD_BYTES, encoding_of, opened
from tppquant.rollup.places import Database

MAX_BYTES = 1 << 30
_BYTES_AT_ONCE = 1 << 20
_NO_RESIDUE = str.maketrans("", "", whitespace + digits + "-\x1a\ufeff")
# Anywhere in a line of residues: where two files were joined, the first may have had no last newline.
_HEADER_OR_COMMENT = re.compile("[>;#]")


def read_fasta(path: Path) -> Database:
    """Gzipped or not, in any letter case. A protein's name is the first word of its header."""
    if path.is_file():  # a pipe can be read only once
        for _ in _parts(path):  # to refuse it before any of it is kept
            pass
    data = io.BytesIO()
    data.writelines(_parts(path))
    data.seek(0)
    encoding = encoding_of(data.read(HEAD_BYTES))
    data.seek(0)
    names: list[str] = []
    sequences = []
    for header, residues in _entries(path, io.TextIOWrapper(data, encoding, "replace")):
        names.append(next(iter(header.replace("\ufeff", "").split(None, 1)), f"entry {len(names) + 1}"))
        sequences.append(residues.translate(_NO_RESIDUE).rstrip("*").encode("ascii", "replace").upper().decode())
    if not names:
        raise TppquantError(f"{path}: this is not FASTA: it holds no protein")
    return Database(path, names, sequences)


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
