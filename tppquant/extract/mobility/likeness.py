"""How much the signal at one mobility looks like a peptide's, or like that at another. Heights are in single ions."""

from typing import NamedTuple

import numpy as np

from tppquant.extract.clusters import Clusters, Extent, Extractor
from tppquant.extract.frame_sums import reach_ppm
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors

# Set by trial, on simulated seeds 1 to 3.
_MAIN_SHARE = 0.2  # of a channel's tallest isotope, for another to be read
_ISOTOPE_CV, _MASS_SD_PPM, _SHOT = 0.15, 3.0, 1.5  # the last is a count's variance over its mean
_COVERED = 0.15  # the chance that another ion spoils an isotope
_BY_CHANCE = 0.05  # that a window holds a clear peak of a given height, for each unit of its logarithm
_LEAST_BELOW, _BELOW_WEIGHT = 0.4, 0.25  # a peak this tall one isotope below leaves so much of a channel's evidence
_UNSEEN_WEIGHT = 0.7  # of a channel other than the identified one
_APEX_WEIGHT = 3.0  # of the log height at the ion's time, against that at the top
# Between two conformers.
_CELL_CV, _CELL_SDS, _LEAST_AGREEING = 0.12, 2.5, 0.4  # so much of each of the two tallest isotopes must agree
_LEAST_IONS, _MOST_MISFIT, _MOST_MASS_SDS = 5.0, 4.0, 4.0  # the first is beyond what strays may give


def around_peak(extractor: Extractor, ions: Precursors, model: RunModel) -> Clusters:
    """With a column below each channel, where an ion that only overlaps it would show."""
    extent = Extent(1.5 * model.peak_fwhm_seconds, 2, 20, isotopes=2, below=1, strays=True)
    return extractor.clusters(ions, model, extent)


class Likeness(NamedTuple):
    log_odds: np.ndarray  # (ions,): against other ions. They level off, or the tallest stranger would win.
    height: np.ndarray  # (ions, channels): of the tallest isotope


def likeness(extractor: Extractor, ions: Precursors, model: RunModel) -> Likeness:
    """Of what lies in each one's `mobility_window`."""
    assert extractor.scans.spread
    clusters = around_peak(extractor, ions, model)
    ion, cells = np.arange(len(ions)), clusters.intensity / np.maximum(clusters.floor, 1e-30)[:, None]
    widths = (clusters.seconds - ions.seconds[:, None]) / model.peak_fwhm_seconds
    weight = np.exp(-2 * widths**2) * (clusters.floor > 0)
    height, strays = np.einsum("iks,is->ik", cells, weight), clusters.strays * weight.sum(axis=1, keepdims=True)
    error_ppm = np.einsum("iks,is->ik", cells * clusters.error_ppm, weight) / (height + 1e-9)
    main = clusters.envelope >= _MAIN_SHARE * clusters.envelope.max(axis=2, keepdims=True)
    main &= clusters.recorded[:, None]
    own = _channel_heights(clusters, main, height - strays + np.sqrt(height))
    expected = own.sum(axis=1) + strays

    in_height = _normal(np.log((height + 1) / (expected + 1)), _ISOTOPE_CV**2 + _SHOT / (expected + 1)) / _BY_CHANCE
    variance_ppm = _MASS_SD_PPM**2 + _SHOT * extractor.scans.spread.ppm**2 / (height + 1)
    odds, trace = np.zeros(len(ions)), np.zeros(weight.shape)
    for channel in range(own.shape[1]):
        in_mass = _normal(error_ppm - clusters.envelope_ppm[:, channel], variance_ppm) * 2 * reach_ppm(extractor.scans)
        clear = main[:, channel] * own[:, channel] ** 2 / (own[:, channel] ** 2 + 16 * (expected - own[:, channel] + 1))
        evidence = (clear * np.log(_COVERED + (1 - _COVERED) * in_height * in_mass)).sum(axis=1)
        first = main[:, channel].argmax(axis=1)
        below = (first > 0) & ((height - 1.5 * expected)[ion, first - 1] > _LEAST_BELOW * height[ion, first])
        evidence = np.maximum(evidence, 0) * np.where(below, _BELOW_WEIGHT, 1)
        evidence *= np.where(ions.channel == channel, 1, _UNSEEN_WEIGHT)
        lower = cells[clusters.tallest_columns(np.full(len(ions), channel))].min(axis=1)
        odds, trace = odds + evidence, trace + evidence[:, None] * lower / (lower.sum(axis=1, keepdims=True) + 1e-9)
    padded = np.pad(trace, ((0, 0), (1, 1)), mode="edge")
    trace = padded[:, :-2] + 2 * trace + padded[:, 2:] + 1e-9
    odds = np.maximum(odds + _APEX_WEIGHT * np.log(trace[ion, clusters.anchor] / trace.max(axis=1)), odds / 10)
    return Likeness(odds, own.max(axis=2))


def _channel_heights(clusters: Clusters, main: np.ndarray, room: np.ndarray) -> np.ndarray:
    """(ions, channels, columns): from light to heavy, the most of each that its main isotopes have room for."""
    own = np.zeros(clusters.envelope.shape)
    for channel, share in enumerate(clusters.envelope.transpose(1, 0, 2)):
        amount = np.where(main[:, channel], room / np.maximum(share, 1e-9), np.inf).min(axis=1)
        own[:, channel] = np.where(np.isfinite(amount), np.maximum(amount, 0), 0)[:, None] * share
        room = room - own[:, channel]
    return own


def same_ion(own: Clusters, other: Clusters, sd_ppm: float) -> np.ndarray:
    """Whether the `other` cells of each ion of one channel are its `own` but for a factor, as a conformer's are.

    Either may hold further ions. So the cells that disagree are set aside, and the rest must agree in their sums.
    """
    columns, scans = other.intensity.shape[1:]
    one, two = (_Counts.of(each, columns, scans) for each in (own, other))
    tallest, usable = own.tallest_columns(own.channel), one.usable & two.usable
    share = own.envelope[:, 0, :columns]
    trace = (one.counts[tallest] / np.maximum(share[tallest], 1e-9)[..., None]).min(axis=1)
    weight = usable * share[..., None] * trace[:, None] + 1e-12

    log_ratio = np.log((np.maximum(two.height, 0) + 0.5) / (np.maximum(one.height, 0) + 0.5))
    factor = np.exp(_weighted_medians(log_ratio, weight))[:, None, None]
    expected = (np.maximum(one.height, 0) * factor + np.maximum(two.height, 0)) / 2
    variance = _SHOT * (two.counts + 1 + factor**2 * (one.counts + 1)) + (_CELL_CV * expected) ** 2
    agree = usable & ((two.height - factor * one.height) ** 2 < _CELL_SDS**2 * variance)
    alike = ((weight * agree).sum(axis=2) / weight.sum(axis=2))[tallest].min(axis=1) > _LEAST_AGREEING

    totals = [np.maximum((each.height * agree).sum(axis=(1, 2)), 0) for each in (one, two)]
    strays = ((two.counts - two.height) * agree).sum(axis=(1, 2))
    alike &= np.minimum(*totals) > _LEAST_IONS + 3 * np.sqrt(_SHOT * np.maximum(strays, 0))
    for axis in (1, 2):
        (ours, our_variance), (theirs, their_variance) = (each.shares(agree, axis) for each in (one, two))
        part = np.maximum(ours + theirs, 0)
        misfit = (ours - theirs) ** 2 / (our_variance + their_variance + (_ISOTOPE_CV * part / 2) ** 2)
        alike &= (part * misfit).sum(axis=1) < _MOST_MISFIT * part.sum(axis=1)
    variance_ppm = _MASS_SD_PPM**2 + _SHOT * sd_ppm**2 * sum(1 / (total + 1) for total in totals)
    return alike & ((one.mean_ppm(agree) - two.mean_ppm(agree)) ** 2 < _MOST_MASS_SDS**2 * variance_ppm)


class _Counts(NamedTuple):
    """(ions, columns, scans), in single ions."""

    counts: np.ndarray
    height: np.ndarray  # without the strays
    error_ppm: np.ndarray
    usable: np.ndarray

    @classmethod
    def of(cls, clusters: Clusters, columns: int, scans: int) -> "_Counts":
        """Without the padding beyond so many columns and scans."""
        floor = clusters.floor[:, None]
        counts = clusters.intensity / np.maximum(floor, 1e-30)
        usable = (floor > 0) & clusters.recorded[..., None] & ~clusters.clipped
        whole = counts, counts - clusters.strays[..., None], clusters.error_ppm, usable
        return cls(*(each[:, :columns, :scans] for each in whole))

    def shares(self, cells: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Of the whole of these `cells`, summed over one axis; and their variances."""
        height = (self.height * cells).sum(axis=axis)
        whole = np.maximum(height.sum(axis=1, keepdims=True), 1)
        return height / whole, _SHOT * ((self.counts * cells).sum(axis=axis) + 1) / whole**2

    def mean_ppm(self, cells: np.ndarray) -> np.ndarray:
        return (self.counts * cells * self.error_ppm).sum(axis=(1, 2)) / ((self.counts * cells).sum(axis=(1, 2)) + 1e-9)


def _weighted_medians(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Of each ion's cells."""
    values, weight = values.reshape(len(values), -1), weight.reshape(len(values), -1)
    order = np.argsort(values, axis=1, kind="stable")
    below = np.cumsum(np.take_along_axis(weight, order, axis=1), axis=1)
    ion = np.arange(len(values))
    return values[ion, order[ion, (below >= below[:, -1:] / 2).argmax(axis=1)]]


def _normal(error: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return np.exp(-(error**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
