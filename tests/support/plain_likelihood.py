"""What the envelope kernel must compute: the model of docs/envelope.md, for one ion, in slow and plain Python.

There is no forward or backward pass here. Every chance is the weight of some paths of the chain over that of others.
Heights are in noise floors, and `ion`, `fit` and `prior` have the fields of the kernel's records.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from tppquant.ratio import tuning

CLEAN, FOREIGN = 0, 1


class Judged(NamedTuple):
    """One cell."""

    own: float  # the chance that it holds no unknown ion
    weight: float  # in the next least-squares step
    target: float  # the height that the step aims at
    expected: float  # of the peptide alone
    residual_ppm: float


def by_every_path(start, steps):
    """The weight of all paths. `start` is for the states before the window, and `step[a][b]` for going from a to b."""
    total = 0.0
    for path in itertools.product((CLEAN, FOREIGN), repeat=len(steps) + 1):
        total += start[path[0]] * math.prod(step[a][b] for step, a, b in zip(steps, path, path[1:], strict=False))
    return total


def by_matrices(start, steps):
    """The same for a window that has too many paths to list."""
    for step in steps:
        start = np.dot(start, step)
    return sum(start)


def student(distance, squared_scale, freedom):
    top = math.gamma((freedom + 1) / 2) / math.gamma(freedom / 2) / math.sqrt(freedom * math.pi * squared_scale)
    return top * (1 + distance**2 / (freedom * squared_scale)) ** (-(freedom + 1) / 2)


def student_5(distance, squared_scale):
    """Lifted a little, so that it never falls under 1e-12 of its top."""
    top = student(0, squared_scale, 5)
    return top * ((student(distance, squared_scale, 5) / top) ** (1 / 3) + 1e-4) ** 3


def hump(z, fit):
    x = z**2 / (2 * max(1 + fit.tailing * z, 0.05))
    if z > 0:
        x /= math.sqrt(1 + fit.lingering * x)
    return math.exp(-x) if x < 14 else 0.0


def elution(ion, fit, channel, scan):
    """g times p."""
    seconds = ion.seconds[scan] + fit.lead_seconds * ion.lead_units[channel] - fit.apex_seconds
    level = hump(seconds / fit.sigma_seconds, fit)
    if ion.hump_terms:
        later_seconds, log_width, log_height, *by_channel = fit.hump
        z = (seconds - later_seconds) / (fit.sigma_seconds * math.exp(log_width))
        level += math.exp(log_height + by_channel[channel]) * hump(z, fit)
    return level * fit.scan_factor[scan] * ion.spray[scan]


class Cell:
    """What was observed in one cell, and what the fit expects there."""

    def __init__(self, ion, fit, prior, column, scan, slack):
        at, floor = column * ion.scans + scan, ion.floor[scan]
        self.floor, self.known, self.known_ppm = floor, ion.known[at], ion.known_ppm[at]
        self.seen, self.recorded = ion.observed[at] > 0, ion.observed[at] >= 0
        # The instrument drops a little of each peak, and so misses one that is up to as much over the floor.
        self.level = (ion.observed[at] if self.seen else floor) + prior.weak_loss * floor
        self.counted, self.others = prior.ion_height == 1, self.known + prior.stray_height * floor
        if not self.seen:
            self.level -= prior.ion_height * floor / 2
        floors = max(ion.observed[at] / floor, 1)
        self.error_ppm = ion.error_ppm[at] - prior.ppm_per_log_intensity * math.log(floors / prior.offset_floors)

        parts = [
            fit.amount[channel] * ion.share[channel, column] * elution(ion, fit, channel, scan)
            for channel in range(ion.channels)
        ]
        self.peptide = fit.column_factor[column] * sum(parts) + 1e-6
        self.expected = self.peptide + self.others
        self.squared_cv = prior.intensity_cv**2 + slack * tuning.ROUGH_CV**2
        variance = self.squared_cv * self.expected**2 + prior.shot_noise * floor * self.expected
        self.sd = math.sqrt(variance + tuning.FLOOR_VARIANCE * floor**2 + ion.extra_variance[at])
        self.z = min((self.level - self.expected) / self.sd, 100)
        self.below = max(stdtr(6, self.z), 1e-6)  # the chance of a clean peak under `level`
        self.excess = max(self.level - self.expected, 0) + self.sd
        self.foreign_share = max(1 - self.expected / self.level, 0) if self.seen else 0.0

        # The centroid is the mean of the channels' and the known neighbours' masses, by height.
        moment = fit.column_factor[column] * np.dot(parts, ion.share_ppm[: ion.channels, column])
        peptide_ppm = fit.offset_ppm + fit.column_ppm[column] + moment / self.peptide
        tallest = max(self.peptide + self.known, self.level if self.seen else 0.0)
        self.known_share, self.apart_ppm = self.known / tallest, self.known_ppm - peptide_ppm
        centroid_ppm = (1 - self.known_share) * peptide_ppm + self.known_share * self.known_ppm
        self.residual_ppm = self.error_ppm - centroid_ppm
        self.peak_ppm_variance = (
            (prior.scatter_ppm**2 + prior.weak_scatter_ppm**2 / floors) * 3 / 5  # a t's squared scale, by its variance
            + slack * (prior.peptide_scatter_ppm**2 + 2 * prior.scatter_ppm**2)
            + self.known_share**2 * (prior.peptide_scatter_ppm**2 + prior.isotope_scatter_ppm**2)
        )
        ppm_per_known = self.apart_ppm * (1 - self.known_share) / tallest if self.known else 0.0
        self.ppm_variance = self.peak_ppm_variance + ppm_per_known**2 * ion.extra_variance[at]

    def if_own(self):
        """The density of its peak, if that is the peptide's and the known neighbours' alone."""
        return student(self.z, 1, 6) / self.sd * student_5(self.residual_ppm, self.ppm_variance)

    def if_foreign(self, distance_ppm, distance_variance):
        """That of its centroid and, for each log unit, of its excess, if this is an ion at about this distance."""
        share = self.foreign_share
        variance = self.ppm_variance + share**2 * distance_variance
        variance += tuning.UNSURE_SHARE * share * (1 - share) * distance_ppm**2
        return self.below**2 / self.excess * student_5(self.residual_ppm - share * distance_ppm, variance)

    def judged(self, clean_chance, if_clean):
        if not self.recorded:
            return Judged(0.0, 0.0, math.nan, self.peptide, self.residual_ppm)
        if self.counted and not self.seen:  # a count of zero, unless the peak was lost
            weight = clean_chance * self.below / if_clean / self.sd**2
            return Judged(clean_chance, weight, -self.others, self.peptide, self.residual_ppm)
        if not self.seen:
            # Weight times distance is the slope of the log likelihood in the expected height.
            depth = (max(-self.z, 0) + tuning.MISSING_DEPTH_SDS) * self.sd
            slope = student(self.z, 1, 6) / self.sd / if_clean
            own, weight, target = clean_chance, clean_chance * slope / depth, self.peptide - depth
            return Judged(own, weight, target, self.peptide, self.residual_ppm)
        # The height measures the peptide, and beside a known neighbour so does the centroid.
        own = clean_chance * self.if_own() / if_clean
        by_height = 7 / (6 + self.z**2) / self.sd**2
        height_per_ppm = self.level / (abs(self.apart_ppm) + 0.01)
        from_mass = height_per_ppm * (self.known_ppm - self.error_ppm) * (1 if self.apart_ppm > 0 else -1)
        variance = 2 * height_per_ppm**2 * self.peak_ppm_variance + self.squared_cv * self.peptide**2 + 1
        by_mass = self.known_share * 6 / (5 + self.residual_ppm**2 / self.ppm_variance) / variance
        target = np.average([self.level - self.others, from_mass], weights=[by_height, by_mass])
        return Judged(own, own * (by_height + by_mass), target, self.peptide, self.residual_ppm)


def judge_column(ion, fit, prior, column, slack, weigh):
    """The log likelihood of a column, and its cells. `weigh` is `by_every_path` or `by_matrices`."""
    pace = min(max(ion.cycle_seconds / prior.sigma_seconds, tuning.LEAST_PACE), tuning.MOST_PACE)
    enter, leave = tuning.ENTER_RATE * pace / (1 + tuning.ROUGH_TRUST * slack), tuning.LEAVE_RATE * pace
    step_variance = tuning.STEP_VARIANCE + tuning.STEP_VARIANCE_RATE * pace**2
    start = (1 - enter / leave, enter / leave)
    anywhere = ion.reach_ppm**2 / 3  # the variance of a distance that is uniform within the reach
    distance_ppm, distance_variance = 0.0, anywhere
    cells = [Cell(ion, fit, prior, column, scan, slack) for scan in range(ion.scans)]
    steps, if_cleans = [], []
    for scan, cell in enumerate(cells):
        if cell.seen:
            faint = tuning.ENTERS_FAINT * cell.sd / cell.excess
            if_new = (faint + tuning.ENTERS_TALL) * cell.if_foreign(0.0, anywhere)
            if_clean = cell.if_own() + tuning.SPIKE * if_new + tuning.DAMAGED / cell.level
            renewal = tuning.RENEWAL if scan else 1.0  # nothing is known of an ion from before the window
            before = cells[max(scan - 1, 0)].excess
            rise = (cell.excess - before) / math.sqrt(cell.excess * before)  # about the log of their ratio
            if_same = student_5(rise, step_variance) * cell.if_foreign(distance_ppm, distance_variance)
            if_still = renewal * if_new + (1 - renewal) * if_same
        elif cell.recorded:
            straying = prior.weak_scatter_ppm**2 * cell.floor / cell.expected / anywhere / tuning.STRAYING_DIVISOR
            if_clean = cell.below + (1 - cell.below) * min(straying, tuning.MOST_STRAYING) + tuning.DROPOUT
            if_new = tuning.FOREIGN_MISSING * cell.below
            if_still = if_new + (tuning.SWALLOWED if distance_ppm**2 > anywhere else 0.0)
        else:
            if_clean = if_new = if_still = 1.0
        if_cleans.append(if_clean)
        steps.append([[(1 - enter) * if_clean, enter * if_new], [leave * if_clean, (1 - leave) * if_still]])

        # The distance of the foreign ion, if there is one, given the cells so far.
        new_chance = tuning.RENEWAL_IN_GAP
        if cell.seen:
            to_new = [[0, enter * if_new], [0, (1 - leave) * renewal * if_new]]
            new_chance = weigh(start, [*steps[:-1], to_new]) / weigh(start, through(steps, scan, FOREIGN))
        distance_ppm *= 1 - new_chance
        distance_variance = (1 - new_chance) * distance_variance + new_chance * anywhere
        precision = 1 / distance_variance + cell.foreign_share**2 / cell.ppm_variance
        moment = distance_ppm / distance_variance + cell.foreign_share * cell.residual_ppm / cell.ppm_variance
        distance_ppm, distance_variance = moment / precision, 1 / precision + tuning.WANDERING * anywhere

    total = weigh(start, steps)
    clean_chances = [weigh(start, through(steps, scan, CLEAN)) / total for scan in range(ion.scans)]
    return math.log(total), list(map(Cell.judged, cells, clean_chances, if_cleans))


def through(steps, scan, state):
    """The steps without the paths that are in the other state at this scan."""
    only = [[weight if to == state else 0.0 for to, weight in enumerate(row)] for row in steps[scan]]
    return [*steps[:scan], only, *steps[scan + 1 :]]
