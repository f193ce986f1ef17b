"""Makes the values of different mixtures comparable, as far as the design links them."""

import numpy as np

from tppquant.rollup.centre import median_shift
from tppquant.rollup.linear import fit_contrasts, group_means
from tppquant.study.layout import Layout
from tppquant.study.replication import materials_of

_MAX_ROUNDS, _SETTLED_LOG2 = 100, 1e-3
_ROWS_AT_ONCE = 5000  # the fit holds a matrix of conditions by conditions for each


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
    mixture = np.array([sample.mixture for sample in layout.samples])
    condition = np.array([layout.conditions.index(sample.condition) for sample in layout.samples])
    kinds: dict[frozenset[int], int] = {}
    kind = np.array([kinds.setdefault(frozenset(condition[mixture == each]), len(kinds)) for each in mixture])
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
    for _ in range(_MAX_ROUNDS):
        step = np.nan_to_num(group_means(values - effect - group_means(values - effect, linking), group[shared]))
        effect += step
        if np.abs(step).max(initial=0) < _SETTLED_LOG2:
            break
    by_group = np.zeros((len(values), group.max() + 1))
    by_group[:, group[shared]] = effect
    return by_group[:, group]
