"""Measures each residue's incorporation from the peptides with two label sites.

Where a share of a residue stays unlabelled, such a peptide has a mixed form, with one site labelled and one not. Only
the labelled sample makes it, so its height beside the fully labelled form gives that share in any mixture.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tppquant.engine.peaks import calibrants
from tppquant.extract.clusters import Extent, Extractor
from tppquant.extract.mobility.placing import placed
from tppquant.extract.run_model import USUAL_INCORPORATION, Incorporation, RunModel
from tppquant.labels.label import Labelling
from tppquant.labels.precursors import Precursors
from tppquant.ratio.areas import Estimates, log_width
from tppquant.ratio.methods import clusters_for, fit_function
from tppquant.robust import Z95, robust_sd
from tppquant.rollup.ratios import has_evidence, roll_up
from tppquant.settings import Settings
from tppquant.status import Status
from tppquant.table import first_of_each

SAME_MASS_DA = 0.5  # forms nearer than this have the same isotope peaks
SHOWN_FLOORS = 10.0  # an envelope of this height has several isotopes above the noise in several scans
_MOST_LOOKED_AT, _MOST_FITTED = 1500, 64  # ions with one pair of sites; the second for each labelled channel
_MOST_FORMS = 6  # in one fit
_FEWEST_PEPTIDES = 3
_STRONGEST_PEPTIDES = 12  # these count however faint their mixed forms are
# What no number of peptides averages away: the envelopes' shapes, and the height of peaks near the noise floor.
_COMMON_LOG_SD, _COMMON_SD_FLOORS = 0.035, 0.25


class _Form(NamedTuple):
    channel: int  # whose sample makes it
    unlabelled: int | None  # the residue of which one site lacks the label
    shift_da: float  # above the peptide without any label


class _Votes(NamedTuple):
    """A row for each ion."""

    peptide: np.ndarray
    height_floors: np.ndarray  # of the fully labelled form
    odds: Estimates  # of a residue's being unlabelled


def measure_mixed_forms(extractor: Extractor, precursors: Precursors, model: RunModel) -> tuple[Incorporation, ...]:
    """For the channels and residues whose peptides are enough to tell."""
    labelling, ions = extractor.labelling, calibrants(precursors)
    ions = ions.take(ions.residue_sites.sum(axis=1) == 2)
    votes: dict[tuple[int, int], list[_Votes]] = defaultdict(list)
    for sites in np.unique(ions.residue_sites, axis=0):
        forms = _forms(labelling, sites)
        if len(forms) > len(labelling.channels):
            strongest = _strongest(extractor, ions.take((ions.residue_sites == sites).all(axis=1)), model)
            for key, found in _fit_forms(extractor, strongest, forms, model):
                votes[key].append(found)
    names = {key: (labelling.channels[key[0]], labelling.residues[key[1]].site) for key in sorted(votes)}
    estimates = (_estimate(*name, _joined(votes[key])) for key, name in names.items())
    return tuple(each for each in estimates if each)


def _forms(labelling: Labelling, sites: np.ndarray) -> list[_Form]:
    """In order of mass: the channels, and the mixed forms that have a mass of their own."""
    whole, mixed = [], []
    for channel in range(len(labelling.channels)):
        shifts_da = np.array([residue.shifts[channel].mass_da for residue in labelling.residues])
        whole.append(_Form(channel, None, float(sites @ shifts_da)))
        for residue in np.flatnonzero((sites > 0) & (shifts_da > SAME_MASS_DA)).tolist():
            mixed.append(_Form(channel, residue, whole[-1].shift_da - shifts_da[residue]))
    masses_da = np.array([form.shift_da for form in whole + mixed])
    apart = [form for form in mixed if np.count_nonzero(np.abs(masses_da - form.shift_da) < SAME_MASS_DA) == 1]
    return sorted(whole + apart[: max(_MOST_FORMS - len(whole), 0)], key=lambda form: form.shift_da)


def _strongest(extractor: Extractor, ions: Precursors, model: RunModel) -> Precursors:
    """By the labelled forms alone. Choosing those whose mixed form shows would pick the lucky ones."""
    ions = placed(extractor, ions.take(np.arange(0, len(ions), len(ions) // _MOST_LOOKED_AT + 1)), model)
    clusters = extractor.clusters(ions, model, Extent(0.0, 1, 1))
    intensity, chosen = clusters.matched_intensity().sum(axis=2), np.zeros(len(ions), bool)
    for channel in range(1, ions.mass_da.shape[1]):
        height = intensity[clusters.tallest_columns(np.full(len(ions), channel))].min(axis=1)
        chosen[np.argsort(-height, kind="stable")[:_MOST_FITTED]] = True
    return ions.take(chosen)


def _fit_forms(
    extractor: Extractor, ions: Precursors, forms: list[_Form], model: RunModel
) -> Iterator[tuple[tuple[int, int], _Votes]]:
    """With each form as a channel. Gives the votes on each (channel, residue)."""
    labelling, source = extractor.labelling, [form.channel for form in forms]
    place = {form.channel: at for at, form in enumerate(forms) if form.unlabelled is None}
    atoms, mass_da = ions.atoms[:, source], ions.mass_da[:, source]
    for at, (channel, residue, _) in enumerate(forms):
        if residue is not None:
            shift = labelling.residues[residue].shifts[channel]
            atoms[:, at] -= np.array(shift.atoms, atoms.dtype)
            mass_da[:, at] -= shift.mass_da
    ions = replace(ions, atoms=atoms, mass_da=mass_da, channel=np.array([place[each] for each in ions.channel]))
    prolines = tuple(labelling.proline_13c_15n[channel] for channel in source) if labelling.proline_13c_15n else ()
    extractor = extractor.with_labelling(Labelling(tuple(map(str, forms)), proline_13c_15n=prolines))
    if model.absent_share:  # beforehand, a mixed form is as likely to be there as not
        absent = (model.absent_share[form.channel] if form.unlabelled is None else 0.5 for form in forms)
        model = replace(model, absent_share=tuple(absent))
    areas = fit_function("envelope")(clusters_for(extractor, ions, model, Settings()), model, Settings())
    for at, (channel, residue, _) in enumerate(forms):
        if residue is not None:
            status, *ratios = areas.ratios(at, place[channel])
            ways = int(ions.residue_sites[0, residue])  # either of two like sites may be the unlabelled one
            odds = Estimates(status, *(column / ways for column in ratios))
            yield (channel, residue), _Votes(ions.peptide, areas.height[:, place[channel]] / model.noise_floor, odds)


def _joined(parts: list[_Votes]) -> _Votes:
    """The tallest ion of each peptide that shows its labelled form, from the tallest down."""
    peptide, height_floors = (np.concatenate([part[at] for part in parts]) for at in (0, 1))
    odds = Estimates(*map(np.concatenate, zip(*(part.odds for part in parts), strict=True)))
    rows = np.flatnonzero(has_evidence(odds.status) & (height_floors > 0))
    rows = rows[np.argsort(-height_floors[rows], kind="stable")]
    rows = rows[first_of_each(peptide[rows])]
    return _Votes(peptide[rows], height_floors[rows], odds.take(rows))


def _estimate(channel: str, residue: str, votes: _Votes) -> Incorporation | None:
    """None if the peptides are too few, or too weak to say more than any culture promises."""
    if len(votes.peptide) < _FEWEST_PEPTIDES:
        return None
    rows = np.arange(min(len(votes.peptide), _STRONGEST_PEPTIDES))
    rough = roll_up(0 * rows, 1, votes.odds.take(rows)).ratios.value[0]
    rows = np.union1d(rows, np.flatnonzero(votes.height_floors * rough >= SHOWN_FLOORS))
    members = votes.odds.take(rows)
    (_, (odds,), (low,), (high,)), _, outlier = roll_up(0 * rows, 1, members)
    seen = (members.status == Status.QUANTIFIED) & ~outlier
    # Other ions put something at a few mixed forms of any run, and a few lucky ones rise above the noise.
    if np.isnan(odds) or seen.sum() < _FEWEST_PEPTIDES:
        least = 1 / (1 + float(np.sort(members.ci_high)[_FEWEST_PEPTIDES - 1]))
        if least <= USUAL_INCORPORATION:
            return None
        return Incorporation(channel, residue, 1.0, least, 1.0, "mixed_forms", len(rows))

    mixed_floors = max(odds * float(np.median(votes.height_floors[rows][seen])), 1.0)
    common = Z95 * math.hypot(_COMMON_LOG_SD, _COMMON_SD_FLOORS / mixed_floors)
    low = odds * math.exp(-math.hypot(math.log(odds / low), common))
    high = odds * math.exp(math.hypot(math.log(high / odds), common))
    # A spread that the peptides' own errors could give by chance is not taken for a difference between them.
    own_variance = np.mean((log_width(members)[seen] / (2 * Z95)) ** 2) * (1 + 3 / math.sqrt(seen.sum()))
    spread = math.sqrt(max(robust_sd(np.log(members.value[seen])) ** 2 - own_variance, 0))
    share, least, most = (float(1 / (1 + each)) for each in (odds, high, low))
    return Incorporation(channel, residue, share, least, most, "mixed_forms", len(rows), spread)
