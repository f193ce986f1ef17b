"""What the mass on each site of a hit consists of, a channel's tag and other modifications, and what they sum to."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from tppquant.chemistry.compositions import ATOMS, BARE_SITES, NOTHING, REPLACES, Composition, enrichment
from tppquant.chemistry.modifications import (
    PRECISE_DA,
    Modification,
    StatedMass,
    common_modification,
    plausible_modifications,
    stated_mass,
    unknown_modification,
)
from tppquant.identifications.table import Identifications, Search, SiteMasses
from tppquant.labels.catalogue import family_shifts, known_shifts, known_tags
from tppquant.labels.declarations import SiteState, site_states
from tppquant.labels.label import Label, LabelSite
from tppquant.labels.near_misses import meant_masses
from tppquant.labels.other_labels import is_isotope_label

NO_CHANNEL = -1
# Engines' residue tables differ in the third decimal.
_HIT_TOLERANCE_DA = 0.004
# A calculated mass agrees with the sum of its sites within this.
AGREEMENT_DA = 0.05

Others = tuple[Modification, ...]  # what a site carries beside the label


@dataclass(frozen=True)
class SiteReading:
    """One site of a hit, taken apart."""

    site: str
    written_da: float  # what the search added to the bare site
    channel: int = NO_CHANNEL  # the channel that the site gives away
    at: LabelSite | None = None  # the part of the label that the site carries
    others: Others = ()
    conflicting: bool = False
    other_label: bool = False  # it conflicts because it has enriched atoms that are no channel's
    one_of_several: bool = False  # the residue can take other reagents too

    def compositions(self, label: Label) -> list[Composition]:
        """The whole site in each channel."""
        tags = self.at.tags if self.at else (NOTHING,) * len(label.channels)
        if self.site not in BARE_SITES:
            return list(tags)
        return [_modified(BARE_SITES[self.site] + tag, self.others) for tag in tags]

    @property
    def written_mass_da(self) -> float:
        """Of the whole site."""
        return BARE_SITES.get(self.site, NOTHING).mass_da + self.written_da

    def rules_out(self, channel: int) -> bool:
        """Two channels can have the same form of one site."""
        if self.channel in (NO_CHANNEL, channel):
            return False
        return self.at is None or bool(self.at.shifts[channel] - self.at.shifts[self.channel])

    @property
    def notation(self) -> str:
        """The site as ProForma writes it, without the label, but for which of several reagents it has."""
        reagent = self.at.reagent if self.at and self.one_of_several else NOTHING
        names = f"[{reagent.mass_da:+.4f}]" if reagent else ""
        names += "".join(f"[{other.name}]" for other in self.others)
        if self.site not in "nc":
            return (self.site if self.site.isprintable() else "?") + names
        return {"n": f"{names}-", "c": f"-{names}"}[self.site] if names else ""


def _modified(site: Composition, others: Others) -> Composition:
    """A modification that removes atoms takes enriched ones once the natural ones are gone, as in deamidated 15N."""
    added = sum((other.composition for other in others), NOTHING)
    total = site + added
    for heavy, light in REPLACES.items():
        lost = min(-total.atoms[light], -added.atoms[light], total.atoms[heavy])
        if lost > 0:
            total -= enrichment(ATOMS[heavy]) * lost
    return total


class _SiteReader:
    """Reads the sites of one search's hits."""

    def __init__(self, search: Search, label: Label) -> None:
        self._label = label
        self._average = search.average_masses
        self._states = site_states(search)
        self._static: dict[str, SiteReading] = {}

    def bare(self, site: str) -> SiteReading:
        return self._explain(site, 0.0, stated_mass(0.0), ())

    def static(self, site: str) -> SiteReading:
        """The site of a hit that says nothing about it."""
        if site not in self._static:
            state = self._states[site][0]
            self._static[site] = self._explain(site, state.written_da, state.mass, (), declared=state.mass)
        return self._static[site]

    def written(self, site: str, site_mass_da: float) -> SiteReading:
        """The site of a hit that gives it this mass."""
        if state := self._declared_state(site, site_mass_da):
            return self._read_state(site, state)
        bare = BARE_SITES[site]
        shift_da = site_mass_da - bare.mass_da
        # Hits of a search by average mass can still be monoisotopic, which shows in a modification that fits exactly.
        if self._average and not common_modification(site, StatedMass(shift_da, PRECISE_DA)):
            shift_da = site_mass_da - bare.average_da
        if shift_da < -40 and site_mass_da and common_modification(site, stated_mass(site_mass_da, self._average)):
            shift_da = site_mass_da
        tolerance_da = max(stated_mass(site_mass_da).tolerance_da, stated_mass(round(shift_da, 3)).tolerance_da)
        tolerance_da = max(tolerance_da, *(state.mass.tolerance_da for state in self._states[site]))
        mass = meant_masses(site, [StatedMass(shift_da, tolerance_da, self._average)])[0]
        return self._explain(site, shift_da, mass, self._fixed(site))

    def with_terminus(self, site: str, site_mass_da: float, terminus: str) -> tuple[SiteReading, SiteReading] | None:
        """A residue and the terminus beside it, if the hit put the terminus's modification on the residue."""
        if self._declared_state(site, site_mass_da):
            return None
        for state in self._states[terminus]:
            for moved_da in (state.written_da, state.variable.da if state.variable else 0.0):
                if moved_da and (rest := self._declared_state(site, site_mass_da - moved_da, as_shift=False)):
                    return self._read_state(site, rest), self._read_state(terminus, state)
        return None

    def _read_state(self, site: str, state: SiteState) -> SiteReading:
        if state.variable is None:
            return self.static(site)
        reading = self._explain(site, state.written_da, state.mass, self._fixed(site))
        if reading.conflicting:  # the rounded static part may have been taken for the wrong formula
            as_written = state.mass._replace(da=state.written_da, tolerance_da=state.rounding_da)
            return self._explain(site, state.written_da, as_written, self._fixed(site))
        return reading

    def _fixed(self, site: str) -> Others:
        """A static mass that fits no channel is no ordinary modification under a variable one either."""
        static = self.static(site)
        return () if static.other_label else static.others

    def _declared_state(self, site: str, site_mass_da: float, as_shift: bool = True) -> SiteState | None:
        """The mass is normally the whole site's, on either scale in an average search, but Crux writes the shift."""
        bare = BARE_SITES[site]
        bases_da = [bare.mass_da, *([bare.average_da] if self._average else []), *([0.0] if as_shift else [])]
        width_da = _HIT_TOLERANCE_DA + stated_mass(site_mass_da, self._average).tolerance_da
        for base_da in bases_da:
            state = min(self._states[site], key=lambda state: abs(base_da + state.written_da - site_mass_da))
            if abs(base_da + state.written_da - site_mass_da) <= width_da:
                return state
        return None

    def _explain(
        self, site: str, written_da: float, mass: StatedMass, fixed: Others, declared: StatedMass | None = None
    ) -> SiteReading:
        """The simplest account of a mass. `fixed` is the part of the site's static modifications that is no label."""
        bare, tags = BARE_SITES[site], self._tags(site)
        for extra in self._extras(site, mass, declared):
            for others in dict.fromkeys([(*fixed, *extra), extra]):
                added = sum((other.composition for other in others), NOTHING)
                for channel, at, tag in tags:
                    may_lose_label = tag and min(added.atoms) < 0
                    if mass.fits(tag + added) or (may_lose_label and mass.fits(_modified(bare + tag, others) - bare)):
                        several = len(self._label.sites_on(site)) > 1
                        return SiteReading(site, written_da, channel, at, others, one_of_several=several)
        if self._label.site(site):
            other_label = self._is_label(site, mass) or (declared is None and self.static(site).other_label)
            others = (unknown_modification(written_da),)
            return SiteReading(site, written_da, others=others, conflicting=True, other_label=other_label)
        rest_da = mass.da - sum(other.composition.mass_da for other in fixed)
        return SiteReading(site, written_da, others=(*fixed, unknown_modification(rest_da)))

    def _tags(self, site: str) -> list[tuple[int, LabelSite | None, Composition]]:
        """(channel, part of the label, addition) for all that the label can do to this site."""
        own = self._label.sites_on(site)
        tags: list[tuple[int, LabelSite | None, Composition]] = []
        if all(all(at.tags) and at.reagent for at in own):
            tags.append((NO_CHANNEL, None, NOTHING))
        for at in own[::-1]:
            # Heavier first: of two declared masses one shift apart, the higher is the lower one's heavy form.
            tags += [(channel, at, tag) for channel, tag in enumerate(at.tags)][::-1]
        return tags + [(channel, self._label.site(site), tag) for channel, tag in self._label.side_products(site)]

    def _extras(self, site: str, mass: StatedMass, declared: StatedMass | None) -> Iterator[Others]:
        """What else may be on the site: nothing, a common modification or a declared one, but no second tag."""
        yield ()
        parts = self._label.sites_on(site)
        own = [tag for at in parts for tag in at.tags]
        forms = own + [at.reagent + shift for at in parts for shift in (NOTHING, *family_shifts(site, at.reagent))]
        for known in plausible_modifications(site, mass):
            if not any(abs(known.composition.mass_da - tag.mass_da) < 1e-4 for tag in forms):
                yield (known,)
        shifts = [shift * sign for at in parts for shift in at.shifts for sign in (1, -1)]
        isotopic = (*own, *shifts, *known_shifts(site), *known_tags(site)) if parts else ()
        for state in self._states[site][:1] if declared else self._states[site][1:]:
            stated = declared or state.variable
            if stated and not any(map(stated.fits, isotopic)) and not (parts and self._is_label(site, state.mass)):
                yield (unknown_modification(stated.da),)

    def _is_label(self, site: str, mass: StatedMass) -> bool:
        reagents = tuple(at.reagent for at in self._label.sites_on(site))
        return is_isotope_label(site, mass, reagents, tuple(state.mass for state in self._states[site]))


class HitSites:
    """The sites of all distinct hits in one array, each as an index into a short list of readings."""

    def __init__(self, psms: Identifications, search: Search, label: Label) -> None:
        hits: dict[tuple[str, SiteMasses, float], int] = {}
        # Not NaN, which equals nothing, for a mass that is missing.
        of_psms = zip(psms.sequence, psms.site_masses_da, np.nan_to_num(psms.calculated_mass_da).tolist(), strict=True)
        self.hit_of_psm = np.array([hits.setdefault(hit, len(hits)) for hit in of_psms], np.intp)
        self.sequences, site_masses_da, calculated_da = zip(*(hits or [("", (), 0.0)]), strict=True)
        self.calculated_da = np.array(calculated_da)
        self.reader = _SiteReader(search, label)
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
        return np.add.reduceat(values.take(self.index, axis=0), self.starts, dtype=dtype)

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


class PeptideForms:
    """Each distinct hit's notation, and its atoms and mass in every channel."""

    def __init__(self, sites: HitSites, label: Label) -> None:
        def total_da(mass_da: Callable[[SiteReading], float | list[float]]) -> np.ndarray:
            """Summed in whole units of 1e-9 Da, so that the order of the sites changes nothing."""
            return sites.total(lambda reading: np.rint(np.multiply(mass_da(reading), 1e9)), float) / 1e9

        whole = {reading: reading.compositions(label) for reading in sites.readings}
        tokens = np.array([reading.notation + ("\n" if reading.site == "c" else "") for reading in whole], object)
        self.notation = "".join(tokens[sites.index].tolist()).split("\n")[:-1]
        self.atoms = np.maximum(sites.total(lambda reading: [part.atoms for part in whole[reading]], np.int32), 0)
        self.mass_da = total_da(lambda reading: [part.mass_da for part in whole[reading]])
        # The monoisotopic residues plus the modifications as the search wrote them.
        self.written_da = total_da(lambda reading: reading.written_mass_da)
        self.average_excess_da = total_da(lambda reading: whole[reading][0].average_da - whole[reading][0].mass_da)
