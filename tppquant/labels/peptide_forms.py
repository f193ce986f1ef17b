"""A search's distinct hits, read site by site and summed in array operations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from tppquant.chemistry.compositions import BARE_SITES
from tppquant.identifications.table import Identifications, Search, SiteMasses
from tppquant.labels.label import Label
from tppquant.labels.site_reading import SiteReader, SiteReading

# A calculated mass agrees with the sum of its sites within this.
AGREEMENT_DA = 0.05


class HitSites:
    """The sites of all distinct hits in one array, each as an index into a short list of readings."""

    def __init__(self, psms: Identifications, search: Search, label: Label) -> None:
        hits: dict[tuple[str, SiteMasses, float], int] = {}
        # Not NaN, which equals nothing, for a mass that is missing.
        of_psms = zip(psms.sequence, psms.site_masses_da, np.nan_to_num(psms.calculated_mass_da).tolist(), strict=True)
        self.hit_of_psm = np.array([hits.setdefault(hit, len(hits)) for hit in of_psms], np.intp)
        self.sequences, site_masses_da, calculated_da = zip(*(hits or [("", (), 0.0)]), strict=True)
        self.calculated_da = np.array(calculated_da)
        self.reader = SiteReader(search, label)
        self._numbers: dict[SiteReading, int] = {}

        lengths = np.array([len(sequence) + 2 for sequence in self.sequences])
        self.starts = np.cumsum(lengths) - lengths
        self._ends = self.starts + lengths - 1
        self.hit = np.repeat(np.arange(len(lengths)), lengths)
        text = "." + "..".join(self.sequences) + "."
        self._letters = np.frombuffer(text.encode("ascii", "replace").upper(), np.uint8).copy()
        self._letters[self.starts], self._letters[self._ends] = ord("n"), ord("c")
        self._listed = np.zeros(len(self.hit), bool)
        self.index = self._by_letter(self.reader.static)
        self.misplaced = self._read_listed(site_masses_da)
        if not search.average_masses:
            self._drop_absent_statics()

    @property
    def readings(self) -> list[SiteReading]:
        return list(self._numbers)

    def total(self, value: Callable[[SiteReading], object], dtype: type = np.int64) -> np.ndarray:
        """For each hit, the sum over its sites of a number or of an array."""
        values: np.ndarray = np.array([value(reading) for reading in self.readings], dtype)
        return np.add.reduceat(values[self.index], self.starts, dtype=dtype)

    def counts(self) -> np.ndarray:
        """(PSMs, readings): how often each PSM has each reading."""
        counts = np.zeros((len(self.starts), len(self.readings)), np.int16)
        np.add.at(counts, (self.hit, self.index), 1)
        return counts[self.hit_of_psm]

    def _number(self, reading: SiteReading) -> int:
        return self._numbers.setdefault(reading, len(self._numbers))

    def _by_letter(self, read: Callable[[str], SiteReading]) -> np.ndarray:
        table = np.zeros(256, np.intp)
        for code in np.flatnonzero(np.bincount(self._letters)):
            site = chr(code)
            table[code] = self._number(read(site) if site in BARE_SITES else SiteReading(site, 0.0))
        return table[self._letters]

    def _read_listed(self, listed: Sequence[SiteMasses]) -> np.ndarray:
        """Put in the masses that the hits list; returns how many of each hit's lie on no site or are no mass."""
        hit = np.repeat(np.arange(len(listed)), list(map(len, listed)))
        position, mass_da = np.fromiter(chain.from_iterable(chain.from_iterable(listed)), float).reshape(-1, 2).T
        at = self.starts[hit] + position.astype(np.intp)
        valid = (position >= 0) & (at <= self._ends[hit]) & (np.abs(mass_da) < 1e6)
        misplaced = np.bincount(hit[~valid], minlength=len(listed))
        hit, at, mass_da = hit[valid], at[valid], mass_da[valid]
        self._listed[at] = True

        # One reading for each distinct residue, mass (to 1e-6 Da) and place at an end of the peptide.
        end = np.select([at == self.starts[hit] + 1, at == self._ends[hit] - 1], [1, 2], 0)
        keys = np.rint(mass_da * 1e6).astype(np.int64) * 1024 + end * 256 + self._letters[at]
        distinct, inverse = np.unique(keys, return_inverse=True)
        own, beside = np.array([self._read_key(key) for key in distinct.tolist()], np.intp).reshape(-1, 2)[inverse].T
        self.index[at] = own
        terminus = np.where(end == 1, at - 1, at + 1)[beside >= 0]
        self.index[terminus], self._listed[terminus] = beside[beside >= 0], True
        return misplaced

    def _read_key(self, key: int) -> tuple[int, int]:
        """The reading of a listed site, and that of the terminus beside it (-1 if it is not affected)."""
        site, end, mass_da = chr(key % 256), key // 256 % 4, key // 1024 / 1e6
        if site not in BARE_SITES:
            return self._number(SiteReading(site, 0.0)), -1
        if end and (both := self.reader.with_terminus(site, mass_da, "n" if end == 1 else "c")):
            return self._number(both[0]), self._number(both[1])
        return self._number(self.reader.written(site, mass_da)), -1

    def _drop_absent_statics(self) -> None:
        """Hits may leave static modifications out, so they are assumed, unless the calculated mass says otherwise."""
        disagrees = self._error_da(self.index) > AGREEMENT_DA
        if disagrees.any():
            without = np.where(self._listed, self.index, self._by_letter(self.reader.bare))
            agrees = self._error_da(without) <= AGREEMENT_DA
            self.index = np.where((disagrees & agrees)[self.hit], without, self.index)

    def _error_da(self, index: np.ndarray) -> np.ndarray:
        written_da = np.array([reading.written_mass_da for reading in self.readings])
        return np.abs(np.add.reduceat(written_da[index], self.starts) - self.calculated_da)


@dataclass
class PeptideForms:
    """A row for each distinct hit."""

    notation: list[str]
    atoms: np.ndarray  # (rows, channels, ATOMS)
    mass_da: np.ndarray  # (rows, channels)
    written_da: np.ndarray  # the monoisotopic residues plus the modifications as the search wrote them
    average_excess_da: np.ndarray  # average minus monoisotopic mass


def peptide_forms(sites: HitSites, label: Label) -> PeptideForms:
    whole = {reading: reading.compositions(label) for reading in sites.readings}

    def total_da(mass_da: Callable[[SiteReading], float | list[float]]) -> np.ndarray:
        """Summed in whole units of 1e-9 Da, so that the order of the sites changes nothing."""
        return sites.total(lambda reading: np.rint(np.multiply(mass_da(reading), 1e9)), float) / 1e9

    tokens = np.array([reading.notation + ("\n" if reading.site == "c" else "") for reading in whole], object)
    return PeptideForms(
        notation="".join(tokens[sites.index].tolist()).split("\n")[:-1],
        atoms=np.maximum(sites.total(lambda reading: [part.atoms for part in whole[reading]], np.int32), 0),
        mass_da=total_da(lambda reading: [part.mass_da for part in whole[reading]]),
        written_da=total_da(lambda reading: reading.written_mass_da),
        average_excess_da=total_da(lambda reading: whole[reading][0].average_da - whole[reading][0].mass_da),
    )
