"""Runs the envelope fit over a batch of clusters: quickly for all, and again thoroughly where there is doubt."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tppquant.errors import TppquantError
from tppquant.extract.clusters import Clusters
from tppquant.extract.run_model import RunModel
from tppquant.extract.saturation import saturation_variance
from tppquant.ratio.envelope.blocks import Details, Given, fit_rows
from tppquant.ratio.envelope.records import (
    FIT,
    ION,
    ION_SCALARS,
    MAX_CHANNELS,
    MAX_COLUMNS,
    MAX_SCANS,
    PRIOR,
    RESULT,
    allocate,
)
from tppquant.ratio.envelope.shape import fwhm_sigmas

# A quick fit stands if each channel is this clean and this precise, and its last step was this small.
_CLEAN_SHARE, _LOG_SD, _CHANGE = 0.7, 0.1, 0.08
_SETTLED_SHARE = 0.9  # so clean a channel has nothing to gain from its neighbours' fits
_UNSHAPELY = 0.18  # of the fitted signal
_HUMP_COST = 8.0  # in log likelihood, for a second hump's five or six terms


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
    surveyed: np.ndarray
    details: Details

    def of_channels(self, name: str) -> np.ndarray:
        return self.result[name][:, : self.lead_units.shape[1]].astype(float)

    def fwhm_seconds(self) -> np.ndarray:
        result = self.result
        return result["sigma_seconds"].astype(float) * fwhm_sigmas(result["tailing"], result["lingering"])

    def settled(self) -> np.ndarray:
        """Whether each is so plain that no other explanation need be tried."""
        plain = (self.surveyed == 0) & (self.of_channels("clean_share") > _SETTLED_SHARE)
        return np.asarray(plain.all(axis=1) & ~self.unshapely())

    def unshapely(self) -> np.ndarray:
        """Whether a second hump is worth trying."""
        return np.asarray(self.result["unshapely"] > _UNSHAPELY)

    def apex_seconds(self, clusters: Clusters) -> np.ndarray:
        """(ions, channels)"""
        light_seconds = clusters.seen_seconds + self.result["apex_seconds"]
        return light_seconds[:, None] - self.lead_units * self.result["lead_seconds"][:, None]

    def envelopes(self) -> np.ndarray:
        """Intensities at each channel's apex (ions, channels, columns), without the columns' factors."""
        return (self.of_channels("amount") * self.unit[:, None]).astype(np.float32)[..., None] * self.details.share

    def fitted(self) -> np.ndarray:
        """Those in every scan (ions, channels, columns, scans)."""
        return self.envelopes()[..., None] * self.details.profile[:, :, None]


def _lead_units(clusters: Clusters, model: RunModel) -> np.ndarray:
    """What a channel's lead is proportional to: its extra deuterium, or else its share of the whole shift."""
    if model.seconds_earlier_per_deuterium is not None:
        return clusters.deuterium - clusters.deuterium[:, :1]
    return clusters.channel_step / np.maximum(clusters.channel_step[:, -1:], 1)


def fit_batch(
    clusters: Clusters,
    model: RunModel,
    known: Known | None = None,
    *,
    detailed: bool = False,
    two_humps: np.ndarray | bool = False,
) -> Fits:
    """`two_humps` says which ions may have a second hump, if one fits them badly."""
    ions, channels, columns = clusters.envelope.shape
    if channels > MAX_CHANNELS:
        raise TppquantError(f"the envelope method takes at most {MAX_CHANNELS} channels, not {channels}")
    given = _given(clusters, model, known or Known.nothing(clusters))
    scans = clusters.seconds.shape[1]
    shapes = (
        (channels, columns),
        (columns,),
        (columns,),
        (columns,),
        (channels, scans),
        (scans,),
        (columns, scans),
        (columns, scans),
    )
    details = Details(*(np.zeros((ions * detailed, *shape), np.float32) for shape in shapes))
    details = details._replace(scan_factor=np.ones((ions, scans), np.float32))
    details.column_factor[:] = 1
    fits = Fits(np.zeros(ions, RESULT), 1 / given.per_unit.astype(float), given.lead_units, given.wanted, details)
    prior, work, spare = _prior(model), allocate(ION, 1), allocate(FIT, 2)
    results = fits.result.view(np.float32).reshape(ions, -1)

    # Sixteen ions cost what the largest of them does, so like goes with like.
    fit_rows(np.argsort(given.column_count, kind="stable"), given, prior, False, False, work, spare, results, details)
    clear = (fits.of_channels("clean_share") > _CLEAN_SHARE) & (fits.of_channels("log_variance") < _LOG_SD**2)
    given.wanted[:] = ~clear
    doubtful = np.flatnonzero(~clear.all(axis=1) | ~(fits.result["change"] < _CHANGE))
    order = np.lexsort((given.column_count[doubtful], *given.wanted[doubtful].T))
    fit_rows(doubtful[order], given, prior, True, False, work, spare, results, details)
    # One channel has no ratio to gain, and its area should not depend on how a peak was split.
    rows = np.flatnonzero(two_humps & (channels > 1) & fits.unshapely())
    filled = [fits.result, *(each for each in details if len(each))]
    one_hump = [each[rows] for each in filled]
    by_size = rows[np.argsort(given.column_count[rows], kind="stable")]
    fit_rows(by_size, given, prior, True, True, work, spare, results, details)
    fits.result["score"][rows] -= _HUMP_COST
    worse = ~(fits.result["score"][rows] > one_hump[0]["score"])
    for each, before in zip(filled, one_hump, strict=True):
        each[rows[worse]] = before[worse]
    return fits


def compile_fit() -> None:
    """Has the kernel ready, by fitting no ion."""
    floats = [np.zeros((0,) * axes, np.float32) for axes in (*[2] * 8, *[3] * 4, 1, *[3] * 5)]
    details = Details(*(np.zeros((0,) * axes, np.float32) for axes in (3, 2, 2, 2, 3, 2, 3, 3)))
    none, work, spare = np.zeros(0, np.int64), allocate(ION, 1), allocate(FIT, 2)
    fit_rows(none, Given(none, none, *floats), np.zeros(1, PRIOR), False, False, work, spare, floats[0], details)


def _prior(model: RunModel) -> np.ndarray:
    prior = np.zeros(1, PRIOR)
    derived = {
        "sigma_seconds": model.peak_fwhm_seconds / fwhm_sigmas(model.tailing, model.lingering),
        "lead_seconds": model.seconds_earlier_per_deuterium or model.heavy_seconds_earlier or 0.0,
        "exchange": model.incorporation_k is not None,
    }
    for name in PRIOR.names or ():
        prior[name] = derived[name] if name in derived else getattr(model, name)
    return prior


def _given(clusters: Clusters, model: RunModel, known: Known) -> Given:
    # Whatever was fitted, neighbours cannot have put in more than is there.
    over = np.maximum(known.intensity - clusters.intensity, 0)
    ion = np.arange(len(clusters))
    scan_count = np.minimum(clusters.scan_count, MAX_SCANS).astype(np.int64)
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
    step = clusters.step[:, None]
    exchanged = np.zeros((len(ion), 0, clusters.step.shape[1]))
    if model.incorporation_k is not None:
        moved = clusters.step[:, None, :, None] == clusters.step[:, None, None] + np.array([0, 2, 4])[:, None, None]
        exchanged = (moved * clusters.envelope[:, :1, None]).sum(axis=3) * clusters.recorded[:, None]
    floats = (
        np.stack([scalars[name] for name in ION_SCALARS.split()], axis=1),
        seconds,
        span_seconds,
        np.where(scan <= last, clusters.floor / unit[:, None], 1.0),
        clusters.spray,
        units,
        np.zeros_like(units),
        clusters.recorded,
        np.where((clusters.envelope > 2e-5) & clusters.recorded[:, None], clusters.envelope, 0.0),
        clusters.envelope_ppm,
        step - (step * clusters.envelope).sum(axis=2, keepdims=True) / clusters.envelope.sum(axis=2, keepdims=True),
        exchanged,
        1 / unit,
        clusters.intensity,
        clusters.error_ppm,
        known.intensity - over,
        known.error_ppm,
        known.variance + over**2 + saturation_variance(clusters.intensity, model),
    )
    column_count = np.minimum(clusters.column_count, MAX_COLUMNS).astype(np.int64)
    return Given(scan_count, column_count, *(np.ascontiguousarray(array, np.float32) for array in floats))
