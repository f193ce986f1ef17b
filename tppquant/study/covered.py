"""A bound for the ion whose partner is too faint to measure among other ions, where other runs vouch for its peak.

One run alone gives such an ion no ratio, because the peak that has no partner may be another peptide's. But if the ion
is a pair at that time in another run, the peak is its own, and other ions can only have added to the partner's signal.
"""

from dataclasses import replace

import numpy as np

from tppquant.labels.precursors import Precursors
from tppquant.ratio.areas import Areas
from tppquant.robust import group_median
from tppquant.status import Status
from tppquant.study.alignment import Alignment, to_common
from tppquant.study.ions import Features, apex_of, has_signal

SAME_PEAK_WIDTHS = 0.5
_TELLING_SHARE = 0.25  # of the measured channel: a higher ceiling leaves room for no change, and would only be noise


def covered_channels(areas: Areas) -> np.ndarray:
    """(rows, channels): those that other ions kept from being measured, beside one that was."""
    covered = np.isin(areas.channel_status, (Status.INTERFERENCE, Status.POOR_FIT))
    return np.asarray(covered & has_signal(areas)[:, None])


def has_covered_channel(areas: Areas) -> np.ndarray:
    return np.asarray(covered_channels(areas).any(axis=1))


def at_strongest_channel(ions: Precursors, areas: Areas) -> Precursors:
    """As if each had been seen there, at the apex in time and in mobility."""
    channel = np.nan_to_num(areas.area).argmax(axis=1)
    seconds = areas.apex_seconds[np.arange(len(ions)), channel]
    return replace(ions, channel=channel, seconds=seconds, mobility=areas.mobility)


def with_bounds(features: Features, ceilings: np.ndarray, scales: list[dict[int, Alignment]], runs: int) -> Features:
    """A covered channel is absent up to its ceiling, if that is low and the peak is vouched for."""
    areas = features.areas
    telling = ceilings < _TELLING_SHARE * np.nan_to_num(areas.area_low).max(axis=1, keepdims=True)
    bounded = covered_channels(areas) & telling
    if not bounded.any():
        return features
    bounded &= _paired_elsewhere(features, scales, runs)[:, None]
    as_absent = ("channel_status", "area", "area_low", "height")
    zeroed = {name: np.where(bounded, 0, getattr(areas, name)) for name in as_absent}
    return replace(features, areas=replace(areas, **zeroed, area_high=np.where(bounded, ceilings, areas.area_high)))


def _paired_elsewhere(features: Features, scales: list[dict[int, Alignment]], runs: int) -> np.ndarray:
    """Whether each elutes where its ion does in the runs that measured all its channels."""
    vouched, apex_seconds = np.zeros(len(features), bool), apex_of(features.areas)
    rows_of, whole = features.by_run(runs, features.used), np.asarray((features.areas.area > 0).all(axis=1))
    for scale in scales:
        rows = np.concatenate([rows_of[run] for run in scale])
        seconds = np.concatenate([to_common(alignment, apex_seconds[rows_of[run]]) for run, alignment in scale.items()])
        ion, paired = features.ion[rows], whole[rows]
        usual_seconds = group_median(ion[paired], seconds[paired], features.ion.max() + 1)
        vouched[rows] = np.abs(seconds - usual_seconds[ion]) < SAME_PEAK_WIDTHS * features.areas.fwhm_seconds[rows]
    return vouched
