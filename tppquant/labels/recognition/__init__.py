"""Telling from a search which label the samples carry, and what the user should know of how it fits.

`site_pairs` finds the declared masses that differ by isotopes, and `channels` makes one label of them. In doubt it asks
the `sampled_hits`, and counts their `partners` in the spectra. `given` fits a label that the user named to the search.
`named_channels` is for a search that lists its channels itself.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from tppquant.chemistry.modifications import PRECISE_DA
from tppquant.errors import TppquantError
from tppquant.identifications.table import Identifications
from tppquant.labels.catalogue import EXAMPLE, Family, families, families_named, named_label
from tppquant.labels.declarations import declares
from tppquant.labels.label import Label, site_name
from tppquant.labels.recognition.channels import LabelError, read_label, too_close
from tppquant.labels.recognition.given import NOTABLE_DA, fitted_name, fitted_shifts, of_families
from tppquant.labels.recognition.named_channels import label_of_channels, with_search_names
from tppquant.labels.recognition.partners import PartnerCounter, Partners, clearly_better, no_spectra
from tppquant.labels.recognition.sampled_hits import SampledSearch, sample_search
from tppquant.labels.recognition.site_pairs import SitePair, is_searched, mass_defect_forms, site_pairs
from tppquant.labels.shifts import atoms_text
from tppquant.labels.stated_channels import has_channels, stated_label
from tppquant.wording import first_few

_MOST_LISTED = 6


def recognise_label(
    psms: Identifications, requested: str | None = None, count_partners: PartnerCounter = no_spectra
) -> tuple[Label, list[str]]:
    """The label to quantify with, and warnings about it.

    Parameters
    ----------
    psms
        All searches count, since the channels may have been searched one at a time.
    requested
        A name or shifts, as `named_label` takes them. A family's bare name follows the variant of the search.
    count_partners
        Looks in the spectra. Without it, masses that an ordinary search could also have are no label.

    Raises
    ------
    TppquantError
        If nothing was requested and the search has no label, more than one, or one that cannot be measured.
    """
    if len(names := psms.channel_names) > 1:
        return _of_named_channels(psms, names, requested, count_partners)
    stated = stated_label(psms.channel_shifts_da)
    asked = (requested or "").strip().lower()
    if stated and (asked == stated.name.lower() or (stated.crossed and asked in ("", "silac"))):
        return stated, [_stated_note(stated)]
    search, open_to_states = sample_search(psms, count_partners), asked in ("", "silac")
    try:
        label, notes = _recognised(search) if requested is None else _requested(search, requested)
    except LabelError as error:
        if stated and open_to_states:
            return stated, [_stated_note(stated)]
        cause, advice = error.args
        raise TppquantError(f"{psms.path}: {cause}. The search declares {search.declared}. {advice}") from None
    if stated and label.sites and not has_channels(label, stated):
        if open_to_states:
            return stated, [_stated_note(stated)]
        notes.append(f"{label.name} is not the search's own label, so its ratios may be wrong. {_stated_note(stated)}")
    return label, notes


def _of_named_channels(
    psms: Identifications, names: Sequence[str], requested: str | None, count_partners: PartnerCounter
) -> tuple[Label, list[str]]:
    """The search's own label, unless the user asks for another."""
    try:
        own = label_of_channels(names, psms.channel_shifts_da)
    except LabelError as error:
        if requested is None:
            raise TppquantError(f"{psms.path}: {error.args[0]}. {error.args[1]}") from None
        own = None
    asked = (requested or "").strip()
    if own and (asked in ("", own.name) or own.title in [family.title for family in families_named(asked)]):
        return own, []
    try:
        label, notes = _requested(sample_search(psms, count_partners), asked)
    except LabelError as error:
        raise TppquantError(f"{psms.path}: {error.args[0]}. {error.args[1]}") from None
    if own and label.sites and not has_channels(label, own):
        notes.append(f"{label.name} is not the search's own label, so its ratios may be wrong. {_stated_note(own)}")
    return with_search_names(label, own) if own else label, notes


def _stated_note(label: Label) -> str:
    def forms(channel: int) -> str:
        own = [f"{site_name(at.site)} {at.shifts[channel].mass_da:+.4f}" for at in label.sites if at.shifts[channel]]
        return " and ".join(own) or "no label"

    channels = ", ".join(f"{name} has {forms(at)}" for at, name in enumerate(label.channels))
    return f"By the search's labelling states, {channels}."


def _pairs(search: SampledSearch, named: Sequence[Family] = ()) -> list[SitePair]:
    return site_pairs(search.states, named) or site_pairs(search.written, named)


def _recognised(search: SampledSearch) -> tuple[Label, list[str]]:
    pairs = _pairs(search)
    label, unlabelled, unconfirmed = read_label(pairs, search)
    if label is None:
        raise LabelError("no isotope label was recognised", _advice_without_label(search, unconfirmed))
    stay_light = [pair for pair in pairs if pair.at in unlabelled]
    notes = _unused_notes(label, stay_light, ": peptides that are heavy elsewhere are light there")
    notes += _unused_notes(label, [pair for pair in pairs if pair not in stay_light])
    return label, _rounding_notes(label, search) + notes


def _requested(search: SampledSearch, requested: str) -> tuple[Label, list[str]]:
    asked, named = named_label(requested), families_named(requested)
    if "=" in requested:
        label, notes = fitted_shifts(asked, search)
    else:
        found = read_label(of_families(_pairs(search, named), named), search).label if named else None
        label, notes = found or fitted_name(asked, named, search.written), []
    pairs = _pairs(search)
    left_out = _departure_notes(label, pairs, search) or _unused_notes(label, pairs)
    return label, _undeclared_notes(label, search) + _rounding_notes(label, search) + left_out + notes


def _advice_without_label(search: SampledSearch, unconfirmed: list[Label]) -> str:
    if shown := _label_in_spectra(search):
        return f"But the spectra show one: {shown[1]}"
    if unconfirmed:
        return (
            f"These could be a label ({unconfirmed[0].description}), but no partners in the spectra confirm it. "
            f"If they are, give --label {unconfirmed[0].name}; if there is no label, --label none."
        )
    if forms := next(mass_defect_forms(search.written), None):
        cause, advice = too_close(*forms).args
        return f"If there is a label, {cause}. {advice} If there is none, use --label none."
    return (
        f"Name the label with --label (such as silac, dimethyl or n15), give its shifts (--label {EXAMPLE}), "
        "or use --label none."
    )


def rival_label(psms: Identifications, label: Label, count_partners: PartnerCounter) -> str:
    """For a label that the search knows nothing of and the spectra do not show: a common one that they do, or ""."""
    search = sample_search(psms, count_partners)
    if not label.sites or any(is_searched(at, search.written) for at in label.sites):
        return ""
    own = search.partners(label)
    shown = _label_in_spectra(search) if own and not own.confirm(0.25) else None
    return f"Few partners fit {label.name}, but {shown[1]}" if shown and clearly_better(shown[0], own) else ""


def _label_in_spectra(search: SampledSearch) -> tuple[Partners, str] | None:
    """Of the labels that a search for one channel could belong to, the one that pairs the most ions; also in words."""
    confirmed = {}
    for label in (label for family in families() for label in family.variants if len(label.channels) == 2):
        declared = any(declares(search.written, at.site, tag) for at in label.sites for tag in at.tags)
        partners = search.partners(label) if declared or not label.sites[0].reagent else None
        if partners and partners.confirm(0.25):
            confirmed[label] = partners
    if not confirmed:
        return None
    # One that claims ions in vain loses by it.
    label, partners = max(confirmed.items(), key=lambda each: each[1].beyond_chance - 0.1 * each[1].strong)
    seen = f"{partners.paired} of {partners.strong} strong peptides have a partner that fits {label.description}"
    if wider := _multiplex_of(label, confirmed):
        forms = "a third form" if len(wider.channels) == 3 else "further forms"
        return (
            partners,
            f"{seen}, and many have {forms}. Use --label {wider.name}, or better, search again for all forms.",
        )
    return partners, f"{seen}. Use --label {label.name}, or better, search again for both forms."


def _multiplex_of(duplex: Label, confirmed: Collection[Label]) -> Label | None:
    """The widest that this label makes with others that the spectra confirm."""
    wider = [label for family in families() for label in family.variants if len(label.channels) > 2]
    for label in sorted(wider, key=lambda label: -len(label.channels)):
        if (
            has_channels(label, duplex)
            and sum(has_channels(label, each) for each in confirmed) >= len(label.channels) - 1
        ):
            return label
    return None


def _undeclared_notes(label: Label, search: SampledSearch) -> list[str]:
    searched = {at.site for at in label.sites if is_searched(at, search.written)}
    # A reagent need not have been searched on every site it could take; a site's own atoms are always there.
    missing = [s.site for s in label.sites if s.site not in searched and not (searched and s.reagent) and s.site != "O"]
    if not missing:
        return []
    where = f" on {', '.join(map(site_name, missing))}" if searched else ""
    return [
        f"The search did not declare the label {label.name}{where}, so only light peptides can have been identified"
        f"{' there' if searched else ''}. It declares {search.declared}."
    ]


def _rounding_notes(label: Label, search: SampledSearch) -> list[str]:
    coarse: dict[str, None] = {}
    mistyped: dict[str, None] = {}
    for site in label.sites:
        for state in search.written[site.site]:
            tag = min(site.tags, key=state.mass.error_da)
            off_da = abs(state.written_da - tag.mass_da) if state.mass.fits(tag) else 0.0
            if state.rounding_da <= PRECISE_DA and off_da > PRECISE_DA:
                mistyped[f"{site_name(site.site)} {state.written_da:+.4f} as {tag.mass_da:+.4f}"] = None
            elif off_da > NOTABLE_DA:
                coarse[f"{site_name(site.site)} {state.written_da:+g} as {tag.mass_da:+.4f}"] = None
    faults = {"too coarse to extract with": coarse, f"slightly off those of {label.name}": mistyped}
    return [
        f"The search's label masses are {fault}. Took {first_few(list(taken), _MOST_LISTED)}."
        for fault, taken in faults.items()
        if taken
    ]


def _departure_notes(label: Label, pairs: list[SitePair], search: SampledSearch) -> list[str]:
    """Where a label that was asked for differs from the search's own in a way that nothing else would show."""
    try:
        own = read_label(pairs, replace(search, count_partners=no_spectra)).label if label.sites else None
    except LabelError:  # several labels, so the user had to choose
        own = None
    if own is None:
        return []
    reading = f"By itself the search reads as {own.name} ({own.description})."
    if left_out := list(dict.fromkeys(site_name(site.site) for site in own.sites if not label.site(site.site))):
        return [
            f"{label.name} leaves out the label on {', '.join(left_out)}, so peptides that carry it there get a wrong "
            f"ratio or none. {reading}"
        ]
    if len(label.channels) > len(own.channels):
        return [f"The search declared only {len(own.channels)} of the channels of {label.name}. {reading}"]
    return []


def _unused_notes(label: Label, pairs: Sequence[SitePair], why: str = "") -> list[str]:
    """Of declared masses that look isotopic and are no part of the label."""
    unused = [text for pair in pairs if pair.plain for text in _unused_forms(label, pair)]
    if not unused:
        return []
    return [
        f"The search also declares {first_few(unused, _MOST_LISTED)}, which looks isotopic but is not quantified{why}. "
        "If it belongs to the label, give all shifts with --label."
    ]


def _unused_forms(label: Label, pair: SitePair) -> Iterator[str]:
    """Such as "Y +9.0302 (13C9)"."""
    site, reagent, shifts = pair.at
    used = [tag for at in label.sites_on(site) for tag in at.tags] + [tag for _, tag in label.side_products(site)]
    used += [reagent + shift for at in label.sites_on(site) if not at.reagent for shift in at.shifts]
    for shift in filter(None, shifts):
        if all(abs((reagent + shift - tag).mass_da) > pair.tolerance_da + NOTABLE_DA for tag in used):
            atoms = atoms_text(shift)
            yield f"{site_name(site)} {(reagent + shift).mass_da:+.4f}" + (f" ({atoms})" if atoms else "")
