"""Each protein's amount across samples, from the ratios of its peptides between them."""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tppquant.ratio.areas import Areas
from tppquant.robust import MAD_TO_SD, Z95, group_median
from tppquant.rollup.ratios import has_evidence, roll_up
from tppquant.study.ions import Features, Ions
from tppquant.study.layout import Layout
from tppquant.study.matrix import Matrix
from tppquant.table import rank_in_group

_POLISH_ROUNDS, _MAX_ROUNDS, _SETTLED_LOG2 = 3, 200, 1e-3
_LEAST_SCATTER_LOG2 = 0.05
_CAUCHY_WIDTH = 2.4  # standard deviations; 95% efficient on normal errors
_STRONGEST_IONS = 3


class Profiles(NamedTuple):
    """(proteins, columns). Values that can be compared add up to the intensity of the peptides behind them."""

    log2: np.ndarray
    log2_error: np.ndarray


def label_free_profiles(ions: Ions, matrix: Matrix, column_of: np.ndarray) -> Profiles:
    """Fit `ion + protein in sample` robustly to the measured cells, so that only like is compared with like.

    `column_of` gives each sample's column. A missing cell has no say, and shared peptides are left out.
    """
    shape = (len(ions.proteins), column_of.max() + 1)
    ion, sample = np.nonzero(np.isfinite(matrix.raw) & (ions.protein >= 0)[:, None])
    cell = ions.protein[ion] * shape[1] + column_of[sample]
    value = matrix.raw[ion, sample] - matrix.shift[ion, sample]
    keep = ~_lone_weak_transfer(ions.protein, ion, cell, value, matrix.identified[ion, sample])
    keep[keep] = _in_largest_network(ions.protein, ion[keep], cell[keep], value[keep], shape)
    ion, sample, cell, value = ion[keep], sample[keep], cell[keep], value[keep]

    level, precision = _two_way_fit(ion, cell, value, matrix.error[ion, sample], shape[0] * shape[1])
    repeats = np.bincount(column_of)[column_of[sample]]
    intensity = np.bincount(ions.protein[ion], 2**value / repeats, shape[0])
    return Profiles(_scaled(level.reshape(shape), intensity), precision.reshape(shape) ** -0.5)


def labelled_profiles(
    ions: Ions, features: Features, shift: np.ndarray, layout: Layout, column_of: np.ndarray
) -> Profiles:
    """Roll up the ratios within each mixture as a single run's are, bounds included."""
    profiles = Profiles(*np.full((2, len(ions.proteins), column_of.max() + 1), np.nan))
    parts: dict[tuple[int, ...], list[tuple[np.ndarray, Areas]]] = {}
    rows_of = features.by_run(len(layout.runs), features.used & (ions.protein[features.ion] >= 0))
    for run, rows in zip(layout.runs, rows_of, strict=True):
        samples = layout.sample_at[run.mixture]
        channels = sorted(np.flatnonzero(samples >= 0), key=lambda channel: column_of[samples[channel]])
        areas, scale = features.areas.take(rows), 2 ** -shift[np.ix_(features.ion[rows], samples[channels])]
        scaled = {name: getattr(areas, name)[:, channels] * scale for name in ("area", "area_low", "area_high")}
        areas = replace(areas, channel_status=areas.channel_status[:, channels], **scaled)
        parts.setdefault(tuple(column_of[samples[channels]]), []).append((features.ion[rows], areas))
    for columns, found in parts.items():
        profiles.log2[:, columns], profiles.log2_error[:, columns] = _mixture_profile(ions, found, len(columns))
    return profiles


def _mixture_profile(ions: Ions, found: list[tuple[np.ndarray, Areas]], channels: int) -> Profiles:
    ion, areas = np.concatenate([part[0] for part in found]), Areas.joined([part[1] for part in found])
    protein, proteins = ions.protein[ion], len(ions.proteins)
    _, form, count = np.unique(ions.precursors.peptide[ion], return_inverse=True, return_counts=True)
    totals = np.column_stack([np.bincount(protein, np.nan_to_num(column), proteins) for column in areas.area.T])
    # Each channel is measured against the protein's strongest, which is there even if another is absent.
    strongest = totals.argmax(axis=1)
    log2, error = np.full((2, proteins, channels), np.nan)
    for bottom, top in combinations(range(channels), 2):
        ratios = roll_up(protein, proteins, areas.ratios(top, bottom), weight=1 / count[form]).ratios
        with np.errstate(divide="ignore", invalid="ignore"):
            change, each_error = (
                np.log2(ratios.heavy_to_light),
                np.log2(ratios.ci_high / ratios.ci_low) / (2 * Z95 * 2**0.5),
            )
        for anchor, other, sign in ((bottom, top, 1), (top, bottom, -1)):
            rows = (strongest == anchor) & has_evidence(ratios.status)
            log2[rows, anchor], log2[rows, other] = 0, sign * change[rows]
            error[np.ix_(rows & np.isfinite(change), [anchor, other])] = each_error[rows & np.isfinite(change), None]
    return Profiles(_scaled(log2, totals.sum(axis=1)), error)


def _scaled(log2: np.ndarray, intensity: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return log2 + np.log2(intensity / np.nansum(2**log2, axis=1))[:, None]


def _lone_weak_transfer(
    protein: np.ndarray, ion: np.ndarray, cell: np.ndarray, value: np.ndarray, identified: np.ndarray
) -> np.ndarray:
    """A fading protein's strongest ions are the last to be seen; a weak one, alone and unidentified, is a stranger."""
    strength = np.nan_to_num(group_median(ion, value, len(protein)), nan=-np.inf)
    order = np.lexsort((-strength, protein))
    rank = np.empty(len(order), np.int64)
    rank[order] = rank_in_group(protein[order])
    return (np.bincount(cell)[cell] == 1) & ~identified & (rank[ion] >= _STRONGEST_IONS)


def _in_largest_network(
    protein: np.ndarray, ion: np.ndarray, cell: np.ndarray, value: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """Samples that share none of a protein's ions, even through other samples, cannot be compared for it."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    cells = shape[0] * shape[1]
    links = coo_array((np.ones(len(ion), bool), (cell, cells + ion)), (cells + len(protein),) * 2)
    count, network = connected_components(links, directed=False)
    samples, intensity = np.bincount(network[:cells], minlength=count), np.bincount(network[cell], 2**value, count)
    order = np.lexsort((intensity[network[cell]], samples[network[cell]]))
    largest = np.full(shape[0], -1)
    largest[protein[ion[order]]] = network[cell[order]]
    return network[cell] == largest[protein[ion]]


def _two_way_fit(
    row: np.ndarray, column: np.ndarray, value: np.ndarray, error: np.ndarray, columns: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each column's level and precision: Tukey's median polish, then least squares with Cauchy weights."""
    if not len(row):
        return np.full(columns, np.nan), np.full(columns, np.nan)
    row = np.unique(row, return_inverse=True)[1]
    linking = np.bincount(row)[row] > 1
    level = np.zeros(columns)
    for _ in range(_POLISH_ROUNDS):
        offset = group_median(row, value - level[column], row.max() + 1)
        level = np.nan_to_num(group_median(column[linking], (value - offset[row])[linking], columns))
    # Half of an ion's distance from another is that ion's, hence the factor for few values.
    count = np.bincount(row)[row]
    residual = value - level[column]
    residual = ((residual - np.bincount(row, residual)[row] / count) * np.sqrt(count / np.maximum(count - 1, 1)))[
        linking
    ]
    scatter = max(MAD_TO_SD * float(np.median(np.abs(residual))) if len(residual) else 0, _LEAST_SCATTER_LOG2)
    variance = scatter**2 + error**2
    for _ in range(_MAX_ROUNDS):
        residual = value - offset[row] - level[column]
        weight = 1 / (variance + (residual / _CAUCHY_WIDTH) ** 2)
        offset += np.bincount(row, weight * residual) / np.bincount(row, weight)
        precision = np.bincount(column, weight * linking, columns)
        step = np.bincount(column, weight * (value - offset[row] - level[column]), columns) / np.maximum(
            precision, 1e-6
        )
        level += step
        if np.abs(step).max() < _SETTLED_LOG2:
            break
    seen = np.bincount(column, minlength=columns) > 0
    return np.where(seen, level, np.nan), np.where(precision > 0, precision, np.nan)
