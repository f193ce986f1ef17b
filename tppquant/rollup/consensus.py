"""The log ratio on which each group of measurements agrees, with its 95% interval.

A measurement either speaks for its group, with a Student t error widened by the group's own scatter, or is a stray
that could lie anywhere. A bound only says on which side the group lies. The estimate is the highest mode of that
likelihood and the interval comes from integrating it, so two measurements that disagree give an interval over both.
All logarithms are natural.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

STRAY_SHARE = 0.04  # of sure identifications: modified forms, other isoforms, interference that the fit did not see
_STRAY_DENSITY = 0.15  # strays spread over about a thousandfold range of ratios
_STRAY_BOUND = 0.25  # the chance that a stray lacks a given partner
_BOUND_SOFTNESS = 0.15
_T_PEAK = 0.3796  # of Student's t with five degrees of freedom
_PRIOR_SCALE = 2.0  # of a Laplace prior that closes open tails and breaks ties; it does not shrink the estimate

# The scatter of a group beyond its members' own errors is one of these; how often it is which is learnt from the data.
_SCATTERS = np.array([0.015, 0.06, 0.15, 0.4])
BETWEEN_PEPTIDES = np.array([0.25, 0.35, 0.3, 0.1])  # the shares that are expected beforehand
BETWEEN_PEAKS = np.array([0.9, 0.075, 0.02, 0.005])  # of one peptide, whose own errors should be nearly all
_PRIOR_GROUPS = 10  # the weight of those expectations
_LEARNING_GROUPS = 1500

_STARTS = np.linspace(0, 1, 8)  # sevenths never fall midway between two members, so the choice is symmetric
_NEAR_MODE = 1.5 * np.sinh(np.linspace(-4.5, 4.5, 37))
_NEAR_START = np.array([-3.5, -1.5, 0.0, 1.5, 3.5])
_FAR = np.linspace(-9, 9, 7)
_ROWS_AT_ONCE = 3000


@dataclass(frozen=True)
class Observations:
    """Measurements sorted by group, and by value within one. Groups count from 0 and none is empty."""

    group: np.ndarray
    value: np.ndarray  # the log ratio, or the bound on it
    side: np.ndarray  # 0 for a ratio; -1 if the truth is under `value`, +1 if over
    scale_down: np.ndarray  # of the error toward lower and higher ratios
    scale_up: np.ndarray
    trust: np.ndarray  # the chance that it is not a stray
    weight: np.ndarray  # 1 for a whole piece of evidence

    @cached_property
    def starts(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.group, prepend=-1))

    def take(self, rows: np.ndarray | slice) -> "Observations":
        """Some rows, with their groups numbered anew."""
        columns = {field.name: getattr(self, field.name)[rows] for field in fields(self)}
        columns["group"] = np.cumsum(np.diff(columns["group"], prepend=-1) > 0) - 1
        return Observations(**columns)

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts, axis=0)


class Consensus(NamedTuple):
    centre: np.ndarray  # for each group, as are the next two
    low: np.ndarray
    high: np.ndarray
    agreement: np.ndarray  # for each observation: the chance that it is no stray, judged by its value alone


def find_consensus(observations: Observations, expected_shares: np.ndarray) -> Consensus:
    """Fit every group."""
    shares = _learn_scatter(observations, expected_shares)
    return Consensus(*map(np.concatenate, zip(*(_fit(part, shares) for part in _parts(observations)), strict=True)))


def _parts(observations: Observations) -> list[Observations]:
    """Whole groups, few enough at a time for the arrays to stay small."""
    starts = observations.starts
    edges = [*starts[np.diff(starts // _ROWS_AT_ONCE, prepend=-1) > 0].tolist(), len(observations.group)]
    return [observations.take(slice(edges[index], edges[index + 1])) for index in range(len(edges) - 1)]


def _learn_scatter(observations: Observations, expected: np.ndarray) -> np.ndarray:
    """The share of groups with each of `_SCATTERS`, by expectation-maximisation over an even sample of them."""
    telling = np.flatnonzero(observations.total(1 * (observations.side == 0)) > 1)
    if not telling.size:
        return expected
    sample = observations.take(np.isin(observations.group, telling[:: 1 + telling.size // _LEARNING_GROUPS]))
    evidence = []
    for part in _parts(sample):
        grid, density = _posterior(part, *_mode(part, expected)[:2])
        evidence.append(np.trapezoid(density, grid[:, None], axis=2))
    likelihood, shares = np.concatenate(evidence), expected
    for _ in range(50):
        joint = likelihood * shares
        counts = (joint / joint.sum(axis=1, keepdims=True)).sum(axis=0) + _PRIOR_GROUPS * expected
        shares = counts / counts.sum()
    return shares


def _fit(part: Observations, shares: np.ndarray) -> Consensus:
    centre, error, scatter_chance = _mode(part, shares)
    grid, by_scatter = _posterior(part, centre, error)
    density = (by_scatter * shares[:, None]).sum(axis=1)
    mass = np.zeros_like(grid)
    np.cumsum((density[:, 1:] + density[:, :-1]) * np.diff(grid), axis=1, out=mass[:, 1:])
    low, high = (_crossing(grid, mass, level * mass[:, -1]) for level in (0.025, 0.975))

    odds = _own_density(part, centre[:, None], (1 - STRAY_SHARE) / (STRAY_SHARE * _stray_density(part)))[..., 0]
    odds = (odds * scatter_chance[part.group]).sum(axis=1)
    agreement = odds / (1 + odds)
    return Consensus(centre, np.minimum(low, centre - error), np.maximum(high, centre + error), agreement)


def _mode(part: Observations, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Climb from the likeliest of a few members. Returns the mode, its rough error and the chance of each scatter."""
    places = _places(part)[0]
    height = (_relative(_log_likelihood(part, places)) * shares[:, None]).sum(axis=1)
    best = (height * np.exp(-np.abs(places) / _PRIOR_SCALE)).argmax(axis=1)
    centre = places[np.arange(len(places)), best]
    # The scatters lie along the first axis here, where numpy sums over them several times as fast.
    stray, bounds, softness = (1 - part.trust) * _stray_density(part), np.flatnonzero(part.side), _softness()[:, None]
    down, up = (scale**2 + _SCATTERS[:, None] ** 2 for scale in (part.scale_down, part.scale_up))
    peak, side = 2 * _T_PEAK / (np.sqrt(down) + np.sqrt(up)), part.side[bounds]
    for _ in range(15):
        gap = part.value - centre[part.group]
        variance = 5 * np.where(gap > 0, down, up)
        stiffness = 1 / (variance + gap * gap)
        core = variance * stiffness
        density, pull = peak * core * core * core, 6 * gap * stiffness
        stiffness *= 6
        density[:, bounds] = within = 0.5 - 0.5 * np.tanh(side * gap[bounds] / (2 * softness))
        pull[:, bounds], stiffness[:, bounds] = side * (1 - within) / softness, (1 - within) / (2 * softness**2)

        either = part.trust * density + stray
        chance = np.add.reduceat(part.weight * np.log(either), part.starts, axis=1)
        chance = np.exp(chance - chance.max(axis=0)) * shares[:, None]
        chance /= chance.sum(axis=0)
        counts = part.weight * chance.take(part.group, axis=1) * (1 - stray / either)
        precision = part.total((counts * stiffness).sum(axis=0)) + _PRIOR_SCALE**-2
        centre = centre + part.total((counts * pull).sum(axis=0)) / precision
    return centre, precision**-0.5, chance.T


def _posterior(part: Observations, centre: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A grid (groups, points) that resolves every mode, and the density on it (groups, scatters, points)."""
    places, scales = _places(part)
    around_places = (places[..., None] + scales[..., None] * _NEAR_START).reshape(len(places), -1)
    around_mode = centre[:, None] + error[:, None] * _NEAR_MODE
    grid = np.sort(np.hstack([around_mode, around_places, centre[:, None] + _FAR]), axis=1)
    likelihood = _log_likelihood(part, grid)
    # The interval is for the case that at least one member is right; otherwise there is nothing to estimate.
    some_right = np.maximum(-np.expm1(-likelihood), 1e-300)
    return grid, _relative(likelihood) * some_right * np.exp(-np.abs(grid) / _PRIOR_SCALE)[:, None]


def _places(part: Observations) -> tuple[np.ndarray, np.ndarray]:
    """Where members spread evenly over each group would put it, and how closely."""
    last = np.diff(part.starts, append=len(part.group))[:, None] - 1
    rows = part.starts[:, None] + np.rint(last * _STARTS).astype(int)
    scale = np.hypot((part.scale_down[rows] + part.scale_up[rows]) / 2, _SCATTERS[1])
    return part.value[rows] + 4 * _BOUND_SOFTNESS * part.side[rows], scale


def _log_likelihood(part: Observations, grid: np.ndarray) -> np.ndarray:
    """(groups, scatters, points), over that of all members being strays."""
    odds = _own_density(part, grid, part.trust / ((1 - part.trust) * _stray_density(part)))
    odds += 1
    np.log(odds, out=odds)
    odds *= part.weight.astype(np.float32)[:, None, None]
    return part.total(odds).astype(float)


def _own_density(part: Observations, grid: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """(observations, scatters, points): how likely each one is if it speaks for a group at that point, times `factor`.

    These arrays are most of the roll-up's time, and float32 leaves an interval's ends right to five digits.
    """
    gap = (grid[part.group] - part.value[:, None]).astype(np.float32)
    down, up = (np.hypot(scale[:, None], _SCATTERS) for scale in (part.scale_down, part.scale_up))
    sides = np.stack([np.minimum(gap, 0), np.maximum(gap, 0)], axis=1) ** 2
    base = (0.2 / np.stack([down, up], axis=2) ** 2).astype(np.float32) @ sides
    base += 1
    density = base * base
    density *= base
    np.divide((2 * _T_PEAK * factor[:, None] / (down + up)).astype(np.float32)[..., None], density, out=density)
    bound = np.flatnonzero(part.side)
    within = 0.5 + 0.5 * np.tanh((part.side[bound, None] * gap[bound])[:, None] / (2 * _softness()[:, None]))
    density[bound] = factor[bound, None, None] * within
    return density


def _stray_density(part: Observations) -> np.ndarray:
    return np.where(part.side == 0, _STRAY_DENSITY, _STRAY_BOUND)


def _softness() -> np.ndarray:
    return np.hypot(_BOUND_SOFTNESS, 0.6 * _SCATTERS)  # a logistic of scale 0.6 is close to a unit normal


def _relative(log_values: np.ndarray) -> np.ndarray:
    """Each group's values over their largest."""
    return np.exp(log_values - log_values.max(axis=tuple(range(1, log_values.ndim)), keepdims=True))


def _crossing(grid: np.ndarray, mass: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Where each row of the rising `mass` reaches its `level`."""
    rows, after = np.arange(len(grid)), np.maximum((mass < level[:, None]).sum(axis=1), 1)
    part = (level - mass[rows, after - 1]) / (mass[rows, after] - mass[rows, after - 1])
    return grid[rows, after - 1] + part * (grid[rows, after] - grid[rows, after - 1])
