"""The rank-1 hits of a pepXML's queries: finding them in a block, and reading them in columns."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise, repeat
from math import nan
from operator import not_
from typing import NamedTuple

import numpy as np

from tppquant.formats.mobility import mobility_in_title
from tppquant.formats.scores import meaning_of, read_localisation, shift_in
from tppquant.formats.xml.tag_index import TagIndex
from tppquant.formats.xml.tags import Block, floats, measures, number
from tppquant.identifications.table import Localisation, SiteMasses
from tppquant.table import Table, text_column

_OF_QUERY = "spectrum spectrumNativeID native_id start_scan retention_time_sec assumed_charge precursor_neutral_mass"
_OF_QUERY += " compensation_voltage ion_mobility"
_OF_HIT = "peptide protein peptide_next_aa calc_neutral_pep_mass"
_NATIVE_ID = re.compile(r"(?:\w+=\S+ )*(?:scan|scanId|index|spectrum|experiment|file|scanEnd)=\S+")
_USELESS_SCORE = re.compile(r' name="(?!expect|EValue|evalue|e-value|[^"]*[qQ].?[vV]alue|[^"]*&)')

Judge = Callable[[tuple[str, ...]], tuple[tuple[str, ...], bool]]  # one copy of a list of proteins; is it a decoy?


def top_hits(
    block: Block, names: str = ""
) -> Iterator[tuple[re.Match[str], int, re.Match[str] | None, int, tuple[str, ...]]]:
    """Finds the first hit of rank 1 in each query. Readers and writers share this, so they mean the same hit.

    For each run's header and query: its tag and end, any hit's tag, where its children end, and its values of
    `hit_rank` and `names`.
    """
    tags, read = block.tags, block.reader_of(f"hit_rank {names}").read
    hits_in, next_close = block.opening("search_hit").finditer, block.either("search_hit").search
    sections = list(block.find("spectrum_query|msms_run_summary"))
    for tag, stop in zip(sections, [*(tag.start() for tag in sections[1:]), len(tags)], strict=False):
        if tag[1] == "msms_run_summary":
            yield tag, stop, None, 0, ()
            continue
        stop = tags.rfind("spectrum_query", tag.end(), stop)  # in its closing tag, if it has one
        if stop < 0 and tags[block.tag_end(tag.end()) - 2] != "/":
            raise block.error(tag.start(), "this spectrum_query holds another query or run")
        for hit in hits_in(tags, tag.end(), stop):
            values = read(tags, hit.end())
            if values[0] == "1" or values[0].strip(" +").lstrip("0") in ("", "1"):
                close = next_close(tags, hit.end(), stop)  # the next hit's opening, after an empty-element tag
                end = close.start() if close and tags[close.start() + 1] == "/" else block.tag_end(hit.end())
                yield tag, stop, hit, end, values
                break
        else:
            yield tag, stop, None, 0, ()


class Places(NamedTuple):
    """A row for each query of a block that has a hit."""

    query_number: np.ndarray  # among all the block's queries
    query: np.ndarray  # where the name of its tag ends
    hit: np.ndarray  # likewise
    end: np.ndarray  # of the hit's children
    values: np.ndarray  # (rows, `_OF_HIT`)

    def take(self, rows: slice) -> "Places":
        return Places(*(column[rows] for column in self))


def find_hits(index: TagIndex) -> Places:
    """The hits that `top_hits` finds."""
    if (usual := _first_hits(index)) is not None:
        return usual
    queries = (found for found in top_hits(index.block, _OF_HIT) if found[0][1] == "spectrum_query")
    rows = [((at, tag.end(), hit.end(), end), own[1:]) for at, (tag, _, hit, end, own) in enumerate(queries) if hit]
    query_number, query, hit, end = np.array([row[0] for row in rows], np.int64).reshape(-1, 4).T
    return Places(query_number, query, hit, end, np.array([row[1] for row in rows], object).reshape(-1, 4))


def _first_hits(index: TagIndex) -> Places | None:
    """None unless all is as programs usually write it: each query and hit has a closing tag, and rank 1 comes first."""
    queries, hits = index.find("spectrum_query"), index.find("search_hit")
    query_ends, hit_ends = index.find("/spectrum_query").start, index.find("/search_hit").start
    if not (_alternate(queries.start, query_ends) and _alternate(hits.start, hit_ends)):
        return None
    runs = index.find("msms_run_summary").start
    if (np.searchsorted(queries.start, runs) != np.searchsorted(query_ends, runs)).any():
        return None
    first = np.searchsorted(hits.start, queries.start)
    rows = np.flatnonzero(first < np.searchsorted(hits.start, query_ends))
    first = first[rows]
    ranks, *values = index.block.columns(hits.name_end[first], f"hit_rank {_OF_HIT}")
    if set(ranks) - {"1"}:
        return None
    return Places(rows, queries.name_end[rows], hits.name_end[first], hit_ends[first], np.array(values, object).T)


def _alternate(opening: np.ndarray, closing: np.ndarray) -> bool:
    return len(opening) == len(closing) and bool((opening < closing).all() and (closing[:-1] < opening[1:]).all())


class Hits:
    """Some hits of one run. Every number in them is checked at once: an impossible one is a ValueError."""

    def __init__(self, index: TagIndex, places: Places, judge: Judge, every_score: bool) -> None:
        self.index, self.block, self.places, self.count = index, index.block, places, len(places.hit)
        self.sequence, self._leader, _, calculated_da = places.values.T.tolist()
        of_query = self.block.columns(places.query, _OF_QUERY)
        self.spectrum, *self._native_ids, scan, seconds, charge, precursor_da, volts, self._mobility = of_query
        self._sites = self._read_sites()
        self._read_scores(every_score)
        scans, charges = [int(each or 0) for each in scan], list(map(int, charge))
        if max(map(abs, scans)) >= 2**62 or max(map(abs, charges)) >= 1000:
            raise ValueError(f"scan {scan[0]} at charge {charge[0]}")  # reported only for a single hit
        self.scan, self.charge = np.array(scans, np.int64), np.array(charges, np.int64)
        self.retention_seconds, self.calculated_mass_da = measures(seconds), measures(calculated_da)
        self.precursor_mass_da, self.faims_volts = measures(precursor_da), floats(volts)
        names = list(zip(self._leader))
        rows, (others,) = self._children("alternative_protein", "protein")
        for row, first, last in _stretches(rows):
            names[row] += tuple(others[first:last])
        self.proteins, decoy = zip(*map(judge, names), strict=True)
        self.decoy = np.array(decoy, bool)

    def last_child(self, name: str) -> np.ndarray:
        """Where the name of each hit's last such tag ends, or -1."""
        rows, tags = self._within(name)
        last = np.full(self.count, -1)
        np.maximum.at(last, rows, tags)
        return last

    def columns(self, known_sites: dict[SiteMasses, SiteMasses]) -> Table:
        """For `Identifications`. `known_sites` keeps one copy of each, as most recur thousands of times."""
        sites, (native_ids, other_ids) = self._site_masses(), self._native_ids
        objects: dict[str, Iterable[object]] = {
            "spectrum": self.spectrum,
            "native_id": [
                own or other or (spectrum if "=" in spectrum and _NATIVE_ID.fullmatch(spectrum) else "")
                for spectrum, own, other in zip(self.spectrum, native_ids, other_ids, strict=True)
            ],
            "sequence": self.sequence,
            "site_masses_da": map(known_sites.setdefault, sites, sites),
            "proteins": self.proteins,
            "localisation": self._localisations(),
        }
        mobility = [
            number(text) if text else mobility_in_title(spectrum)
            for text, spectrum in zip(self._mobility, self.spectrum, strict=True)
        ]
        score, score_name = np.full(self.count, nan), np.full(self.count, "", object)
        for row, (_, value, name) in self._scores.items():
            score[row], score_name[row] = value, name
        return {name: np.fromiter(values, object, self.count) for name, values in objects.items()} | {
            "scan": self.scan,
            "retention_seconds": self.retention_seconds,
            "charge": self.charge,
            "calculated_mass_da": self.calculated_mass_da,
            "precursor_mass_da": self.precursor_mass_da,
            "ends_protein": self.places.values[:, 2] == "-",
            "probability": self.probability,
            "expect": self.expect,
            "q_value": self.q_value,
            "score": score,
            "score_name": score_name,
            "decoy": self.decoy,
            "faims_volts": self.faims_volts,
            "ion_mobility": np.array(mobility),
        }

    def add_headers(self, headers: dict[str, str]) -> None:
        """The descriptions of the proteins, where there is none yet."""
        text, read = self.block.tags, self.block.reader_of("protein protein_descr").read
        rows, tags = self._within("alternative_protein")
        others = {row: tags[first:last].tolist() for row, first, last in _stretches(rows)}
        for row, (leader, hit) in enumerate(zip(self._leader, self.places.hit.tolist(), strict=True)):
            for tag in others.get(row, ()):
                if text.find("protein_descr", tag, text.find("<", tag)) >= 0:
                    name, description = read(text, tag)
                    headers[name] = headers.get(name) or description
            if leader not in headers:
                headers[leader] = read(text, hit)[1]

    def _within(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        return self.index.within(name, self.places.hit, self.places.end)

    def _children(self, name: str, attributes: str) -> tuple[np.ndarray, Sequence[Sequence[str]]]:
        """The row of each such tag's hit, and the columns of its attributes."""
        rows, tags = self._within(name)
        return rows, self.block.columns(tags, attributes)

    def _read_sites(self) -> list[np.ndarray]:
        """The row, position and mass of each modified residue and terminus."""
        c_terminus = np.fromiter(map(len, self.sequence), np.int64, self.count) + 1
        rows, (n_masses, c_masses) = self._children("modification_info", "mod_nterm_mass mod_cterm_mass")
        parts = []
        for position, masses in ((np.zeros_like(rows), n_masses), (c_terminus[rows], c_masses)):
            stated = np.fromiter(map(bool, masses), bool, len(masses))
            parts.append((rows[stated], position[stated], measures(list(filter(None, masses)))))
        rows, (positions, masses) = self._children("mod_aminoacid_mass", "position mass")
        numbers, masses_da = list(map(int, positions)), measures([mass or "none" for mass in masses])
        position = np.array(numbers)  # of objects, if one is huge
        for at in np.flatnonzero((position < 0) | (position > c_terminus[rows])):
            raise ValueError(f"position {numbers[at]} in {self.sequence[rows[at]]}")
        parts.append((rows, position.astype(np.int64), masses_da))
        return [np.concatenate(column) for column in zip(*parts, strict=True)]

    def _site_masses(self) -> list[SiteMasses]:
        order = np.lexsort(self._sites[::-1])
        rows, positions, masses_da = (column[order] for column in self._sites)
        sites = tuple(zip(positions.tolist(), masses_da.tolist(), strict=True))
        bounds = np.searchsorted(rows, np.arange(self.count + 1)).tolist()
        return [sites[first:last] for first, last in pairwise(bounds)]

    def _read_scores(self, every_score: bool) -> None:
        rows, (values,) = self._children("peptideprophet_result", "probability")
        self.probability = self._by_row(rows, floats(values))
        rows, tags = self._within("search_score")
        if not every_score:
            useless = map(_USELESS_SCORE.match, repeat(self.block.tags), tags.tolist())
            useful = np.fromiter(map(not_, useless), bool, len(tags))
            rows, tags = rows[useful], tags[useful]
        names, texts = map(text_column, self.block.columns(tags, "name value"))
        kind_of = {name: meaning_of(name)[0] for name in set(names)}
        kinds = text_column(map(kind_of.__getitem__, names))
        self.expect, self.q_value = (
            self._by_row(rows[own], floats(texts[own].tolist())) for own in (kinds == "expect", kinds == "q_value")
        )
        self._scores: dict[int, tuple[int, float, str]] = {}  # the rank, value and name of the best for ranking decoys
        for at in np.flatnonzero((kinds == "score") & (texts != "")) if every_score else ():
            _, sign, rank = meaning_of(names[at])
            score = rank, sign * float(texts[at]), names[at]
            self._scores[rows[at]] = min(self._scores.get(rows[at], score), score)

    def _by_row(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """NaN for a hit without a value. Of two, the later counts."""
        column, last = np.full(self.count, nan), np.diff(rows, append=self.count) > 0
        column[rows[last]] = values[last]
        return column

    def _localisations(self) -> list[Localisation]:
        found: list[Localisation] = [()] * self.count
        rows, (peptides, names) = self._children("ptmprophet_result", "ptm_peptide ptm")
        for row, peptide, name in zip(rows.tolist(), peptides, names, strict=True):
            found[row] += read_localisation(peptide, shift_in(name))
        return found


def _stretches(rows: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """Each of the ascending `rows` once, with where it starts and stops among them."""
    distinct, first, count = np.unique(rows, return_index=True, return_counts=True)
    return zip(distinct.tolist(), first.tolist(), (first + count).tolist(), strict=True)
