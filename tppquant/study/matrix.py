"""The ions x samples matrix: fractions summed, and samples normalised to each other."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tppquant.errors import TppquantError
from tppquant.ratio.areas import Areas
from tppquant.robust import Z95
from tppquant.rollup.centre import intensity_shift, median_shift
from tppquant.settings import Normalisation, Quantity
from tppquant.study.ions import Features
from tppquant.study.layout import Layout

_MAX_ROUNDS, _SETTLED_LOG2 = 30, 1e-3
_MIN_IONS_FOR_A_FRACTION = 20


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

    for _ in range(_MAX_ROUNDS):
        if move(lambda ratio, _: median_shift(ratio)) < _SETTLED_LOG2:
            break
    for _ in range(2 * curved):
        move(lambda ratio, mean: intensity_shift(ratio, mean, mean))
    return shift
