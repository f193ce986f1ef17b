"""Telling from a search which label the samples carry."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from tppquant.errors import TppquantError
from tppquant.identifications.table import Identifications
from tppquant.labels.catalogue import EXAMPLE, families_named, named_label
from tppquant.labels.channels import LabelError, too_close
from tppquant.labels.declarations import States, declared_searches, describe_declared, search_states
from tppquant.labels.families import Family, families
from tppquant.labels.given import declares, fitted_name, fitted_shifts, of_families
from tppquant.labels.label import Label
from tppquant.labels.label_notes import departure_notes, rounding_notes, searched_sites, undeclared_notes, unused_notes
from tppquant.labels.reading import Reading, read_label
from tppquant.labels.sampled_hits import sample_hits
from tppquant.labels.sharpen import sharpened
from tppquant.labels.shifts import is_mass_defect_code
from tppquant.labels.site_pairs import SitePair, close_states, site_pairs
from tppquant.labels.witness import Partners, Witness, best_fitting, clearly_better


@dataclass(frozen=True)
class _Search:
    declared: str  # for messages
    states: States
    sharp: States  # with the decimals that the precursors add
    sample: Identifications

    def pairs(self, named: list[Family]) -> list[SitePair]:
        found = site_pairs(self.sharp, named)
        return found if found or self.sharp is self.states else site_pairs(self.states, named)


def recognise_label(
    psms: Identifications, requested: str | None = None, witness: Witness | None = None
) -> tuple[Label, list[str]]:
    """The label to quantify with, and warnings about it.

    Parameters
    ----------
    psms
        All searches count, since the channels may have been searched one at a time.
    requested
        A name or shifts, as `named_label` takes them. A family's bare name follows the variant of the search.
    witness
        Looks in the spectra. Without it, masses that an ordinary search could also have are no label.

    Raises
    ------
    TppquantError
        If nothing was requested and the search has no label, more than one, or one that cannot be measured.
    """
    searches = declared_searches(psms)
    states, sample = search_states(searches), sample_hits(psms, searches)
    search = _Search(describe_declared(searches), states, sharpened(states, sample), sample)
    try:
        return _recognised(search, witness) if requested is None else _requested(search, requested, witness)
    except LabelError as error:
        raise TppquantError(
            f"{psms.path}: {error.cause}. The search declares {search.declared}. {error.advice}"
        ) from None


def _recognised(search: _Search, witness: Witness | None) -> tuple[Label, list[str]]:
    pairs = search.pairs([])
    reading = read_label(pairs, search.sharp, search.sample, witness)
    if reading.label is None:
        raise _why_no_label(search, reading, witness)
    light = [pair for pair in pairs if pair.at in reading.unlabelled]
    notes = unused_notes(reading.label, light, ": peptides that are heavy elsewhere are light there")
    notes += unused_notes(reading.label, [pair for pair in pairs if pair not in light])
    return reading.label, rounding_notes(reading.label, search.states) + notes


def _requested(search: _Search, requested: str, witness: Witness | None) -> tuple[Label, list[str]]:
    asked, named = named_label(requested), families_named(requested)
    notes: list[str] = []
    if "=" in requested:
        label, notes = fitted_shifts(asked, search.sharp, partial(witness, search.sample) if witness else None)
    else:
        vouched = [pair._replace(sure=True) for pair in of_families(search.pairs(named), named)] if named else []
        label = read_label(vouched, search.sharp, search.sample, witness).label or fitted_name(
            asked, named, search.states
        )
    pairs, departures = search.pairs([]), []
    with suppress(LabelError):  # several labels, so the user had to choose
        if label.sites and (own := read_label(pairs, search.sharp, search.sample, None).label):
            departures = departure_notes(label, own)
    fit = undeclared_notes(label, search.states, search.declared) + rounding_notes(label, search.states)
    return label, fit + (departures or unused_notes(label, pairs)) + notes


def _why_no_label(search: _Search, reading: Reading, witness: Witness | None) -> LabelError:
    close = [(site, low.mass.da, high.mass.da) for site, low, high in close_states(search.states)]
    coded = [too_close(*forms) for forms in close if is_mass_defect_code(forms[2] - forms[1])]
    if witness and (best := best_fitting(witness, search.sample, _common_labels(search.states))):
        advice = f"But the spectra show one: {_shown(*best)}"
    elif reading.unconfirmed:
        label = reading.unconfirmed[0]
        advice = (
            f"These could be a label ({label.description}), but no partners in the spectra confirm it. "
            f"If they are, give --label {label.name}; if there is no label, --label none."
        )
    elif coded:
        advice = f"If there is a label, {coded[0].cause}. {coded[0].advice} If there is none, use --label none."
    else:
        advice = (
            f"Name the label with --label (such as silac, dimethyl or n15), give its shifts (--label {EXAMPLE}), "
            "or use --label none."
        )
    return LabelError("no isotope label was recognised", advice)


def rival_label(psms: Identifications, label: Label, witness: Witness) -> str:
    """For a label that the search knows nothing of and the spectra do not show: a common one that they do, or ""."""
    searches = declared_searches(psms)
    states = search_states(searches)
    if not label.sites or searched_sites(label, states):
        return ""
    sample = sample_hits(psms, searches)
    if not (own := witness(sample, label)) or own.confirm(0.25):
        return ""
    best = best_fitting(witness, sample, _common_labels(states))
    return f"Few partners fit {label.name}, but {_shown(*best)}" if best and clearly_better(best[1], own) else ""


def _shown(label: Label, seen: Partners) -> str:
    return (
        f"{seen.paired} of {seen.strong} strong peptides have a partner that fits {label.description}. "
        f"Use --label {label.name}, or better, search again for both forms."
    )


def _common_labels(states: States) -> list[Label]:
    """Those that a search for one channel alone could belong to."""
    labels = [label for family in families() for label in family.variants if len(label.channels) == 2]
    return [
        label
        for label in labels
        if not label.sites[0].reagent or any(declares(states, at.site, tag) for at in label.sites for tag in at.tags)
    ]
