"""Cuts each ion's scans x isotopes matrix out of a run, and lays its channels' envelopes over it by nominal mass."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tppquant.chemistry.compositions import ATOMS, PROTON_DA
from tppquant.chemistry.envelopes import (
    CARBON_STEP_DA,
    LABEL_MASS_DA,
    LABEL_NEUTRONS,
    MEAN_NATURAL_NEUTRONS,
    atom_kinds,
    isotope_envelopes,
    mixture_envelopes,
    partly_heavy,
)
from tppquant.extract.frame_sums import window_sums
from tppquant.extract.instrument import box_floors, noise_floors
from tppquant.extract.nearest_peaks import Wanted, nearest_peaks
from tppquant.extract.run_model import RunModel
from tppquant.extract.saturation import restored
from tppquant.extract.spray import Spray, estimate_spray
from tppquant.extract.strays import stray_ions
from tppquant.labels.label import Labelling
from tppquant.labels.precursors import Precursors
from tppquant.spectra.scans import Scans
from tppquant.table import Rows, along_last_axis

_NATURAL_ISOTOPES = 12
_LEAST_SHARE = 0.035  # of a channel's tallest peak: weaker isotopes attract more interference than they add signal
_REACH = 1.5  # merging distances: a tall neighbour that has swallowed a peak can lie further off than one
_PURITY_SDS = np.linspace(-2.5, 2.5, 11)  # at which a spread of enrichments is sampled
_FIRST_ENRICHED = ATOMS.index("13C")
_NITROGEN_STEP_DA = LABEL_MASS_DA[ATOMS.index("15N")]
_OXYGEN_18 = ATOMS.index("18O")
_NOT_GIVEN: Any = None


@dataclass(frozen=True)
class Clusters(Rows):
    """A batch of ions, each with all its channels, padded to common numbers of scans and columns.

    A column is one nominal mass; channels that overlap share columns. Each channel's first isotopes are consecutive
    columns, and the gap between distant channels is left out. Padding holds zeros.
    """

    intensity: np.ndarray  # float32 (ions, columns, scans): the nearest peak, even past the tolerance; 0 if none
    error_ppm: np.ndarray  # float32 (ions, columns, scans): that peak's calibrated distance from `mz`
    seconds: np.ndarray  # (ions, scans), unevenly spaced
    floor: np.ndarray  # (ions, scans): a peak under this would not have been recorded
    spray: np.ndarray  # (ions, scans): a factor that all peaks of the scan share; 0 where the spray failed
    scan_count: np.ndarray  # (ions,)
    first_scan: np.ndarray  # (ions,): index of the matrix's first scan in the series
    anchor: np.ndarray  # (ions,): the matrix's scan in which the ion was seen
    channel: np.ndarray  # (ions,): the channel that was seen
    column_count: np.ndarray  # (ions,)
    step: np.ndarray  # (ions, columns): nominal mass above the first channel's monoisotopic peak, ascending
    mz: np.ndarray  # (ions, columns)
    recorded: np.ndarray  # bool (ions, columns): inside the m/z range of the scans
    channel_step: np.ndarray  # (ions, channels): the step of each channel's fully labelled monoisotopic peak
    envelope: np.ndarray  # (ions, channels, columns): the share of a channel's signal, with the run's label purity
    envelope_ppm: np.ndarray  # (ions, channels, columns): where that share lies relative to `mz`
    natural: np.ndarray  # (ions, channels, isotopes): a pure channel's envelope from its monoisotopic peak up
    deuterium: np.ndarray  # (ions, channels): 2H atoms
    ends_in_arginine: np.ndarray  # bool (ions,)
    tolerance_ppm: np.ndarray  # (ions,)
    seen_seconds: np.ndarray  # (ions,): when the ion was seen, which can be just outside the scans
    # In mobility frames, a cell is the sum of the points in a window.
    mobility_window: np.ndarray = _NOT_GIVEN  # (ions, 2): its lowest and highest mobility
    clipped: np.ndarray = _NOT_GIVEN  # bool (ions, columns, scans): the detector was full; no columns without frames
    strays: np.ndarray = _NOT_GIVEN  # (ions, columns): what stray ions add to each cell, in floors

    def __post_init__(self) -> None:
        ions = len(self.intensity)
        blanks = {
            "mobility_window": np.full((ions, 2), np.nan),
            "clipped": np.zeros((ions, 0, 0), bool),
            "strays": np.zeros(self.mz.shape, np.float32),
        }
        for name, blank in blanks.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, blank)

    def matched(self) -> np.ndarray:
        """Whether each cell's peak is within the tolerance of a channel in its column."""
        found, tolerance_ppm = np.zeros(self.intensity.shape, bool), self.tolerance_ppm[:, None, None]
        for channel_ppm in self.envelope_ppm.transpose(1, 0, 2)[..., None]:
            low, high = ((channel_ppm + side * tolerance_ppm).astype(np.float32) for side in (-1, 1))
            found |= (self.error_ppm >= low) & (self.error_ppm <= high)
        return found

    def matched_intensity(self) -> np.ndarray:
        return np.where(self.matched(), self.intensity, 0.0)

    def tallest_columns(self, channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An index (ions, 2) of the two tallest isotopes of one channel of each ion."""
        ion = np.arange(len(self))
        return ion[:, None], np.argsort(-self.envelope[ion, channel], axis=1, kind="stable")[:, :2]


@dataclass(frozen=True)
class Extent:
    """How much is cut out around each ion."""

    seconds: float  # on each side
    min_scans: int = 2  # on each side
    max_scans: int = 100
    isotopes: int = 1  # of each channel, however weak
    below: int = 0  # columns under each channel's monoisotopic peak, however weak
    natural: bool = False  # whether to fill `Clusters.natural`, which only the papers' methods read
    partner_seconds: float = 0.0  # at least so far beyond where deuterium may have moved a partner
    strays: bool = False  # whether to fill `Clusters.strays`


@dataclass(frozen=True)
class ChannelEnvelopes:
    """`share[ion, channel, i]` lies `channel_step[ion, channel] + i - below` nominal masses above the first channel."""

    share: np.ndarray
    mass_da: np.ndarray
    channel_step: np.ndarray
    below: int


@dataclass
class Extractor:
    """Cuts clusters from one series of scans."""

    scans: Scans
    labelling: Labelling

    @cached_property
    def floors(self) -> np.ndarray:
        return noise_floors(self.scans)

    @cached_property
    def _box_floors(self) -> np.ndarray:
        return box_floors(self.scans, self.floors)

    @cached_property
    def spray(self) -> Spray:
        return estimate_spray(self.scans, self.floors)

    @cached_property
    def _observed_mz_range(self) -> tuple[float, float]:
        """A cropped file keeps the scan range that the instrument declared, so the peaks are asked too."""
        scans = self.scans
        if scans.frames:
            return scans.frames.mz_range()
        filled = scans.stops > scans.starts
        low, high = scans.mz[scans.starts[filled]], scans.mz[scans.stops[filled] - 1]
        # Only where noise fills the range does the last peak mark its end.
        if len(low) < 3 or np.median(scans.stops - scans.starts) < 100:
            return 0.0, np.inf
        return float(low.min()) - 0.02, float(high.max()) + 0.02

    def with_labelling(self, labelling: Labelling) -> "Extractor":
        """It keeps what has been worked out of the scans."""
        other = copy(self)
        other.labelling = labelling
        return other

    def clusters(self, ions: Precursors, model: RunModel, extent: Extent) -> Clusters:
        scans = self.scans
        envelopes = channel_envelopes(ions, self.labelling, model)
        step, column_count = _choose_columns(envelopes, extent)
        used = np.arange(step.shape[1]) < column_count[:, None]
        envelope, channel_mz = on_columns(envelopes, step, used, ions.charge, scans.polarity)
        total = envelope.sum(axis=1)
        mz = np.where(total > 0, (envelope * channel_mz).sum(axis=1) / np.maximum(total, 1e-300), channel_mz[:, 0])
        in_column = envelope > 1e-4
        envelope_ppm = np.where(in_column, (channel_mz / mz[:, None] - 1) * 1e6, 0.0)

        first, anchor, scan_count = self._scan_ranges(ions, model, extent)
        inside = np.arange(scan_count.max()) < scan_count[:, None]
        index = np.minimum(first[:, None] + np.arange(inside.shape[1]), len(scans.seconds) - 1)
        low_mz = np.maximum(np.where(inside, scans.low_mz[index], np.inf).min(axis=1), self._observed_mz_range[0])
        high_mz = np.minimum(np.where(inside, scans.high_mz[index], 0).max(axis=1), self._observed_mz_range[1])
        recorded, floor = used & (mz >= low_mz[:, None]) & (mz <= high_mz[:, None]), self.floors[index]
        if len(scans.boxes):
            box = scans.box_of(mz)
            recorded &= box >= 0
            # An ion has one floor. With the highest of its boxes', no missing peak is taken for weaker than it may be.
            highest = np.where(recorded[..., None], self._box_floors[index[:, None], box[..., None]], 0).max(axis=1)
            floor = np.where(highest > 0, highest, floor)

        tolerance_ppm = np.full(len(ions), model.tolerance_ppm)
        if model.max_mz is not None:
            tolerance_ppm = np.minimum(tolerance_ppm, 1e6 * model.max_mz / mz[:, 0])
        merge_ppm, main = model.merge_ppm_at(mz[:, 0]), envelope >= _LEAST_SHARE * envelope.max(axis=2, keepdims=True)
        wanted = Wanted(
            first_scan=first,
            scan_count=scan_count,
            column_count=column_count,
            mz=mz * (1 + 1e-6 * model.offset_ppm_at(ions.seconds[:, None], mz)),
            low_ppm=envelope_ppm.min(axis=1),
            high_ppm=envelope_ppm.max(axis=1),
            tolerance_ppm=tolerance_ppm,
            reach_ppm=np.maximum(tolerance_ppm, _REACH * merge_ppm),
            channel_ppm=np.ascontiguousarray(np.where(in_column, envelope_ppm, np.nan)),
            pulled_ppm=np.ascontiguousarray(main * merge_ppm[:, None, None]),
            mobility=ions.mobility_window,
        )
        clipped = strays = _NOT_GIVEN
        if scans.frames:
            intensity, error_ppm, clipped = window_sums(scans, wanted.windows())
            if extent.strays:
                strays = stray_ions(scans, wanted.windows(), self.floors, ions.seconds, model.peak_fwhm_seconds)
        else:
            intensity, error_ppm = nearest_peaks(scans, wanted)
        return Clusters(
            intensity=restored(intensity, model.saturation_intensity),
            error_ppm=error_ppm,
            seconds=np.where(inside, scans.seconds[index], 0.0),
            floor=np.where(inside, floor, 0.0),
            spray=self.spray.factors[index],
            scan_count=scan_count,
            first_scan=first,
            anchor=anchor,
            channel=ions.channel,
            column_count=column_count,
            step=step,
            mz=np.where(used, mz, 0.0),
            recorded=recorded,
            channel_step=envelopes.channel_step,
            envelope=envelope,
            envelope_ppm=envelope_ppm,
            natural=_natural(ions) if extent.natural else np.empty((*ions.mass_da.shape, 0)),
            deuterium=ions.atoms[..., ATOMS.index("2H")],
            ends_in_arginine=ions.ends_in_arginine,
            tolerance_ppm=tolerance_ppm,
            seen_seconds=ions.seconds,
            mobility_window=ions.mobility_window,
            clipped=clipped,
            strays=strays,
        )

    def _scan_ranges(self, ions: Precursors, model: RunModel, extent: Extent) -> tuple[np.ndarray, ...]:
        """The first scan, the scan at or before the precursor's time counted from it, and the number of scans."""
        seconds = self.scans.seconds
        seen = np.clip(np.searchsorted(seconds, ions.seconds + 1e-6) - 1, 0, len(seconds) - 1)
        reach_seconds = np.full((2, len(ions)), extent.seconds)
        if extent.partner_seconds:
            apart_seconds = model.furthest_partner_seconds(ions.atoms[..., ATOMS.index("2H")], ions.channel)
            reach_seconds = np.maximum(reach_seconds, apart_seconds + extent.partner_seconds)
        before = seen - np.searchsorted(seconds, seconds[seen] - reach_seconds[0])
        after = np.searchsorted(seconds, seconds[seen] + reach_seconds[1], side="right") - 1 - seen
        most = max(extent.min_scans, extent.max_scans)
        first = np.maximum(seen - np.clip(before, extent.min_scans, most), 0)
        last = np.minimum(seen + np.clip(after, extent.min_scans, most), len(seconds) - 1)
        return first, seen - first, last - first + 1


def _natural(ions: Precursors) -> np.ndarray:
    natural_atoms = ions.atoms * (np.arange(len(ATOMS)) < _FIRST_ENRICHED)
    return isotope_envelopes(natural_atoms, 1.0, 32)[0][..., :_NATURAL_ISOTOPES]


def _choose_columns(envelopes: ChannelEnvelopes, extent: Extent) -> tuple[np.ndarray, np.ndarray]:
    """Each ion's steps, ascending and padded with zeros, and how many there are."""
    share = envelopes.share
    offset = np.arange(share.shape[-1]) - envelopes.below
    wanted = share >= _LEAST_SHARE * share.max(axis=-1, keepdims=True)
    wanted |= (offset >= -extent.below) & (offset < extent.isotopes)
    steps = envelopes.channel_step[..., None] + offset
    lowest = steps.min(axis=(1, 2))
    width = int((steps.max(axis=(1, 2)) - lowest).max()) + 1
    marked = np.zeros(len(share) * width, bool)
    marked[(steps + (width * np.arange(len(share)) - lowest)[:, None, None])[wanted]] = True
    ion, above_lowest = np.divmod(np.flatnonzero(marked), width)
    count = np.bincount(ion, minlength=len(share))
    step = np.zeros((len(share), count.max()), np.int64)
    step[np.arange(step.shape[1]) < count[:, None]] = above_lowest + lowest[ion]
    return step, count


def on_columns(
    envelopes: ChannelEnvelopes, step: np.ndarray, used: np.ndarray, charge: np.ndarray, polarity: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's share and m/z in each column."""
    isotope = step[:, None] - envelopes.channel_step[..., None]
    index = np.clip(isotope + envelopes.below, 0, envelopes.share.shape[-1] - 1)
    reached = (index == isotope + envelopes.below) & used[:, None]
    share, mass_da = (along_last_axis(each, index) for each in (envelopes.share, envelopes.mass_da))
    nominal_da = envelopes.mass_da[..., envelopes.below, None] + isotope * 1.003
    # The far end of a long envelope wraps around, to where the channel has next to nothing of its own.
    tallest = envelopes.share.argmax(axis=-1, keepdims=True)
    off_da = mass_da - along_last_axis(envelopes.mass_da, tallest) - (index - tallest) * 1.003
    reached &= (share > 0) & (np.abs(off_da) < envelopes.share.shape[-1] / 4)
    share, mass_da = np.where(reached, share, 0.0), np.where(reached, mass_da, nominal_da)
    return share, mass_da / charge[:, None, None] + (PROTON_DA if polarity >= 0 else -PROTON_DA)


def channel_envelopes(ions: Precursors, labelling: Labelling, model: RunModel) -> ChannelEnvelopes:
    """The envelopes as this run's labelling leaves them: impure, partly exchanged, or with converted prolines."""
    purity = model.fitted_purity
    kinds, counts = atom_kinds(purity), [ions.atoms.astype(float)]
    impurity = np.full(len(ATOMS), min(1 - purity + _PURITY_SDS[-1] * (model.purity_sd or 0), 1))
    if labelling.exchanged_oxygen and model.incorporation_k is not None and model.incorporation_r is not None:
        oxygens = counts[0][..., _OXYGEN_18].copy()
        counts[0][..., _OXYGEN_18] = 0
        impurity[_OXYGEN_18] = 1.0
        for arginine, incorporation in enumerate((model.incorporation_k, model.incorporation_r)):
            kinds.append(atom_kinds(incorporation)[_OXYGEN_18])
            counts.append((oxygens * (ions.ends_in_arginine == arginine)[:, None])[..., None])
    reach = 0.0
    if model.proline_conversion:
        for channel, (carbons, nitrogens) in enumerate(labelling.proline_13c_15n):
            if carbons + nitrogens:
                mass_da = carbons * CARBON_STEP_DA + nitrogens * _NITROGEN_STEP_DA
                kinds.append(partly_heavy(carbons + nitrogens, mass_da, model.proline_conversion))
                counts.append((ions.prolines[:, None] * (np.arange(len(labelling.channels)) == channel))[..., None])
                converted = ions.prolines.max(initial=0)
                reach = max(reach, (carbons + nitrogens) * min(converted, _upper(converted * model.proline_conversion)))

    label_neutrons = ions.atoms @ LABEL_NEUTRONS
    lost = (ions.atoms @ (LABEL_NEUTRONS * impurity)).max(initial=0)
    below = max(2, int(min(label_neutrons.max(initial=0), _upper(lost))))
    above = _upper((ions.atoms @ MEAN_NATURAL_NEUTRONS).max(initial=0)) + 4 + reach
    bins = 8 * int(np.ceil((below + above) / 8))
    if model.purity_sd:
        share, extra_da = _broadened(ions.atoms, purity, model.purity_sd, bins, label_neutrons - below)
    else:
        share, extra_da = mixture_envelopes(np.concatenate(counts, axis=-1), kinds, bins, label_neutrons - below)
    lightest_da = ions.mass_da - ions.atoms @ LABEL_MASS_DA
    # A shift of unknown atoms shows only in the masses.
    steps = label_neutrons + np.rint((lightest_da - lightest_da[:, :1]) / CARBON_STEP_DA).astype(np.int64)
    return ChannelEnvelopes(share, extra_da + lightest_da[..., None], steps - steps[:, :1], below)


def _broadened(
    atoms: np.ndarray, purity: float, sd: float, bins: int, first: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `mixture_envelopes`, for molecules whose enrichments are normally distributed."""
    weights = np.exp(-(_PURITY_SDS**2) / 2)
    share, moment = np.zeros((2, *atoms.shape[:-1], bins))
    for sds, weight in zip(_PURITY_SDS, weights / weights.sum(), strict=True):
        part, extra_da = mixture_envelopes(atoms, atom_kinds(np.clip(purity + sds * sd, 0.01, 0.999)), bins, first)
        share += weight * part
        moment += weight * part * extra_da
    return share, np.divide(moment, share, out=np.zeros_like(share), where=share > 0)


def _upper(mean: float) -> float:
    """A count that a Poisson variable of this mean all but never exceeds."""
    return float(np.ceil(mean + 4.5 * np.sqrt(mean) + 1))
