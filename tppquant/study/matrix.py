"""The ions x samples matrix and its normalisation: fractions summed, samples levelled and centred, mixtures linked."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tppquant.errors import TppquantError
from tppquant.ratio.areas import Areas
from tppquant.robust import Z95
from tppquant.rollup.centre import MIN_PROTEINS_FOR_A_POPULATION, find_centre, intensity_shift, median_shift
from tppquant.rollup.linear import fit_contrasts, group_means
from tppquant.settings import Normalisation, Quantity
from tppquant.study.contrasts import Columns, materials_of
from tppquant.study.design import Layout
from tppquant.study.ions import Features
from tppquant.table import numbered

_LEVELLING_ROUNDS, _LINKING_ROUNDS, _SETTLED_LOG2 = 30, 100, 1e-3
_CENTRING_ROUNDS = 3
_MIN_IONS_FOR_A_FRACTION = 20
_ROWS_AT_ONCE = 5000  # the fit holds a matrix of conditions by conditions for each


@dataclass(frozen=True)
class Matrix:
    """(ions, samples), in log2, with NaN for what was not measured."""

    raw: np.ndarray
    shift: np.ndarray  # what normalisation subtracts; it is known for missing cells too
    error: np.ndarray  # the fit's own standard error
    identified: np.ndarray  # bool, as is the next
    set_aside: np.ndarray  # it was identified or found, but could not be used: such a gap is no sign of absence

    @property
    def normalised(self) -> np.ndarray:
        return self.raw - self.shift


def as_quantity(areas: Areas, quantity: Quantity) -> Areas:
    """With heights in the place of areas, if those are wanted."""
    if quantity == "area":
        return areas
    with np.errstate(invalid="ignore", divide="ignore"):
        typical = np.nansum(areas.height, axis=1, keepdims=True) / np.nansum(areas.area, axis=1, keepdims=True)
        scale = np.where(areas.area > 0, areas.height / areas.area, typical)
    return replace(areas, area=areas.area * scale, area_low=areas.area_low * scale, area_high=areas.area_high * scale)


def build_matrix(features: Features, ions: int, layout: Layout, method: Normalisation, steady: np.ndarray) -> Matrix:
    """`steady` marks the ions that normalisation may rest on."""
    shape = (ions, len(layout.samples))
    total, levelled, variance = np.zeros((3, *shape))
    identified = np.zeros(shape, bool)
    rows_of = features.by_run(len(layout.runs), features.used)
    loading = np.zeros(len(layout.runs))
    if layout.sample_at.shape[1] == 1 and method in ("median", "intensity"):
        loading = _fraction_loading(features, rows_of, layout)
    for run, rows, log2_loading in zip(layout.runs, rows_of, loading, strict=True):
        areas, samples = features.areas.take(rows), layout.sample_at[run.mixture]
        cells, held = np.ix_(features.ion[rows], samples[samples >= 0]), np.s_[:, samples >= 0]
        total[cells] += areas.area[held]
        levelled[cells] += areas.area[held] / 2**log2_loading
        variance[cells] += ((areas.area_high - areas.area_low)[held] / (2 * Z95)) ** 2
        identified[cells] |= ~features.transferred[rows, None]
    total[~(total > 0)] = np.nan
    raw, values = np.log2(total), np.log2(np.where(total > 0, levelled, np.nan))
    shift = np.nan_to_num(raw - values)
    if method != "none":
        # Channels are normalised within their mixture; label-free samples all together.
        labelled = layout.sample_at.shape[1] > 1
        for samples in [row[row >= 0] for row in layout.sample_at] if labelled else [np.arange(shape[1])]:
            if method == "proteins":
                _check_steady(values[:, samples][steady], [layout.samples[sample].name for sample in samples])
            shift[:, samples] += _shifts(values[:, samples], steady, curved=method == "intensity")
    set_aside = np.zeros(shape, bool)
    for run, rows in zip(layout.runs, features.by_run(len(layout.runs), ~features.used), strict=True):
        samples = layout.sample_at[run.mixture]
        set_aside[np.ix_(features.ion[rows], samples[samples >= 0])] = True
    return Matrix(raw, shift, np.nan_to_num(np.sqrt(variance) / total / np.log(2)), identified, set_aside)


def _fraction_loading(features: Features, rows_of: list[np.ndarray], layout: Layout) -> np.ndarray:
    """Each fraction is injected on its own, so runs are levelled with the same fraction of other samples first."""
    fractions = np.array([run.fraction for run in layout.runs])
    loading = np.zeros(len(fractions))
    for fraction in np.unique(fractions) if np.ptp(fractions) else ():
        runs = np.flatnonzero(fractions == fraction)
        ions = np.unique(np.concatenate([features.ion[rows_of[run]] for run in runs]))
        values = np.full((len(ions), len(runs)), np.nan)
        for column, rows in enumerate(rows_of[run] for run in runs):
            values[np.searchsorted(ions, features.ion[rows]), column] = np.log2(features.areas.area[rows, 0])
        if (_shared(values).sum(axis=0) >= _MIN_IONS_FOR_A_FRACTION).all():
            loading[runs] = _shifts(values, np.ones(len(ions), bool), curved=False)[0]
    return loading


def _shared(values: np.ndarray) -> np.ndarray:
    seen = np.isfinite(values)
    return seen & (seen.sum(axis=1, keepdims=True) > 1)


def _check_steady(values: np.ndarray, names: list[str]) -> None:
    if lacking := [name for name, seen in zip(names, _shared(values).T, strict=True) if not seen.any()]:
        raise TppquantError(
            f"the proteins to normalise on have no peptide that was measured in {', '.join(lacking)} and in another "
            "sample; name more proteins, or normalise on the median"
        )


def _shifts(values: np.ndarray, steady: np.ndarray, curved: bool) -> np.ndarray:
    """Moves each column to the row means until they settle; one pass is not enough where values are missing."""
    usable = _shared(values) & steady[:, None]
    shift = np.zeros(values.shape)

    def move(fit: Callable[[np.ndarray, np.ndarray], np.ndarray | float]) -> float:
        with np.errstate(invalid="ignore"):
            mean = np.nansum(values - shift, axis=1) / np.isfinite(values).sum(axis=1)
        ratios = np.where(usable, values - shift - mean[:, None], np.nan)
        step = np.nan_to_num(np.column_stack([np.broadcast_to(fit(ratio, mean), len(mean)) for ratio in ratios.T]))
        step -= step.mean(axis=1, keepdims=True)
        shift[:] += step
        return float(np.abs(step).max(initial=0))

    for _ in range(_LEVELLING_ROUNDS):
        if move(lambda ratio, _: median_shift(ratio)) < _SETTLED_LOG2:
            break
    for _ in range(2 * curved):
        move(lambda ratio, mean: intensity_shift(ratio, mean, mean))
    return shift


def centring_shift(log2_values: np.ndarray, columns: Columns) -> np.ndarray:
    """What to subtract from each column of a (proteins, columns) matrix, so that its unchanged proteins lie at zero.

    Each condition is centred on the earliest that it can be compared with. A common reference, which may be unlike
    all the samples, is the last condition and so serves for none.
    """
    shift = np.zeros(len(columns.block))
    # Between two populations, a median may fall on either side from one replicate to the next.
    for _ in range(_CENTRING_ROUNDS):
        fit = columns.fit(log2_values - shift, [])
        residual = (log2_values - shift - fit.condition_effect - fit.block_effect)[fit.freedom > 0]
        if len(residual) >= MIN_PROTEINS_FOR_A_POPULATION:
            shift += [median_shift(column) for column in residual.T]

    order = np.unique(columns.condition).tolist()
    all_pairs = [(later, earlier) for place, later in enumerate(order) for earlier in order[:place]]
    linked = np.isfinite(columns.fit(np.zeros((1, len(shift))), all_pairs).log2_fold_change[:, 0])
    base = {later: earlier for (later, earlier), known in zip(all_pairs[::-1], linked[::-1], strict=True) if known}
    changes = columns.fit(log2_values - shift, list(base.items())).log2_fold_change
    for condition, change in zip(base, changes, strict=True):
        shift[columns.condition == condition] += find_centre(change).log2
    # As the first step does, this leaves the mean of each block where it is.
    return shift - group_means(shift[None], columns.block)[0]


def mixture_loading(log2_values: np.ndarray, layout: Layout) -> np.ndarray:
    """For each sample: how much brighter its mixture is than the others, in a normalised (ions, samples) matrix."""
    mixture = np.array([sample.mixture for sample in layout.samples])
    first = np.unique(mixture, return_index=True)[1]
    means = group_means(log2_values, mixture)[:, first]
    means = means[np.isfinite(means).sum(axis=1) > 1]
    loading = np.zeros(len(first))
    for _ in range(5):  # one pass is not enough where values are missing
        left = means - loading
        loading += [median_shift(column) for column in (left - np.nanmean(left, axis=1, keepdims=True)).T]
    return (loading - loading.mean())[mixture]


def linking_shift(log2_values: np.ndarray, layout: Layout) -> np.ndarray:
    """What to subtract from each cell for the way that its row happened to respond in its mixture.

    Mixtures are levelled on the samples that they share, and then those of different make-up on the conditions that
    they share. Replicate mixtures are left as they are: levelling them on their own means would hide their scatter.
    """
    mixture, condition = np.array([sample.mixture for sample in layout.samples]), layout.condition_of_sample
    kind = numbered(frozenset(condition[mixture == each]) for each in mixture)
    shift = _group_effect(log2_values, mixture, materials_of(layout))
    return shift + _group_effect(log2_values - shift, kind, condition)


def condition_levels(log2_values: np.ndarray, condition: np.ndarray, mixture: np.ndarray) -> np.ndarray:
    """The values without their mixtures' effects, so that two conditions' means differ by their fold change."""
    parts = np.array_split(log2_values, 1 + len(log2_values) // _ROWS_AT_ONCE)
    effect = np.concatenate([fit_contrasts(part, condition, mixture, []).block_effect for part in parts])
    return log2_values - effect + group_means(np.where(np.isfinite(log2_values), effect, np.nan), 0 * mixture)


def _group_effect(log2_values: np.ndarray, group: np.ndarray, link: np.ndarray) -> np.ndarray:
    """Fit `link + group` to the columns whose `link` is in several groups."""
    shared = np.array([len(set(group[link == each])) > 1 for each in link])
    if not shared.any():
        return np.zeros(log2_values.shape)
    values = log2_values[:, shared]
    effect, linking = np.zeros(values.shape), link[shared]
    for _ in range(_LINKING_ROUNDS):
        step = np.nan_to_num(group_means(values - effect - group_means(values - effect, linking), group[shared]))
        effect += step
        if np.abs(step).max(initial=0) < _SETTLED_LOG2:
            break
    by_group = np.zeros((len(values), group.max() + 1))
    by_group[:, group[shared]] = effect
    return by_group[:, group]
