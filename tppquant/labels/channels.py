"""Groups the forms of a label's sites into channels, and names the result."""

from collections.abc import Sequence
from itertools import combinations_with_replacement, pairwise

from tppquant.chemistry.compositions import NOTHING, Composition
from tppquant.labels.agreement import SeenForms, with_light
from tppquant.labels.families import Family, families
from tppquant.labels.label import MAX_CHANNELS, Label, LabelSite, in_site_order, site_name
from tppquant.labels.shifts import MIN_SHIFT_DA, atoms_text

_ENOUGH_HITS = 20
_STRAY_SHARE = 0.02  # of a site's hits: what wrong identifications account for


class LabelError(Exception):
    """The search gives no label that can be measured."""

    def __init__(self, cause: str, advice: str) -> None:
        super().__init__(cause, advice)
        self.cause, self.advice = cause, advice


def too_close(site: str, low_da: float, high_da: float) -> LabelError:
    return LabelError(
        f"the label's forms of {site_name(site)}, {low_da:+.4f} and {high_da:+.4f}, are only {high_da - low_da:.4f} Da "
        "apart, as in NeuCode or other mass-defect labelling",
        f"Channels under {MIN_SHIFT_DA} Da apart share their isotope peaks, and tppquant cannot quantify them.",
    )


def build_label(sites: Sequence[LabelSite], seen: SeenForms) -> Label:
    """Raises `LabelError` for too many channels or too close ones."""
    sites = [_without_half_exchange(at) for at in sites]
    if any(not at.shifts[0] for at in sites) or all(len(at.shifts) == 1 for at in sites):
        sites = [with_light(at) for at in sites]
    counts = {len(at.shifts) for at in sites}
    if len(counts) > 1 or max(counts) > MAX_CHANNELS or any(_close_forms(at) for at in sites):
        sites = [_identified_forms(at, seen) for at in sites]
    if close := next(filter(None, map(_close_forms, sites)), None):
        raise close
    fullest = max(sites, key=lambda at: len(at.shifts))
    if len(fullest.shifts) > MAX_CHANNELS:
        family = _family_of(sites)
        choices = ", ".join(label.name for label in family.variants) if family else "the shifts of two or three"
        raise LabelError(
            f"the search has {len(fullest.shifts)} {family.title + ' ' if family else ''}channels, and at most "
            f"{MAX_CHANNELS} can be quantified together",
            f"Choose with --label: {choices}.",
        )
    return named([_padded(at, fullest, seen) for at in sites])


def _without_half_exchange(at: LabelSite) -> LabelSite:
    """One 18O beside two is incomplete exchange, not a channel."""
    oxygen = at.site == "c" and not at.reagent and all(shift.count("18O") for shift in filter(None, at.shifts))
    return at._replace(shifts=(NOTHING, at.shifts[-1])) if oxygen else at


def _close_forms(at: LabelSite) -> LabelError | None:
    gaps = ((low.mass_da, high.mass_da) for low, high in pairwise(at.tags))
    return next((too_close(at.site, low, high) for low, high in gaps if high - low < MIN_SHIFT_DA), None)


def _identified_forms(at: LabelSite, seen: SeenForms) -> LabelSite:
    hits = seen.forms(at).sum(axis=0)
    kept = tuple(shift for shift, count in zip(at.shifts, hits, strict=True) if count > _STRAY_SHARE * hits.sum())
    return at._replace(shifts=kept) if hits.sum() >= _ENOUGH_HITS and len(kept) > 1 else at


def _padded(at: LabelSite, fullest: LabelSite, seen: SeenForms) -> LabelSite:
    """A site with fewer forms than there are channels repeats one: the heaviest, unless the hits say otherwise."""
    together = seen.forms(fullest).T.astype(int) @ seen.forms(at)
    forms, channels = range(len(at.shifts)), range(len(fullest.shifts))
    ways = [way for way in combinations_with_replacement(forms, len(channels)) if set(way) == set(forms)]
    best = max(ways[::-1], key=lambda way: together[channels, way].sum())
    return at._replace(shifts=tuple(at.shifts[form] for form in best))


def named(sites: Sequence[LabelSite]) -> Label:
    """By the catalogue where it can be, and else by text that `--label` takes."""
    sites = in_site_order(sites)
    if listed := next((label for f in families() for label in f.variants if label.sites == sites), None):
        return listed
    if family := _family_of(sites):
        usual = tuple(at for at in sites if at.site in family.sites)
        return Label(next((v.name for v in family.variants if v.sites == usual), family.name), family.title, sites)
    groups: dict[tuple[str, str], str] = {}
    for at in sites:
        differs = any(other.site == at.site and other.shifts != at.shifts for other in sites)
        key = f"@{at.reagent.mass_da:.4f}" if differs else "", "/".join(_text(s - at.shifts[0]) for s in at.shifts[1:])
        groups[key] = groups.get(key, "").removesuffix(at.site) + at.site
    name = ",".join(f"{where}{reagent}={shifts}" for (reagent, shifts), where in groups.items())
    return Label(name, "Isotope label", sites)


def _text(shift: Composition) -> str:
    return atoms_text(shift) or f"{shift.mass_da:.4f}"


def _family_of(sites: Sequence[LabelSite]) -> Family | None:
    def holds(family: Family, at: LabelSite) -> bool:
        shifts = family.shifts(family.sites[0] if family.reagent else at.site)
        return at.reagent == family.reagent and set(at.shifts) <= set(shifts)

    usual = (
        family
        for family in families()
        if not family.variants[0].uniform_atom and any(at.site in family.sites for at in sites)
    )
    return next((family for family in usual if all(holds(family, at) for at in sites)), None)
