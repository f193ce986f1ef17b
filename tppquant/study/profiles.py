"""Each protein's amount across samples, from the ratios of its peptides between them."""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from tppquant.ratio.areas import Estimates
from tppquant.robust import MAD_TO_SD, Z95, group_median
from tppquant.rollup.consensus import STRAY_SHARE
from tppquant.rollup.linear import group_means
from tppquant.rollup.ratios import has_evidence, highest_trust, roll_up, roll_up_peaks, typical_error
from tppquant.study.absence import Sightings, find_absences
from tppquant.study.design import Layout
from tppquant.study.ions import Features, Ions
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
    intensity: np.ndarray
    block: np.ndarray  # (columns,): equal for those whose values can be compared
    label_shift: np.ndarray  # (2, proteins, columns): how far `log2` would move with a poorer and with a better label

    @classmethod
    def empty(cls, proteins: int, columns: int) -> "Profiles":
        log2, error, ceiling, doubt = np.full((4, proteins, columns), np.nan)
        intensity, label_shift = np.zeros((proteins, columns)), np.zeros((2, proteins, columns), np.float32)
        return cls(log2, error, ceiling, doubt, intensity, np.zeros(columns, np.int64), label_shift)

    def shifted(self, log2_shift: np.ndarray) -> "Profiles":
        return self._replace(log2=self.log2 - log2_shift, ceiling=self.ceiling - log2_shift)

    def normalised(self, log2_shift: np.ndarray) -> "Profiles":
        """As if each column's intensities had been divided by this before the roll-up."""
        return self.shifted(log2_shift)._replace(intensity=self.intensity / 2**log2_shift).scaled()

    def scaled(self) -> "Profiles":
        shift = np.empty(self.log2.shape)
        for block in np.unique(self.block):
            own = self.block == block
            with np.errstate(divide="ignore", invalid="ignore"):
                shift[:, own] = np.log2(np.nansum(2 ** self.log2[:, own], 1) / self.intensity[:, own].sum(1))[:, None]
        return self.shifted(np.where(np.isfinite(shift), shift, np.nan))


def label_free_profiles(ions: Ions, matrix: Matrix, column_of: np.ndarray, trust: np.ndarray) -> Profiles:
    """Fit `ion + protein in sample` robustly to the measured cells, so that only like is compared with like.

    `column_of` gives each sample's column, and `trust` each ion's weight. Shared peptides are left out. Missing cells
    do not move a level, but where they are all or nearly all of a protein's, they put a ceiling in its place.
    """
    shape = (len(ions.proteins), column_of.max() + 1)
    ion, sample = np.nonzero(np.isfinite(matrix.raw) & (ions.protein >= 0)[:, None])
    cell = ions.protein[ion] * shape[1] + column_of[sample]
    value = matrix.raw[ion, sample] - matrix.shift[ion, sample]
    keep = in_largest_network(ions.protein, ion, cell, value, shape)
    apart = np.bincount(cell[~keep], minlength=shape[0] * shape[1]).reshape(shape)
    ion, sample, cell, value = ion[keep], sample[keep], cell[keep], value[keep]

    level, precision = _two_way_fit(ion, cell, value, matrix.error[ion, sample], trust[ion], shape[0] * shape[1])
    peptides = _sightings(ions, matrix, column_of, ion, sample, value - level[cell])
    ceiling, doubt = find_absences(level.reshape(shape), peptides)
    # A sample with a fair number of other peptides has the protein, though there is nothing to compare it by.
    ceiling[3 * apart >= np.bincount(peptides.protein, minlength=shape[0])[:, None]] = np.nan
    level[np.isfinite(ceiling).ravel()] = np.nan
    repeats = np.bincount(column_of)[column_of[sample]]
    intensity = np.bincount(cell, np.isfinite(level[cell]) * 2**value / repeats, level.size).reshape(shape)
    error = np.where(np.isfinite(level), precision**-0.5, np.nan).reshape(shape)
    found = {"log2": level.reshape(shape), "log2_error": error, "ceiling": ceiling, "doubt": doubt}
    return Profiles.empty(*shape)._replace(**found, intensity=intensity).scaled()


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
    ions: Ions, features: Features, other_peaks: Features, shift: np.ndarray, layout: Layout, column_of: np.ndarray,
    sites: bool = False,
) -> Profiles:  # fmt: skip
    """Roll up the ratios within each mixture as a single run's are, bounds included.

    With `sites`, all ions of an entry of `ions.proteins` are measurements of one thing, as a peptide's peaks are.
    """
    shape, typical = (len(ions.proteins), column_of.max() + 1), typical_shift(shift, column_of)
    parts: dict[tuple[int, ...], list[tuple[Features, np.ndarray]]] = {}
    for source in (features, other_peaks):
        rows_of = source.by_run(len(layout.runs), source.used & (ions.protein[source.ion] >= 0))
        for run, rows in zip(layout.runs, rows_of, strict=True):
            samples, own = layout.sample_at[run.mixture], source.take(rows)
            channels = sorted(np.flatnonzero(samples >= 0), key=lambda channel: column_of[samples[channel]])
            columns = column_of[samples[channels]]
            # What a column's ions have in common is taken off after the roll-up, which then is that of a single run.
            scale = 2 ** (typical[columns] - shift[np.ix_(own.ion, samples[channels])])
            scaled = {name: getattr(own.areas, name)[:, channels] * scale for name in ("area", "area_low", "area_high")}
            chosen = {name: getattr(own.areas, name)[:, channels] for name in ("channel_status", "label_shift")}
            areas = replace(own.areas, **chosen, **scaled, correlation=own.areas.correlation_among(np.array(channels)))
            largest = np.full(len(own), source is features)
            parts.setdefault(tuple(columns), []).append((replace(own, areas=areas), largest))
    profiles, (seen, lacking) = Profiles.empty(*shape), np.zeros((2, *shape))
    for block, (held, found) in enumerate(parts.items()):
        peaks, largest = Features.joined([each for each, _ in found]), np.concatenate([each for _, each in found])
        part, seen[:, held], lacking[:, held] = _mixture(ions, peaks, largest, typical[list(held)], sites)
        for whole, values in zip(profiles, part._replace(block=part.block + block), strict=True):
            whole[..., held] = values

    condition = np.empty(shape[1], np.int64)
    condition[column_of] = layout.condition_of_sample
    faint = np.isfinite(profiles.ceiling) & ~(profiles.log2 > _FAINT_LOG2)
    outnumbered = group_means(np.where(faint, lacking - _BOUNDS_FOR_EACH_RATIO * seen, np.nan), condition) > -1e-6
    profiles.log2[faint & outnumbered] = np.nan
    profiles.log2_error[np.isnan(profiles.log2)] = profiles.ceiling[np.isfinite(profiles.log2)] = np.nan
    return profiles.scaled()


def typical_shift(shift: np.ndarray, column_of: np.ndarray) -> np.ndarray:
    """For each column, from that of each ion in each sample."""
    return np.array([np.median(shift[:, column_of == column]) for column in range(column_of.max() + 1)])


def _mixture(
    ions: Ions, peaks: Features, largest: np.ndarray, log2_shift: np.ndarray, sites: bool
) -> tuple[Profiles, np.ndarray, np.ndarray]:
    """Each protein's channels over one of them, and how many of its peptides each has and lacks, by their votes.

    A measured value has a ceiling too, the end of its interval.
    """
    ion, areas, proteins = peaks.ion[largest], peaks.areas.take(largest), len(ions.proteins)
    _, form, count = np.unique(ions.precursors.peptide[ion], return_inverse=True, return_counts=True)
    weight = 1 / count[form, None]

    def by_channel(values: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(ions.protein[ion], column, proteins) for column in values.T])

    totals = by_channel(np.nan_to_num(areas.area)) / 2**log2_shift
    seen, lacking = by_channel((areas.area > 0) * weight), by_channel((areas.area == 0) * weight)
    # Each channel is measured against the one with most peptides, or the strongest: it is there if another is absent.
    strongest = np.lexsort((totals, seen.round(6)))[:, -1]
    # A peptide's bound is a whole one, even if only one of its charges was clear enough to give it.
    doubt = STRAY_SHARE ** np.where(lacking > 0, np.maximum(lacking, 1), 0)
    profile = Profiles.empty(proteins, len(log2_shift))._replace(doubt=doubt, intensity=totals)
    for bottom, top in combinations(range(len(log2_shift)), 2):
        ratios, label_shift = _with_label_apart(ions, peaks, top, bottom, sites)
        with np.errstate(divide="ignore", invalid="ignore"):
            change, low, high = np.log2(ratios[1:]) - (log2_shift[top] - log2_shift[bottom])
            error = (high - low) / (2 * Z95 * 2**0.5)
        for anchor, other, sign, most in ((bottom, top, 1, high), (top, bottom, -1, -low)):
            rows = (strongest == anchor) & has_evidence(ratios.status) & np.isfinite(most)
            measured = rows & np.isfinite(change)
            profile.log2[rows, anchor], profile.log2[rows, other] = 0, sign * change[rows]
            profile.label_shift[:, rows, other] = sign * label_shift[rows].T / np.log(2)
            profile.log2_error[np.ix_(measured, [anchor, other])] = error[measured, None]
            profile.ceiling[rows, other] = most[rows]
    votes = np.where(areas.area_high < 2 * areas.area_low, 1, _UNCLEAR_VOTE) * (areas.area > 0)
    return profile, by_channel(votes * weight), lacking


def _with_label_apart(ions: Ions, peaks: Features, top: int, bottom: int, sites: bool) -> tuple[Estimates, np.ndarray]:
    """The proteins' ratios without the error that the label's incorporation gives them, and their shifts by it.

    Replicates share that error, and a label swap turns it round. Bounds have it already.
    """
    own, shift = (
        peaks.areas.own_ratios(top, bottom),
        peaks.areas.label_shift[:, top] - peaks.areas.label_shift[:, bottom],
    )
    members = own.widened(peaks.areas.shared_error(top, bottom) * np.isnan(own.value)[:, None])
    typical = typical_error(ions.protein[peaks.ion], len(ions.proteins), own, shift)
    return _protein_ratios(ions, peaks, members, sites), typical


def _protein_ratios(ions: Ions, peaks: Features, ratios: Estimates, sites: bool) -> Estimates:
    """Peaks to peptides and peptides to proteins; or peaks to sites."""
    protein, charge = ions.protein[peaks.ion], ions.precursors.charge[peaks.ion]
    _, first, peptide = np.unique(ions.precursors.peptide[peaks.ion], return_index=True, return_inverse=True)
    peak = np.unique(np.column_stack([peaks.run, peaks.peak, peptide]), axis=0, return_inverse=True)[1].ravel()
    if sites:
        return roll_up_peaks(protein, len(ions.proteins), ratios, peaks.trust, peak, charge)
    peptides, seen = roll_up_peaks(peptide, len(first), ratios, peaks.trust, peak, charge), has_evidence(ratios.status)
    trust = highest_trust(peptide[seen], len(first), peaks.trust[seen])
    return roll_up(protein[first], len(ions.proteins), peptides, trust).ratios


def in_largest_network(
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
    row: np.ndarray, column: np.ndarray, value: np.ndarray, error: np.ndarray, trust: np.ndarray, columns: int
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
    residual = (residual - np.bincount(row, residual)[row] / count) * np.sqrt(count / np.maximum(count - 1, 1))
    residual = residual[linking]
    scatter = max(MAD_TO_SD * float(np.median(np.abs(residual))) if len(residual) else 0, _LEAST_SCATTER_LOG2)
    variance = scatter**2 + error**2
    for _ in range(_MAX_ROUNDS):
        residual = value - offset[row] - level[column]
        weight = trust / (variance + (residual / _CAUCHY_WIDTH) ** 2)
        offset += np.bincount(row, weight * residual) / np.bincount(row, weight)
        precision = np.bincount(column, weight * linking, columns)
        pull = np.bincount(column, weight * (value - offset[row] - level[column]), columns)
        step = pull / np.maximum(precision, 1e-6)
        level += step
        if np.abs(step).max() < _SETTLED_LOG2:
            break
    seen = np.bincount(column, minlength=columns) > 0
    return np.where(seen, level, np.nan), np.where(precision > 0, precision, np.nan)
