"""Normalisation's second step, on proteins: from the median of all to the middle of those that did not change."""

import numpy as np

from tppquant.rollup.centre import MIN_PROTEINS_FOR_A_POPULATION, find_centre, median_shift
from tppquant.rollup.linear import group_means
from tppquant.study.replication import Columns

_ROUNDS = 3


def centring_shift(log2_values: np.ndarray, columns: Columns) -> np.ndarray:
    """What to subtract from each column of a (proteins, columns) matrix.

    Each condition is centred on the earliest that it can be compared with. A common reference, which may be unlike
    all the samples, is the last condition and so serves for none.
    """
    shift = np.zeros(len(columns.block))
    # Between two populations, a median may fall on either side from one replicate to the next.
    for _ in range(_ROUNDS):
        fit = columns.fit(log2_values - shift, [])
        residual = (log2_values - shift - fit.condition_effect - fit.block_effect)[fit.freedom > 0]
        if len(residual) >= MIN_PROTEINS_FOR_A_POPULATION:
            shift += [median_shift(column) for column in residual.T]

    order = np.unique(columns.condition).tolist()
    all_pairs = [(later, earlier) for place, later in enumerate(order) for earlier in order[:place]]
    linked = np.isfinite(columns.fit(np.zeros((1, len(shift))), all_pairs).log2_fold_change[:, 0])
    base = {later: earlier for (later, earlier), known in zip(all_pairs[::-1], linked[::-1], strict=True) if known}
    for condition, change in zip(
        base, columns.fit(log2_values - shift, list(base.items())).log2_fold_change, strict=True
    ):
        shift[columns.condition == condition] += find_centre(change).log2
    # As the first step does, this leaves the mean of each block where it is.
    return shift - group_means(shift[None], columns.block)[0]
