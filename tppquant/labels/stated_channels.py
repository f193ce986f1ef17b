"""The label of a search that itself says which channel each PSM is, as MaxQuant does."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

from tppquant.chemistry.compositions import NOTHING, Composition
from tppquant.chemistry.modifications import PRECISE_DA, StatedMass
from tppquant.labels.catalogue import families, infer_shift
from tppquant.labels.label import Label, LabelSite, in_site_order, too_many_channels
from tppquant.labels.shifts import atoms_text

_MOST_SHIFT_DA = 24.0  # of a residue's own atoms
_FITTED_DA = 2 * PRECISE_DA

Channel = dict[str, Composition]  # the enriched atoms of each site


def stated_label(shifts_da: Sequence[Mapping[str, float]]) -> Label | None:
    """`shifts_da` has, for each of the search's channels in its own order, what it adds to the sites that it shows.

    Masses are recognised as a bare form and ever heavier ones. Channels such as Lys4 against Lys8, or Arg6 against
    Lys6, are not of that kind.
    """
    channels = _enriched(shifts_da)
    if len(channels) < 2 or too_many_channels(len(channels)):
        return None
    by_mass = sorted(channels, key=lambda channel: sum(shift.mass_da for shift in channel.values()))
    if any(one == other for one, other in pairwise(by_mass)):
        return None
    ascending = _label(by_mass)
    if not ascending.crossed and not any(by_mass[0].values()):
        return None
    return _label(channels) if ascending.crossed else ascending


def has_channels(label: Label, stated: Label) -> bool:
    """Whether each of the stated channels is one of the label's, as medium and heavy are of a triplex."""

    def channels(of: Label) -> set[frozenset[tuple[str, Composition]]]:
        every = range(len(of.channels))
        return {frozenset((at.site, at.shifts[each]) for at in of.sites if at.shifts[each]) for each in every}

    return channels(stated) <= channels(label)


def wider_label(label: Label) -> Label | None:
    """Of the known labels that have this one's reagent, its channels and further ones, the one with the most."""
    reagents = {at.reagent for at in label.sites}
    known = (each for family in families() if reagents == {family.reagent} for each in family.variants)
    wider = (each for each in known if len(each.channels) > len(label.channels) and has_channels(each, label))
    return max(wider, key=lambda each: len(each.channels), default=None)


def _enriched(shifts_da: Sequence[Mapping[str, float]]) -> list[Channel]:
    """Empty if the channels differ in more than their residues' own atoms, or one does not show such a site."""
    channels: list[Channel] = [{} for _ in shifts_da]
    for site in {site for each in shifts_da for site in each}:
        masses_da = [each[site] for each in shifts_da if site in each]
        small = all(0 <= da <= _MOST_SHIFT_DA for da in masses_da)
        shifts = [infer_shift(site, StatedMass(da, PRECISE_DA)) for da in masses_da if small]
        if any(shifts) and all(atoms_text(shift) for shift in shifts if shift):
            if len(shifts) < len(channels):
                return []
            for channel, shift in zip(channels, shifts, strict=True):
                channel[site] = shift
        elif max(masses_da) - min(masses_da) > _FITTED_DA:
            return []
    return channels


def _label(channels: Sequence[Channel]) -> Label:
    """It is named by each channel's mass above the first, as `--label` takes shifts."""
    every = (LabelSite(site, NOTHING, tuple(channel[site] for channel in channels)) for site in channels[0])
    sites = in_site_order(at for at in every if len(set(at.shifts)) > 1)
    name = ",".join(f"{at.site}=" + "/".join(f"{da:.4f}" for da in at.shifts_da[1:]) for at in sites)
    return Label(name, "The search's labelling states", sites)
