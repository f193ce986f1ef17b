"""Evidence packed in blocks, so that the page unpacks only the one it needs. `scripts/evidence_store.js` reads them."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.engine.drawings import Evidence, stacked
from tppquant.engine.measurement import MeasuredPsms
from tppquant.labels.precursors import Precursors
from tppquant.parallel.threads import in_threads
from tppquant.report.packing import coarse, pack
from tppquant.report.traces import cell_shades, channel_mz, traces
from tppquant.results.proteins import Quantification

PEAKS_PER_BLOCK = 200
SHADES = 15  # of a cell's intensity
INTERFERED = 16  # added to a cell's shade
_PEAKS_AT_ONCE = 20 * PEAKS_PER_BLOCK
_MOST_THREADS = 3  # more would only wait for Python's lock, and hold memory
_AXES = ("seconds", "mz", "first_seconds", "last_seconds")
LAYOUT = {"per_block": PEAKS_PER_BLOCK, "shades": SHADES, "interfered": INTERFERED}  # what a page must know of it


class PackedEvidence(NamedTuple):
    blocks: list[str]
    place: np.ndarray  # of each row's evidence, counted through the blocks; -1 if it has none

    @classmethod
    def joined(cls, parts: Iterable["PackedEvidence"]) -> "PackedEvidence":
        blocks: list[str] = []
        places = []
        for part in parts:
            places.append(np.where(part.place < 0, -1, part.place + PEAKS_PER_BLOCK * len(blocks)))
            blocks += part.blocks
        return cls(blocks, np.concatenate(places))

    def take(self, rows: np.ndarray) -> "PackedEvidence":
        return PackedEvidence(self.blocks, self.place[rows])


def pack_evidence(result: Quantification, max_bytes: float, threads: int = 1) -> tuple[list[str], list[int]]:
    """The blocks that fit in `max_bytes`, taking the evidence in its order, and the PSM rows that they hold."""
    rows = list(result.evidence)
    blocks = _pack_peaks(list(result.evidence.values()), channel_mz(result)[rows], max_bytes, threads)
    return blocks, rows[: len(blocks) * PEAKS_PER_BLOCK]


def pack_ions(run: MeasuredPsms, precursors: Precursors, psms: np.ndarray, max_bytes: float) -> PackedEvidence:
    """The evidence of the peaks of these of a run's PSMs."""
    wanted = set(run.peak[psms].tolist())
    rows = [row for row in run.evidence if run.peak[row] in wanted]
    mz = precursors.mass_da[rows] / precursors.charge[rows, None] + PROTON_DA
    blocks = _pack_peaks([run.evidence[row] for row in rows], mz, max_bytes)
    place_of = {run.peak[row]: place for place, row in enumerate(rows[: len(blocks) * PEAKS_PER_BLOCK])}
    return PackedEvidence(blocks, np.array([place_of.get(peak, -1) for peak in run.peak[psms]], np.int64))


def _pack_peaks(peaks: list[Evidence], mz: np.ndarray, max_bytes: float, threads: int = 1) -> list[str]:
    """`mz` has the monoisotopic m/z of each peak's channels. Only the last block may hold fewer peaks."""
    blocks = []
    parts = (slice(start, start + _PEAKS_AT_ONCE) for start in range(0, len(peaks), _PEAKS_AT_ONCE))
    packed = in_threads(lambda part: list(_blocks(peaks[part], mz[part])), parts, min(threads, _MOST_THREADS))
    for block in chain.from_iterable(packed):
        max_bytes -= len(block)
        if max_bytes < 0:
            break
        blocks.append(block)
    return blocks


def _blocks(peaks: list[Evidence], mz: np.ndarray) -> Iterator[str]:
    return blocks_of([(rows, page_arrays(alike, mz[rows])) for rows, alike in stacked(peaks)])


def blocks_of(kinds: list[tuple[np.ndarray, dict[str, np.ndarray]]]) -> Iterator[str]:
    """From the positions of the peaks of each shape, and their `page_arrays`."""
    count = sum(len(rows) for rows, _ in kinds)
    if any("bins" in arrays for _, arrays in kinds):  # a study may have runs with ion mobility and runs without
        kinds = [(rows, _no_mobilograms(len(rows)) | arrays) for rows, arrays in kinds]
    joined = {name: _in_order([(rows, arrays[name]) for rows, arrays in kinds]) for name in kinds[0][1]}
    for start in range(0, count, PEAKS_PER_BLOCK):
        stop = min(start + PEAKS_PER_BLOCK, count)
        yield pack({name: values[edges[start] : edges[stop]] for name, (values, edges) in joined.items()})


def page_arrays(peaks: Evidence, mz: np.ndarray) -> dict[str, np.ndarray]:
    """What the page is given of stacked peaks."""
    count, columns, scans = peaks.observed.shape
    return {
        "scans": np.full(count, scans),
        "columns": np.full(count, columns),
        **{name: getattr(peaks, name).astype(np.float32) for name in _AXES},
        **{name: coarse(curve) for name, curve in traces(peaks, mz)._asdict().items()},
        "cells": np.ceil(SHADES * cell_shades(peaks)).astype(np.uint8) + np.uint8(INTERFERED) * peaks.interfered,
        **(_mobility_arrays(peaks) if peaks.mobility.size else {}),
    }


def _mobility_arrays(peaks: Evidence) -> dict[str, np.ndarray]:
    return {
        "bins": np.full(len(peaks.mobility), peaks.mobility.shape[1]),
        "mobility_ends": np.column_stack([peaks.mobility[:, [0, -1]], peaks.mobility_window]).astype(np.float32),
        "mobilograms": coarse(peaks.mobilograms),
    }


def _no_mobilograms(count: int) -> dict[str, np.ndarray]:
    return {
        "bins": np.zeros(count, np.int64),
        "mobility_ends": np.zeros((count, 4), np.float32),
        "mobilograms": np.zeros((count, 0), np.float32),
    }


def _in_order(kinds: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Each peak's values after those of the one before, and where each begins."""
    sizes = np.zeros(1 + sum(len(rows) for rows, _ in kinds), np.int64)
    for rows, values in kinds:
        sizes[rows + 1] = values[0].size
    edges = np.cumsum(sizes)
    joined = np.empty(edges[-1], kinds[0][1].dtype)
    for rows, values in kinds:
        joined[edges[rows, None] + np.arange(values[0].size)] = values.reshape(len(rows), -1)
    return joined, edges
