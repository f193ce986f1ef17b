"""Runs the envelope fit over a batch of clusters."""

import math
from dataclasses import dataclass

import numpy as np

from tppquant.compiled import inner_kernel
from tppquant.data.clusters import Clusters
from tppquant.data.run_model import FWHM_PER_SIGMA, RunModel
from tppquant.errors import TppquantError
from tppquant.ratio.envelope.amounts import set_incorporation_prior
from tppquant.ratio.envelope.records import (
    FIT,
    ION,
    MAX_CHANNELS,
    MAX_COLUMNS,
    MAX_SCANS,
    PRIOR,
    RESULT,
    SHAPE_TERMS,
    Record,
)
from tppquant.ratio.envelope.search import explain
from tppquant.settings import Settings

WINDOW_LEVEL = 0.03  # the reported window is where the fitted peak is above this share of its height


@dataclass(frozen=True)
class Fits:
    """The fit of each ion of a batch. Intensities are the instrument's."""

    result: np.ndarray  # RESULT records
    lead_units: np.ndarray  # (ions, channels)
    share: np.ndarray  # (ions, channels, columns): the envelopes, with each peptide's own 18O incorporation
    column_factor: np.ndarray  # (ions, columns)
    profile: np.ndarray  # (ions, channels, scans): at unit height, times the scan's factor
    scan_factor: np.ndarray  # (ions, scans)
    own: np.ndarray  # (ions, columns, scans): the chance that the cell is clean
    residual_ppm: np.ndarray  # (ions, columns, scans)
    column_ppm: np.ndarray  # (ions, columns)

    def fitted(self) -> np.ndarray:
        """(ions, channels, columns, scans), without the columns' factors."""
        amount = self.result["amount"][:, : self.share.shape[1]]
        return (amount[..., None] * self.share)[..., None] * self.profile[:, :, None]


def lead_units(deuterium: np.ndarray, settings: Settings) -> np.ndarray:
    """What a channel's earlier elution is proportional to: its extra deuterium, or if asked its place in the order."""
    units = (deuterium - deuterium[:, :1]).astype(float)
    if settings.separate_elution:
        units = np.where(units.any(axis=1, keepdims=True), units, np.arange(units.shape[1]))
    return units


def fit_batch(clusters: Clusters, model: RunModel, settings: Settings) -> Fits:
    ions, channels, columns = clusters.envelope.shape
    if channels > MAX_CHANNELS:
        raise TppquantError(f"the envelope method takes at most {MAX_CHANNELS} channels, not {channels}")
    scans = clusters.seconds.shape[1]
    exchange = model.incorporation_k is not None and model.incorporation_r is not None and channels == 2
    incorporation = np.zeros((ions, 2))
    if exchange:
        by_residue = [
            [model.incorporation_k, model.incorporation_sd_k],
            [model.incorporation_r, model.incorporation_sd_r],
        ]
        incorporation = np.array(by_residue, float)[clusters.ends_in_arginine.astype(int)]
    fits = Fits(
        np.zeros(ions, RESULT),
        lead_units(clusters.deuterium, settings),
        np.zeros((ions, channels, columns)),
        np.ones((ions, columns)),
        np.zeros((ions, channels, scans)),
        np.ones((ions, scans)),
        np.zeros((ions, columns, scans), np.float32),
        np.zeros((ions, columns, scans), np.float32),
        np.zeros((ions, columns)),
    )
    _fit_all(
        _prior(model, exchange), np.zeros(1, ION), np.zeros(2, FIT),
        clusters.intensity, clusters.error_ppm, clusters.seconds, clusters.floor,
        np.minimum(clusters.scan_count, MAX_SCANS), np.minimum(clusters.column_count, MAX_COLUMNS),
        np.ascontiguousarray(clusters.step), np.ascontiguousarray(clusters.recorded),
        np.ascontiguousarray(clusters.envelope), np.ascontiguousarray(clusters.envelope_ppm),
        np.array(clusters.channel, np.int64), np.array(clusters.seen_seconds, float),
        np.maximum(model.merge_ppm_at(clusters.mz[:, 0]), clusters.tolerance_ppm),
        np.array(clusters.tolerance_ppm, float), incorporation,
        fits.lead_units, fits.result, fits.share, fits.column_factor, fits.profile, fits.scan_factor, fits.own,
        fits.residual_ppm, fits.column_ppm,
    )  # fmt: skip
    return fits


def _prior(model: RunModel, exchange: bool) -> np.ndarray:
    prior = np.zeros(1, PRIOR)
    derived = {
        "sigma_seconds": model.peak_fwhm_seconds / FWHM_PER_SIGMA,
        "lead_seconds": model.seconds_earlier_per_deuterium or 0.0,
        "lead_sd_seconds": model.deuterium_sd_seconds,
        "exchange": exchange,
    }
    for name in PRIOR.names or ():
        prior[name] = derived[name] if name in derived else getattr(model, name)
    return prior


@inner_kernel
def _fit_all(
    priors: np.ndarray, work: np.ndarray, fits: np.ndarray,
    intensity: np.ndarray, error_ppm: np.ndarray, seconds: np.ndarray, floor: np.ndarray,
    scan_count: np.ndarray, column_count: np.ndarray, step: np.ndarray, recorded: np.ndarray,
    envelope: np.ndarray, envelope_ppm: np.ndarray, seen_channel: np.ndarray, seen_seconds: np.ndarray,
    reach_ppm: np.ndarray, tolerance_ppm: np.ndarray, incorporation: np.ndarray,
    units: np.ndarray, results: np.ndarray, share: np.ndarray, column_factor: np.ndarray, profile: np.ndarray,
    scan_factor: np.ndarray, own: np.ndarray, residual_ppm: np.ndarray, column_ppm: np.ndarray,
) -> None:  # fmt: skip
    prior, ion, fit = priors[0], work[0], fits[0]
    for row in range(len(results)):
        channels, columns, scans = envelope.shape[1], column_count[row], scan_count[row]
        ion.channels, ion.columns, ion.scans = channels, columns, scans
        ion.seen_channel, ion.seen_seconds = seen_channel[row], seen_seconds[row]
        unit = 0.0
        for scan in range(scans):
            ion.seconds[scan] = seconds[row, scan]
            unit += floor[row, scan] / scans
        _set_chain(ion, prior, reach_ppm[row])
        for column in range(columns):
            ion.recorded[column] = recorded[row, column]
            for channel in range(channels):
                fit.share[channel, column] = envelope[row, channel, column] * (envelope[row, channel, column] > 2e-5)
                ion.share_ppm[channel, column] = envelope_ppm[row, channel, column]
                ion.lead_units[channel] = units[row, channel]
            for scan in range(scans):
                cell, observed = column * scans + scan, intensity[row, column, scan]
                ion.observed[cell] = (observed + prior.weak_loss * floor[row, scan]) / unit if observed > 0 else 0.0
                ion.floor[cell] = floor[row, scan] / unit
                ion.error_ppm[cell] = error_ppm[row, column, scan]
                weakness = floor[row, scan] / max(observed, floor[row, scan])
                ion.ppm_variance[cell] = prior.scatter_ppm**2 + prior.weak_scatter_ppm**2 * weakness
        if prior.exchange:
            set_incorporation_prior(ion, incorporation[row, 0], incorporation[row, 1])
            fit.incorporation = incorporation[row, 0]
            for oxygens in range(3):
                for column in range(columns):
                    ion.exchanged[oxygens, column] = 0.0
                    for source in range(column + 1):
                        if step[row, source] + 2 * oxygens == step[row, column]:
                            ion.exchanged[oxygens, column] = fit.share[0, source]

        explain(ion, fits, prior, results[row])
        _summarise(ion, fit, results[row], unit, tolerance_ppm[row])
        for column in range(columns):
            column_factor[row, column], column_ppm[row, column] = fit.column_factor[column], fit.column_ppm[column]
            for channel in range(channels):
                share[row, channel, column] = fit.share[channel, column]
            for scan in range(scans):
                own[row, column, scan] = ion.own[column * scans + scan]
                residual_ppm[row, column, scan] = ion.residual_ppm[column * scans + scan]
        for scan in range(scans):
            scan_factor[row, scan] = fit.scan_factor[scan]
            for channel in range(channels):
                profile[row, channel, scan] = ion.profile[channel, scan]


@inner_kernel
def _set_chain(ion: Record, prior: Record, reach_ppm: float) -> None:
    """Foreign ions elute like any other, so the chain's pace follows from the peak width."""
    cycle_seconds = (ion.seconds[ion.scans - 1] - ion.seconds[0]) / max(ion.scans - 1, 1)
    pace = min(max(cycle_seconds / prior.sigma_seconds, 0.02), 1.5)
    ion.leave = 0.3 * pace
    ion.enter = 0.04 * pace
    ion.step_variance = 0.04 + (1.2 * pace) ** 2
    ion.merge_variance = reach_ppm**2 / 4


@inner_kernel
def _summarise(ion: Record, fit: Record, result: Record, unit: float, tolerance_ppm: float) -> None:
    result.apex_seconds, result.sigma_seconds, result.tailing = fit.apex_seconds, fit.sigma_seconds, fit.tailing
    result.lead_seconds, result.offset_ppm, result.incorporation = fit.lead_seconds, fit.offset_ppm, fit.incorporation
    for term in range(SHAPE_TERMS):
        result.shape_variance[term] = fit.shape_variance[term]
    tallest = 0
    for channel in range(ion.channels):
        if fit.amount[channel] > fit.amount[tallest]:
            tallest = channel
    for channel in range(ion.channels):
        result.amount[channel] = fit.amount[channel] * unit
        result.amount_low[channel] *= unit
        result.amount_high[channel] *= unit
        with_shape_free = fit.shape_log_variance[channel] - fit.log_variance[tallest]
        result.log_variance[channel] = max(fit.log_variance[channel], with_shape_free)

    seen, last = ion.seen_channel, ion.scans - 1
    foreign, total = 0.0, 1e-30
    result.area_per_amount = result.scans_seen = 0.0
    for scan in range(ion.scans):
        span_seconds = (ion.seconds[min(scan + 1, last)] - ion.seconds[max(scan - 1, 0)]) / 2 if last else 1.0
        result.area_per_amount += span_seconds * ion.profile[tallest, scan]
        if ion.profile[seen, scan] < WINDOW_LEVEL * fit.scan_factor[scan]:
            continue
        found = False
        for column in range(ion.columns):
            cell = column * ion.scans + scan
            observed, expected = ion.observed[cell], ion.expected[cell]
            if observed > 0:
                total += observed
                foreign += (1 - ion.own[cell]) * max(observed - expected, 0.0)
                mine = fit.amount[seen] * fit.share[seen, column] * ion.profile[seen, scan]
                within = math.fabs(ion.residual_ppm[cell] + fit.offset_ppm) <= tolerance_ppm
                found |= within and ion.own[cell] > 0.5 and mine > 0.25 * observed
        result.scans_seen += found
    result.interference = foreign / total
