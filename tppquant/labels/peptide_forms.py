"""Distinct modified peptides, summed from their sites in array operations."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from tppquant.chemistry.compositions import ATOMS, BARE_SITES, NOTHING
from tppquant.identifications.table import Search, SiteMasses
from tppquant.labels.label import Label
from tppquant.labels.site_reading import SiteReader, SiteReading

# A calculated mass agrees with the sum of its sites within this.
AGREEMENT_DA = 0.05
_UNKNOWN = "?"


# A hit's sequence, site masses and calculated mass.
Hit = tuple[str, SiteMasses, float]


@dataclass
class PeptideForms:
    """A row for each distinct hit."""

    notation: list[str]
    atoms: np.ndarray  # (rows, channels, ATOMS)
    mass_da: np.ndarray  # (rows, channels)
    written_da: np.ndarray  # the monoisotopic residues plus the modifications as the search wrote them
    average_excess_da: np.ndarray  # average minus monoisotopic mass
    against: np.ndarray  # (rows, channels): sites that rule this channel out
    sites: np.ndarray
    conflicts: np.ndarray  # counts of sites, as are the next two
    unknown_residues: np.ndarray
    prolines: np.ndarray


class _Layout:
    """All hits' sites in one array, each as an index into a short list of readings."""

    def __init__(self, hits: Sequence[Hit], reader: SiteReader) -> None:
        self.reader = reader
        self.readings: list[SiteReading] = []
        self._indices: dict[SiteReading, int] = {}
        lengths = np.array([len(hit[0]) + 2 for hit in hits])
        self.starts = np.cumsum(lengths) - lengths
        self.ends = self.starts + lengths - 1
        self.row = np.repeat(np.arange(len(hits)), lengths)
        text = "." + "..".join([hit[0] for hit in hits]) + "."
        self.letters = np.frombuffer(text.encode("ascii", "replace").upper(), np.uint8).copy()
        self.letters[self.starts], self.letters[self.ends] = ord("n"), ord("c")
        self.listed = np.zeros(len(self.row), bool)
        self.index = self.by_letter(reader.static)

    def add(self, reading: SiteReading) -> int:
        if reading not in self._indices:
            self._indices[reading] = len(self.readings)
            self.readings.append(reading)
        return self._indices[reading]

    def by_letter(self, read: Callable[[str], SiteReading]) -> np.ndarray:
        table = np.zeros(256, np.intp)
        for code in np.flatnonzero(np.bincount(self.letters)):
            site = chr(code)
            table[code] = self.add(read(site) if site in BARE_SITES else SiteReading(site, 0.0))
        return table[self.letters]

    def total(self, values: Sequence[float], index: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.array(values)[index], self.starts)


def peptide_forms(hits: Sequence[Hit], search: Search, label: Label) -> PeptideForms:
    """Take every hit apart into its label and its other modifications. There must be at least one hit."""
    layout, misplaced = _laid_out(hits, search, label)
    forms = _sum_sites(layout, label)
    forms.conflicts += misplaced
    return forms


def count_readings(hits: Sequence[Hit], search: Search, label: Label) -> tuple[list[SiteReading], np.ndarray]:
    """The distinct readings of the hits' sites, and (hits, readings) how often each hit has each."""
    layout = _laid_out(hits, search, label)[0]
    counts = np.zeros((len(hits), len(layout.readings)), np.int16)
    np.add.at(counts, (layout.row, layout.index), 1)
    return layout.readings, counts


def chosen_sites(
    hits: Sequence[Hit], search: Search, label: Label, wanted: Callable[[SiteReading], bool]
) -> Iterator[tuple[int, int, SiteReading]]:
    """The hit, the position and the reading of each site that is wanted, in order."""
    layout = _laid_out(hits, search, label)[0]
    at = np.flatnonzero(np.array(list(map(wanted, layout.readings)))[layout.index])
    readings = map(layout.readings.__getitem__, layout.index[at].tolist())
    return zip(layout.row[at].tolist(), (at - layout.starts[layout.row[at]]).tolist(), readings, strict=True)


def _laid_out(hits: Sequence[Hit], search: Search, label: Label) -> tuple[_Layout, np.ndarray]:
    layout = _Layout(hits, SiteReader(search, label))
    misplaced = _read_listed_sites(layout, hits)
    if not search.average_masses:
        _drop_absent_statics(layout, np.array([hit[2] for hit in hits]))
    return layout, misplaced


def _read_listed_sites(layout: _Layout, hits: Sequence[Hit]) -> np.ndarray:
    """Put in the masses that the hits list; returns how many of each hit's lie on no site or are no mass."""
    listed = [hit[1] for hit in hits]
    row = np.repeat(np.arange(len(hits)), list(map(len, listed)))
    position, mass_da = np.fromiter(chain.from_iterable(chain.from_iterable(listed)), float).reshape(-1, 2).T
    at = layout.starts[row] + position.astype(np.intp)
    valid = (position >= 0) & (at <= layout.ends[row]) & (np.abs(mass_da) < 1e6)
    misplaced = np.bincount(row[~valid], minlength=len(hits))
    row, at, mass_da = row[valid], at[valid], mass_da[valid]
    layout.listed[at] = True

    # One reading for each distinct residue, mass (to 1e-6 Da) and place at an end of the peptide.
    end = np.select([at == layout.starts[row] + 1, at == layout.ends[row] - 1], [1, 2], 0)
    keys = np.rint(mass_da * 1e6).astype(np.int64) * 1024 + end * 256 + layout.letters[at]
    distinct = np.unique(keys)
    inverse = np.searchsorted(distinct, keys)
    own, beside = np.array([_read_key(layout, key) for key in distinct.tolist()], np.intp).reshape(-1, 2).T
    layout.index[at] = own[inverse]
    moved = beside[inverse] >= 0
    terminus = np.where(end == 1, at - 1, at + 1)[moved]
    layout.index[terminus], layout.listed[terminus] = beside[inverse][moved], True
    return misplaced


def _read_key(layout: _Layout, key: int) -> tuple[int, int]:
    """The reading of a listed site, and that of the terminus beside it (-1 if it is not affected)."""
    site, end, mass_da = chr(key % 256), key // 256 % 4, key // 1024 / 1e6
    if site not in BARE_SITES:
        return layout.add(SiteReading(site, 0.0)), -1
    if end and (both := layout.reader.with_terminus(site, mass_da, " nc"[end])):
        return layout.add(both[0]), layout.add(both[1])
    return layout.add(layout.reader.written(site, mass_da)), -1


def _written_masses_da(layout: _Layout) -> list[float]:
    return [BARE_SITES.get(reading.site, NOTHING).mass_da + reading.written_da for reading in layout.readings]


def _drop_absent_statics(layout: _Layout, calculated_da: np.ndarray) -> None:
    """Hits may leave static modifications out, so they are assumed, unless the calculated mass says otherwise."""
    disagrees = np.abs(layout.total(_written_masses_da(layout), layout.index) - calculated_da) > AGREEMENT_DA
    if disagrees.any():
        without = np.where(layout.listed, layout.index, layout.by_letter(layout.reader.bare))
        agrees = np.abs(layout.total(_written_masses_da(layout), without) - calculated_da) <= AGREEMENT_DA
        layout.index = np.where((disagrees & agrees)[layout.row], without, layout.index)


def _sum_sites(layout: _Layout, label: Label) -> PeptideForms:
    readings, channels, rows = layout.readings, len(label.channels), len(layout.starts)
    known = [reading.site in BARE_SITES for reading in readings]
    whole = [r.compositions(label) if ok else [NOTHING] * channels for r, ok in zip(readings, known, strict=True)]
    # Whole numbers in one matrix product; masses in units of 1e-9 Da, so that no sum depends on the order of terms.
    columns = np.array(
        [
            [
                *(count for part in parts for count in part.atoms),
                *(round(part.mass_da * 1e9) for part in parts),
                *(reading.rules_out(channel) for channel in range(channels)),
                round(written_da * 1e9),
                round((parts[0].average_da - parts[0].mass_da) * 1e9),
                reading.at is not None,
                reading.conflicting,
                not ok,
                reading.site == "P",
            ]
            for reading, parts, ok, written_da in zip(readings, whole, known, _written_masses_da(layout), strict=True)
        ],
        float,
    )
    sums = np.empty((rows, columns.shape[1]))
    step = max(1, 2**21 // len(readings))  # an open search can have thousands of readings
    for first in range(0, rows, step):
        last = min(first + step, rows)
        sites = slice(layout.starts[first], layout.ends[last - 1] + 1)
        cells = (layout.row[sites] - first) * len(readings) + layout.index[sites]
        sums[first:last] = (
            np.bincount(cells, minlength=(last - first) * len(readings)).reshape(last - first, -1) @ columns
        )
    atoms, mass, against, rest = np.split(sums, np.cumsum([channels * len(ATOMS), channels, channels]), axis=1)
    tokens = np.array([_token(reading) for reading in readings], object)
    return PeptideForms(
        "".join(tokens[layout.index].tolist()).split("\n")[:-1],
        np.maximum(atoms, 0).astype(np.int32).reshape(rows, channels, len(ATOMS)),
        mass / 1e9,
        rest[:, 0] / 1e9,
        rest[:, 1] / 1e9,
        against.astype(np.int64),
        *rest[:, 2:].T.astype(np.int64),
    )


def _token(reading: SiteReading) -> str:
    if reading.site == "c":
        return reading.notation + "\n"
    return reading.notation if reading.site.isprintable() else _UNKNOWN
