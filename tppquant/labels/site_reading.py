"""What the mass on one site of a hit consists of: a channel's tag and other modifications."""

from collections.abc import Iterator
from dataclasses import dataclass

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
from tppquant.identifications.table import Search
from tppquant.labels.catalogue import known_shifts, known_tags
from tppquant.labels.declarations import SiteState, site_states
from tppquant.labels.label import Label, LabelSite

NO_CHANNEL = -1
# Engines' residue tables differ in the third decimal.
_HIT_TOLERANCE_DA = 0.004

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


class SiteReader:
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
        mass = StatedMass(shift_da, tolerance_da, self._average)
        return self._explain(site, shift_da, mass, self.static(site).others)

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
        reading = self._explain(site, state.written_da, state.mass, self.static(site).others)
        if reading.conflicting:  # the rounded static part may have been taken for the wrong formula
            as_written = state.mass._replace(da=state.written_da, tolerance_da=state.rounding_da)
            return self._explain(site, state.written_da, as_written, self.static(site).others)
        return reading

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
            return SiteReading(site, written_da, others=(unknown_modification(written_da),), conflicting=True)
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
        for known in plausible_modifications(site, mass):
            if not any(abs(known.composition.mass_da - tag.mass_da) < 1e-4 for tag in own):
                yield (known,)
        shifts = [shift * sign for at in parts for shift in at.shifts for sign in (1, -1)]
        isotopic = (*own, *shifts, *known_shifts(site), *known_tags(site)) if parts else ()
        for stated in [declared] if declared else [state.variable for state in self._states[site]]:
            if stated and not any(map(stated.fits, isotopic)):
                yield (unknown_modification(stated.da),)
