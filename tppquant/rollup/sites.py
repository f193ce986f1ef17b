"""The modified sites of proteins, from the marks on their peptides. docs/sites.md describes the columns."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tppquant.labels.modified_sites import Marks, ModifiedSites, site_notes
from tppquant.rollup.canonical import standing, without_isoform
from tppquant.rollup.places import Database, Named, Place, find_places, lacking_proteins
from tppquant.status import Status
from tppquant.table import Table, text_column
from tppquant.wording import counted, first_few

_FLANK = 7
_NAMED_PROTEINS = 3
_FIRST_COLUMNS = ("protein", "position", "residue", "modification", "window")

_SAME_PEAK_WIDTHS = 0.35  # two fits of one peak agree better than this, and two peaks this close are not resolved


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


class Sightings(NamedTuple):
    """The measurements of the members, which in a study are ions and so have one in each run."""

    member: np.ndarray
    run: np.ndarray
    apex_seconds: np.ndarray
    fwhm_seconds: np.ndarray
    psms: np.ndarray  # how many say that it is this member


class SiteMembers(NamedTuple):
    """The sites, and what each PSM or ion is to them."""

    sites: Sites
    marked: ModifiedSites
    why_not: np.ndarray  # the Status of one that does not speak for its site, else 0

    @property
    def notes(self) -> list[str]:
        return [*self.sites.notes, *site_notes(self.marked)]

    @property
    def localisation(self) -> np.ndarray:
        """The best of each site."""
        best, rows = np.full(len(self.sites), np.nan), self.sites.of_member >= 0
        np.fmax.at(best, self.sites.of_member[rows], self.marked.localisation[rows])
        return best


class SitePsms(NamedTuple):
    """A row for each PSM that speaks of a site, sorted by site."""

    site: np.ndarray  # rows of the sites table
    psm: np.ndarray  # rows of the psms table
    counts: np.ndarray  # bool: the site's value or bound rests on it; in a triplex, that of heavy/light
    reason: np.ndarray  # the `Reason` why it does not, or 0


def site_members(
    sequences: Sequence[str], marked: ModifiedSites, named: Named, database: Database | None, least_sure: float,
    seen: Sightings,
) -> SiteMembers:  # fmt: skip
    """A member speaks for its site unless its place is unsure, or it mostly shares its peak with an isomer."""
    sites, unsure = find_sites(sequences, marked.marks.tolist(), named, database), marked.localisation < least_sure
    rows = ((sites.of_member >= 0) & ~unsure)[seen.member]
    member, run, apex_seconds, fwhm_seconds, psms = (column[rows] for column in seen)
    kinds = (
        (where, sequences[each], *sorted(mark.name for mark in marked.marks[each]))
        for where, each in zip(run.tolist(), member.tolist(), strict=True)
    )
    shared = on_shared_peaks(kinds, apex_seconds, fwhm_seconds, sites.of_member[member], psms)
    mostly_shared = np.bincount(member, shared - 0.5, len(marked)) > 0
    return SiteMembers(sites, marked, np.select([unsure, mostly_shared], [Status.UNSURE_SITE, Status.INTERFERENCE], 0))


def set_aside(protein: np.ndarray, regulated: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """The peptides whose modification may be `regulated`, of the proteins that have other `measured` ones."""
    return np.asarray(regulated & np.isin(protein, protein[measured & ~regulated]))


def find_sites(sequences: Sequence[str], marks: Sequence[Marks], named: Named, database: Database | None) -> Sites:
    """Peptides that put the same marks on the same residues of their first protein are one site."""
    forms = dict.fromkeys((sequence, own) for sequence, own in zip(sequences, marks, strict=True) if own)
    places = find_places({sequence for sequence, _ in forms}, named, database)
    members: dict[_Key, list[tuple[str, Marks]]] = {}
    for sequence, own in sorted(forms):
        if places[sequence]:
            members.setdefault(_key(sequence, own, places[sequence][0]), []).append((sequence, own))
    _join_isoforms(members, places)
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
    notes = _lacking_notes(places, database) + _lacking_protein_notes(named, database)
    return Sites(table, of_member, [key.positions for key in keys], notes)


def _join_isoforms(members: dict[_Key, list[tuple[str, Marks]]], places: dict[str, list[Place]]) -> None:
    """A longer peptide that only an isoform has is of the same site as a shorter one that its protein has too."""
    for key in sorted(members, key=lambda key: standing(key.protein)):
        for sequence, marks in list(members.get(key, ())):
            for place in places[sequence][1:]:
                if place.protein != key.protein and without_isoform(place.protein) == without_isoform(key.protein):
                    members[key] += members.pop(_key(sequence, marks, place), [])


def _positions(sequence: str, marks: Marks, place: Place) -> tuple[int, ...]:
    """A mark on a terminus is counted at the residue there."""
    return tuple(place.start - 1 + min(max(mark.position, 1), len(sequence)) for mark in marks)


def _key(sequence: str, marks: Marks, place: Place) -> _Key:
    termini = ("N-term" if not mark.position else "C-term" if mark.position > len(sequence) else "" for mark in marks)
    return _Key(place.protein, _positions(sequence, marks, place), tuple(mark.name for mark in marks), tuple(termini))


def _described(key: _Key, members: list[tuple[str, Marks]], places: dict[str, list[Place]]) -> tuple[str, ...]:
    sequence = max((sequence for sequence, _ in members if places[sequence][0].protein == key.protein), key=len)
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


def _lacking_protein_notes(named: Named, database: Database | None) -> list[str]:
    if database is None:
        return []
    lacking, searched = lacking_proteins(named, database)
    return [
        f"{database.path.name} lacks {len(lacking):,} of the {counted(searched, 'protein')} that the search names "
        f"({first_few(lacking, _NAMED_PROTEINS)}). Their sites may be missing, or be listed under another protein."
    ] * bool(lacking)


def on_shared_peaks(
    kinds: Iterable[Hashable], apex_seconds: np.ndarray, fwhm_seconds: np.ndarray, site: np.ndarray, psms: np.ndarray
) -> np.ndarray:
    """The measurements on a peak that an isomer has as good a claim to. Isomers in one run are of one kind.

    Positional isomers have one mass, so on one chromatographic peak they cannot have ratios of their own.
    A site that also has a peak to itself was misplaced here, and so was one with at most half the other's `psms`.
    """
    isomers = defaultdict(list)
    for row, kind in enumerate(kinds):
        if np.isfinite(apex_seconds[row]):
            isomers[kind].append(row)
    shared = np.zeros(len(site), bool)
    for rows in (np.array(rows) for rows in isomers.values() if len(set(site[rows].tolist())) > 1):
        rows = rows[np.argsort(apex_seconds[rows], kind="stable")]
        apart = np.diff(apex_seconds[rows]) > _SAME_PEAK_WIDTHS * np.nan_to_num(fwhm_seconds[rows[1:]])
        peaks = np.split(rows, np.flatnonzero(apart) + 1)
        claims = [Counter(np.repeat(site[peak], psms[peak]).tolist()) for peak in peaks]
        settled = {own for claim in claims if len(claim) == 1 for own in claim}
        for peak, claim in zip(peaks, claims, strict=True):
            ranked = Counter({own: count for own, count in claim.items() if own not in settled} or claim).most_common(2)
            clear = len(ranked) == 1 or ranked[0][1] >= 2 * ranked[1][1]
            shared[peak] = site[peak] != ranked[0][0] if clear else True
    return shared
