"""Settles how much of each residue a run's labelled samples have taken up, and corrects their areas for the rest.

A sample's unlabelled residues take signal from its own channel, and put some of it into the lighter ones.
"""

import math
from dataclasses import replace

import numpy as np

from tppquant.engine.mixed_forms import SAME_MASS_DA, measure_mixed_forms
from tppquant.extract.clusters import Extractor
from tppquant.extract.run_model import USUAL_INCORPORATION, Incorporation, RunModel
from tppquant.labels.label import Labelling
from tppquant.labels.precursors import Precursors
from tppquant.labels.stated import stated_share
from tppquant.ratio import tuning
from tppquant.ratio.areas import Areas
from tppquant.robust import Z95
from tppquant.settings import Settings

_RELATED_FOLD = 2.0  # by which the odds of an unlabelled residue can differ from what related ones suggest
_TRACE_ODDS = 0.003  # smaller odds are too poorly known to be divided by
_BOUND_HALF_WIDTHS = 2.0  # the channels that the correction leaves empty are those that were measured too low
_MERGED_DOUBT = 0.5  # of a form that lies just beside a channel: the fit may count it in, or set it aside


def with_incorporation(precursors: Precursors, settings: Settings, extractor: Extractor, model: RunModel) -> RunModel:
    """What the user stated comes first, then what the mixed forms show, and then what those suggest of the rest."""
    labelling = extractor.labelling
    measured = measure_mixed_forms(extractor, precursors, model)
    model = replace(model, mixed_form_incorporation=measured)
    if settings.incorporation == "off":
        return model
    known = {(each.channel, each.residue): each for each in measured}
    wanted = [
        (channel, residue.site)
        for at, channel in enumerate(labelling.channels)
        for residue in labelling.residues
        if residue.shifts[at]
    ]
    for key in wanted:
        if stated := stated_share(settings, *key):
            known[key] = Incorporation(*key, *stated, "stated")
    return replace(model, residue_incorporation=tuple(known.get(key) or _inferred(*key, known) for key in wanted))


def _inferred(channel: str, residue: str, known: dict[tuple[str, str], Incorporation]) -> Incorporation:
    """The cultures of one experiment grow in one medium. Their amino acids come from different sources, though."""
    in_other_channel = next((each for each in known.values() if each.residue == residue), None)
    of_other_residue = next((each for each in known.values() if each.channel == channel), None)
    nearest = in_other_channel or of_other_residue
    if nearest is None:
        return Incorporation(channel, residue, 1.0, USUAL_INCORPORATION, 1.0, "assumed")
    odds, most = _odds(nearest.share), _odds(nearest.ci_low)
    if not (in_other_channel and of_other_residue):
        most = max(most, _odds(USUAL_INCORPORATION) / _RELATED_FOLD)
    elif both := known.get((in_other_channel.channel, of_other_residue.residue)):
        between_channels = (_odds(of_other_residue.share) + _TRACE_ODDS) / (_odds(both.share) + _TRACE_ODDS)
        odds, most = (max((each + _TRACE_ODDS) * between_channels - _TRACE_ODDS, 0) for each in (odds, most))
    share, least, best = (1 / (1 + each) for each in (odds, most * _RELATED_FOLD, odds / _RELATED_FOLD))
    return Incorporation(channel, residue, share, least, best if of_other_residue else 1.0, "related")


def _odds(share: float) -> float:
    """Of a residue's being unlabelled."""
    return 1 / share - 1


def corrected(areas: Areas, ions: Precursors, labelling: Labelling, model: RunModel) -> Areas:
    """Each sample's whole amount of the peptide, from the areas that were seen at the channels' masses.

    A channel that is left with no clear signal of its own gets a bound.
    """
    if not model.residue_incorporation:
        return areas
    best, *ends = (_Mixing(ions, labelling, model, odds) for odds in _odds_by_site(labelling, model))
    present, seen = areas.area > 0, np.nan_to_num(areas.area)
    own = best.own(seen)
    leak = seen - own
    # A source's error counts in the ratio twice: in its own area, and in what is taken from its partner's.
    twice = np.sqrt(1 + 2 * np.divide(np.maximum(own, 0), leak, out=np.zeros_like(own), where=leak > 0))
    merged = _MERGED_DOUBT * best.leak(np.maximum(own, 0), only_merged=True)
    over, under = np.nan_to_num(areas.area_high - areas.area), np.nan_to_num(areas.area - areas.area_low)
    down, up = (
        np.sqrt(error**2 + (twice * best.leak(source_error)) ** 2 + merged**2)
        for error, source_error in ((under, over), (over, under))
    )
    poorer, better = (end.own(seen) for end in ends)
    below, above = np.hypot(down, own - poorer), np.hypot(up, better - own)
    lost = present & (leak > 0) & (np.maximum(own, 0) + above > tuning.WIDEST_INTERVAL * (own - below))
    kept = present & ~lost

    with np.errstate(divide="ignore", invalid="ignore"):
        moved = np.stack([np.maximum(each / own, 1 / tuning.WIDEST_INTERVAL) for each in (poorer, better)], axis=-1)
        whole = np.stack([end.whole / best.whole for end in ends], axis=-1)
        shift = np.log(np.where(kept[..., None], moved, 1) / whole)
        height = areas.height * np.where(present, kept * own / seen, 1)
    low = np.maximum(own - down, own / tuning.WIDEST_INTERVAL)
    return replace(
        areas,
        area=np.where(present, kept * own, areas.area) / best.whole,
        area_low=np.where(present, kept * low, areas.area_low) / best.whole,
        area_high=np.select([kept, lost], [own + up, np.maximum(own, 0) + _BOUND_HALF_WIDTHS * above], areas.area_high)
        / best.whole,
        height=height / best.whole,
        label_shift=shift.astype(np.float32),
    )


def _odds_by_site(labelling: Labelling, model: RunModel) -> np.ndarray:
    """(3, channels, residues): the best value, and the poorest and the best label that a peptide is likely to have."""
    odds = np.zeros((3, len(labelling.channels), len(labelling.residues)))
    letters = [residue.site for residue in labelling.residues]
    for each in model.residue_incorporation:
        middle, most, least = _odds(each.share), _odds(each.ci_low), _odds(each.ci_high)
        if each.log_odds_sd:
            most = middle * math.exp(math.hypot(math.log(most / middle), Z95 * each.log_odds_sd))
            least = middle * math.exp(-math.hypot(math.log(middle / least), Z95 * each.log_odds_sd))
        odds[:, labelling.channels.index(each.channel), letters.index(each.residue)] = middle, most, least
    return odds


def _odds_in_new_protein(labelling: Labelling, model: RunModel) -> np.ndarray:
    """(channels, residues): the most that the mixed forms allow, where another figure was stated; or else infinite."""
    odds = np.full((len(labelling.channels), len(labelling.residues)), np.inf)
    letters = [residue.site for residue in labelling.residues]
    stated = {(each.channel, each.residue) for each in model.residue_incorporation if each.source == "stated"}
    for each in model.mixed_form_incorporation:
        if (each.channel, each.residue) in stated:
            odds[labelling.channels.index(each.channel), letters.index(each.residue)] = _odds(each.ci_low)
    return odds


class _Mixing:
    """Where the molecules of each sample lie, if a residue is unlabelled by these odds (channels, residues).

    What the mixed forms cannot account for is old protein, which is unlabelled at all its sites together.
    """

    def __init__(self, ions: Precursors, labelling: Labelling, model: RunModel, all_odds: np.ndarray) -> None:
        channels = len(labelling.channels)
        odds = np.minimum(all_odds, _odds_in_new_protein(labelling, model))
        site_share = ions.residue_sites / np.maximum(ions.residue_sites.sum(axis=1, keepdims=True), 1)
        new = np.exp(site_share @ (np.log1p(odds) - np.log1p(all_odds)).T)
        self.whole = new * np.exp(-ions.residue_sites @ np.log1p(odds).T)  # (ions, channels): the fully labelled share
        # (ions, from, to), over the fully labelled form: at a lighter channel's very mass, and just beside it.
        self.exact, self.merged = np.zeros((2, len(ions), channels, channels))
        merge_da = 1e-6 * model.merge_ppm_at(ions.mass_da[:, 0] / ions.charge) * ions.mass_da[:, 0]
        for source in range(1, channels):
            shifts_da = np.array([residue.shifts[source].mass_da for residue in labelling.residues])
            sites = ions.residue_sites * (shifts_da > SAME_MASS_DA)
            # A converted proline moves a molecule off any channel. The labelled form's envelope counts such ones.
            converts = bool(labelling.proline_13c_15n) and any(labelling.proline_13c_15n[source])
            unconverted = (1 - converts * (model.proline_conversion or 0)) ** ions.prolines
            # The form without any label, and those with one site unlabelled among several.
            old = (1 - new[:, source]) / self.whole[:, source]
            forms = [(sites @ shifts_da, old + unconverted * np.prod(odds[source] ** sites, axis=1))]
            for residue, shift_da in enumerate(shifts_da):
                mixed = (sites.sum(axis=1) > 1) * sites[:, residue] * odds[source, residue]
                forms.append((shift_da, unconverted * mixed))
            for lost_da, share in forms:
                for target in range(source):
                    apart_da = np.abs(ions.mass_da[:, source] - lost_da - ions.mass_da[:, target])
                    exact = apart_da < 1e-3
                    self.exact[:, source, target] += exact * share
                    self.merged[:, source, target] += (~exact & (apart_da < merge_da)) * share

    def leak(self, amounts: np.ndarray, only_merged: bool = False) -> np.ndarray:
        """(ions, channels): what fully labelled forms of these amounts go with in each channel."""
        return np.einsum("is,ist->it", amounts, self.merged if only_merged else self.exact + self.merged)

    def own(self, seen: np.ndarray) -> np.ndarray:
        """What is left of each channel without the heavier samples' forms. It can be negative."""
        own = seen
        for _ in range(seen.shape[1] - 1):  # each round settles one more channel, from the heaviest down
            own = seen - self.leak(np.maximum(own, 0))
        return own
