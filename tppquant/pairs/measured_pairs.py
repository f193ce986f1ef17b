"""The pairs that pass and the strong ions without a partner, measured by the same engine as identified peptides."""

from dataclasses import dataclass, replace

import numpy as np

from tppquant.engine.measure import measure
from tppquant.engine.measurement import Measurement
from tppquant.labels.precursors import Precursors
from tppquant.pairs.components.neighbours import connected_groups
from tppquant.pairs.components.templates import template_rows
from tppquant.pairs.conformers import charge_states
from tppquant.pairs.discover import Discovery
from tppquant.pairs.pairing import Multiplets
from tppquant.pairs.shifts import averagine_ions
from tppquant.settings import Settings

# A partner a tenth as tall would have stood well above the noise.
STRONG_SIGNAL_TO_NOISE = 30.0
_LEAST_EVIDENCE = 10.0
_LIKELIEST_SHIFTS = 2
SINGLET_RANK = 5
_AMBIGUOUS_RANK = 4
_SIGNAL_TO_NOISE_OF_RANKS = (10.0, 3.0)  # the weaker partner's, for ranks 1 and 2


@dataclass(frozen=True)
class MeasuredPairs:
    """A row for each pair, in order of time."""

    rows: np.ndarray  # among the multiplets that were found
    multiplets: Multiplets
    members: np.ndarray  # (rows, channels): components, or -1
    precursors: Precursors  # `peptide` is equal for the charge states of one mass
    measurement: Measurement
    signal_to_noise: np.ndarray  # of the weakest partner that was found
    rank: np.ndarray


def measure_pairs(found: Discovery, max_q_value: float, settings: Settings, threads: int) -> MeasuredPairs:
    rows = np.flatnonzero(found.q_value <= max_q_value)
    rows = rows[np.argsort(found.multiplets.seconds[rows], kind="stable")]
    pairs, profiles = found.multiplets.take(rows), found.profiles
    members = pairs.members[:, found.shifts.channel_places]
    group = connected_groups(len(rows), *charge_states(pairs, profiles, found.elution, found.tolerance_ppm))
    signal_to_noise = np.where(members >= 0, profiles.signal_to_noise[members], np.inf).min(axis=1)
    tallest = np.where(members >= 0, profiles.area[members], 0).argmax(axis=1)
    seconds = profiles.apex_seconds[members[np.arange(len(rows)), tallest]]
    precursors = _unsequenced(found, pairs.mass_da, pairs.shift, pairs.charge, seconds, tallest, pairs.mobility)
    ambiguous = pairs.ambiguous | ((members >= 0) & found.doubtful[members]).any(axis=1)
    precursors = replace(precursors, peptide=group, trusted=~ambiguous & (signal_to_noise >= 3))
    # A clear cluster is measured where it was seen: on some instruments the mass error depends on the height.
    ions = profiles.ions[members]
    clear = (members >= 0) & (ions["clean_isotopes"] >= 2)
    precursors = replace(precursors, mass_da=np.where(clear, ions["mass_da"], precursors.mass_da))
    measurement = measure(found.scans, precursors, found.label.labelling, settings, threads=threads)
    rank = ranks(signal_to_noise, ambiguous, group)
    return MeasuredPairs(rows, pairs, members, precursors, measurement, signal_to_noise, rank)


def _unsequenced(
    found: Discovery, mass_da: np.ndarray, shift: np.ndarray, charge: np.ndarray, seconds: np.ndarray, seen: np.ndarray,
    mobility: np.ndarray,
) -> Precursors:  # fmt: skip
    """Rows for the engine, each a typical peptide of its own whose first channel weighs `mass_da`."""
    rows = len(charge)
    atoms, channel_da = averagine_ions(mass_da, found.shifts.counts[shift], found.label)
    return Precursors(
        atoms, channel_da, charge, seconds, channel=seen, peptide=np.arange(rows), prolines=np.zeros(rows, np.int64),
        ends_in_arginine=np.zeros(rows, bool), trusted=np.ones(rows, bool),
        residue_sites=np.zeros((rows, len(found.label.labelling.residues)), np.int16), mobility=mobility,
    )  # fmt: skip


def strong_singlets(found: Discovery, pairs: MeasuredPairs, mass_group: np.ndarray) -> np.ndarray:
    """Components, in order of time, of which no charge state has even a doubtful partner."""
    profiles = found.profiles
    strong = (profiles.signal_to_noise >= STRONG_SIGNAL_TO_NOISE) & (profiles.ions["evidence"] >= _LEAST_EVIDENCE)
    strong &= found.peptide_like | (not found.filtered)
    strong &= found.main_conformer == np.arange(len(profiles))
    strong &= ~found.doubtful
    paired = np.concatenate([pairs.multiplets.members, found.multiplets.members[found.confidence >= 0.5]])
    rows = np.flatnonzero(strong & ~np.isin(mass_group, mass_group[paired[paired >= 0]]))
    return rows[np.argsort(profiles.apex_seconds[rows], kind="stable")]


def partner_bounds(
    found: Discovery, pairs: MeasuredPairs, rows: np.ndarray, settings: Settings, threads: int
) -> np.ndarray:
    """How tall, beside each singlet, a partner could be and go unseen; NaN if a place for one cannot be judged.

    The singlet is measured as each channel in turn, with each of the likeliest numbers of sites.
    """
    shifts, ions, channels = found.shifts, found.profiles.ions[rows], len(found.label.channels)
    likeliest = np.argsort(-shifts.log_prior[:, ~shifts.decoy], axis=1, kind="stable")[:, :_LIKELIEST_SHIFTS]
    shape = (len(rows), likeliest.shape[1], channels)
    row, choice, channel = np.indices(shape).reshape(3, -1)
    shift = likeliest[template_rows(ions["mass_da"][row]), choice]
    first_da = ions["mass_da"][row] - shifts.da[shift, shifts.channel_places[channel]]
    seconds, mobility = found.profiles.apex_seconds[rows][row], found.profiles.mobility[rows][row]
    trials = _unsequenced(found, np.maximum(first_da, 100), shift, ions["charge"][row], seconds, channel, mobility)
    model = pairs.measurement.model if len(pairs.rank) else None
    areas = measure(found.scans, trials, found.label.labelling, settings, model=model, threads=threads).areas
    own = np.arange(channels) == channel[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        bound = np.where(own, 0, areas.area_high).max(axis=1) / areas.area[own]
    return np.where(np.isfinite(bound), bound, np.nan).reshape(shape).max(axis=(1, 2))


def kappa(ratio: np.ndarray) -> np.ndarray:
    """GISTool's measure of change (Zhang et al. 2005): 0 for none, 1 for a ratio of a half, and -1 for one of two."""
    return np.where(ratio <= 1, 1 / ratio - 1, 1 - ratio)


def ranks(signal_to_noise: np.ndarray, ambiguous: np.ndarray, group: np.ndarray) -> np.ndarray:
    """GISTool's: 1 to 3 by signal, and 4 for a contested pairing unless another charge state of it is uncontested."""
    rank = 1 + (signal_to_noise[:, None] < _SIGNAL_TO_NOISE_OF_RANKS).sum(axis=1)
    best = np.full(group.max(initial=0) + 1, _AMBIGUOUS_RANK)
    np.minimum.at(best, group[~ambiguous], rank[~ambiguous])
    return np.where(ambiguous, best[group], rank)
