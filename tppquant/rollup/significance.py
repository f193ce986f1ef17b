"""Whether a protein's change is more than chance: with replicates, and without."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

MIN_PROTEINS_FOR_A_NULL = 20
_MIN_PROTEINS_FOR_A_PRIOR = 5
_SMALLEST_LOG2_SD = 1e-3
_INNER_SHARE = 0.98
_SLOPE_PENALTY = 5.0  # in proteins: keeps a trend that few proteins support flat


class Significance(NamedTuple):
    """A row for each protein; NaN where it could not be tested."""

    log2_fold_change: np.ndarray
    ci_low: np.ndarray  # 95%, in log2
    ci_high: np.ndarray
    p_value: np.ndarray
    q_value: np.ndarray


class Contrasts(NamedTuple):
    """A least-squares fit of conditions to every protein."""

    log2_fold_change: np.ndarray  # (contrasts, proteins); NaN if the protein's samples do not link the two conditions
    unit_variance: np.ndarray  # (contrasts, proteins): the change's variance if a sample's were 1
    variance: np.ndarray  # (proteins,): of a sample around its condition
    freedom: np.ndarray  # (proteins,): the degrees of freedom of `variance`


def benjamini_hochberg(p_value: np.ndarray) -> np.ndarray:
    """q-values. NaN stays NaN and does not count as a test."""
    tested = np.flatnonzero(np.isfinite(p_value))
    largest_first = tested[np.argsort(-p_value[tested])]
    q_value = np.full(p_value.shape, np.nan)
    q_value[largest_first] = np.minimum.accumulate(p_value[largest_first] * len(tested) / np.arange(len(tested), 0, -1))
    return q_value


def empirical_null_test(
    log2_ratio: np.ndarray, intensity: np.ndarray, peptides: np.ndarray, log2_error: np.ndarray | None = None
) -> Significance:
    """Judge normalised ratios without replicates, against proteins of like intensity and peptide count.

    Most proteins are taken to be unchanged, so the median size of their ratios gives the width of random change
    (Zhang et al. 2010, step 6). Its tails are Student's, and heavier the fewer peptides a protein has. A protein is
    never held to be surer than its own standard error `log2_error`. Only the order of `intensity` matters.
    """
    from scipy.special import stdtrit

    known = np.isfinite(log2_ratio) & (peptides > 0)
    if known.sum() < MIN_PROTEINS_FOR_A_NULL:
        return _t_test(log2_ratio, np.full(log2_ratio.shape, np.nan), np.ones(log2_ratio.shape))
    predictors, tails = _predictors(intensity, peptides, known), np.clip(2.0 + peptides, 3, 15)
    size = np.log(np.maximum(np.abs(log2_ratio), _SMALLEST_LOG2_SD))
    null, kept = known, 1.0
    for _ in range(3):  # changed proteins would widen the null, so its outer part is cut off and allowed for
        scale = np.exp(predictors @ _regress_median(predictors[null], size[null])) / stdtrit(tails, 0.5 + kept / 4)
        kept = _INNER_SHARE
        null = known & (np.abs(log2_ratio) <= np.maximum(scale * stdtrit(tails, 0.5 + kept / 2), _SMALLEST_LOG2_SD))
    if log2_error is not None:
        scale = np.fmax(scale, log2_error)
    # A median is 37% efficient as a measure of width, and three coefficients share the proteins.
    freedom = 1 / (1 / tails + 3 / (0.37 * known.sum()))
    return _t_test(log2_ratio, np.where(known, scale, np.nan), freedom)


def fit_contrasts(
    log2_values: np.ndarray, condition: np.ndarray, block: np.ndarray, contrasts: Sequence[tuple[int, int]]
) -> Contrasts:
    """Fit `condition + block` to each row of a (proteins, samples) matrix, leaving its NaNs out.

    Samples are compared only within a block: the channels of one mixture, or all the samples of a label-free study.
    Each contrast is (numerator, denominator).
    """
    conditions = np.eye(condition.max() + 1)[condition]
    information = np.zeros((len(log2_values), conditions.shape[1], conditions.shape[1]))
    totals = np.zeros(information.shape[:2])
    squares, freedom = np.zeros((2, len(log2_values)))
    for members in (block == name for name in np.unique(block)):
        seen = np.isfinite(log2_values[:, members])
        values, size = np.where(seen, log2_values[:, members], 0), np.maximum(seen.sum(axis=1, keepdims=True), 1)
        centred = seen * (values - values.sum(axis=1, keepdims=True) / size)
        counts = seen @ conditions[members]
        information += counts[:, :, None] * (np.eye(counts.shape[1]) - (counts / size)[:, None, :])
        totals += centred @ conditions[members]
        squares += (centred**2).sum(axis=1)
        freedom += size[:, 0] - 1

    inverse = np.linalg.pinv(information, rtol=1e-9, hermitian=True)
    effects, projection = np.einsum("pij,pj->pi", inverse, totals), inverse @ information
    freedom -= np.rint(np.trace(projection, axis1=1, axis2=2))
    variance = np.maximum(squares - (effects * totals).sum(axis=1), 0) / np.where(freedom > 0, freedom, np.nan)
    identity = np.eye(conditions.shape[1])
    weights = np.array([identity[top] - identity[bottom] for top, bottom in contrasts])
    linked = np.abs(np.einsum("pij,cj->cpi", projection, weights) - weights[:, None]).max(axis=2) < 1e-6
    unit_variance = np.einsum("ci,pij,cj->cp", weights, inverse, weights)
    return Contrasts(np.where(linked, weights @ effects.T, np.nan), unit_variance, variance, freedom)


def moderated_test(
    fit: Contrasts, intensity: np.ndarray, peptides: np.ndarray, shared_log2_error: float = 0.0
) -> list[Significance]:
    """Smyth's (2004) moderated t-test, with a prior variance that follows intensity and peptide count.

    `shared_log2_error` is added to every change's standard error, for what replicates have in common and cannot show.
    """
    prior_variance, prior_freedom = _variance_prior(fit, intensity, peptides)
    freedom = fit.freedom + prior_freedom
    squares = np.nan_to_num(fit.variance) * fit.freedom + prior_variance * prior_freedom
    variance = np.maximum(squares / np.where(freedom > 0, freedom, np.nan), _SMALLEST_LOG2_SD**2)
    return [
        _t_test(change, np.sqrt(variance * np.where(np.isfinite(change), unit, np.nan) + shared_log2_error**2), freedom)
        for change, unit in zip(fit.log2_fold_change, fit.unit_variance, strict=True)
    ]


def _variance_prior(fit: Contrasts, intensity: np.ndarray, peptides: np.ndarray) -> tuple[np.ndarray, float]:
    """Match the mean and the spread of the log variances to a scaled F distribution."""
    from scipy.special import digamma, polygamma

    known = fit.freedom > 0
    if known.sum() < _MIN_PROTEINS_FOR_A_PRIOR:
        return np.zeros(len(known)), 0.0
    half = fit.freedom[known] / 2
    smallest = max(1e-5 * np.median(fit.variance[known]), _SMALLEST_LOG2_SD**2)
    log_variance = np.log(np.maximum(fit.variance[known], smallest)) - digamma(half) + np.log(half)
    predictors = _predictors(intensity, peptides, known)
    expected = predictors @ _regress(predictors[known], log_variance, np.ones(len(half)))
    excess = ((log_variance - expected[known]) ** 2).sum() / (len(half) - 3) - polygamma(1, half).mean()
    # Inverts the trigamma function. The prior can never be worth more than the data it was taken from.
    halves = np.geomspace(half.sum(), 0.05, 400)
    prior_half = float(np.interp(excess, polygamma(1, halves), halves))
    return np.exp(expected + digamma(prior_half)) / prior_half, 2 * prior_half


def _predictors(intensity: np.ndarray, peptides: np.ndarray, known: np.ndarray) -> np.ndarray:
    """A constant, and two bounded measures of how well a protein was seen, standardised over the known ones."""
    intensity = np.nan_to_num(intensity, nan=-np.inf)
    rank = np.searchsorted(np.sort(intensity[known]), intensity)
    columns = np.column_stack([rank, np.maximum(peptides, 1) ** -0.5])
    columns = np.clip(columns, columns[known].min(axis=0), columns[known].max(axis=0))
    standard = (columns - columns[known].mean(axis=0)) / np.maximum(columns[known].std(axis=0), 1e-6)
    return np.column_stack([np.ones(len(columns)), standard])


def _regress(predictors: np.ndarray, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    weighted = predictors.T * weight
    return np.linalg.solve(weighted @ predictors + np.diag([0, _SLOPE_PENALTY, _SLOPE_PENALTY]), weighted @ values)


def _regress_median(predictors: np.ndarray, values: np.ndarray) -> np.ndarray:
    coefficients = _regress(predictors, values, np.ones(len(values)))
    for _ in range(20):
        coefficients = _regress(predictors, values, 1 / np.maximum(np.abs(values - predictors @ coefficients), 0.05))
    return coefficients


def _t_test(change: np.ndarray, error: np.ndarray, freedom: np.ndarray) -> Significance:
    from scipy.special import stdtr, stdtrit

    p_value = 2 * stdtr(freedom, -np.abs(change / error))
    margin = error * stdtrit(freedom, 0.975)
    return Significance(change, change - margin, change + margin, p_value, benjamini_hochberg(p_value))
