"""The least-squares fit of conditions and blocks to log2 values with gaps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Contrasts(NamedTuple):
    """A least-squares fit of conditions to every protein."""

    log2_fold_change: np.ndarray  # (contrasts, proteins); NaN if the protein's samples do not link the two conditions
    unit_variance: np.ndarray  # (contrasts, proteins): the change's variance if a sample's were 1
    variance: np.ndarray  # (proteins,): of a sample around its condition
    freedom: np.ndarray  # (proteins,): the degrees of freedom of `variance`
    own_error: np.ndarray  # (contrasts, proteins): the change's standard error if the values' own errors were all
    own_variance: np.ndarray  # (proteins,): the mean square of those errors
    condition_effect: np.ndarray  # (proteins, samples), as is the next; they add up to the fit, also in a gap
    block_effect: np.ndarray


def fit_contrasts(
    log2_values: np.ndarray,
    condition: np.ndarray,
    block: np.ndarray,
    contrasts: Sequence[tuple[int, int]],
    log2_error: np.ndarray | None = None,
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
    weights = np.array([identity[top] - identity[bottom] for top, bottom in contrasts]).reshape(-1, len(identity))
    linked = np.abs(np.einsum("pij,cj->cpi", projection, weights) - weights[:, None]).max(axis=2) < 1e-6
    unit_variance = np.einsum("ci,pij,cj->cp", weights, inverse, weights)

    seen, condition_effect = np.isfinite(log2_values), effects[:, condition]
    own_error, own_variance = np.zeros(unit_variance.shape), np.zeros(len(seen))
    if log2_error is not None:
        own_variance = np.nansum(seen * log2_error**2, axis=1) / np.maximum(seen.sum(axis=1), 1)
        for row, contrast in zip(own_error, weights, strict=True):
            share = np.where(seen, (inverse @ contrast)[:, condition], np.nan)
            row[:] = np.sqrt(np.nansum(((share - group_means(share, block)) * log2_error) ** 2, axis=1))
    change = np.where(linked, weights @ effects.T, np.nan)
    block_effect = group_means(log2_values - condition_effect, block)
    return Contrasts(change, unit_variance, variance, freedom, own_error, own_variance, condition_effect, block_effect)


def group_means(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each cell, the mean of its row over the columns of its group; NaN if none of them has a value."""
    member = group[:, None] == np.unique(group)
    seen = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        means = (np.where(seen, values, 0) @ member) / (1.0 * seen @ member)
    return means[:, member.argmax(axis=1)]
