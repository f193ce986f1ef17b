"""The least-squares fit of conditions, blocks and further factors to log2 values with gaps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_CELLS_AT_ONCE = 1 << 22  # the fit holds a square matrix for each row

# Conditions by number: (numerator, denominator), or two such pairs for the first one's change over the second one's.
Terms = tuple[int, ...]
_SIGNS = (1, -1, -1, 1)


class Contrasts(NamedTuple):
    """A least-squares fit of conditions to every protein."""

    log2_fold_change: np.ndarray  # (contrasts, proteins); NaN if the protein's samples do not link the two conditions
    unit_variance: np.ndarray  # (contrasts, proteins): the change's variance if a sample's were 1
    variance: np.ndarray  # (proteins,): of a sample around its condition
    freedom: np.ndarray  # (proteins,): the degrees of freedom of `variance`
    own_error: np.ndarray  # (contrasts, proteins): the change's standard error if the values' own errors were all
    own_variance: np.ndarray  # (proteins,): the mean square of those errors
    condition_effect: np.ndarray  # (proteins, samples), as is the next; they add up to the fit, also in a gap
    block_effect: np.ndarray  # with that of the factors


def fit_contrasts(
    log2_values: np.ndarray,
    condition: np.ndarray,
    block: np.ndarray,
    contrasts: Sequence[Terms],
    log2_error: np.ndarray | None = None,
    factors: np.ndarray | None = None,
) -> Contrasts:
    """Fit `condition + block + factors` to each row of a (proteins, samples) matrix, leaving its NaNs out.

    Samples are compared only within a block: the channels of one mixture, or all the samples of a label-free study.
    `factors` (samples, levels) marks the patients, batches and the like.
    """
    model = np.eye(condition.max() + 1)[condition]
    model = model if factors is None else np.hstack([model, factors])
    weights = np.zeros((len(contrasts), model.shape[1]))
    for row, terms in zip(weights, contrasts, strict=True):
        np.add.at(row, list(terms), _SIGNS[: len(terms)])
    step = max(_CELLS_AT_ONCE // (model.shape[1] * max(model.shape[1], len(np.unique(block)))), 1)
    parts = [
        _fit(log2_values[rows], model, condition, block, weights, None if log2_error is None else log2_error[rows])
        for rows in (slice(first, first + step) for first in range(0, max(len(log2_values), 1), step))
    ]
    by_contrast = ("log2_fold_change", "unit_variance", "own_error")
    columns = zip(Contrasts._fields, zip(*parts, strict=True), strict=True)
    return Contrasts._make(np.concatenate(each, axis=int(name in by_contrast)) for name, each in columns)


def _fit(
    log2_values: np.ndarray, model: np.ndarray, condition: np.ndarray, block: np.ndarray, weights: np.ndarray,
    log2_error: np.ndarray | None,
) -> Contrasts:  # fmt: skip
    """The blocks are fitted by taking their means out of the values and of the `model`, a row for each sample."""
    seen, size = np.isfinite(log2_values), model.shape[1]
    centred = np.where(seen, log2_values - group_means(log2_values, block), 0)
    members = [block == name for name in np.unique(block)]
    counts = np.stack([seen[:, own] @ model[own] for own in members], axis=1)  # (proteins, blocks, terms)
    sizes = np.maximum(np.column_stack([seen[:, own].sum(axis=1) for own in members]), 1)
    information = (seen @ (model[:, :, None] * model[:, None]).reshape(len(model), -1)).reshape(-1, size, size)
    information -= counts.transpose(0, 2, 1) @ (counts / sizes[..., None])
    information[np.abs(information) < 1e-10] = 0  # or rounding alone would pass for information
    totals = centred @ model

    inverse = np.linalg.pinv(information, rtol=1e-9, hermitian=True)
    effects, projection = np.einsum("pij,pj->pi", inverse, totals), inverse @ information
    freedom = (sizes - 1).sum(axis=1) - np.rint(np.trace(projection, axis1=1, axis2=2))
    squares = np.maximum((centred**2).sum(axis=1) - (effects * totals).sum(axis=1), 0)
    variance = squares / np.where(freedom > 0, freedom, np.nan)
    linked = np.abs(np.einsum("pij,cj->cpi", projection, weights) - weights[:, None]).max(axis=2) < 1e-6
    unit_variance = ((inverse @ weights.T) * weights.T).sum(axis=1).T

    own_error, own_variance = np.zeros(unit_variance.shape), np.zeros(len(seen))
    if log2_error is not None:
        own_variance = np.nansum(seen * log2_error**2, axis=1) / np.maximum(seen.sum(axis=1), 1)
        for row, contrast in zip(own_error, weights, strict=True):
            share = np.where(seen, inverse @ contrast @ model.T, np.nan)
            row[:] = np.sqrt(np.nansum(((share - group_means(share, block)) * log2_error) ** 2, axis=1))
    change, fitted = np.where(linked, weights @ effects.T, np.nan), effects @ model.T
    condition_effect = effects[:, condition]
    block_effect = group_means(log2_values - fitted, block) + fitted - condition_effect
    return Contrasts(change, unit_variance, variance, freedom, own_error, own_variance, condition_effect, block_effect)


def group_means(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each cell, the mean of its row over the columns of its group; NaN if none of them has a value."""
    member = group[:, None] == np.unique(group)
    seen = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        means = (np.where(seen, values, 0) @ member) / (1.0 * seen @ member)
    return means[:, member.argmax(axis=1)]
