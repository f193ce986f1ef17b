"""Traces along time: where a chromatographic peak begins and ends, and whether a trace follows a given elution."""

from typing import NamedTuple

import numpy as np

from tppquant.pairs.components.peak_map import PeakMap, read_trace
from tppquant.parallel.kernels import inner_kernel

MODEL_ERROR = 0.12  # how far an averagine isotope that has been subtracted may be from the true one
CORE = 0.15  # an elution is compared where it is above this share of its apex


class Cell(NamedTuple):
    """What is left of one centroid for an ion at a given place."""

    height: float  # 0 unless the rest of the centroid is real and lies at that place
    variance: float
    error_ppm: float
    variance_ppm: float
    room: float  # the most that the ion could have here, hidden in other ions or under the floor


class Match(NamedTuple):
    """A trace beside an elution whose apex is 1."""

    height: float
    variance: float  # relative
    error_ppm: float
    variance_ppm: float
    shape_odds: float  # how much likelier its shape is for an ion with this elution than for another
    coverage: float  # the share of the elution in which the trace is at the right mass
    room: float


NO_MATCH = Match(0.0, 1.0, 0.0, 1.0, 0.0, 0.0, np.inf)


@inner_kernel
def read_cell(peaks: np.ndarray, index: int, place: float, floor: float, noise: tuple) -> Cell:
    scatter_ppm, weak_scatter_ppm, cv, shot, merge_ppm, _ = noise
    if index < 0:
        return Cell(0.0, floor * floor, 0.0, 1.0, 1.3 * floor)
    peak = peaks[index]
    whole, rest = float(peak.height), float(peak.height - peak.explained)
    variance = cv * cv * whole * whole + shot * floor * whole + (MODEL_ERROR * peak.explained) ** 2
    variance_ppm = scatter_ppm**2 + weak_scatter_ppm**2 * floor / whole
    distance = peak.place - place
    # An ion far from a centroid can be only a small part of it, or it would have pulled the centroid nearer.
    pull = max(0.0, distance * distance - 9 * variance_ppm) / merge_ppm**2
    room = max(min(rest + np.sqrt(variance), 1.1 * whole * (1 - 0.8 * np.sqrt(pull))), 1.3 * floor)
    if rest < 2 * MODEL_ERROR * peak.explained:
        return Cell(0.0, variance, 0.0, 1.0, room)
    error_ppm = distance - peak.moment / rest
    variance_ppm = variance_ppm * (whole / rest) ** 2 + (scatter_ppm * peak.explained / rest) ** 2
    at_place = error_ppm * error_ppm < 10 * (variance_ppm + 2 * scatter_ppm**2)
    return Cell(rest if at_place else 0.0, variance, error_ppm, variance_ppm, room)


@inner_kernel
def match_trace(run: PeakMap, mz: float, first_scan: int, shape: np.ndarray, found: np.ndarray) -> Match:
    """Compare the unexplained signal at `mz` with the elution `shape`, which starts at `first_scan`."""
    if not run.lowest_mz < mz < run.highest_mz:
        return NO_MATCH
    place = read_trace(run, mz, first_scan, len(shape), found)
    peaks, floor = run.peaks, run.floor
    cross = own = squares = noise = weights = errors = cells = 0.0
    least = second_least = np.inf
    for step in range(len(shape)):
        share = shape[step]
        if share < CORE:
            found[step] = 0
            continue
        cell = read_cell(peaks, found[step], place, floor[first_scan + step], run.noise)
        room = cell.room / share
        least, second_least = min(least, room), min(second_least, max(least, room))
        found[step] = 0 if cell.height > 0 else -1
        if cell.height > 0:
            cross += cell.height * share
            own += share * share
            squares += cell.height**2
            noise += cell.variance
            weights += share / cell.variance_ppm
            errors += share * cell.error_ppm / cell.variance_ppm
            cells += 1
    room = second_least if len(shape) >= 6 and second_least < np.inf else least  # one scan may have dropped out
    if cells < 2:
        return Match(0.0, 1.0, 0.0, 1.0, 0.0, 0.0, room)
    height, missed = cross / own, 0.0
    for step in range(len(shape)):
        if found[step] < 0 and height * shape[step] > 1.5 * floor[first_scan + step]:
            missed += shape[step] ** 2
    # Unrelated peaks differ in time and width, so their misfit fills a disc, of which true isotopes take a spot.
    misfit = max(1 - height * cross / squares, 0.0) * cells / (cells - 1)
    spot = 0.003 + noise / squares + 0.15 / cells**2
    outside = 1 + (misfit / (2 * spot)) ** 2
    shape_odds = 0.25 / (spot * outside * np.sqrt(outside))
    variance_ppm = 1 / weights + run.noise.scatter_ppm**2
    return Match(
        height, noise / squares / cells, errors / weights, variance_ppm, shape_odds, own / (own + missed), room
    )


@inner_kernel
def cut_peak(
    trace: np.ndarray, start: int, floor: float, cv: float, rounds: int, smooth: np.ndarray
) -> tuple[int, int, int]:
    """The first, top and last step of the peak that `start` lies on. It ends at the noise or in a valley."""
    count = len(trace)
    for step in range(count):
        smooth[step] = trace[step]
        if 0 < step < count - 1 and trace[step] == 0:  # a dropout is no valley
            smooth[step] = min(trace[step - 1], trace[step + 1])
    for _ in range(rounds):
        before = smooth[0]
        for step in range(count):
            here = smooth[step]
            smooth[step] = (before + 2 * here + smooth[min(step + 1, count - 1)]) / 4
            before = here
    top, first, last = start, start, start
    for sweep in range(3):  # left, right and left again, since a higher top on the right can move the left end
        direction = 1 if sweep == 1 else -1
        step = lowest = top
        while 0 <= step + direction < count:
            step += direction
            if smooth[step] > (1 + 2.5 * cv) * smooth[lowest] + 0.5 * floor and smooth[lowest] < smooth[top] / (
                1 + 3.3 * cv
            ):
                break
            if smooth[step] > smooth[top]:
                top = lowest = step
            elif smooth[step] < smooth[lowest]:
                lowest = step
                if smooth[step] < 0.3 * floor:
                    break
        first, last = (lowest, last) if direction < 0 else (first, lowest)
    return first, top, max(last, top)
