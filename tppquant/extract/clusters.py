"""Cuts each ion's scans x isotopes matrix out of a run."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tppquant.chemistry.channels import ChannelEnvelopes, channel_envelopes
from tppquant.chemistry.envelopes import PROTON_DA, isotope_envelopes
from tppquant.compiled import inner_kernel, kernel
from tppquant.data.clusters import Clusters
from tppquant.data.precursors import ATOMS, Labelling, Precursors
from tppquant.data.run_model import RunModel
from tppquant.data.scans import Scans
from tppquant.extract.instrument import noise_floors

_NATURAL_ISOTOPES = 12
_LEAST_SHARE = 0.035  # of a channel's tallest peak: weaker isotopes attract more interference than they add signal
_RESOLVABLE_PPM = 3.0  # no survey scan tells closer peaks apart
_FIRST_ENRICHED = ATOMS.index("13C")


@dataclass(frozen=True)
class Extent:
    """How much is cut out around each ion."""

    seconds: float  # on each side
    min_scans: int = 2  # on each side
    max_scans: int = 100
    isotopes: int = 1  # of each channel, however weak
    below: int = 0  # columns under each channel's monoisotopic peak, however weak
    natural: bool = False  # whether to fill `Clusters.natural`, which only the papers' methods read


class Extractor:
    """Cuts clusters from one series of scans."""

    def __init__(self, scans: Scans, labelling: Labelling) -> None:
        self.scans = scans
        self.labelling = labelling

    @cached_property
    def floors(self) -> np.ndarray:
        return noise_floors(self.scans)

    @cached_property
    def _observed_mz_range(self) -> tuple[float, float]:
        """A cropped file keeps the scan range that the instrument declared, so the peaks are asked too."""
        scans = self.scans
        filled = scans.stops > scans.starts
        low, high = scans.mz[scans.starts[filled]], scans.mz[scans.stops[filled] - 1]
        # Only where noise fills the range does the last peak mark its end.
        if len(low) < 3 or np.median(scans.stops - scans.starts) < 100:
            return 0.0, np.inf
        return float(low.min()) - 0.02, float(high.max()) + 0.02

    def clusters(self, ions: Precursors, model: RunModel, extent: Extent) -> Clusters:
        scans = self.scans
        envelopes = channel_envelopes(ions, self.labelling, model)
        step, column_count = _choose_columns(envelopes, extent)
        used = np.arange(step.shape[1]) < column_count[:, None]
        envelope, channel_mz = on_columns(envelopes, step, used, ions.charge, scans.polarity)
        total = envelope.sum(axis=1)
        mz = np.where(total > 0, (envelope * channel_mz).sum(axis=1) / np.maximum(total, 1e-300), channel_mz[:, 0])
        envelope_ppm = np.where(envelope > 1e-4, (channel_mz / mz[:, None] - 1) * 1e6, 0.0)

        first, anchor, scan_count = self._scan_ranges(ions.seconds, extent)
        inside = np.arange(scan_count.max()) < scan_count[:, None]
        index = np.minimum(first[:, None] + np.arange(inside.shape[1]), len(scans.seconds) - 1)
        low_mz = np.maximum(np.where(inside, scans.low_mz[index], np.inf).min(axis=1), self._observed_mz_range[0])
        high_mz = np.minimum(np.where(inside, scans.high_mz[index], 0).max(axis=1), self._observed_mz_range[1])

        tolerance_ppm = np.full(len(ions), model.tolerance_ppm)
        if model.max_mz is not None:
            tolerance_ppm = np.minimum(tolerance_ppm, 1e6 * model.max_mz / mz[:, 0])
        intensity = np.zeros((*mz.shape, inside.shape[1]), np.float32)
        error_ppm = np.zeros_like(intensity)
        _look_up(
            scans.mz, scans.intensity, scans.starts, scans.stops, first, scan_count, column_count,
            mz * (1 + 1e-6 * model.offset_ppm_at(ions.seconds))[:, None],
            envelope_ppm.min(axis=1), envelope_ppm.max(axis=1),
            tolerance_ppm, np.maximum(tolerance_ppm, model.merge_ppm_at(mz[:, 0])), intensity, error_ppm,
        )  # fmt: skip
        return Clusters(
            intensity=intensity,
            error_ppm=error_ppm,
            seconds=np.where(inside, scans.seconds[index], 0.0),
            floor=np.where(inside, self.floors[index], 0.0),
            scan_count=scan_count,
            first_scan=first,
            anchor=anchor,
            channel=ions.channel,
            column_count=column_count,
            step=step,
            mz=np.where(used, mz, 0.0),
            recorded=used & (mz >= low_mz[:, None]) & (mz <= high_mz[:, None]),
            channel_step=envelopes.channel_step,
            envelope=envelope,
            envelope_ppm=envelope_ppm,
            natural=_natural(ions) if extent.natural else np.empty((*ions.mass_da.shape, 0)),
            deuterium=ions.atoms[..., ATOMS.index("2H")],
            ends_in_arginine=ions.ends_in_arginine,
            tolerance_ppm=tolerance_ppm,
            seen_seconds=ions.seconds,
        )

    def _scan_ranges(self, seen_seconds: np.ndarray, extent: Extent) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The first scan, the scan at or before the sighting counted from it, and the number of scans."""
        seconds = self.scans.seconds
        seen = np.clip(np.searchsorted(seconds, seen_seconds + 1e-6) - 1, 0, len(seconds) - 1)
        before = seen - np.searchsorted(seconds, seconds[seen] - extent.seconds)
        after = np.searchsorted(seconds, seconds[seen] + extent.seconds, side="right") - 1 - seen
        most = max(extent.min_scans, extent.max_scans)
        first = np.maximum(seen - np.clip(before, extent.min_scans, most), 0)
        last = np.minimum(seen + np.clip(after, extent.min_scans, most), len(seconds) - 1)
        return first, seen - first, last - first + 1


def _natural(ions: Precursors) -> np.ndarray:
    return isotope_envelopes(ions.atoms * (np.arange(len(ATOMS)) < _FIRST_ENRICHED), 1.0, 32)[0][
        ..., :_NATURAL_ISOTOPES
    ]


def _choose_columns(envelopes: ChannelEnvelopes, extent: Extent) -> tuple[np.ndarray, np.ndarray]:
    """Each ion's steps, ascending and padded with zeros, and how many there are."""
    share = envelopes.share
    offset = np.arange(share.shape[-1]) - envelopes.below
    wanted = share >= _LEAST_SHARE * share.max(axis=-1, keepdims=True)
    wanted |= (offset >= -extent.below) & (offset < extent.isotopes)
    steps = envelopes.channel_step[..., None] + offset
    lowest = steps.min(axis=(1, 2))
    marked = np.zeros((len(share), int((steps.max(axis=(1, 2)) - lowest).max()) + 1), bool)
    ion = np.nonzero(wanted)[0]
    marked[ion, steps[wanted] - lowest[ion]] = True
    count = marked.sum(axis=1)
    step = np.argsort(~marked, axis=1, kind="stable")[:, : count.max()] + lowest[:, None]
    return np.where(np.arange(step.shape[1]) < count[:, None], step, 0), count


def on_columns(
    envelopes: ChannelEnvelopes, step: np.ndarray, used: np.ndarray, charge: np.ndarray, polarity: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's share and m/z in each column."""
    isotope = step[:, None] - envelopes.channel_step[..., None]
    index = np.clip(isotope + envelopes.below, 0, envelopes.share.shape[-1] - 1)
    reached = (index == isotope + envelopes.below) & used[:, None]
    share = np.where(reached, np.take_along_axis(envelopes.share, index, axis=-1), 0.0)
    nominal_da = envelopes.mass_da[..., envelopes.below, None] + isotope * 1.003
    mass_da = np.where(share > 0, np.take_along_axis(envelopes.mass_da, index, axis=-1), nominal_da)
    return share, mass_da / charge[:, None, None] + (PROTON_DA if polarity >= 0 else -PROTON_DA)


@kernel
def _look_up(
    peak_mz: np.ndarray, peak_intensity: np.ndarray, starts: np.ndarray, stops: np.ndarray,
    first_scan: np.ndarray, scan_count: np.ndarray, column_count: np.ndarray,
    mz: np.ndarray, low_ppm: np.ndarray, high_ppm: np.ndarray, tolerance_ppm: np.ndarray, reach_ppm: np.ndarray,
    intensity: np.ndarray, error_ppm: np.ndarray,
) -> None:  # fmt: skip
    """Fills each cell with the nearest peak; where the instrument resolves two channels in one column, with both."""
    for ion in range(len(mz)):
        position = 0
        for scan in range(scan_count[ion]):
            start, stop = starts[first_scan[ion] + scan], stops[first_scan[ion] + scan]
            if start == stop:
                continue
            # Neighbouring scans are alike, so the previous one says where to start looking.
            at = _first_not_below(peak_mz, start, stop, min(start + position, stop - 1), mz[ion, 0])
            position = at - start
            for column in range(column_count[ion]):
                centre = mz[ion, column]
                low, high = centre * (1 + 1e-6 * low_ppm[ion, column]), centre * (1 + 1e-6 * high_ppm[ion, column])
                one = other = at = _nearest(peak_mz, start, stop, at, low)
                off_one = off_other = min(abs(peak_mz[one] - low), abs(peak_mz[one] - high))
                if high - low > 1e-6 * centre * _RESOLVABLE_PPM:
                    other = _nearest(peak_mz, start, stop, at, high)
                    off_one, off_other = abs(peak_mz[one] - low), abs(peak_mz[other] - high)
                    if off_other < off_one:
                        one, other, off_one, off_other = other, one, off_other, off_one
                if off_one > 1e-6 * centre * reach_ppm[ion]:
                    continue
                height, found_mz = np.float64(peak_intensity[one]), peak_mz[one]
                if other != one and off_other < 1e-6 * centre * tolerance_ppm[ion]:
                    height += peak_intensity[other]
                    found_mz += (peak_mz[other] - found_mz) * peak_intensity[other] / height
                intensity[ion, column, scan] = height
                error_ppm[ion, column, scan] = (found_mz / centre - 1) * 1e6


@inner_kernel
def _first_not_below(mz: np.ndarray, start: int, stop: int, guess: int, target: float) -> int:
    """A binary search whose bracket grows outward from `guess`."""
    low, high, stride = guess, guess, 8
    while low > start and mz[low] >= target:
        high, low, stride = low, max(low - stride, start), 2 * stride
    while high < stop - 1 and mz[high] < target:
        low, high, stride = high, min(high + stride, stop - 1), 2 * stride
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if mz[middle] < target else (low, middle)
    return low


@inner_kernel
def _nearest(mz: np.ndarray, start: int, stop: int, at: int, target: float) -> int:
    """The peak nearest to `target`, which must be above `mz[at - 1]`."""
    while at + 4 < stop:  # counted four at a time, because a loop of unknown length costs a mispredicted branch
        passed = (mz[at] < target) + (mz[at + 1] < target) + (mz[at + 2] < target) + (mz[at + 3] < target)
        at += passed
        if passed < 4:
            break
    while at < stop - 1 and mz[at] < target:
        at += 1
    return at - (at > start) * (target - mz[max(at - 1, start)] < mz[at] - target)
