"""Evidence packed in blocks, so that the page unpacks only the one it needs. `scripts/evidence_store.js` reads them."""

import numpy as np

from tppquant.engine.measurement import Evidence
from tppquant.report.packing import coarse, pack
from tppquant.report.traces import Traces, cell_shades, channel_mz, traces
from tppquant.results.proteins import Quantification

PEAKS_PER_BLOCK = 200
SHADES = 15  # of a cell's intensity
INTERFERED = 16  # added to a cell's shade


def pack_evidence(result: Quantification, max_bytes: float) -> tuple[list[str], list[int]]:
    """The blocks that fit in `max_bytes`, taking the evidence in its order, and the PSM rows that they hold."""
    rows, mz = list(result.evidence), channel_mz(result)
    blocks: list[str] = []
    for start in range(0, len(rows), PEAKS_PER_BLOCK):
        batch = rows[start : start + PEAKS_PER_BLOCK]
        block = _block([result.evidence[row] for row in batch], mz[batch])
        max_bytes -= len(block)
        if max_bytes < 0:
            break
        blocks.append(block)
    return blocks, rows[: len(blocks) * PEAKS_PER_BLOCK]


def _block(peaks: list[Evidence], mz: np.ndarray) -> str:
    curves = [traces(peak, peak_mz) for peak, peak_mz in zip(peaks, mz, strict=True)]
    return pack(
        {
            "scans": np.array([len(peak.seconds) for peak in peaks]),
            "columns": np.array([len(peak.mz) for peak in peaks]),
            **{
                name: np.concatenate([getattr(peak, name) for peak in peaks], dtype=np.float32)
                for name in ("seconds", "mz", "first_seconds", "last_seconds")
            },
            **{
                name: coarse(np.concatenate([getattr(curve, name).ravel() for curve in curves]))
                for name in Traces._fields
            },
            "cells": np.concatenate([_cells(peak).ravel() for peak in peaks]),
        }
    )


def _cells(peak: Evidence) -> np.ndarray:
    return (np.ceil(SHADES * cell_shades(peak)) + INTERFERED * peak.interfered).astype(np.uint8)
