"""Runs the envelope fit over a batch of clusters: quickly for all, and further where there is doubt.

The kernel moves the ions into lanes, fits them, and moves the results out.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tppquant.errors import TppquantError
from tppquant.extract.clusters import Clusters
from tppquant.extract.run_model import RunModel
from tppquant.extract.saturation import saturation_variance
from tppquant.parallel.kernels import inner_kernel, kernel
from tppquant.parallel.numba_internals import LANES, Lanes, as_floats, as_lanes, where
from tppquant.ratio import tuning
from tppquant.ratio.envelope import lanes
from tppquant.ratio.envelope.cells import prepare
from tppquant.ratio.envelope.lanes import Record
from tppquant.ratio.envelope.optimiser import GRIDS, QUICK, THOROUGH, explain, score_grids
from tppquant.ratio.envelope.shape import fwhm_sigmas

# An array without rows for each number of axes. As defaults they give each field's type, and so the kernel's.
_COUNTS = np.zeros(0, np.int64)
_1D, _2D, _3D = (np.zeros((0,) * axes, np.float32) for axes in (1, 2, 3))


class Given(NamedTuple):
    """A row for each ion, in the units of `lanes`."""

    scan_count: np.ndarray = _COUNTS
    column_count: np.ndarray = _COUNTS
    scalars: np.ndarray = _2D  # (ions, ION_SCALARS)
    seconds: np.ndarray = _2D  # (ions, scans), as are the next three
    span_seconds: np.ndarray = _2D
    floor: np.ndarray = _2D
    spray: np.ndarray = _2D
    lead_units: np.ndarray = _2D  # (ions, channels), as is the next
    wanted: np.ndarray = _2D
    recorded: np.ndarray = _2D  # (ions, columns), as is the next
    strays: np.ndarray = _2D
    share: np.ndarray = _3D  # (ions, channels, columns), as are the next two
    share_ppm: np.ndarray = _3D
    isotope: np.ndarray = _3D
    exchanged: np.ndarray = _3D  # (ions, 3, columns), for 18O
    per_unit: np.ndarray = _1D  # (ions,): what turns `intensity` into noise floors
    intensity: np.ndarray = _3D  # (ions, columns, scans), as are the rest
    error_ppm: np.ndarray = _3D
    known: np.ndarray = _3D  # this and the rest have no rows where they would be all zeros
    known_ppm: np.ndarray = _3D
    extra_variance: np.ndarray = _3D


class Details(NamedTuple):
    """The fit cell by cell. From `share` on they may be without rows, and are then not filled."""

    scan_factor: np.ndarray = _2D  # (ions, scans)
    column_factor: np.ndarray = _2D  # (ions, columns), as are the next two
    column_error: np.ndarray = _2D
    column_ppm: np.ndarray = _2D
    share: np.ndarray = _3D  # (ions, channels, columns): the envelopes, with each peptide's own 18O incorporation
    profile: np.ndarray = _3D  # (ions, channels, scans): at unit height, times the scan's factor
    own: np.ndarray = _3D  # (ions, columns, scans): the chance that the cell is clean
    residual_ppm: np.ndarray = _3D


class Known(NamedTuple):
    """What other ions, already fitted, put into each cell (ions, columns, scans)."""

    intensity: np.ndarray
    error_ppm: np.ndarray
    variance: np.ndarray  # of `intensity`

    @classmethod
    def nothing(cls, clusters: Clusters) -> "Known":
        return cls(*np.zeros((3, *clusters.intensity.shape), np.float32))


@dataclass(frozen=True)
class Fits:
    """The fit of each ion of a batch."""

    result: np.ndarray  # RESULT records, in the units of `lanes`
    unit: np.ndarray  # (ions,): the intensity of one noise floor
    lead_units: np.ndarray  # (ions, channels), as is the next
    on_grid: np.ndarray  # 1 where a grid of the channel's amounts was scored
    details: Details

    def of_channels(self, name: str) -> np.ndarray:
        return self.result[name][:, : self.lead_units.shape[1]].astype(float)

    def fwhm_seconds(self) -> np.ndarray:
        result = self.result
        return result["sigma_seconds"].astype(float) * fwhm_sigmas(result["tailing"], result["lingering"])

    def settled(self) -> np.ndarray:
        """Whether each is so plain that no other explanation need be tried."""
        plain = (self.on_grid == 0) & (self.of_channels("clean_share") > tuning.SETTLED_SHARE)
        return plain.all(axis=1) & ~self.poorly_shaped()

    def poorly_shaped(self) -> np.ndarray:
        """Whether a second hump is worth trying."""
        return self.result["shape_misfit"] > tuning.HUMP_MISFIT

    def apex_seconds(self, clusters: Clusters) -> np.ndarray:
        """(ions, channels)"""
        seconds = clusters.seen_seconds + self.result["apex_seconds"]
        return seconds[:, None] - self.lead_units * self.result["lead_seconds"][:, None]

    def envelopes(self) -> np.ndarray:
        """Intensities at each channel's apex (ions, channels, columns), without the columns' factors."""
        return (self.of_channels("amount") * self.unit[:, None]).astype(np.float32)[..., None] * self.details.share


def _lead_units(clusters: Clusters, model: RunModel) -> np.ndarray:
    """What a channel's lead is proportional to: its extra deuterium, or else its share of the whole shift."""
    if model.seconds_earlier_per_deuterium is not None:
        return clusters.deuterium - clusters.deuterium[:, :1]
    return clusters.channel_step / np.maximum(np.abs(clusters.channel_step).max(axis=1, keepdims=True), 1)


def fit_batch(
    clusters: Clusters, model: RunModel, known: Known, *, detailed: bool = False, two_humps: np.ndarray | bool = False
) -> Fits:
    """`two_humps` says which ions may have a second hump, if one fits them badly."""
    if (channels := clusters.envelope.shape[1]) > lanes.MAX_CHANNELS:
        raise TppquantError(f"the envelope method takes at most {lanes.MAX_CHANNELS} channels, not {channels}")
    given, details = _given(clusters, model, known), _details(clusters, detailed)
    result = np.zeros(len(clusters), lanes.RESULT)
    fits = Fits(result, 1 / given.per_unit.astype(float), given.lead_units, given.wanted, details)
    prior, work, spare = _prior(model), lanes.allocate(lanes.ION, 1), lanes.allocate(lanes.FIT, 2)
    floats = result.view(np.float32).reshape(len(clusters), -1)

    def fit(rows: np.ndarray, search: int, second_hump: bool = False) -> None:
        # Sixteen ions cost what the largest of them does, so like goes with like.
        grids = [] if second_hump else list(given.wanted[rows].T)
        order = np.lexsort((given.column_count[rows], *grids))
        fit_rows(rows[order], given, prior, search, second_hump, work, spare, floats, details)

    fit(np.arange(len(clusters)), QUICK)
    clean_share, still = fits.of_channels("clean_share"), fits.result["change"] < tuning.QUICK_CHANGE
    clear = (clean_share > tuning.QUICK_CLEAN_SHARE) & (fits.of_channels("log_variance") < tuning.QUICK_LOG_SD**2)
    given.wanted[:] = ~clear
    plain = still & ~fits.poorly_shaped() & (fits.result["interference"] < tuning.PLAIN_INTERFERENCE)
    plain &= (clean_share > tuning.PLAIN_CLEAN_SHARE).all(axis=1) & (model.round_factor == 1)  # else fits settle slowly
    doubtful = ~clear.all(axis=1) | ~still
    fit(np.flatnonzero(doubtful & plain), GRIDS)
    plain &= (clear | (fits.of_channels("grid_score").max(axis=2) < tuning.PLAIN_GAIN)).all(axis=1)
    fit(np.flatnonzero(doubtful & ~plain), THOROUGH)
    # One channel has no ratio to gain, and its area should not depend on how a peak was split.
    rows = np.flatnonzero(two_humps & (channels > 1) & fits.poorly_shaped())
    filled = [fits.result, *(each for each in details if len(each))]
    one_hump = [each[rows] for each in filled]
    fit(rows, THOROUGH, second_hump=True)
    fits.result["score"][rows] -= tuning.HUMP_COST
    worse = ~(fits.result["score"][rows] > one_hump[0]["score"])
    for each, before in zip(filled, one_hump, strict=True):
        each[rows[worse]] = before[worse]
    return fits


def compile_fit() -> None:
    """Has the kernel ready, by fitting no ion."""
    rows, results, prior = np.zeros(0, np.int64), np.zeros((0, 0), np.float32), np.zeros(1, lanes.PRIOR)
    work, spare = lanes.allocate(lanes.ION, 1), lanes.allocate(lanes.FIT, 2)
    fit_rows(rows, Given(), prior, QUICK, False, work, spare, results, Details())


def _details(clusters: Clusters, detailed: bool) -> Details:
    factors = np.ones(clusters.seconds.shape, np.float32), np.ones(clusters.mz.shape, np.float32)
    details = Details(*factors, *np.zeros((2, *clusters.mz.shape), np.float32))
    if not detailed:
        return details
    return details._replace(
        share=np.zeros(clusters.envelope.shape, np.float32),
        profile=np.zeros((*clusters.channel_step.shape, clusters.seconds.shape[1]), np.float32),
        own=np.zeros(clusters.intensity.shape, np.float32),
        residual_ppm=np.zeros(clusters.intensity.shape, np.float32),
    )


def _prior(model: RunModel) -> np.ndarray:
    prior = np.zeros(1, lanes.PRIOR)
    derived = {
        "sigma_seconds": model.peak_fwhm_seconds / fwhm_sigmas(model.tailing, model.lingering),
        "lead_seconds": model.seconds_earlier_per_deuterium or model.heavy_seconds_earlier or 0.0,
        "exchange": model.incorporation_k is not None,
    }
    for name in lanes.PRIOR.names or ():
        prior[name] = derived[name] if name in derived else getattr(model, name)
    return prior


def _given(clusters: Clusters, model: RunModel, known: Known) -> Given:
    ion = np.arange(len(clusters))
    scan_count = np.minimum(clusters.scan_count, lanes.MAX_SCANS)
    scan, last = np.arange(clusters.seconds.shape[1]), scan_count[:, None] - 1
    seconds = clusters.seconds - clusters.seen_seconds[:, None]
    span_seconds = (seconds[ion[:, None], np.minimum(scan + 1, last)] - seconds[:, np.maximum(scan - 1, 0)]) / 2
    span_seconds = np.where(scan <= last, np.where(last > 0, np.maximum(span_seconds, 1e-6), 1.0), 0.0)
    unit = clusters.floor.sum(axis=1) / clusters.scan_count
    units = _lead_units(clusters, model)
    arginine = clusters.ends_in_arginine
    scalars = {
        "seen_channel": clusters.channel,
        "seen_lead_units": units[ion, clusters.channel],
        "reach_ppm": np.maximum(model.merge_ppm_at(clusters.mz[:, 0]), clusters.tolerance_ppm),
        "tolerance_ppm": clusters.tolerance_ppm,
        "cycle_seconds": span_seconds.sum(axis=1) / np.maximum(scan_count - 1, 1),
        "incorporation": np.where(arginine, model.incorporation_r or 0.0, model.incorporation_k or 0.0),
        "incorporation_sd": np.where(arginine, model.incorporation_sd_r, model.incorporation_sd_k),
    }
    step, envelope = clusters.step[:, None], clusters.envelope
    exchanged = np.zeros((len(ion), 0, clusters.step.shape[1]))
    if model.incorporation_k is not None:  # the unlabelled envelope, moved by no, one and two 18O
        moved = step[..., None] == step[:, None] + np.array([0, 2, 4])[:, None, None]
        exchanged = (moved * envelope[:, :1, None]).sum(axis=3) * clusters.recorded[:, None]
    given = Given(
        scan_count=scan_count,
        column_count=np.minimum(clusters.column_count, lanes.MAX_COLUMNS),
        scalars=np.stack([scalars[name] for name in lanes.ION_SCALARS.split()], axis=1),
        seconds=seconds,
        span_seconds=span_seconds,
        floor=np.where(scan <= last, clusters.floor / unit[:, None], 1.0),
        spray=clusters.spray,
        lead_units=units,
        wanted=np.zeros_like(units),
        recorded=clusters.recorded,
        strays=clusters.strays - model.weak_loss * np.expm1(-clusters.strays),  # every peak gets that loss back
        share=np.where((envelope > 2e-5) & clusters.recorded[:, None], envelope, 0.0),
        share_ppm=clusters.envelope_ppm,
        isotope=step - (step * envelope).sum(axis=2, keepdims=True) / envelope.sum(axis=2, keepdims=True),
        exchanged=exchanged,
        per_unit=1 / unit,
        intensity=np.where(clusters.clipped, -1, clusters.intensity) if clusters.clipped.size else clusters.intensity,
        error_ppm=clusters.error_ppm,
    )
    variance = saturation_variance(clusters.intensity, model)
    if known.intensity.any():
        # Whatever was fitted, neighbours cannot have put in more than is there.
        over = np.maximum(known.intensity - clusters.intensity, 0)
        given = given._replace(known=known.intensity - over, known_ppm=known.error_ppm)
        variance = variance + known.variance + over**2
    if np.ndim(variance):
        given = given._replace(extra_variance=np.asarray(variance))
    return Given(*(np.ascontiguousarray(each, empty.dtype) for each, empty in zip(given, Given(), strict=True)))


@kernel
def fit_rows(
    rows: np.ndarray, given: Given, priors: np.ndarray, search: int, two_humps: bool,
    work: np.ndarray, fits: np.ndarray, results: np.ndarray, details: Details,
) -> None:  # fmt: skip
    """Fits `rows`, sixteen at a time. `results` is the RESULT records seen as float32, from which a search goes on."""
    prior, raw, raw_fit = priors[0], as_floats(work[0]), as_floats(fits[0])
    ion, fit, trial = as_lanes(work[0]), as_lanes(fits[0]), as_lanes(fits[1])
    for first in range(0, len(rows), LANES):
        block = rows[first : first + LANES]
        raw.channels, raw.columns, raw.scans = given.share.shape[1], 1, 1
        raw.hump_terms = 3 + raw.channels if two_humps else 0
        for row in block:
            raw.columns, raw.scans = max(raw.columns, given.column_count[row]), max(raw.scans, given.scan_count[row])
        raw.alone = not len(given.known)
        for lane in range(LANES):
            row = block[min(lane, len(block) - 1)]
            _load(raw, lane, given, row)
            if search != QUICK and not two_humps:
                _load_fit(raw, raw_fit, lane, results, details, row)
        prepare(ion, prior)
        if search == GRIDS:
            score_grids(ion, fit, trial, prior)
        else:
            explain(ion, fit, trial, prior, search)
            _summarise(ion, fit)
            fit.shape_misfit = _shape_misfit(ion, fit)
        for lane, row in enumerate(block):
            _store_fit(raw, raw_fit, lane, results, details, row)
            if len(details.own) and search != GRIDS:
                _store_cells(raw, lane, details, row)


@inner_kernel
def _load(raw: Record, lane: int, given: Given, row: int) -> None:
    for place in range(given.scalars.shape[1]):
        raw.whole[place, lane] = given.scalars[row, place]
    for scan in range(raw.scans):
        raw.seconds[scan, lane], raw.floor[scan, lane] = given.seconds[row, scan], given.floor[row, scan]
        raw.span_seconds[scan, lane], raw.spray[scan, lane] = given.span_seconds[row, scan], given.spray[row, scan]
    for channel in range(raw.channels):
        raw.lead_units[channel, lane] = given.lead_units[row, channel]
        raw.wanted[channel, lane] = given.wanted[row, channel]
    per_unit, scans = given.per_unit[row], raw.scans
    for column in range(raw.columns):
        for channel in range(raw.channels):
            raw.share[channel, column, lane] = given.share[row, channel, column]
            raw.share_ppm[channel, column, lane] = given.share_ppm[row, channel, column]
            raw.isotope[channel, column, lane] = given.isotope[row, channel, column]
        for part in range(given.exchanged.shape[1]):
            raw.exchanged[part, column, lane] = given.exchanged[row, part, column]
        raw.strays[column, lane] = given.strays[row, column]
        recorded = given.scan_count[row] if given.recorded[row, column] else 0
        intensity, error_ppm, spray = given.intensity[row, column], given.error_ppm[row, column], given.spray[row]
        for scan in range(scans):
            cell, telling = column * scans + scan, (scan < recorded) & (spray[scan] > 0)
            raw.observed[cell, lane] = intensity[scan] * per_unit if telling else -1
            raw.error_ppm[cell, lane] = error_ppm[scan]
        if len(given.known):  # else these cells stay empty
            known, known_ppm = given.known[row, column], given.known_ppm[row, column]
            for scan in range(scans):
                cell = column * scans + scan
                raw.known[cell, lane], raw.known_ppm[cell, lane] = known[scan] * per_unit, known_ppm[scan]
        if len(given.extra_variance):
            variance = given.extra_variance[row, column]
            for scan in range(scans):
                raw.extra_variance[column * scans + scan, lane] = variance[scan] * per_unit * per_unit


@inner_kernel
def _load_fit(raw: Record, raw_fit: Record, lane: int, results: np.ndarray, details: Details, row: int) -> None:
    for place in range(results.shape[1]):
        raw_fit.whole[place, lane] = results[row, place]
    for scan in range(raw.scans):
        raw_fit.scan_factor[scan, lane] = details.scan_factor[row, scan]
    for column in range(raw.columns):
        raw_fit.column_factor[column, lane] = details.column_factor[row, column]
        raw_fit.column_error[column, lane] = details.column_error[row, column]
        raw_fit.column_ppm[column, lane] = details.column_ppm[row, column]


@inner_kernel
def _summarise(ion: Record, fit: Record) -> None:
    foreign, total = 0.0, 1e-9
    for channel in range(ion.channels):
        clean, signal, area, scans_seen = 0.0, 1e-20, 0.0, 0.0
        is_seen = ion.seen_channel == channel
        for scan in range(ion.scans):
            level, found = ion.profile[channel, scan], 0.0
            area += level * ion.first_hump[channel, scan] * ion.span_seconds[scan]
            in_window = is_seen * (level > tuning.WINDOW_LEVEL * fit.scan_factor[scan])
            for column in range(ion.columns):
                cell, part = column * ion.scans + scan, level * ion.share[channel, column]
                observed, own, known = ion.observed[cell], ion.own[cell], ion.known[cell]
                clean += part * own * (ion.expected[cell] + 1) / (ion.expected[cell] + 1 + tuning.HIDING * known)
                signal += part * (observed >= 0)
                total += in_window * max(observed, 0.0)
                foreign += in_window * (own * known + (1 - own) * max(observed - ion.expected[cell], 0.0))
                within = abs(ion.residual_ppm[cell] + fit.offset_ppm) <= ion.tolerance_ppm
                notable = fit.amount[channel] * part > tuning.SEEN_SHARE * (observed - tuning.SURE_NEIGHBOUR * known)
                found = max(found, within * (observed > 0) * notable)
            scans_seen += found
        fit.clean_share[channel] = clean / signal
        fit.scans_seen = where(is_seen, scans_seen, fit.scans_seen)
        fit.recorded_seconds[channel] = area
    fit.interference = foreign / total


@inner_kernel
def _shape_misfit(ion: Record, fit: Record) -> Lanes:
    """What lies at the peptide's masses but off its shape, in a scan's factor or set aside, over the fitted signal."""
    misfit, whole = 0.0, 1e-9
    for column in range(ion.columns):
        for scan in range(ion.scans):
            cell = column * ion.scans + scan
            excess = max(ion.observed[cell] - ion.known[cell] - ion.expected[cell], 0.0)
            on_mass = ion.residual_ppm[cell] * ion.residual_ppm[cell] < 4 * ion.ppm_variance[cell]
            misfit += (1 - ion.own[cell]) * on_mass * excess
            misfit += ion.expected[cell] * abs(1 - 1 / fit.scan_factor[scan])
            whole += ion.expected[cell]
    return misfit / whole


@inner_kernel
def _store_fit(raw: Record, raw_fit: Record, lane: int, results: np.ndarray, details: Details, row: int) -> None:
    for place in range(results.shape[1]):
        results[row, place] = raw_fit.whole[place, lane]
    for scan in range(raw.scans):
        details.scan_factor[row, scan] = raw_fit.scan_factor[scan, lane]
    for column in range(raw.columns):
        details.column_factor[row, column] = raw_fit.column_factor[column, lane]
        details.column_error[row, column] = raw_fit.column_error[column, lane]
        details.column_ppm[row, column] = raw_fit.column_ppm[column, lane]


@inner_kernel
def _store_cells(raw: Record, lane: int, details: Details, row: int) -> None:
    scans = raw.scans
    for column in range(raw.columns):
        for channel in range(raw.channels):
            details.share[row, channel, column] = raw.share[channel, column, lane]
        own, residual_ppm = details.own[row, column], details.residual_ppm[row, column]
        for scan in range(scans):
            cell = column * scans + scan
            own[scan], residual_ppm[scan] = raw.own[cell, lane], raw.residual_ppm[cell, lane]
    for channel in range(raw.channels):
        for scan in range(scans):
            details.profile[row, channel, scan] = raw.profile[channel, scan, lane]
