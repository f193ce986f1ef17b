"""The pairs that pass, measured by the same engine as identified peptides, and the singlets that are left."""

from dataclasses import dataclass

import numpy as np

from tppquant.chemistry.labels import Label
from tppquant.chemistry.unidentified import averagine_ions
from tppquant.data.areas import Areas
from tppquant.data.precursors import Precursors
from tppquant.data.scans import Scans
from tppquant.discovery.discover import Discovery
from tppquant.discovery.pairing import Multiplets, sisters
from tppquant.discovery.ranking import connected_groups, ranks
from tppquant.engine.measure import measure
from tppquant.settings import Settings

# A lone ion is worth listing if a partner a tenth as tall would have stood well above the noise.
_SINGLET_SIGNAL_TO_NOISE = 30.0
_SINGLET_EVIDENCE = 12.0


@dataclass(frozen=True)
class MeasuredPairs:
    """A row for each pair, in order of time."""

    multiplets: Multiplets
    members: np.ndarray  # (rows, channels): components, or -1
    precursors: Precursors  # `peptide` is equal for the charge states of one mass
    areas: Areas
    signal_to_noise: np.ndarray  # of the weakest partner that was found
    rank: np.ndarray
    q_value: np.ndarray
    confidence: np.ndarray


def measure_pairs(
    scans: Scans, found: Discovery, label: Label, max_q_value: float, settings: Settings, threads: int
) -> MeasuredPairs:
    rows = np.flatnonzero(found.q_value <= max_q_value)
    rows = rows[np.argsort(found.multiplets.seconds[rows], kind="stable")]
    pairs, profiles = found.multiplets.take(rows), found.profiles
    members = pairs.members[:, found.shifts.channel_places]
    group = connected_groups(len(rows), *sisters(pairs, found.elution.width_seconds, found.tolerance_ppm))
    signal_to_noise = np.where(members >= 0, profiles.signal_to_noise[members], np.inf).min(axis=1)
    tallest = np.where(members >= 0, profiles.area[members], 0).argmax(axis=1)
    atoms, mass_da = averagine_ions(pairs.mass_da, found.shifts.counts[pairs.shift], label)
    precursors = Precursors(
        atoms=atoms,
        mass_da=mass_da,
        charge=pairs.charge,
        seconds=profiles.apex_seconds[members[np.arange(len(rows)), tallest]],
        channel=tallest,
        peptide=group,
        prolines=np.zeros(len(rows), np.int64),
        ends_in_arginine=np.zeros(len(rows), bool),
        trusted=~pairs.ambiguous & (signal_to_noise >= 3),
    )
    areas = measure(scans, precursors, label.labelling, settings, threads=threads).areas
    rank = ranks(signal_to_noise, pairs.ambiguous, group)
    return MeasuredPairs(
        pairs, members, precursors, areas, signal_to_noise, rank, found.q_value[rows], found.confidence[rows]
    )


def strong_singlets(found: Discovery) -> np.ndarray:
    """Components for which not even a doubtful partner was found."""
    profiles = found.profiles
    strong = (profiles.signal_to_noise >= _SINGLET_SIGNAL_TO_NOISE) & (profiles.ions["evidence"] >= _SINGLET_EVIDENCE)
    strong &= found.peptide_like | (not found.filtered)
    rows = np.setdiff1d(np.flatnonzero(strong), found.multiplets.members[found.confidence >= 0.5])
    return rows[np.argsort(profiles.apex_seconds[rows], kind="stable")]
