"""Runs the envelope fit over a batch of clusters: quickly for all, and again thoroughly where there is doubt."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tppquant.errors import TppquantError
from tppquant.extract.clusters import Clusters
from tppquant.extract.run_model import RunModel
from tppquant.extract.saturation import saturation_variance
from tppquant.ratio import tuning
from tppquant.ratio.envelope import records
from tppquant.ratio.envelope.blocks import Details, Given, fit_rows
from tppquant.ratio.envelope.shape import fwhm_sigmas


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

    result: np.ndarray  # RESULT records, in the units of `records`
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
        return np.asarray(plain.all(axis=1) & ~self.poorly_shaped())

    def poorly_shaped(self) -> np.ndarray:
        """Whether a second hump is worth trying."""
        return np.asarray(self.result["shape_misfit"] > tuning.HUMP_MISFIT)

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
    return clusters.channel_step / np.maximum(clusters.channel_step[:, -1:], 1)


def fit_batch(
    clusters: Clusters, model: RunModel, known: Known, *, detailed: bool = False, two_humps: np.ndarray | bool = False
) -> Fits:
    """`two_humps` says which ions may have a second hump, if one fits them badly."""
    if (channels := clusters.envelope.shape[1]) > records.MAX_CHANNELS:
        raise TppquantError(f"the envelope method takes at most {records.MAX_CHANNELS} channels, not {channels}")
    given, details = _given(clusters, model, known), _details(clusters, detailed)
    result = np.zeros(len(clusters), records.RESULT)
    fits = Fits(result, 1 / given.per_unit.astype(float), given.lead_units, given.wanted, details)
    prior, work, spare = _prior(model), records.allocate(records.ION, 1), records.allocate(records.FIT, 2)
    floats = result.view(np.float32).reshape(len(clusters), -1)

    def fit(rows: np.ndarray, *, thorough: bool, second_hump: bool = False) -> None:
        # Sixteen ions cost what the largest of them does, so like goes with like.
        grids = [] if second_hump else list(given.wanted[rows].T)
        order = np.lexsort((given.column_count[rows], *grids))
        fit_rows(rows[order], given, prior, thorough, second_hump, work, spare, floats, details)

    fit(np.arange(len(clusters)), thorough=False)
    clear = fits.of_channels("clean_share") > tuning.QUICK_CLEAN_SHARE
    clear &= fits.of_channels("log_variance") < tuning.QUICK_LOG_SD**2
    given.wanted[:] = ~clear
    fit(np.flatnonzero(~clear.all(axis=1) | ~(fits.result["change"] < tuning.QUICK_CHANGE)), thorough=True)
    # One channel has no ratio to gain, and its area should not depend on how a peak was split.
    rows = np.flatnonzero(two_humps & (channels > 1) & fits.poorly_shaped())
    filled = [fits.result, *(each for each in details if len(each))]
    one_hump = [each[rows] for each in filled]
    fit(rows, thorough=True, second_hump=True)
    fits.result["score"][rows] -= tuning.HUMP_COST
    worse = ~(fits.result["score"][rows] > one_hump[0]["score"])
    for each, before in zip(filled, one_hump, strict=True):
        each[rows[worse]] = before[worse]
    return fits


def compile_fit() -> None:
    """Has the kernel ready, by fitting no ion."""
    rows, results, prior = np.zeros(0, np.int64), np.zeros((0, 0), np.float32), np.zeros(1, records.PRIOR)
    work, spare = records.allocate(records.ION, 1), records.allocate(records.FIT, 2)
    fit_rows(rows, Given(), prior, False, False, work, spare, results, Details())


def _details(clusters: Clusters, detailed: bool) -> Details:
    scan_factor = np.ones(clusters.seconds.shape, np.float32)
    if not detailed:
        return Details(scan_factor)
    return Details(
        scan_factor=scan_factor,
        share=np.zeros(clusters.envelope.shape, np.float32),
        column_factor=np.ones(clusters.mz.shape, np.float32),
        column_error=np.zeros(clusters.mz.shape, np.float32),
        column_ppm=np.zeros(clusters.mz.shape, np.float32),
        profile=np.zeros((*clusters.channel_step.shape, clusters.seconds.shape[1]), np.float32),
        own=np.zeros(clusters.intensity.shape, np.float32),
        residual_ppm=np.zeros(clusters.intensity.shape, np.float32),
    )


def _prior(model: RunModel) -> np.ndarray:
    prior = np.zeros(1, records.PRIOR)
    derived = {
        "sigma_seconds": model.peak_fwhm_seconds / fwhm_sigmas(model.tailing, model.lingering),
        "lead_seconds": model.seconds_earlier_per_deuterium or model.heavy_seconds_earlier or 0.0,
        "exchange": model.incorporation_k is not None,
    }
    for name in records.PRIOR.names or ():
        prior[name] = derived[name] if name in derived else getattr(model, name)
    return prior


def _given(clusters: Clusters, model: RunModel, known: Known) -> Given:
    ion = np.arange(len(clusters))
    scan_count = np.minimum(clusters.scan_count, records.MAX_SCANS)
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
    # Whatever was fitted, neighbours cannot have put in more than is there.
    over = np.maximum(known.intensity - clusters.intensity, 0)
    given = Given(
        scan_count=scan_count,
        column_count=np.minimum(clusters.column_count, records.MAX_COLUMNS),
        scalars=np.stack([scalars[name] for name in records.ION_SCALARS.split()], axis=1),
        seconds=seconds,
        span_seconds=span_seconds,
        floor=np.where(scan <= last, clusters.floor / unit[:, None], 1.0),
        spray=clusters.spray,
        lead_units=units,
        wanted=np.zeros_like(units),
        recorded=clusters.recorded,
        share=np.where((envelope > 2e-5) & clusters.recorded[:, None], envelope, 0.0),
        share_ppm=clusters.envelope_ppm,
        isotope=step - (step * envelope).sum(axis=2, keepdims=True) / envelope.sum(axis=2, keepdims=True),
        exchanged=exchanged,
        per_unit=1 / unit,
        intensity=clusters.intensity,
        error_ppm=clusters.error_ppm,
        known=known.intensity - over,
        known_ppm=known.error_ppm,
        extra_variance=known.variance + over**2 + saturation_variance(clusters.intensity, model),
    )
    return Given(*(np.ascontiguousarray(each, empty.dtype) for each, empty in zip(given, Given(), strict=True)))
