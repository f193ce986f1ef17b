"""What the cluster methods read: an ion's peaks, a first division of them among its channels, and when these elute."""

from dataclasses import dataclass, replace

import numpy as np

from tppquant.extract.clusters import Clusters
from tppquant.extract.run_model import RunModel
from tppquant.settings import Settings

_MAIN_SHARE = 0.2  # of a channel's tallest peak: weaker isotopes add more interference than signal
_TYPICAL_UNSEEN = 0.8  # in floors: the most that a peak which was not recorded is taken to have been

_EDGE = 0.05  # of the apex: a Gaussian has under 2% of its area beyond
_VALLEY_DEPTH = 0.7  # of the apex: a shallower dip is spray noise
_VALLEY_RISE = 0.1  # of the apex: what the trace must climb again for a dip to be a valley
_LAG_SDS = np.linspace(-2.5, 2.5, 11)


@dataclass(frozen=True)
class Elution:
    """One window for each ion, which every channel gets at its own time."""

    seconds: np.ndarray  # (ions, scans), ascending through the padding too
    edges_seconds: np.ndarray  # (ions, scans + 1): each scan stands for the time up to halfway to its neighbours
    lead_seconds: np.ndarray  # (ions, channels): how much earlier than the seen channel
    apex_seconds: np.ndarray  # (ions,): of the seen channel
    weight_seconds: np.ndarray  # (ions, channels, scans): a trace times this, summed, is its area in the window
    shape: np.ndarray  # (ions, channels, scans): the smoothed elution of the seen channel, 1 at its apex

    def area(self, traces: np.ndarray) -> np.ndarray:
        return (traces * self.weight_seconds).sum(axis=-1)

    def traces(self, areas: np.ndarray) -> np.ndarray:
        """What each channel's trace would be with this area and the common shape."""
        return self.shape * divide(areas, self.area(self.shape))[..., None]

    def aligned(self, traces: np.ndarray) -> np.ndarray:
        """`traces` (ions, channels, ..., scans) as if every channel eluted with the seen one."""
        return _delayed(traces, self.seconds, self.lead_seconds)

    def times(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(ions, channels): of the window's first scan, the apex and the last scan; NaN where there is no window."""
        seconds = np.where(self.weight_seconds > 0, self.seconds[:, None], np.nan)
        first, last = np.fmin.reduce(seconds, axis=2), np.fmax.reduce(seconds, axis=2)
        return first, np.clip(self.apex_seconds[:, None] - self.lead_seconds, first, last), last

    def between(self, first: np.ndarray, last: np.ndarray) -> "Elution":
        """The same elution with the seen channel's window on these scans, both included."""
        edges = self.edges_seconds
        start, stop = _pick(edges, first), _pick(edges, last + 1)
        # Where the run ends inside one channel's window, the others lose the same part of their peak.
        inner_start = np.maximum(start, edges[:, 0] + self.lead_seconds.max(axis=1))
        inner_stop = np.minimum(stop, edges[:, -1] + self.lead_seconds.min(axis=1))
        enough = inner_stop - inner_start >= (stop - start) / 3
        start = (np.where(enough, inner_start, start)[:, None] - self.lead_seconds)[..., None]
        stop = (np.where(enough, inner_stop, stop)[:, None] - self.lead_seconds)[..., None]
        overlap = np.minimum(edges[:, None, 1:], stop) - np.maximum(edges[:, None, :-1], start)
        return replace(self, weight_seconds=np.where(overlap > 1e-9, overlap, 0.0))


@dataclass(frozen=True)
class Signal:
    """A batch's peaks within the tolerance, and its elution."""

    clusters: Clusters
    observed: np.ndarray  # (ions, columns, scans)
    covering: np.ndarray  # as `observed`: a peak past the tolerance, but so near that ours may have merged with it
    envelope: np.ndarray  # (ions, channels, columns)
    main: np.ndarray  # bool (ions, channels, columns): the recorded columns in which a channel is read
    unmixing: np.ndarray  # (ions, channels, columns): times a scan's peaks, each channel's whole envelope
    elution: Elution

    def traces(self, intensity: np.ndarray) -> np.ndarray:
        """(ions, channels, scans): each channel's cluster sum, less what the others' envelopes put there."""
        return self.unmixing @ intensity

    def expected(self, areas: np.ndarray) -> np.ndarray:
        """(ions, columns, scans): the peaks that channels with these areas would give."""
        return self.envelope.transpose(0, 2, 1) @ self.elution.traces(np.maximum(areas, 0))

    def filled(self, expected: np.ndarray) -> np.ndarray:
        """`observed`, with a missing peak read as under the floor or covered. Zeros would exaggerate every ratio."""
        unseen = np.minimum(expected, np.maximum(_TYPICAL_UNSEEN * self.clusters.floor[:, None], self.covering))
        return np.where(self.observed > 0, self.observed, unseen)

    def completed(self) -> np.ndarray:
        """`filled` from the cluster sums themselves."""
        shape = self.elution.shape
        uncovered = shape * _visible(self.envelope, self.main, self.covering)
        visible = divide(self.elution.area(uncovered), self.elution.area(shape))
        intensity = self.filled(self.expected(divide(self.elution.area(self.traces(self.observed)), visible)))
        for _ in range(2):
            intensity = self.filled(self.expected(self.elution.area(self.traces(intensity))))
        return intensity

    def with_envelope(self, envelope: np.ndarray) -> "Signal":
        return replace(self, envelope=envelope, unmixing=_unmixing(envelope, self.main))


def read_signal(clusters: Clusters, model: RunModel, settings: Settings) -> Signal:
    observed = clusters.matched_intensity().astype(float) * clusters.recorded[..., None]
    main = _main_columns(clusters, settings.min_isotopes)
    unmixing = _unmixing(clusters.envelope, main)
    covering = np.where(observed > 0, 0.0, clusters.intensity)
    traces = divide(np.maximum(unmixing @ observed, 0), _visible(clusters.envelope, main, covering))
    elution = _find_elution(clusters, traces, model, settings)
    return Signal(clusters, observed, covering, clusters.envelope, main, unmixing, elution)


def _visible(envelope: np.ndarray, main: np.ndarray, covering: np.ndarray) -> np.ndarray:
    """(ions, channels, scans): the share of a channel's main peaks that nothing covers."""
    own = envelope * main
    return divide(own @ (covering == 0), own.sum(axis=2, keepdims=True))


def _main_columns(clusters: Clusters, min_isotopes: int) -> np.ndarray:
    """A channel's taller isotopes, and its first `min_isotopes`, up to where the next channel takes over."""
    envelope = clusters.envelope
    isotope = clusters.step[:, None] - clusters.channel_step[..., None]
    tall = envelope >= _MAIN_SHARE * envelope.max(axis=2, keepdims=True)
    wanted = (tall | ((isotope >= 0) & (isotope < min_isotopes))) & clusters.recorded[:, None] & (envelope > 0)
    owner = np.where(wanted, envelope, 0).argmax(axis=1)
    return wanted & (owner[:, None] == np.arange(envelope.shape[1])[:, None])


def _unmixing(envelope: np.ndarray, main: np.ndarray) -> np.ndarray:
    """Without overlap this only divides each channel's sum by the share of its envelope that was summed."""
    readable = main.sum(axis=2) > 0
    mixing = (main @ envelope.transpose(0, 2, 1)) * readable[:, None]
    scale = divide(np.ones(1), np.einsum("icc->ic", mixing))[..., None]
    return np.linalg.pinv(mixing * scale, rcond=1e-6) @ (main * scale)


def divide(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """0 where `bottom` is not positive."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast_shapes(top.shape, bottom.shape)), where=bottom > 0)


def _find_elution(clusters: Clusters, traces: np.ndarray, model: RunModel, settings: Settings) -> Elution:
    """The peak of the seen channel's trace that holds the precursor, or the fixed window of `settings.scans`.

    `traces` is (ions, channels, scans).
    """
    seconds, edges = _time_axis(clusters)
    smooth = _smoothed(traces, seconds, np.diff(edges), clusters.scan_count, model.peak_fwhm_seconds)
    seen = smooth[np.arange(len(clusters)), clusters.channel]
    apex = _climb(seen, _start(seen, seconds, clusters, model.peak_fwhm_seconds))
    scan = np.arange(seen.shape[1])
    for _ in range(2):  # the first summit may be a bump on the flank
        first, last = (_edge(seen, apex, side, clusters.scan_count) for side in (-1, 1))
        inside = (scan >= first[:, None]) & (scan <= last[:, None])
        apex = np.where(inside, seen, -1.0).argmax(axis=1)
    height = _pick(seen, apex)[:, None]
    if settings.scans is not None:
        centre = apex if settings.scans_around == "apex" else clusters.anchor
        first = np.maximum(centre - settings.scans, 0)
        last = np.minimum(centre + settings.scans, clusters.scan_count - 1)
    shape = divide(seen, height)
    lead = _lead_seconds(clusters, smooth, shape * inside, seconds, model, settings)
    shapes = _delayed(np.repeat(shape[:, None], traces.shape[1], axis=1), seconds, -lead)
    return Elution(seconds, edges, lead, _pick(seconds, apex), np.zeros_like(shapes), shapes).between(first, last)


def _pick(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    return values[np.arange(len(values)), index]


def _time_axis(clusters: Clusters) -> tuple[np.ndarray, np.ndarray]:
    """Scan times and their edges. Padding repeats the last of each, and so takes no time."""
    last = clusters.scan_count - 1
    real = np.arange(clusters.seconds.shape[1]) <= last[:, None]
    seconds = np.where(real, clusters.seconds, _pick(clusters.seconds, last)[:, None])
    first_step = np.where(last > 0, _pick(seconds, np.minimum(last, 1)) - seconds[:, 0], 1.0)
    last_step = np.where(last > 0, seconds[:, -1] - _pick(seconds, np.maximum(last - 1, 0)), 1.0)
    end = (seconds[:, -1] + last_step / 2)[:, None]
    between = np.where(real[:, 1:], (seconds[:, 1:] + seconds[:, :-1]) / 2, end)
    return seconds, np.concatenate([(seconds[:, 0] - first_step / 2)[:, None], between, end], axis=1)


def _smoothed(
    traces: np.ndarray, seconds: np.ndarray, width_seconds: np.ndarray, scan_count: np.ndarray, fwhm_seconds: float
) -> np.ndarray:
    """A Gaussian mean over time, narrow enough to widen a peak by under 5%."""
    sigma = np.maximum(fwhm_seconds / 8, 0.6 * width_seconds.sum(axis=1) / scan_count)[:, None]
    total, weights = traces * width_seconds[:, None], width_seconds.copy()
    for offset in range(1, seconds.shape[1]):
        distance = (seconds[:, offset:] - seconds[:, :-offset]) / sigma
        near = (distance < 2.5) & (width_seconds[:, offset:] > 0)
        if not near.any():
            break
        kernel = np.exp(-(distance**2) / 2) * near
        for target, source in ((np.s_[offset:], np.s_[:-offset]), (np.s_[:-offset], np.s_[offset:])):
            weight = kernel * width_seconds[:, source]
            total[..., target] += traces[..., source] * weight[:, None]
            weights[:, target] += weight
    return divide(total, weights[:, None])


def _start(trace: np.ndarray, seconds: np.ndarray, clusters: Clusters, fwhm_seconds: float) -> np.ndarray:
    """The precursor's scan, or if that is empty the nearest with signal within half a peak width."""
    distance = np.abs(seconds - _pick(seconds, clusters.anchor)[:, None])
    distance = np.where((trace > 0) & (distance <= fwhm_seconds / 2), distance, np.inf)
    return np.where(np.isfinite(distance.min(axis=1)), distance.argmin(axis=1), clusters.anchor)


def outward(values: np.ndarray, start: np.ndarray, side: int) -> np.ndarray:
    """Each row from `start` on, leftward for a `side` of -1, with zeros past its end and at least one of them."""
    index = start[:, None] + side * np.arange(values.shape[1] + 1)
    inside = (index >= 0) & (index < values.shape[1])
    return np.take_along_axis(values, np.where(inside, index, 0), axis=1) * inside


def _climb(trace: np.ndarray, start: np.ndarray) -> np.ndarray:
    left, right = (start + side * (np.diff(outward(trace, start, side)) <= 0).argmax(axis=1) for side in (-1, 1))
    return np.where(_pick(trace, left) > _pick(trace, right), left, right)


def _edge(trace: np.ndarray, apex: np.ndarray, side: int, scan_count: np.ndarray) -> np.ndarray:
    """The peak's last scan on one side: where it has faded, or the valley before the next peak."""
    flank = outward(trace, apex, side)
    top, lowest = flank[:, :1], np.minimum.accumulate(flank, axis=1)
    faded = flank <= _EDGE * top
    risen = (lowest < _VALLEY_DEPTH * top) & (flank > lowest + _VALLEY_RISE * top)
    stop = (faded | risen).argmax(axis=1)
    valley = (lowest <= _pick(lowest, stop)[:, None]).argmax(axis=1)
    return np.clip(apex + side * valley, 0, scan_count - 1)


def _lead_seconds(
    clusters: Clusters, smooth: np.ndarray, peak: np.ndarray, seconds: np.ndarray, model: RunModel, settings: Settings
) -> np.ndarray:
    """The run's lead for each deuterium, moved toward where the partner's own trace matches the seen peak."""
    has_deuterium = clusters.deuterium.any(axis=1, keepdims=True)
    units = np.where(has_deuterium, clusters.deuterium, np.arange(smooth.shape[1]) * settings.separate_elution)
    units = units - _pick(units, clusters.channel)[:, None]
    if not units.any():
        return np.zeros(units.shape)
    usual = units * (model.seconds_earlier_per_deuterium or 0.0)
    spread = np.abs(units) * (model.lead_sd_seconds or 0.04 * model.peak_fwhm_seconds)
    spread = np.minimum(spread, model.peak_fwhm_seconds / 2)
    inside, peak = (peak > 0)[:, None], peak[:, None]
    misfit = np.empty((len(_LAG_SDS), *units.shape))
    for row, sds in enumerate(_LAG_SDS):
        moved = _delayed(smooth, seconds, usual + sds * spread) * inside
        misfit[row] = 1 - divide((moved * peak).sum(axis=2) ** 2, (moved**2).sum(axis=2) * (peak**2).sum(axis=2))
    # A smoothed peak holds about six independent points, and its residual variance is unknown.
    posterior = (misfit + 1e-3) ** -3 * np.exp(-(_LAG_SDS**2) / 2)[:, None, None]
    return usual + spread * np.tensordot(_LAG_SDS, posterior, 1) / posterior.sum(axis=0)


def _delayed(traces: np.ndarray, seconds: np.ndarray, delay_seconds: np.ndarray) -> np.ndarray:
    """`traces` (ions, channels, ..., scans), each channel later by its delay, by linear interpolation."""
    if not delay_seconds.any() or seconds.shape[1] < 2:
        return traces
    ions, scans = seconds.shape
    wanted = np.clip(seconds[:, None] - delay_seconds[..., None], seconds[:, None, :1], seconds[:, None, -1:])
    # One search serves all ions once their time axes are laid end to end.
    offset = (np.arange(ions) * (np.ptp(seconds, axis=1).max() + 1) - seconds[:, 0])[:, None]
    after = np.searchsorted((seconds + offset).ravel(), wanted + offset[:, None])
    after = np.clip(after - scans * np.arange(ions)[:, None, None], 1, scans - 1)
    low, high = (np.take_along_axis(seconds[:, None], index, axis=2) for index in (after - 1, after))
    shape = (*after.shape[:2], *(1,) * (traces.ndim - 3), scans)
    share, after = divide(wanted - low, high - low).reshape(shape), after.reshape(shape)
    earlier, later = (np.take_along_axis(traces, index, axis=-1) for index in (after - 1, after))
    return earlier + share * (later - earlier)
