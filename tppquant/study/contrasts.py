"""Which conditions are compared, by which test, and the table of the changes."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from tppquant.rollup.significance import Contrasts, empirical_null_test, fit_contrasts, moderated_test
from tppquant.study.design import Design
from tppquant.study.layout import Layout
from tppquant.study.profiles import Profiles
from tppquant.table import Table

# The same neighbours interfere with the same peptides in every replicate, and one normalisation serves them all. So
# however well replicates agree, a change is not known to better than about 5%.
_SHARED_LOG2_ERROR = 0.07


class Contrast(NamedTuple):
    numerator: str
    denominator: str
    test: Literal["moderated_t", "empirical_null", "none"]  # "none": no replicates, and too few proteins for a null

    @property
    def name(self) -> str:
        return f"{self.numerator}/{self.denominator}"


class _Columns(NamedTuple):
    """For each biological sample."""

    condition: np.ndarray
    block: np.ndarray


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

    complete = _fit(np.zeros((1, len(_columns(layout).block))), layout, pairs)
    design.refuse(
        f"no run links {top} to {bottom}: they must be mixed with each other, or each with the same third condition"
        for (top, bottom), change in zip(pairs, complete.log2_fold_change[:, 0], strict=True)
        if np.isnan(change)
    )
    return [Contrast(*pair, "moderated_t" if complete.freedom[0] > 0 else "empirical_null") for pair in pairs]


def change_table(
    proteins: Table, normalised: Profiles, raw: Profiles, layout: Layout, contrasts: list[Contrast]
) -> tuple[Table, list[Contrast]]:
    """A row for each contrast and protein, from profiles over the biological samples; and the tests that were made."""
    pairs = [(contrast.numerator, contrast.denominator) for contrast in contrasts]
    fit, raw_fit = (_fit(profiles.log2, layout, pairs) for profiles in (normalised, raw))
    seen = np.isfinite(normalised.log2)
    with np.errstate(invalid="ignore"):
        intensity = np.nansum(normalised.log2, axis=1) / seen.sum(axis=1)
        squared_error = np.nansum(normalised.log2_error**2, axis=1) / seen.sum(axis=1)
    peptides = proteins["peptides"]
    if contrasts[0].test == "moderated_t":
        results = moderated_test(fit, intensity, peptides, _SHARED_LOG2_ERROR)
    else:
        results = [
            empirical_null_test(change, intensity, peptides, np.sqrt(squared_error * unit_variance))
            for change, unit_variance in zip(fit.log2_fold_change, fit.unit_variance, strict=True)
        ]

    condition = _columns(layout).condition
    parts, made = [], []
    for contrast, result, raw_change in zip(contrasts, results, raw_fit.log2_fold_change, strict=True):
        made.append(contrast if np.isfinite(result.p_value).any() else contrast._replace(test="none"))
        top, bottom = (seen[:, condition == layout.conditions.index(name)].sum(axis=1) for name in contrast[:2])
        status = np.select(
            [np.isfinite(result.log2_fold_change), (top > 0) & (bottom > 0), top > 0, bottom > 0],
            ["quantified", "not_linked", "only_in_numerator", "only_in_denominator"],
            "no_signal",
        )
        parts.append(
            {
                "protein": proteins["protein"],
                "indistinguishable": proteins["indistinguishable"],
                "contrast": np.full(len(status), contrast.name, object),
                "status": status.astype(object),
                **result._asdict(),
                "test": np.where(np.isfinite(result.p_value), contrast.test, "none").astype(object),
                "raw_log2_fold_change": raw_change,
                "log2_intensity": intensity,
                "peptides": peptides,
                "numerator_replicates": top,
                "denominator_replicates": bottom,
            }
        )
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, made


def _columns(layout: Layout) -> _Columns:
    samples = {sample.biological: sample for sample in layout.samples}.values()
    return _Columns(
        np.array([layout.conditions.index(s.condition) for s in samples]), np.array([s.block for s in samples])
    )


def _fit(log2_values: np.ndarray, layout: Layout, pairs: list[tuple[str, str]]) -> Contrasts:
    numbered = [(layout.conditions.index(top), layout.conditions.index(bottom)) for top, bottom in pairs]
    return fit_contrasts(log2_values, *_columns(layout), numbered)
