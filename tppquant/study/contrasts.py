"""A study's biological samples, how much replication they amount to, and so which test each contrast gets."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from tppquant.rollup.linear import Contrasts, fit_contrasts
from tppquant.study.design import Design, Layout
from tppquant.table import numbered

_LEAST_SHARE_OF_PROTEINS = 0.2


class Columns(NamedTuple):
    """For each biological sample of each block."""

    condition: np.ndarray
    block: np.ndarray
    material: np.ndarray  # the same for a sample that went into several mixtures

    def fit(
        self, log2_values: np.ndarray, pairs: list[tuple[int, int]], log2_error: np.ndarray | None = None
    ) -> Contrasts:
        return fit_contrasts(log2_values, self.condition, self.block, pairs, log2_error)

    def samples_of(self, condition: int) -> int:
        """How many different ones the design has."""
        return len(np.unique(self.material[self.condition == condition]))

    def replicates(self, chosen: np.ndarray, condition: int) -> np.ndarray:
        """For each row of a (rows, columns) mask, how many different samples of a condition it marks."""
        materials = self.material[:, None] == np.unique(self.material[self.condition == condition])
        return (chosen @ materials).sum(axis=1)


def materials_of(layout: Layout) -> np.ndarray:
    """For each sample. The common reference is one material, whatever it was mixed with."""
    return numbered((s.condition, "" if s.condition == layout.reference else s.replicate) for s in layout.samples)


def columns_of(layout: Layout) -> Columns:
    first = np.unique([sample.biological for sample in layout.samples], return_index=True)[1]
    block = np.array([sample.block for sample in layout.samples])
    return Columns(layout.condition_of_sample[first], block[first], materials_of(layout)[first])


def variance_factor(layout: Layout, pair: tuple[int, int]) -> float:
    """How much a sample that is in several mixtures makes the fit understate a change's variance.

    It is 1 if there is no such sample, and NaN if the contrast has no biological replicates to be tested by. Each
    material in turn is given a deviation of 1, to see how much of it reaches the change and how much the residuals.
    """
    columns = columns_of(layout)
    # A standard is no draw from a population.
    drawn = np.array(layout.conditions)[columns.condition] != layout.reference
    fit = columns.fit(1.0 * (np.unique(columns.material[drawn])[:, None] == columns.material), [pair])
    if max(map(columns.samples_of, pair)) < 2 or not fit.variance.sum() > 1e-9:
        return np.nan
    return max(float((fit.log2_fold_change**2).sum() / fit.variance.sum() / fit.unit_variance[0, 0]), 1.0)


def failed_samples(seen: np.ndarray, columns: Columns) -> np.ndarray:
    """The columns of a (proteins, columns) mask that have few of the proteins of their condition's best replicate."""
    count, best = seen.sum(axis=0), np.zeros(columns.condition.max() + 1)
    np.maximum.at(best, columns.condition, count)
    return count < _LEAST_SHARE_OF_PROTEINS * best[columns.condition]


class Contrast(NamedTuple):
    numerator: str
    denominator: str
    test: Literal["moderated_t", "empirical_null", "none"]  # "none": no replicates, and too few proteins for a null

    @property
    def name(self) -> str:
        return f"{self.numerator}/{self.denominator}"

    def numbers(self, layout: Layout) -> tuple[int, int]:
        return layout.conditions.index(self.numerator), layout.conditions.index(self.denominator)


def _linked_pairs(layout: Layout) -> list[tuple[str, str]]:
    """Each condition over the first that runs link it to. One that has only the reference is put over that."""
    linked = {condition: {condition} for condition in layout.conditions}
    first_in: dict[int, str] = {}
    for sample in layout.samples:
        joined = linked[sample.condition] | linked[first_in.setdefault(sample.block, sample.condition)]
        linked |= dict.fromkeys(joined, joined)
    pairs = []
    for condition in layout.conditions:
        base, *others = (each for each in layout.conditions if each in linked[condition])
        if condition == base and others == [layout.reference]:
            pairs.append((condition, others[0]))
        elif not others:
            return []  # it is linked to nothing, which is to be refused and not passed over
        elif condition not in (base, layout.reference):
            pairs.append((condition, base))
    return pairs


def choose_contrasts(design: Design, layout: Layout, asked: Sequence[tuple[str, str]]) -> list[Contrast]:
    """Those asked for, or each condition over the first. One that the design cannot answer is an error."""
    spelling = {condition.casefold(): condition for condition in layout.conditions}
    design.refuse(
        f"a contrast names {name!r}, but the conditions are {', '.join(layout.conditions)}"
        for pair in asked
        for name in pair
        if name.casefold() not in spelling
    )
    first, *others = [condition for condition in layout.conditions if condition != layout.reference]
    pairs = [(spelling[top.casefold()], spelling[bottom.casefold()]) for top, bottom in asked]
    if not pairs and not design.one_base:
        pairs = _linked_pairs(layout)
    pairs = list(dict.fromkeys(pairs)) or [(other, first) for other in others]
    if not pairs and layout.reference:
        pairs = [(first, layout.reference)]
    design.refuse([f"every row has the condition {first!r}, so there is nothing to compare"] * (not pairs))
    design.refuse(
        f"the contrast {top}/{top} compares a condition with itself" for top, bottom in pairs if top == bottom
    )

    columns, chosen = columns_of(layout), [Contrast(*pair, "empirical_null") for pair in pairs]
    complete = columns.fit(np.zeros((1, len(columns.block))), [contrast.numbers(layout) for contrast in chosen])
    design.refuse(
        f"no run links {top} to {bottom}: they must be mixed with each other, or each with the same third condition"
        for (top, bottom), change in zip(pairs, complete.log2_fold_change[:, 0], strict=True)
        if np.isnan(change)
    )
    return [
        each._replace(test="moderated_t") if np.isfinite(variance_factor(layout, each.numbers(layout))) else each
        for each in chosen
    ]
