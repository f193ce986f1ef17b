"""The pairs that pass, measured by the same engine as identified peptides."""

from dataclasses import dataclass, replace

import numpy as np

from tppquant.engine.measure import measure
from tppquant.engine.measurement import Measurement
from tppquant.labels.label import Label
from tppquant.labels.precursors import Precursors
from tppquant.labels.unidentified import averagine_ions
from tppquant.pairs.discover import Discovery
from tppquant.pairs.pairing import Multiplets, sisters
from tppquant.pairs.ranking import connected_groups, ranks
from tppquant.settings import Settings
from tppquant.spectra.scans import Scans


@dataclass(frozen=True)
class MeasuredPairs:
    """A row for each pair, in order of time."""

    multiplets: Multiplets
    members: np.ndarray  # (rows, channels): components, or -1
    precursors: Precursors  # `peptide` is equal for the charge states of one mass
    measurement: Measurement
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
    seconds = profiles.apex_seconds[members[np.arange(len(rows)), tallest]]
    precursors = unsequenced(label, pairs.mass_da, found.shifts.counts[pairs.shift], pairs.charge, seconds, tallest)
    precursors = replace(precursors, peptide=group, trusted=~pairs.ambiguous & (signal_to_noise >= 3))
    # A clear cluster is measured where it was seen: on some instruments the mass error depends on the height.
    ions = profiles.ions[members]
    clear = (members >= 0) & (ions["clean_isotopes"] >= 2)
    precursors = replace(precursors, mass_da=np.where(clear, ions["mass_da"], precursors.mass_da))
    measurement = measure(scans, precursors, label.labelling, settings, threads=threads)
    rank = ranks(signal_to_noise, pairs.ambiguous, group)
    return MeasuredPairs(
        pairs, members, precursors, measurement, signal_to_noise, rank, found.q_value[rows], found.confidence[rows]
    )


def unsequenced(
    label: Label, mass_da: np.ndarray, site_counts: np.ndarray, charge: np.ndarray, seconds: np.ndarray,
    channel: np.ndarray,
) -> Precursors:  # fmt: skip
    """Rows for the engine, each a typical peptide of its own whose first channel weighs `mass_da`."""
    rows = len(charge)
    atoms, channel_da = averagine_ions(mass_da, site_counts, label)
    return Precursors(
        atoms, channel_da, charge, seconds, channel, peptide=np.arange(rows), prolines=np.zeros(rows, np.int64),
        ends_in_arginine=np.zeros(rows, bool), trusted=np.ones(rows, bool),
    )  # fmt: skip
