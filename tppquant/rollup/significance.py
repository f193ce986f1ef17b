"""Whether a protein's change is more than chance: with replicates, and without."""

from typing import NamedTuple

import numpy as np

from tppquant.rollup.linear import Contrasts

MIN_PROTEINS_FOR_A_NULL = 20
MIN_CHOSEN_FOR_A_NULL = 3
_MIN_PROTEINS_FOR_A_PRIOR = 5
_ERRATIC_BY_CHANCE = 0.05  # the chance that a study without an erratic protein is thought to have one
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
    freedom: np.ndarray  # the degrees of the t distribution


def benjamini_hochberg(p_value: np.ndarray) -> np.ndarray:
    """q-values. NaN stays NaN and does not count as a test."""
    tested = np.flatnonzero(np.isfinite(p_value))
    largest_first = tested[np.argsort(-p_value[tested])]
    q_value = np.full(p_value.shape, np.nan)
    q_value[largest_first] = np.minimum.accumulate(p_value[largest_first] * len(tested) / np.arange(len(tested), 0, -1))
    return q_value


def p_value_by_interval(change: np.ndarray, down: np.ndarray, up: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """Of a change whose 95% interval reaches `down` and `up` from it. The half that faces zero decides."""
    from scipy.special import stdtr, stdtrit

    return 2 * stdtr(freedom, -stdtrit(freedom, 0.975) * np.abs(change) / np.where(change > 0, down, up))


def empirical_null_test(
    log2_ratio: np.ndarray, intensity: np.ndarray, peptides: np.ndarray, log2_error: np.ndarray | None = None,
    null: np.ndarray | None = None, shared_log2_error: np.ndarray | float = 0.0, chosen: bool = False,
) -> Significance:  # fmt: skip
    """Judge normalised ratios without replicates, against proteins of like intensity and peptide count.

    Most proteins are taken to be unchanged, so the median size of their ratios gives the width of random change
    (Zhang et al. 2010, step 6). Its tails are Student's, and heavier the fewer peptides a protein has. A protein is
    never held to be surer than its own standard error `log2_error`. Only the order of `intensity` matters.
    `null` marks the proteins to judge against, if not all; a few are enough if they were `chosen` as unchanged.
    """
    from scipy.special import stdtrit

    known = np.isfinite(log2_ratio) & (peptides > 0)
    pool = known if null is None else known & null
    own = np.zeros(len(known)) if log2_error is None else np.nan_to_num(log2_error)
    tails = np.clip(2.0 + peptides, 3, 15)
    if pool.sum() >= MIN_PROTEINS_FOR_A_NULL:
        predictors = _predictors(intensity, peptides, pool)
        size = np.log(np.maximum(np.abs(log2_ratio), _SMALLEST_LOG2_SD))
        inner, kept = pool, 1.0
        for _ in range(3):  # changed proteins would widen the null, so its outer part is cut off and allowed for
            scale = np.exp(predictors @ _regress_median(predictors[inner], size[inner]))
            scale /= stdtrit(tails, 0.5 + kept / 4)
            kept = _INNER_SHARE
            inner = pool & (np.abs(log2_ratio) <= np.maximum(scale * stdtrit(tails, 0.5 + kept / 2), _SMALLEST_LOG2_SD))
        # A median is 37% efficient as a measure of width, and three coefficients share the proteins.
        scale, freedom = np.maximum(scale, own), 1 / (1 / tails + 3 / (0.37 * pool.sum()))
    elif chosen and pool.sum() >= MIN_CHOSEN_FOR_A_NULL and known.sum() >= MIN_PROTEINS_FOR_A_NULL:
        # Too few for a trend: their spread serves for all, and more for a protein that is less sure than they are.
        variance = max((log2_ratio[pool] ** 2).sum() / (pool.sum() - 1), _SMALLEST_LOG2_SD**2)
        scale = np.sqrt(variance + np.maximum(own**2 - np.mean(own[pool] ** 2), 0))
        scale, freedom = np.maximum(scale, own), np.minimum(tails, pool.sum() - 1)
    else:
        scale, freedom = np.full(len(known), np.nan), tails
    return _t_test(log2_ratio, np.where(known, np.hypot(scale, shared_log2_error), np.nan), freedom)


def moderated_test(
    fit: Contrasts, intensity: np.ndarray, peptides: np.ndarray, shared_log2_error: np.ndarray | float = 0.0
) -> list[Significance]:
    """Smyth's (2004) moderated t-test, with a prior variance that follows intensity, peptides and own errors.

    Replicates that happen to agree make no change surer than the errors of its values allow. A protein that scatters
    far more than the prior can explain gets no help from it. `shared_log2_error` is added to every change's standard
    error, for what replicates have in common and cannot show.
    """
    variance, freedom = _moderated_variance(fit, intensity, peptides)
    errors = np.sqrt(variance * np.where(np.isfinite(fit.log2_fold_change), fit.unit_variance, np.nan))
    errors = np.maximum(errors, fit.own_error)
    totals = np.hypot(errors, shared_log2_error)
    # The shared error does not wobble with the replicates. By Satterthwaite's rule it adds at most one degree.
    freedoms = np.fmax(freedom, totals**4 / (errors**4 / np.where(freedom > 0, freedom, np.nan) + shared_log2_error**4))
    return [_t_test(*each) for each in zip(fit.log2_fold_change, totals, freedoms, strict=True)]


def any_change_p_values(
    fit: Contrasts, alike: Contrasts, intensity: np.ndarray, peptides: np.ndarray, factor: float = 1.0,
    shared_variance: np.ndarray | float = 0.0,
) -> np.ndarray:  # fmt: skip
    """The moderated F-test of a fit against one in which all conditions are `alike`.

    It is as cautious as `moderated_test`: the variance is multiplied by `factor`, is no less than that of the values'
    own errors, and gets `shared_variance` added.
    """
    from scipy.special import fdtrc

    variance, freedom = _moderated_variance(fit, intensity, peptides)
    terms = np.where(alike.freedom > fit.freedom, alike.freedom - fit.freedom, np.nan)
    between = np.nan_to_num(alike.variance) * alike.freedom - np.nan_to_num(fit.variance) * fit.freedom
    within = np.maximum(variance * factor, fit.own_variance) + shared_variance
    return fdtrc(terms, freedom, np.maximum(between, 0) / terms / within)


def _moderated_variance(fit: Contrasts, intensity: np.ndarray, peptides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each protein's own joined with the prior, and its degrees of freedom."""
    from scipy.special import fdtrc

    known = fit.freedom > 0
    prior_variance, prior_freedom = _variance_prior(fit, intensity, peptides, known)
    erratic = np.zeros(len(known), bool)
    if prior_freedom:
        erratic = fdtrc(fit.freedom, prior_freedom, fit.variance / prior_variance) < _ERRATIC_BY_CHANCE / known.sum()
    if erratic.any():
        prior_variance, prior_freedom = _variance_prior(fit, intensity, peptides, known & ~erratic)
    freedom = fit.freedom + prior_freedom * ~erratic
    squares = np.nan_to_num(fit.variance) * fit.freedom + prior_variance * prior_freedom * ~erratic
    return np.maximum(squares / np.where(freedom > 0, freedom, np.nan), _SMALLEST_LOG2_SD**2), freedom


def _variance_prior(
    fit: Contrasts, intensity: np.ndarray, peptides: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, float]:
    """Match the mean and the spread of the `known` proteins' log variances to a scaled F distribution."""
    from scipy.special import digamma, polygamma

    if known.sum() < _MIN_PROTEINS_FOR_A_PRIOR:
        return np.zeros(len(known)), 0.0
    half = fit.freedom[known] / 2
    smallest = max(1e-5 * np.median(fit.variance[known]), _SMALLEST_LOG2_SD**2)
    log_variance = np.log(np.maximum(fit.variance[known], smallest)) - digamma(half) + np.log(half)
    own = np.log(fit.own_variance + max(np.median(fit.variance[known]), smallest))
    predictors = _predictors(intensity, peptides, known, own)
    expected = predictors @ _regress(predictors[known], log_variance, np.ones(len(half)))
    coefficients = np.linalg.matrix_rank(predictors[known])
    excess = ((log_variance - expected[known]) ** 2).sum() / (len(half) - coefficients) - polygamma(1, half).mean()
    # With few replicates the excess is mostly noise, and one that came out near zero would make the prior certain.
    noise = np.sqrt((polygamma(3, half) + 2 * polygamma(1, half) ** 2).mean() / len(half))
    # Inverts the trigamma function. The prior can never be worth more than the data it was taken from.
    halves = np.geomspace(half.sum(), 0.05, 4000)
    prior_half = float(np.interp(max(excess, noise / 2), polygamma(1, halves), halves))
    return np.exp(expected + digamma(prior_half)) / prior_half, 2 * prior_half


def _predictors(intensity: np.ndarray, peptides: np.ndarray, known: np.ndarray, *more: np.ndarray) -> np.ndarray:
    """A constant, and bounded measures of how well a protein was seen, standardised over the known ones."""
    intensity = np.nan_to_num(intensity, nan=-np.inf)
    rank = np.searchsorted(np.sort(intensity[known]), intensity)
    columns = np.column_stack([rank, np.maximum(peptides, 1) ** -0.5, *more])
    columns = np.clip(columns, columns[known].min(axis=0), columns[known].max(axis=0))
    standard = (columns - columns[known].mean(axis=0)) / np.maximum(columns[known].std(axis=0), 1e-6)
    return np.column_stack([np.ones(len(columns)), standard])


def _regress(predictors: np.ndarray, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    weighted = predictors.T * weight
    penalty = np.diag([0.0] + [_SLOPE_PENALTY] * (predictors.shape[1] - 1))
    return np.linalg.solve(weighted @ predictors + penalty, weighted @ values)


def _regress_median(predictors: np.ndarray, values: np.ndarray) -> np.ndarray:
    coefficients = _regress(predictors, values, np.ones(len(values)))
    for _ in range(20):
        coefficients = _regress(predictors, values, 1 / np.maximum(np.abs(values - predictors @ coefficients), 0.05))
    return coefficients


def _t_test(change: np.ndarray, error: np.ndarray, freedom: np.ndarray) -> Significance:
    from scipy.special import stdtr, stdtrit

    p_value = 2 * stdtr(freedom, -np.abs(change / error))
    margin = error * stdtrit(freedom, 0.975)
    return Significance(change, change - margin, change + margin, p_value, benjamini_hochberg(p_value), freedom)
