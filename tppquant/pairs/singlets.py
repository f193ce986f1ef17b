"""Strong ions without a partner: the candidates for on/off changes."""

import numpy as np

from tppquant.engine.measure import measure
from tppquant.labels.label import Label
from tppquant.pairs.components.templates import template_rows
from tppquant.pairs.discover import Discovery
from tppquant.pairs.measured_pairs import MeasuredPairs, unsequenced
from tppquant.settings import Settings
from tppquant.spectra.scans import Scans

# A partner a tenth as tall would have stood well above the noise.
STRONG_SIGNAL_TO_NOISE = 30.0
_LEAST_EVIDENCE = 10.0
_LIKELIEST_SHIFTS = 2


def strong_singlets(found: Discovery, pairs: MeasuredPairs, mass_group: np.ndarray) -> np.ndarray:
    """Components, in order of time, of which no charge state has even a doubtful partner."""
    profiles = found.profiles
    strong = (profiles.signal_to_noise >= STRONG_SIGNAL_TO_NOISE) & (profiles.ions["evidence"] >= _LEAST_EVIDENCE)
    strong &= found.peptide_like | (not found.filtered)
    paired = np.concatenate([pairs.multiplets.members, found.multiplets.members[found.confidence >= 0.5]])
    rows = np.flatnonzero(strong & ~np.isin(mass_group, mass_group[paired[paired >= 0]]))
    return rows[np.argsort(profiles.apex_seconds[rows], kind="stable")]


def partner_bounds(
    scans: Scans, found: Discovery, pairs: MeasuredPairs, rows: np.ndarray, label: Label, settings: Settings,
    threads: int,
) -> np.ndarray:  # fmt: skip
    """How tall, beside each singlet, a partner could be and go unseen; NaN if a place for one cannot be judged.

    The singlet is measured as each channel in turn, with each of the likeliest numbers of sites.
    """
    shifts, ions, channels = found.shifts, found.profiles.ions[rows], len(label.channels)
    likeliest = np.argsort(-shifts.log_prior[:, ~shifts.decoy], axis=1, kind="stable")[:, :_LIKELIEST_SHIFTS]
    shape = (len(rows), likeliest.shape[1], channels)
    row, choice, channel = np.indices(shape).reshape(3, -1)
    shift = likeliest[template_rows(ions["mass_da"][row]), choice]
    first_da = ions["mass_da"][row] - shifts.da[shift, shifts.channel_places[channel]]
    seconds = found.profiles.apex_seconds[rows][row]
    trials = unsequenced(label, np.maximum(first_da, 100), shifts.counts[shift], ions["charge"][row], seconds, channel)
    model = pairs.measurement.model if len(pairs.rank) else None
    areas = measure(scans, trials, label.labelling, settings, model=model, threads=threads).areas
    own = np.arange(channels) == channel[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        bound = np.where(own, 0, areas.area_high).max(axis=1) / areas.area[own]
    return np.where(np.isfinite(bound), bound, np.nan).reshape(shape).max(axis=(1, 2))
