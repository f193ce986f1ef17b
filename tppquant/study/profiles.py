"""Each protein's amount across samples, from the ratios of its peptides between them."""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tppquant.ratio.areas import Areas
from tppquant.robust import MAD_TO_SD, Z95, group_median
from tppquant.rollup.consensus import BETWEEN_PEPTIDES, STRAY_SHARE
from tppquant.rollup.linear import group_means
from tppquant.rollup.ratios import has_evidence, roll_up
from tppquant.study.absence import Sightings, find_absences
from tppquant.study.ions import Features, Ions
from tppquant.study.layout import Layout
from tppquant.study.matrix import Matrix

_POLISH_ROUNDS, _MAX_ROUNDS, _SETTLED_LOG2 = 3, 200, 1e-3
_LEAST_SCATTER_LOG2 = 0.05
_CAUCHY_WIDTH = 2.4  # standard deviations; 95% efficient on normal errors
# Whatever else lies in an empty channel gives some peptides a ratio. So ratios beyond eightfold count only as bounds
# if they are outnumbered two to one by peptides that have no partner. One whose interval spans twofold counts little.
_FAINT_LOG2, _BOUNDS_FOR_EACH_RATIO, _UNCLEAR_VOTE = -3.0, 2, 0.2


class Profiles(NamedTuple):
    """(proteins, columns). Values that can be compared add up to the intensity of the peptides behind them."""

    log2: np.ndarray
    log2_error: np.ndarray
    ceiling: np.ndarray  # in the place of a value: the protein is absent, or at any rate under this
    doubt: np.ndarray  # the chance of such an absence in a protein that has not changed

    @classmethod
    def empty(cls, proteins: int, columns: int) -> "Profiles":
        return cls(*np.full((4, proteins, columns), np.nan))

    def shifted(self, log2_shift: np.ndarray) -> "Profiles":
        return self._replace(log2=self.log2 - log2_shift, ceiling=self.ceiling - log2_shift)


def label_free_profiles(ions: Ions, matrix: Matrix, column_of: np.ndarray) -> Profiles:
    """Fit `ion + protein in sample` robustly to the measured cells, so that only like is compared with like.

    `column_of` gives each sample's column. Shared peptides are left out. Missing cells do not move a level, but where
    they are all or nearly all of a protein's, they put a ceiling in its place.
    """
    shape = (len(ions.proteins), column_of.max() + 1)
    ion, sample = np.nonzero(np.isfinite(matrix.raw) & (ions.protein >= 0)[:, None])
    cell = ions.protein[ion] * shape[1] + column_of[sample]
    value = matrix.raw[ion, sample] - matrix.shift[ion, sample]
    keep = _in_largest_network(ions.protein, ion, cell, value, shape)
    apart = np.bincount(cell[~keep], minlength=shape[0] * shape[1]).reshape(shape)
    ion, sample, cell, value = ion[keep], sample[keep], cell[keep], value[keep]

    level, precision = _two_way_fit(ion, cell, value, matrix.error[ion, sample], shape[0] * shape[1])
    peptides = _sightings(ions, matrix, column_of, ion, sample, value - level[cell])
    ceiling, doubt = find_absences(level.reshape(shape), peptides)
    # A sample with a fair number of other peptides has the protein, though there is nothing to compare it by.
    ceiling[3 * apart >= np.bincount(peptides.protein, minlength=shape[0])[:, None]] = np.nan
    level[np.isfinite(ceiling).ravel()] = np.nan
    repeats = np.bincount(column_of)[column_of[sample]]
    intensity = np.bincount(ions.protein[ion], np.isfinite(level[cell]) * 2**value / repeats, shape[0])
    error = np.where(np.isfinite(level), precision**-0.5, np.nan)
    return _scaled(Profiles(level.reshape(shape), error.reshape(shape), ceiling, doubt), intensity)


def _sightings(
    ions: Ions, matrix: Matrix, column_of: np.ndarray, ion: np.ndarray, sample: np.ndarray, response: np.ndarray
) -> Sightings:
    """Charges go missing together, so a peptide counts once."""
    response = group_median(ion, response, len(ions))
    fitted = np.flatnonzero(np.isfinite(response))
    fitted = fitted[np.argsort(-response[fitted], kind="stable")]
    _, first, number = np.unique(ions.precursors.peptide[fitted], return_index=True, return_inverse=True)
    peptide = np.zeros(len(ions), np.int64)
    peptide[fitted] = number
    seen, identified, set_aside = np.zeros((3, len(first), column_of.max() + 1), bool)
    named = matrix.identified[ion, sample]
    seen[peptide[ion], column_of[sample]] = identified[peptide[ion[named]], column_of[sample[named]]] = True
    rows, samples = np.nonzero(matrix.set_aside[fitted])
    set_aside[number[rows], column_of[samples]] = True
    return Sightings(ions.protein[fitted[first]], response[fitted[first]], seen, identified, ~seen & ~set_aside)


def labelled_profiles(
    ions: Ions, features: Features, shift: np.ndarray, layout: Layout, column_of: np.ndarray,
    scatter: np.ndarray = BETWEEN_PEPTIDES,
) -> Profiles:  # fmt: skip
    """Roll up the ratios within each mixture as a single run's are, bounds included."""
    shape = (len(ions.proteins), column_of.max() + 1)
    profiles, intensity = Profiles.empty(*shape), np.zeros(shape)
    seen, lacking = np.zeros((2, *shape))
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
        part = _mixture(ions, found, len(columns), scatter)
        for whole, values in zip((*profiles, seen, lacking, intensity), (*part.profiles, *part[1:]), strict=True):
            whole[:, columns] = values

    condition = np.empty(shape[1], np.int64)
    condition[column_of] = [layout.conditions.index(sample.condition) for sample in layout.samples]
    faint = np.isfinite(profiles.ceiling) & ~(profiles.log2 > _FAINT_LOG2)
    outnumbered = group_means(np.where(faint, lacking - _BOUNDS_FOR_EACH_RATIO * seen, np.nan), condition) > -1e-6
    profiles.log2[faint & outnumbered] = np.nan
    profiles.log2_error[np.isnan(profiles.log2)] = profiles.ceiling[np.isfinite(profiles.log2)] = np.nan
    for columns in parts:
        levels = _scaled(Profiles(*(whole[:, columns] for whole in profiles)), intensity[:, columns].sum(axis=1))
        profiles.log2[:, columns], profiles.ceiling[:, columns] = levels.log2, levels.ceiling
    return profiles


class _Mixture(NamedTuple):
    """(proteins, channels)"""

    profiles: Profiles  # over one of its channels; a measured value has a ceiling too, the end of its interval
    seen: np.ndarray  # how many peptides the channel has, by their votes
    lacking: np.ndarray
    intensity: np.ndarray


def _mixture(ions: Ions, found: list[tuple[np.ndarray, Areas]], channels: int, scatter: np.ndarray) -> _Mixture:
    ion, areas = np.concatenate([part[0] for part in found]), Areas.joined([part[1] for part in found])
    protein, proteins = ions.protein[ion], len(ions.proteins)
    _, form, count = np.unique(ions.precursors.peptide[ion], return_inverse=True, return_counts=True)
    weight = 1 / count[form]

    def by_channel(values: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(protein, column, proteins) for column in values.T])

    totals = by_channel(np.nan_to_num(areas.area))
    seen, lacking = (by_channel(mask * weight[:, None]) for mask in (areas.area > 0, areas.area == 0))
    # Each channel is measured against the one with most peptides, or the strongest: it is there if another is absent.
    strongest = np.lexsort((totals, seen.round(6)))[:, -1]
    profile = Profiles.empty(proteins, channels)
    for bottom, top in combinations(range(channels), 2):
        ratios = roll_up(protein, proteins, areas.ratios(top, bottom), weight=weight, scatter=scatter).ratios
        with np.errstate(divide="ignore", invalid="ignore"):
            change, low, high = np.log2(ratios[1:])
            error = (high - low) / (2 * Z95 * 2**0.5)
        for anchor, other, ratio, most in ((bottom, top, change, high), (top, bottom, -change, -low)):
            rows = (strongest == anchor) & has_evidence(ratios.status) & np.isfinite(most)
            measured = rows & np.isfinite(ratio)
            profile.log2[rows, anchor], profile.log2[rows, other] = 0, ratio[rows]
            profile.log2_error[np.ix_(measured, [anchor, other])] = error[measured, None]
            profile.ceiling[rows, other] = most[rows]
    profile.doubt[:] = STRAY_SHARE**lacking
    votes = np.where(areas.area_high < 2 * areas.area_low, 1, _UNCLEAR_VOTE) * (areas.area > 0)
    return _Mixture(profile, by_channel(votes * weight[:, None]), lacking, totals)


def _scaled(profiles: Profiles, intensity: np.ndarray) -> Profiles:
    with np.errstate(divide="ignore", invalid="ignore"):
        shift = np.log2(np.nansum(2**profiles.log2, axis=1) / intensity)
    return profiles.shifted(np.where(np.isfinite(shift), shift, np.nan)[:, None])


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
