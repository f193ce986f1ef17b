"""Protein sequences from a FASTA file."""

import re
from pathlib import Path
from string import digits, whitespace

from tppquant.errors import TppquantError
from tppquant.formats.opening import encoding_of, opened
from tppquant.rollup.places import Database

MAX_BYTES = 1 << 30
_NO_RESIDUE = str.maketrans("", "", whitespace + digits + "-\x1a\ufeff")


def read_fasta(path: Path) -> Database:
    """Gzipped or not, in any letter case. A protein's name is the first word of its header."""
    with opened(path) as file:
        data = b"".join(iter(lambda: file.read(1 << 24) if file.tell() <= MAX_BYTES else b"", b""))
    if len(data) > MAX_BYTES:
        raise TppquantError(f"{path}: too large for a protein database, at over {MAX_BYTES >> 20} MB")
    text = "\n" + data.decode(encoding_of(data), "replace").replace("\ufeff", "").replace("\r", "\n")
    before, *entries = re.sub(r"\n[;#][^\n]*", "", text).split("\n>")
    if before.strip() or not entries:
        cause = "it does not begin with a line such as >NAME" if before.strip() else "it holds no protein"
        raise TppquantError(f"{path}: this is not FASTA: {cause}")
    names: list[str] = []
    sequences = []
    for entry in entries:
        header, _, residues = entry.partition("\n")
        names.append(next(iter(header.split(None, 1)), f"entry {len(names) + 1}"))
        sequences.append(residues.translate(_NO_RESIDUE).rstrip("*").encode("ascii", "replace").upper().decode())
    return Database(path, names, sequences)
