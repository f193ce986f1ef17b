"""The modified sites of proteins, from the marks on their peptides. docs/sites.md describes the columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tppquant.labels.modified_sites import Marks
from tppquant.rollup.places import Database, Named, Place, find_places
from tppquant.table import Table, text_column
from tppquant.wording import counted

_FLANK = 7
_FIRST_COLUMNS = ("protein", "position", "residue", "modification", "window")


class Sites(NamedTuple):
    """A row for each modified residue, or combination of them on one peptide, in order of protein and position."""

    table: Table  # the columns that say which site it is
    of_member: np.ndarray  # the row of each PSM or ion that was given, or -1
    positions: list[tuple[int, ...]]
    notes: list[str]

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def first_columns(self) -> Table:
        """Those that stand before the values in sites.tsv."""
        return {name: self.table[name] for name in _FIRST_COLUMNS}


class _Key(NamedTuple):
    protein: str
    positions: tuple[int, ...]
    names: tuple[str, ...]
    termini: tuple[str, ...]  # "N-term" or "C-term" for a mark that is not on the residue's side chain


def find_sites(sequences: Sequence[str], marks: Sequence[Marks], named: Named, database: Database | None) -> Sites:
    """Peptides that put the same marks on the same residues of their first protein are one site."""
    forms = dict.fromkeys((sequence, own) for sequence, own in zip(sequences, marks, strict=True) if own)
    places = find_places({sequence for sequence, _ in forms}, named, database)
    members: dict[_Key, list[tuple[str, Marks]]] = {}
    for sequence, own in sorted(forms):
        if places[sequence]:
            members.setdefault(_key(sequence, own, places[sequence][0]), []).append((sequence, own))
    keys = sorted(members)
    row_of = {form: row for row, key in enumerate(keys) for form in members[key]}
    described = [_described(key, members[key], places) for key in keys]
    table: Table = {
        name: text_column(each[at] for each in described)
        for at, name in enumerate((*_FIRST_COLUMNS, "proteins", "places"))
    }
    table["sites"] = np.array([len(set(key.positions)) for key in keys], np.int64)
    table["protein_length"] = np.array([len(places[members[key][0][0]][0].residues) or np.nan for key in keys], float)
    of_member = np.array([row_of.get(form, -1) for form in zip(sequences, marks, strict=True)], np.int64)
    return Sites(table, of_member, [key.positions for key in keys], _lacking_notes(places, database))


def _positions(sequence: str, marks: Marks, place: Place) -> tuple[int, ...]:
    """A mark on a terminus is counted at the residue there."""
    return tuple(place.start - 1 + min(max(mark.position, 1), len(sequence)) for mark in marks)


def _key(sequence: str, marks: Marks, place: Place) -> _Key:
    termini = ("N-term" if not mark.position else "C-term" if mark.position > len(sequence) else "" for mark in marks)
    return _Key(place.protein, _positions(sequence, marks, place), tuple(mark.name for mark in marks), tuple(termini))


def _described(key: _Key, members: list[tuple[str, Marks]], places: dict[str, list[Place]]) -> tuple[str, ...]:
    sequence = max((sequence for sequence, _ in members), key=len)
    first = places[sequence][0]
    # Without the protein, a window has the peptide's residues and an X for the others.
    residues = first.residues or "X" * min(first.start - 1, _FLANK) + sequence + "X" * _FLANK
    before = 0 if first.residues else max(first.start - 1 - _FLANK, 0)
    padded = "_" * _FLANK + residues + "_" * _FLANK
    windows = [padded[position - 1 - before :][: 2 * _FLANK + 1] for position in key.positions]
    everywhere = dict.fromkeys(
        (place.protein, _positions(each, marks, place)) for each, marks in members for place in places[each]
    )
    return (
        key.protein,
        ";".join(map(str, key.positions)),
        ";".join(window[_FLANK] for window in windows),
        ";".join(map(_modification, key.names, key.termini)),
        ";".join(windows),
        ";".join(dict.fromkeys(protein for protein, _ in everywhere)),
        ";".join(f"{protein}:{'+'.join(map(str, positions))}" for protein, positions in everywhere),
    )


def _modification(name: str, terminus: str) -> str:
    """A bare mass goes in brackets, where a spreadsheet does not take it for a number."""
    return (f"[{name}]" if name.startswith(("+", "-")) else name) + f" ({terminus})" * bool(terminus)


def _lacking_notes(places: dict[str, list[Place]], database: Database | None) -> list[str]:
    if database is None:
        lacking = sum(not own for own in places.values())
        return [f"The search gives no position for {counted(lacking, 'modified peptide')}; --fasta would."] * bool(
            lacking
        )
    lacking = sum(not own or not own[0].residues for own in places.values())
    said = f"{database.path.name} lacks {lacking:,} of the {counted(len(places), 'modified peptide')}"
    if 2 * lacking > len(places):
        return [f"{said}, so it is probably not the database that was searched."]
    return [f"{said}."] * bool(lacking)
