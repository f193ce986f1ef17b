"""What the user should know of how the label fits the search."""

from collections.abc import Iterator, Sequence

from tppquant.chemistry.compositions import Composition
from tppquant.labels.declarations import States
from tppquant.labels.given import NOTABLE_DA
from tppquant.labels.label import Label, LabelSite, site_name
from tppquant.labels.shifts import atoms_text
from tppquant.labels.site_pairs import SitePair, carries
from tppquant.wording import first_few

_MOST_LISTED = 6


def searched_sites(label: Label, states: States) -> set[str]:
    """Those on which the search declares a heavy form of the label."""

    def is_searched(at: LabelSite) -> bool:
        return any(carries(at.site, state, states[at.site], tag) for state in states[at.site] for tag in at.tags[1:])

    return {at.site for at in label.sites if is_searched(at)}


def undeclared_notes(label: Label, states: States, declared: str) -> list[str]:
    searched = searched_sites(label, states)
    # A reagent need not have been searched on every site it could take; a site's own atoms are always there.
    missing = [s.site for s in label.sites if s.site not in searched and not (searched and s.reagent) and s.site != "O"]
    if not missing:
        return []
    where = f" on {', '.join(map(site_name, missing))}" if searched else ""
    return [
        f"The search did not declare the label {label.name}{where}, so only light peptides can have been identified"
        f"{' there' if searched else ''}. It declares {declared}."
    ]


def rounding_notes(label: Label, states: States) -> list[str]:
    snapped: dict[str, None] = {}
    for site in label.sites:
        for state in states[site.site]:
            tag = min(site.tags, key=state.mass.error_da)
            if state.mass.fits(tag) and abs(state.written_da - tag.mass_da) > NOTABLE_DA:
                snapped[f"{site_name(site.site)} {state.written_da:+g} as {tag.mass_da:+.4f}"] = None
    if not snapped:
        return []
    taken = first_few(list(snapped), _MOST_LISTED)
    return [f"The search's label masses are too coarse to extract with. Took {taken}."]


def departure_notes(label: Label, own: Label) -> list[str]:
    """Where a label that was asked for differs from the search's `own` in a way that nothing else would show."""
    reading = f"By itself the search reads as {own.name} ({own.description})."
    if left_out := list(dict.fromkeys(site_name(site.site) for site in own.sites if not label.site(site.site))):
        return [
            f"{label.name} leaves out the label on {', '.join(left_out)}, so peptides that carry it there get a wrong "
            f"ratio or none. {reading}"
        ]
    if len(label.channels) > len(own.channels):
        return [f"The search declared only {len(own.channels)} of the channels of {label.name}. {reading}"]
    return []


def unused_notes(label: Label, pairs: Sequence[SitePair], why: str = "") -> list[str]:
    """Of declared masses that look isotopic and are no part of the label."""
    unused = [form_text(pair.at, shift) for pair in pairs if pair.plain for shift in _unused(label, pair)]
    if not unused:
        return []
    return [
        f"The search also declares {first_few(unused, _MOST_LISTED)}, which looks isotopic but is not quantified{why}. "
        "If it belongs to the label, give all shifts with --label."
    ]


def _unused(label: Label, pair: SitePair) -> Iterator[Composition]:
    own = label.sites_on(pair.at.site)
    used = [tag for at in own for tag in at.tags] + [tag for _, tag in label.side_products(pair.at.site)]
    used += [pair.at.reagent + shift for at in own if not at.reagent for shift in at.shifts]
    for shift in filter(None, pair.at.shifts):
        if all(abs((pair.at.reagent + shift - tag).mass_da) > pair.tolerance_da + NOTABLE_DA for tag in used):
            yield shift


def form_text(at: LabelSite, shift: Composition) -> str:
    """Such as "Y +9.0302 (13C9)"."""
    atoms = atoms_text(shift)
    return f"{site_name(at.site)} {(at.reagent + shift).mass_da:+.4f}" + (f" ({atoms})" if atoms else "")
