"""Gives the masses of the user's label to a search that names its channels, but does not say what they weigh."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from tppquant.chemistry.compositions import BARE_SITES
from tppquant.errors import TppquantError
from tppquant.identifications.table import Identifications, SiteMasses, TaggedSites, UnweighedTag, declared_channels
from tppquant.labels.catalogue import EXAMPLE, family_shifts, named_label
from tppquant.labels.label import Label, LabelSite, site_name
from tppquant.wording import first_few

_INITIALS = {"l": "light", "m": "medium", "h": "heavy"}
_SAME_REAGENT_DA = 0.01
_MOST_LISTED = 6

Channels = Mapping[str, dict[str, float]]  # by the search's name: all that each adds to each site


class _MismatchError(Exception):
    """Why the label cannot be the search's."""


def weighed(psms: Identifications, requested: str | None) -> Identifications:
    """As if the search had given the masses itself. One that did is left as it is."""
    if (tag := psms.unweighed) is None:
        return psms
    names = first_few([name[:20] for name in psms.channel_names], _MOST_LISTED)
    lacking = f"{psms.path}: {tag.cause} what ({tag.name[:80]}) weighs in the channels {names}"
    if requested is None:
        raise TppquantError(
            f"{lacking}. The simplest remedy is to name the label, as in --label silac-k8r10 or --label "
            f"dimethyl-5plex, or to give its shifts (--label {EXAMPLE}). Or {tag.remedy}."
        )
    label = named_label(requested)
    try:
        channels = _channels(psms.channel_names, tag, label)
    except _MismatchError as error:
        raise TppquantError(
            f"{lacking}, and the label {label.name} cannot: {error}. Give another --label, or {tag.remedy}."
        ) from None
    note = f"{psms.path.name} does not say what its channels {names} weigh. They were taken as {label.description}."
    return replace(_with_masses(psms, channels), notes=(*psms.notes, note))


def _channels(names: tuple[str, ...], tag: UnweighedTag, label: Label) -> Channels:
    """By their names alone, and never by their order. The lightest comes first."""
    sites = {site: _site(site, tag, label) for site in tag.sites}
    places: dict[int, str] = {}
    for name in names:
        own = label.channel_called(name) or label.channel_called(_INITIALS.get(name.casefold(), name))
        if own is None:
            raise _MismatchError(f"it has no channel called {name[:20]}, only {', '.join(label.channels)}")
        if (other := places.setdefault(label.channels.index(own), name)) != name:
            raise _MismatchError(f"{other} and {name} are both its channel {own}")
    return {
        name: {site: round(_reagent_da(at, tag) + at.shifts[place].mass_da, 6) for site, at in sites.items()}
        for place, name in sorted(places.items())
    }


def _site(site: str, tag: UnweighedTag, label: Label) -> LabelSite:
    if len(own := label.sites_on(site)) != 1:
        raise _MismatchError(f"the tag is on {site_name(site)}, where it has {'several reagents' if own else 'none'}")
    return own[0]


def _reagent_da(at: LabelSite, tag: UnweighedTag) -> float:
    """Bare shifts do not tell what the lightest channel adds, unless they are those of labelled amino acids."""
    in_residue = not at.reagent and all(shift in family_shifts(at.site, at.reagent) for shift in at.shifts if shift)
    if tag.reagent_da is None:
        if not at.reagent and not in_residue:
            raise _MismatchError(f"it lacks the reagent's own mass, as in {at.site}@28.0313=4.0251")
        return at.reagent.mass_da
    if not at.reagent:
        return tag.reagent_da
    if abs(at.reagent.mass_da - tag.reagent_da) > _SAME_REAGENT_DA:
        raise _MismatchError(f"its reagent weighs {at.reagent.mass_da:.4f}, and that one {tag.reagent_da:.4f}")
    return at.reagent.mass_da


def _with_masses(psms: Identifications, channels: Channels) -> Identifications:
    @cache
    def of_hit(sequence: str, others: SiteMasses, tagged: TaggedSites) -> tuple[SiteMasses, float]:
        masses_da, total_da = dict(others), 0.0
        for position, channel in tagged:
            site = f"n{sequence}"[position]
            if added_da := channels[channel][site]:
                masses_da[position] = masses_da.get(position, BARE_SITES[site].mass_da) + added_da
                total_da += added_da
        return tuple(sorted(masses_da.items())), total_da

    hits = list(map(of_hit, psms.sequence, psms.site_masses_da, psms.tagged))
    declared = declared_channels(list(channels.values()))
    return replace(
        psms,
        searches=tuple(each._replace(modifications=(*declared, *each.modifications)) for each in psms.searches),
        site_masses_da=np.fromiter((masses_da for masses_da, _ in hits), object, len(hits)),
        calculated_mass_da=psms.calculated_mass_da + [total_da for _, total_da in hits],
        channel_seconds=psms.channel_seconds[:, list(map(psms.channel_names.index, channels))],
        channel_shifts_da=tuple(channels.values()),
        channel_names=tuple(channels),
        unweighed=None,
    )
