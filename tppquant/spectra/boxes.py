"""Joins MS1 scans that take turns over parts of the m/z range: BoxCar, gas-phase windows and tiled SIM scans."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from math import inf
from typing import NamedTuple

import numpy as np

from tppquant.spectra.box_edges import dim_depth_mz
from tppquant.spectra.box_times import heights_at_one_time
from tppquant.spectra.records import Ranges
from tppquant.spectra.scans import Scans
from tppquant.wording import counted

_MOST_DIM_SHARE = 0.25  # of a box's width, at each edge
_SEAM_MZ = 0.02  # by its mass error, a peak this near to a seam may fall on either side
_FULL_SHARE = 0.75  # a scan that holds this much of each other one is a full scan
_HELD_SHARE = 0.9  # or of nearly each, since some files give a scan the range of its peaks
_STRAY_SHARE = 0.1  # a kind of scan with fewer than this share of the commonest is no part of the cycle
_LEAST_JOINED = 0.5  # of the scans, for the run to have a fixed cycle

# To tell boxes from the peaks alone.
_PERIODS, _SAMPLED_SCANS, _BIN_MZ = (2, 3, 5), 60, 2.0
_LEAST_PEAKS, _OWN_SHARE = 200, 0.8


class _Box(NamedTuple):
    low_mz: float
    high_mz: float
    turn: int  # which scan of the cycle has it


def join_cycles(scans: Scans, stated: Sequence[Ranges]) -> tuple[Scans, str]:
    """One scan for each cycle, and what the user should know. `stated` has the boxes that each scan lists, if any.

    A series that has full scans is left as it is.
    """
    whole = zip(scans.low_mz.tolist(), scans.high_mz.tolist(), strict=True)
    layouts = [_layout(boxes) or (limits,) for boxes, limits in zip(stated, whole, strict=True)]
    counts = Counter(layouts)
    enough = _STRAY_SHARE * max(counts.values())
    kinds = sorted(layout for layout, count in counts.items() if count >= enough)
    if _has_full_scan(kinds):
        hidden = len(kinds) == 1 and _take_turns(scans)
        advice = "convert the raw file to mzML with msconvert, which keeps them"
        return scans, f"the MS1 scans take turns over m/z ranges that the file does not state; {advice}" * hidden
    turn_of = {layout: turn for turn, layout in enumerate(kinds)}
    turns = np.array([turn_of.get(layout, -1) for layout in layouts])
    cycles = _cycles(turns, scans.seconds)
    if len(cycles) < 2 or cycles.size < _LEAST_JOINED * len(turns):
        changes = int(np.count_nonzero(np.diff(turns)))
        interleaved = changes > max(len(turns) / 4, 2)  # or else one range follows another
        cause = "the MS1 scans cover different m/z ranges in no fixed cycle"
        return scans, f"{cause}, so they could not be joined, and ratios will be few and doubtful" * interleaved
    boxes = [_Box(low, high, turn) for turn, layout in enumerate(kinds) for low, high in layout]
    unused = len(turns) - cycles.size
    note = f"left out {counted(unused, 'MS1 scan')} outside a whole cycle of m/z ranges"
    return _joined(scans, cycles, boxes), note * (unused >= 2 * len(kinds))  # a run may begin and end within a cycle


@lru_cache(maxsize=256)
def _layout(stated: Ranges) -> Ranges:
    """Ascending and apart."""
    boxes = sorted({(low, high) for low, high in stated if 0 <= low < high < inf})
    if len(boxes) > 2:  # some instruments list the whole range too
        whole = boxes[0][0], max(high for _, high in boxes)
        boxes = [box for box in boxes if box != whole]
    merged: list[tuple[float, float]] = []
    for low, high in boxes:
        if merged and low <= merged[-1][1]:
            low, before = merged.pop()
            high = max(high, before)
        merged.append((low, high))
    return tuple(merged)


def _has_full_scan(kinds: list[Ranges]) -> bool:
    (low, high), *further = max(kinds, key=lambda layout: sum(high - low for low, high in layout))
    boxes = np.array([box for layout in kinds for box in layout])
    shared = np.minimum(boxes[:, 1], high) - np.maximum(boxes[:, 0], low)
    held = shared >= _FULL_SHARE * np.diff(boxes)[:, 0]
    return high == inf or (not further and bool(held.mean() > _HELD_SHARE))


def _cycles(turns: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """(cycles, turns): the scans of each whole cycle. It ends before the longest pause, so that they lie close."""
    scans = np.flatnonzero(turns >= 0)
    _, first, count = np.unique(turns[scans], return_index=True, return_counts=True)
    before = turns[scans[:-1]]
    pauses = np.bincount(before, minlength=len(count)).clip(1)
    pause_seconds = np.bincount(before, np.diff(seconds[scans]), len(count)) / pauses
    pause_seconds[count >= 1.5 * count.min()] = -1  # it comes twice in a cycle
    # Of pauses that are much alike, the one with which the run begins on a whole cycle.
    last = np.where(pause_seconds >= 0.9 * pause_seconds.max(), first, -1).argmax()
    cycles, latest = [], {}
    for scan, turn in zip(scans.tolist(), turns[scans].tolist(), strict=True):
        latest[turn] = scan
        if turn == last:
            if len(latest) == len(count):
                cycles.append([latest[each] for each in range(len(count))])
            latest = {}
    return np.array(cycles, np.int64).reshape(-1, len(count))


def _joined(scans: Scans, cycles: np.ndarray, boxes: list[_Box]) -> Scans:
    edges, taken, turn_of_box = _shares(boxes)
    # (cycles, boxes, 2): where each box's peaks start and stop.
    spans = np.zeros((len(cycles), *taken.shape), np.int64)
    for (cycle, turn), scan in np.ndenumerate(cycles):
        start, own = scans.starts[scan], turn_of_box == turn
        spans[cycle, own] = start + np.searchsorted(scans.mz[start : scans.stops[scan]], taken[own])
    pieces = [slice(start, stop) for start, stop in spans.reshape(-1, 2).tolist()]
    count = np.diff(spans).sum(axis=(1, 2))
    joined = Scans(
        seconds=scans.seconds[cycles].mean(axis=1),
        numbers=scans.numbers[cycles.min(axis=1)],
        low_mz=np.full(len(cycles), taken.min()),
        high_mz=np.full(len(cycles), taken.max()),
        starts=np.cumsum(count) - count,
        stops=np.cumsum(count),
        mz=np.concatenate([scans.mz[piece] for piece in pieces]),
        intensity=np.concatenate([scans.intensity[piece] for piece in pieces]),
        faims_volts=scans.faims_volts,
        polarity=scans.polarity,
        boxes=taken,
    )
    dim_mz = np.minimum(dim_depth_mz(joined, edges, taken), _MOST_DIM_SHARE * np.diff(edges)[:, 0])
    low = np.maximum(taken[:, 0] + _SEAM_MZ, edges[:, 0] + dim_mz)
    high = np.minimum(taken[:, 1] - _SEAM_MZ, edges[:, 1] - dim_mz)
    early_seconds = joined.seconds[:, None] - scans.seconds[cycles[:, turn_of_box]]
    heights = heights_at_one_time(joined, taken[:, 0], early_seconds)
    return replace(joined, intensity=heights, boxes=np.column_stack([low, high])[low < high])


def _shares(boxes: list[_Box]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each box's edges, the part of it that is taken, and its turn. One that lies within another is left out.

    An overlap is divided in its middle, so that a peak counts once and comes from the box that it is deeper in.
    """
    outer: list[_Box] = []
    for box in sorted(boxes, key=lambda box: (box.low_mz, -box.high_mz)):
        if not outer or box.high_mz > outer[-1].high_mz:
            outer.append(box)
    low, high, turn = map(np.array, zip(*outer, strict=True))
    seams = (high[:-1] + low[1:]) / 2
    start, stop = np.maximum(low, np.r_[0, seams]), np.minimum(high, np.r_[seams, inf])
    return np.column_stack([low, high]), np.column_stack([start, stop]), turn


def _take_turns(scans: Scans) -> bool:
    """Whether peaks of nearly one m/z come only in every second, third or fifth scan, amid the run."""
    rows = np.arange(len(scans.seconds))[max(len(scans.seconds) - _SAMPLED_SCANS, 0) // 2 :][:_SAMPLED_SCANS]
    if len(rows) < _SAMPLED_SCANS:
        return False
    edges = np.arange(0, 4000, _BIN_MZ)
    peaks = np.diff([np.searchsorted(scans.mz[scans.starts[row] : scans.stops[row]], edges) for row in rows])
    for period in _PERIODS:
        by_turn = peaks.reshape(-1, period, peaks.shape[1]).sum(axis=0)
        own_pairs, pairs = ((count * (count - 1)).sum() for count in (by_turn, by_turn.sum(axis=0)))
        if by_turn.sum(axis=1).min() >= _LEAST_PEAKS and own_pairs > _OWN_SHARE * pairs:
            return True
    return False
