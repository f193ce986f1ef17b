"""Finding the ions near given masses and times."""

from typing import NamedTuple

import numpy as np


class Places(NamedTuple):
    kind: np.ndarray  # only equal kinds are neighbours
    mass_da: np.ndarray
    seconds: np.ndarray


class NeighbourIndex:
    """Ions sorted by kind, stretch of time and mass, so that a look-up costs the same however long the run is."""

    def __init__(self, ions: Places, tolerance_ppm: float, tolerance_seconds: float) -> None:
        self._ions, self._ppm, self._seconds = ions, tolerance_ppm, tolerance_seconds
        self._stretches = np.abs(ions.seconds).max(initial=0) // tolerance_seconds + 4
        keys = self._keys(ions, 0.0)
        self.order = np.argsort(keys, kind="stable")  # look-ups in this order are the quickest
        self._sorted = keys[self.order]

    def _keys(self, places: Places, later_seconds: float) -> np.ndarray:
        stretch = np.floor((places.seconds + later_seconds) / (2 * self._seconds))
        return (places.kind * self._stretches + stretch) * 32 + np.log(np.maximum(places.mass_da, 1.0))

    def near(self, wanted: Places) -> tuple[np.ndarray, np.ndarray]:
        """Every pair of a row of `wanted` and an ion within the tolerances of it."""
        keys = np.concatenate([self._keys(wanted, -self._seconds), self._keys(wanted, self._seconds)])
        first = self._sorted.searchsorted(keys - 1e-6 * self._ppm)
        count = self._sorted.searchsorted(keys + 1e-6 * self._ppm) - first
        rows = np.repeat(np.tile(np.arange(len(wanted.kind)), 2), count)
        ions = self.order[np.repeat(first - np.cumsum(count) + count, count) + np.arange(count.sum())]
        close = np.abs(self._ions.seconds[ions] - wanted.seconds[rows]) <= self._seconds
        close &= self._ions.kind[ions] == wanted.kind[rows]
        return rows[close], ions[close]


def connected_groups(count: int, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Numbers from 0, equal for rows that are linked. Each link must be given both ways."""
    group, before = np.arange(count), np.full(count, -1)
    while (group != before).any():
        before = group.copy()
        np.minimum.at(group, rows, before[others])
    return np.unique(group, return_inverse=True)[1]
