"""Which conditions are compared, and by which test."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from tppquant.study.design import Design
from tppquant.study.layout import Layout
from tppquant.study.replication import columns_of, variance_factor


class Contrast(NamedTuple):
    numerator: str
    denominator: str
    test: Literal["moderated_t", "empirical_null", "none"]  # "none": no replicates, and too few proteins for a null

    @property
    def name(self) -> str:
        return f"{self.numerator}/{self.denominator}"

    def numbers(self, layout: Layout) -> tuple[int, int]:
        return layout.conditions.index(self.numerator), layout.conditions.index(self.denominator)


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
