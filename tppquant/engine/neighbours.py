"""Fitted ions as other ions' neighbours: what each puts into the cells of those near it in m/z and time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA, enrichment
from tppquant.engine.peaks import log_errors
from tppquant.engine.window_shares import through_windows
from tppquant.extract.clusters import Clusters, Extractor, channel_envelopes
from tppquant.extract.mobility.windows import conformer_numbers, windows_apart
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors
from tppquant.parallel.kernels import kernel
from tppquant.parallel.threads import batches
from tppquant.ratio import tuning
from tppquant.ratio.areas import Areas
from tppquant.ratio.envelope.batch import Fits, Known
from tppquant.ratio.envelope.lanes import NO_HUMP
from tppquant.ratio.envelope.shape import hump_depth, reach_sigmas
from tppquant.table import Rows, along_last_axis, in_ranges

# In batches: the scans, the m/z as the instrument would give it, and the heights of what fitted ions put there.
Explained = Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]

_TRACES_AT_ONCE, _IONS_AT_ONCE = 50_000, 256
_ALL = slice(None)
_FACTOR_SCANS = 64  # of a longer window, only the middle keeps its scans' factors
# One trace of the `other` ion beside one column of an ion. `skipped_scans` is the cells' first scan among the other's
# factors, `hump_height` that of its second hump over its first, and `doubt` the variance of its log height at the apex.
_PASSING = np.dtype([
    ("ion", "u4"), ("column", "u4"), ("other", "u4"), ("skipped_scans", "i4"), ("apex_seconds", "f8"), ("height", "f4"),
    ("hump_height", "f4"), ("doubt", "f4"), ("apart_ppm", "f4"), ("inside_ppm", "f4"),
], align=True)  # fmt: skip


@dataclass(frozen=True)
class Elutions(Rows):
    """What is needed to draw a fitted ion again."""

    height: np.ndarray  # (ions, channels), as are the next two; 0 for a channel that was not measured
    log_sd: np.ndarray
    apex_seconds: np.ndarray
    shape: np.ndarray  # (ions, 3): sigma in seconds, tailing, lingering
    shape_sd: np.ndarray  # (ions, 2): of the apex in sigmas, and of log sigma
    hump: np.ndarray  # (ions, 3 + channels): as the fit has it
    offset_ppm: np.ndarray
    incorporation: np.ndarray
    first_scan: np.ndarray
    scan_factor: np.ndarray  # (ions, _FACTOR_SCANS), from `first_scan` on

    @property
    def two_humps(self) -> np.ndarray:
        return self.hump[:, 2] > NO_HUMP

    @classmethod
    def of(cls, clusters: Clusters, fits: Fits, areas: Areas) -> Self:
        result, factors = fits.result, fits.details.scan_factor
        skipped = np.maximum(clusters.scan_count - _FACTOR_SCANS, 0) // 2
        scan = skipped[:, None] + np.arange(_FACTOR_SCANS)
        kept = along_last_axis(factors, np.minimum(scan, factors.shape[1] - 1))
        shape_sd = np.sqrt(np.abs(result["shape_variance"][:, :2]))
        shape_sd[:, 0] /= result["sigma_seconds"]
        return cls(
            height=np.nan_to_num(areas.height),
            log_sd=log_errors(areas).astype(np.float32),
            apex_seconds=fits.apex_seconds(clusters),
            shape=np.column_stack([result[name] for name in ("sigma_seconds", "tailing", "lingering")]),
            shape_sd=shape_sd,
            hump=result["hump"][:, : 3 + areas.area.shape[1]].copy(),
            offset_ppm=result["offset_ppm"].copy(),
            incorporation=result["incorporation"].copy(),
            first_scan=clusters.first_scan + skipped,
            scan_factor=np.where(scan < clusters.scan_count[:, None], kept, 1).astype(np.float16),
        )


@dataclass(frozen=True)
class Traces(Rows):
    """A row for each isotope peak of a fitted channel."""

    ion: np.ndarray
    channel: np.ndarray
    mz: np.ndarray  # calibrated
    height: np.ndarray
    first_seconds: np.ndarray  # of the stretch that is over the noise
    last_seconds: np.ndarray

    @classmethod
    def of(
        cls,
        extractor: Extractor,
        ions: Precursors,
        fitted: Elutions,
        rows: np.ndarray,
        model: RunModel,
        least_floors: float = tuning.LEAST_TRACE,
    ) -> Self:
        """For some `rows` of the ions."""
        ions, fitted = ions.take(rows), fitted.take(rows)
        envelopes = channel_envelopes(ions, extractor.labelling, model)
        share, mass_da = envelopes.share, envelopes.mass_da
        if model.incorporation_k is not None:
            share, mass_da = _exchanged(share[:, :1], mass_da[:, :1], fitted.incorporation)
        height = fitted.height[..., None] * share
        least = least_floors * model.noise_floor
        at = ion, channel, _ = np.nonzero(height > least)
        mz = mass_da[at] / ions.charge[ion] + (PROTON_DA if extractor.scans.polarity >= 0 else -PROTON_DA)
        sigma_seconds, tailing, lingering = fitted.shape[ion].T
        reach = reach_sigmas(np.maximum(least / height[at], 1e-3), tailing, lingering)
        apart_seconds = fitted.hump[ion, 0] * fitted.two_humps[ion]
        first, last = (fitted.apex_seconds[ion, channel] + sigmas * sigma_seconds for sigmas in reach)
        ends = first + np.minimum(apart_seconds, 0), last + np.maximum(apart_seconds, 0)
        mz *= 1 + 1e-6 * fitted.offset_ppm[ion]
        return cls(rows[ion].astype(np.int32), channel.astype(np.int8), mz, *np.array([height[at], *ends], np.float32))

    def passing(self, clusters: Clusters, model: RunModel) -> list[np.ndarray]:
        """Each ion and column, in order, with each trace that passes by it. The traces must be in order of m/z."""
        first, last = clusters.seconds[:, 0], clusters.seconds.max(axis=1)
        at_all = np.flatnonzero(self._meet(first.min(), last.max()))
        nearby, found = self.take(at_all), []
        # A few ions span little time, so most traces at their m/z are ruled out together.
        for rows in batches(np.arange(len(clusters)), _IONS_AT_ONCE):
            meanwhile = np.flatnonzero(nearby._meet(first[rows].min(), last[rows].max()))
            ion, column = np.nonzero(clusters.recorded[rows])
            ion, mz = rows[ion], clusters.mz[rows[ion], column]
            reach_mz = tuning.REACH_MERGES * 1e-6 * model.merge_ppm_at(mz) * mz
            cell, at = in_ranges(*np.searchsorted(nearby.mz[meanwhile], [mz - reach_mz, mz + reach_mz]))
            meets = nearby._meet(first[ion[cell]], last[ion[cell]], meanwhile[at])
            found.append((ion[cell[meets]], column[cell[meets]], at_all[meanwhile[at[meets]]]))
        return [np.concatenate(each) for each in zip(*found, strict=True)]

    def _meet(self, first: np.ndarray, last: np.ndarray, rows: np.ndarray | slice = _ALL) -> np.ndarray:
        """Whether these are over the noise between two times, in seconds."""
        return np.asarray((self.first_seconds[rows] < last) & (self.last_seconds[rows] > first))


def _exchanged(share: np.ndarray, mass_da: np.ndarray, incorporation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both channels from the unlabelled envelope, with no, one and two 18O side by side."""
    taken = np.stack([0 * incorporation, incorporation], axis=1)[..., None]
    forms = (1 - taken) ** 2, 2 * taken * (1 - taken), taken**2
    masses_da = [mass_da[:, [0, 0]] + oxygens * enrichment("18O").mass_da for oxygens in range(3)]
    return np.concatenate([form * share for form in forms], axis=2), np.concatenate(masses_da, axis=2)


def distinct_ions(ions: Precursors, fitted: Elutions, fwhm_seconds: float) -> np.ndarray:
    """The rows of trusted ions, without second fits of the same signal, which would take it off twice."""
    rows = np.flatnonzero(ions.trusted & fitted.height.any(axis=1))
    mass, apex_seconds = np.round(ions.mass_da.sum(axis=1), 3), fitted.apex_seconds[:, 0]
    conformer = conformer_numbers(ions.mobility_window, mass, ions.charge)
    rows = rows[np.lexsort([key[rows] for key in (apex_seconds, conformer, mass, ions.charge)])]
    two_humps = fitted.two_humps[rows]
    widths = np.where(two_humps[1:] | two_humps[:-1], 2, tuning.SAME_APEX_WIDTHS)
    apart = np.diff(apex_seconds[rows]) > fwhm_seconds * widths
    apart |= (np.diff(mass[rows]) != 0) | (np.diff(ions.charge[rows]) != 0) | (np.diff(conformer[rows]) != 0)
    return np.sort(np.r_[rows[:1], rows[1:][apart]])


@dataclass(frozen=True)
class Neighbours:
    """The fitted ions of one series of scans."""

    ions: Precursors
    fitted: Elutions
    traces: Traces  # in order of m/z
    unidentified: "Neighbours | None" = None  # ions of one channel that the spectra show beside them
    twins_by_trace: bool = False  # they or those around them lack a sequence, and may be any part of the other

    def around(self, clusters: Clusters, ions: Precursors, model: RunModel) -> Known:
        """What they put into the cells of these ions."""
        known = Known.nothing(clusters)
        for each in filter(None, (self, self.unidentified)):
            each._draw(clusters, ions, model, known)
        np.divide(known.error_ppm, np.maximum(known.intensity, 1e-30), out=known.error_ppm)
        return known

    def explained(self, extractor: Extractor, model: RunModel) -> Explained:
        """Roughly, with the first hump alone and without its lingering."""
        seconds, fitted = extractor.scans.seconds, self.fitted
        for start in range(0, len(self.traces), _TRACES_AT_ONCE):
            traces = self.traces.take(np.arange(start, min(start + _TRACES_AT_ONCE, len(self.traces))))
            first, last = np.searchsorted(seconds, [traces.first_seconds, traces.last_seconds])
            row, scan = in_ranges(first, last)
            ion = traces.ion[row]
            z = (seconds[scan] - fitted.apex_seconds[ion, traces.channel[row]]) / fitted.shape[ion, 0]
            level = np.exp(-z * z / np.maximum(2 + 2 * fitted.shape[ion, 1] * z, 0.1)) * extractor.spray.factors[scan]
            level *= fitted.scan_factor[ion, np.clip(scan - fitted.first_scan[ion], 0, _FACTOR_SCANS - 1)]
            yield scan, traces.mz[row] * (1 + 1e-6 * model.offset_ppm_at(seconds[scan])), traces.height[row] * level

    def _draw(self, clusters: Clusters, ions: Precursors, model: RunModel, known: Known) -> None:
        ion, column, trace = self._near(clusters, ions, model)
        traces, mz = self.traces.take(trace), clusters.mz[ion, column]
        fitted, other, channel = self.fitted, traces.ion, traces.channel
        passing = np.empty(len(ion), _PASSING)
        others, passing["other"] = np.unique(other, return_inverse=True)
        passing["ion"], passing["column"], passing["height"] = ion, column, traces.height
        passing["apart_ppm"] = 1e6 * (traces.mz / mz - 1)
        # No two centroids are closer than the merging distance, so a trace well within it is in the cell's peak.
        passing["inside_ppm"] = tuning.INSIDE_MERGES * model.merge_ppm_at(mz)
        passing["apex_seconds"] = fitted.apex_seconds[other, channel]
        log_height = fitted.hump[other, 2] + fitted.hump[other, 3 + channel]
        passing["hump_height"] = fitted.two_humps[other] * np.exp(log_height)
        passing["skipped_scans"] = clusters.first_scan[ion] - fitted.first_scan[other]
        unshaped = model.isotope_cv**2 + model.tilt_sd**2 + model.scan_cv**2 / 2
        passing["doubt"] = fitted.log_sd[other, channel] ** 2 + unshaped
        if model.mobility_sd:
            through_windows(passing, self.ions.mobility[other], self.ions.mobility_window[other], clusters, model)
        shapes = _Shapes(*(np.ascontiguousarray(getattr(fitted, name)[others], np.float32) for name in _Shapes._fields))
        cells = clusters.intensity, clusters.error_ppm, clusters.seconds, clusters.spray
        _add(passing, shapes, tuple(map(np.ascontiguousarray, cells)), known)

    def _near(self, clusters: Clusters, ions: Precursors, model: RunModel) -> tuple[np.ndarray, ...]:
        """Each ion and column, in order, with each trace of another ion that passes by it."""
        traces = self.traces
        ion, column, trace = traces.passing(clusters, model)
        # An ion is not its own neighbour, even where its peak was also given to another sequence of its mass.
        other = traces.ion[trace]
        together = np.abs(self.fitted.apex_seconds[other, 0] - ions.seconds[ion]) < model.peak_fwhm_seconds
        twin = together | (self.ions.peptide[other] == ions.peptide[ion])
        twin &= self.ions.charge[other] == ions.charge[ion]
        if model.mobility_sd:  # but the flank of its own other conformer has its ratio, and may count as its own
            elsewhere = windows_apart(self.ions.mobility_window[other], ions.mobility_window[ion])
            twin &= ~elsewhere | (self.ions.peptide[other] == ions.peptide[ion])
        if self.twins_by_trace:
            twin &= np.abs(traces.mz[trace] / clusters.mz[ion, column] - 1) < 1e-6 * model.tolerance_ppm
        else:
            for theirs, own in zip(self.ions.mass_da.T, ions.mass_da.T, strict=True):
                twin &= np.abs(theirs[other] / own[ion] - 1) < 1e-6 * model.tolerance_ppm
        return ion[~twin], column[~twin], trace[~twin]


class _Shapes(NamedTuple):
    """A row for each other ion, as in `Elutions`."""

    shape: np.ndarray
    shape_sd: np.ndarray
    hump: np.ndarray
    scan_factor: np.ndarray


def compile_neighbours() -> None:
    """Has the kernel ready, by drawing no trace."""
    by_cell, by_scan = np.zeros((0, 0, 0), np.float32), np.zeros((0, 0))
    shapes = _Shapes(*[by_scan.astype(np.float32)] * len(_Shapes._fields))
    _add(np.zeros(0, _PASSING), shapes, (by_cell, by_cell, by_scan, by_scan), Known(by_cell, by_cell, by_cell))


@kernel
def _add(passing: np.ndarray, shapes: _Shapes, cells: tuple[np.ndarray, ...], sums: Known) -> None:
    """Draws the traces into the cells that they pass through. Each cell's `error_ppm` is summed by height."""
    intensity, error_ppm, seconds, spray = cells
    for trace in passing:
        ion, column, other = trace.ion, trace.column, trace.other
        sigma_seconds, tailing, lingering = shapes.shape[other, 0], shapes.shape[other, 1], shapes.shape[other, 2]
        for scan in range(intensity.shape[2]):
            cell = ion, column, scan
            if intensity[cell] > 0 and abs(trace.apart_ppm - error_ppm[cell]) < trace.inside_ppm:
                z = (seconds[ion, scan] - trace.apex_seconds) / sigma_seconds
                depth = min(hump_depth(z, tailing, lingering)[0], 20.0)
                level = math.exp(-depth)
                if trace.hump_height > 0:
                    z = (z - shapes.hump[other, 0] / sigma_seconds) * math.exp(-shapes.hump[other, 1])
                    second_depth = min(hump_depth(z, tailing, lingering)[0], 20.0)
                    level += trace.hump_height * math.exp(-second_depth)
                    depth = min(depth, second_depth + 1)
                if 0 <= trace.skipped_scans + scan < shapes.scan_factor.shape[1]:
                    level *= shapes.scan_factor[other, trace.skipped_scans + scan]
                height = trace.height * level * spray[ion, scan]
                apex_sd, log_sigma_sd = shapes.shape_sd[other, 0], shapes.shape_sd[other, 1]
                doubt = trace.doubt + 2 * depth * (apex_sd * apex_sd + depth * log_sigma_sd * log_sigma_sd)
                doubt *= tuning.SHARED_DOUBT
                sums.intensity[cell] += height
                sums.error_ppm[cell] += height * trace.apart_ppm
                sums.variance[cell] += height * height * (doubt if doubt < 1 else 1.0)
