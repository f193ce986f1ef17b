"""A study's biological samples, how much replication they amount to, and so which test each contrast gets."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from tppquant.rollup.linear import Contrasts, Terms, fit_contrasts
from tppquant.study.design import Design, Layout
from tppquant.table import numbered
from tppquant.wording import first_few

_LEAST_SHARE_OF_PROTEINS = 0.2
_SHOWN = 4
_OVER = re.compile(r"/| [-\N{MINUS SIGN}] ")  # between two conditions: a ratio, or a difference of logarithms
_NUMBERED = re.compile(r"(?i)(?:(?:b|bio\w*)?[ _-]?r(?:ep[a-z]*)?[ _.-]?)?\d*|[a-z]")


class Columns(NamedTuple):
    """For each biological sample of each block."""

    condition: np.ndarray
    block: np.ndarray
    material: np.ndarray  # the same for a sample that went into several mixtures
    factors: np.ndarray  # (columns, levels): 1 for its patient, its batch and so on

    def fit(self, log2_values: np.ndarray, terms: Sequence[Terms], log2_error: np.ndarray | None = None) -> Contrasts:
        return fit_contrasts(log2_values, self.condition, self.block, terms, log2_error, self.factors)

    def complete(self, terms: Sequence[Terms]) -> Contrasts:
        """What the design allows for a protein that was measured everywhere."""
        return self.fit(np.zeros((1, len(self.block))), terms)

    def bearing_on(self, terms: Terms) -> np.ndarray:
        """Marks the blocks whose values move the contrast. A control mixed with another treatment does not."""
        moving = np.abs(self.fit(np.eye(len(self.block)), [terms]).log2_fold_change[0]) > 1e-9
        return np.isin(self.block, self.block[moving])

    def samples_of(self, condition: int, among: np.ndarray | bool = True) -> int:
        """How many different ones the design has."""
        return len(np.unique(self.material[(self.condition == condition) & among]))

    def replicates(self, chosen: np.ndarray, condition: int) -> np.ndarray:
        """For each row of a (rows, columns) mask, how many different samples of a condition it marks."""
        materials = self.material[:, None] == np.unique(self.material[self.condition == condition])
        return (chosen @ materials).sum(axis=1)


def materials_of(layout: Layout) -> np.ndarray:
    """For each sample. The common reference is one material, whatever it was mixed with."""
    return numbered((s.condition, "" if s.condition == layout.reference else s.replicate) for s in layout.samples)


def columns_of(layout: Layout) -> Columns:
    first = np.unique([sample.biological for sample in layout.samples], return_index=True)[1]
    samples = [layout.samples[each] for each in first]
    factors = []
    for cells in layout.factors.values():
        levels = [cells.get(sample.row, "") for sample in samples]  # a reference has none
        factors += [[level == each for each in levels] for level in dict.fromkeys(levels) if level]
    block, marks = np.array([sample.block for sample in samples]), np.array(factors, float).reshape(-1, len(first))
    return Columns(layout.condition_of_sample[first], block, materials_of(layout)[first], marks.T)


def variance_factor(layout: Layout, terms: Terms) -> float:
    """How much a sample that is in several mixtures makes the fit understate a change's variance.

    It is 1 if there is no such sample, and NaN if the contrast has no biological replicates to be tested by. Each
    material in turn is given a deviation of 1, to see how much of it reaches the change and how much the residuals.
    """
    columns = columns_of(layout)
    # A standard is no draw from a population.
    drawn = np.array(layout.conditions)[columns.condition] != layout.reference
    fit = columns.fit(1.0 * (np.unique(columns.material[drawn])[:, None] == columns.material), [terms])
    if max(map(columns.samples_of, terms)) < 2 or not fit.variance.sum() > 1e-9:
        return np.nan
    return max(float((fit.log2_fold_change**2).sum() / fit.variance.sum() / fit.unit_variance[0, 0]), 1.0)


def failed_samples(seen: np.ndarray, columns: Columns) -> np.ndarray:
    """The columns of a (proteins, columns) mask that have few of the proteins of their condition's best replicate."""
    count, best = seen.sum(axis=0), np.zeros(columns.condition.max() + 1)
    np.maximum.at(best, columns.condition, count)
    return count < _LEAST_SHARE_OF_PROTEINS * best[columns.condition]


class Contrast(NamedTuple):
    """Of two conditions; or of two changes, each of which is then written as "(drug/control)"."""

    numerator: str
    denominator: str
    test: Literal["moderated_t", "empirical_null", "none"]  # "none": no replicates, and too few proteins for a null

    @property
    def name(self) -> str:
        return f"{self.numerator}/{self.denominator}"

    def conditions(self, known: Sequence[str]) -> tuple[str, ...]:
        """Its two or four, given all that the study has."""
        return (*_conditions_in(self.numerator, known), *_conditions_in(self.denominator, known))

    def numbers(self, layout: Layout) -> Terms:
        return tuple(map(layout.conditions.index, self.conditions(layout.conditions)))


def _conditions_in(text: str, known: Sequence[str]) -> tuple[str, ...]:
    """One, or two with a slash between them, or none. A condition's own name may hold a slash, as +/+ does."""
    if text in known:
        return (text,)
    spelling = {condition.casefold(): condition for condition in known}
    if text.casefold() in spelling:
        return (spelling[text.casefold()],)
    for inner in (text, text.strip().removeprefix("(").removesuffix(")")):
        for found in _OVER.finditer(inner):
            pair = [part.strip().casefold() for part in (inner[: found.start()], inner[found.end() :])]
            if all(name in spelling for name in pair):
                return tuple(spelling[name] for name in pair)
    return ()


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
    first, *others = [condition for condition in layout.conditions if condition != layout.reference]
    pairs = [_spelt(design, layout, *pair) for pair in asked]
    if not pairs and not design.one_base:
        pairs = _linked_pairs(layout)
    pairs = list(dict.fromkeys(pairs)) or [(other, first) for other in others]
    if not pairs and layout.reference:
        pairs = [(first, layout.reference)]
    design.refuse([f"every row has the condition {first!r}, so there is nothing to compare"] * (not pairs))
    design.refuse(
        f"the contrast {top}/{top} compares a condition with itself" for top, bottom in pairs if top == bottom
    )
    return with_tests(design, layout, [Contrast(*pair, "empirical_null") for pair in pairs])


def _spelt(design: Design, layout: Layout, top: str, bottom: str) -> tuple[str, str]:
    """As the design has the conditions."""
    sides = [_conditions_in(name, layout.conditions) for name in (top, bottom)]
    design.refuse(
        f"a contrast names {name!r}, but the conditions are {', '.join(layout.conditions)}"
        for name, side in zip((top, bottom), sides, strict=True)
        if not side
    )
    if len(sides[0]) != len(sides[1]):
        design.refuse([f"a contrast is of two conditions or of two changes such as a/b, but not {top} and {bottom}"])
    design.refuse(f"the change {a}/{a} compares a condition with itself" for a, *b in sides if b == [a])
    numerator, denominator = (side[0] if len(side) == 1 else f"({side[0]}/{side[1]})" for side in sides)
    return numerator, denominator


def with_tests(design: Design, layout: Layout, contrasts: list[Contrast]) -> list[Contrast]:
    """Each with the test that these runs allow."""
    held = {sample.condition for sample in layout.samples}
    kind = "enriched " if layout.samples[0].enriched else "whole-proteome "
    design.refuse(
        f"no {kind * design.has_both_kinds}run holds {condition}"
        for contrast in contrasts
        for condition in contrast.conditions(layout.conditions)
        if condition not in held
    )
    design.refuse(
        f"no {kind * design.has_both_kinds}run links {each.numerator} to {each.denominator}: they must be mixed with "
        "each other, or each with the same third condition"
        for each in _unanswered(replace(layout, factors={}), contrasts)
    )
    design.refuse(_confounded(layout, contrasts))
    replicated = (np.isfinite(variance_factor(layout, each.numbers(layout))) for each in contrasts)
    tests = zip(contrasts, replicated, strict=True)
    return [each._replace(test="moderated_t" if yes else "empirical_null") for each, yes in tests]


def _unanswered(layout: Layout, contrasts: list[Contrast]) -> list[Contrast]:
    changes = columns_of(layout).complete([each.numbers(layout) for each in contrasts]).log2_fold_change[:, 0]
    return [each for each, change in zip(contrasts, changes, strict=True) if np.isnan(change)]


def _confounded(layout: Layout, contrasts: list[Contrast]) -> Iterator[str]:
    for contrast in _unanswered(layout, contrasts):
        alone = (replace(layout, factors={name: cells}) for name, cells in layout.factors.items())
        names = [name for each in alone if _unanswered(each, [contrast]) for name in each.factors] or layout.factors
        advice = "Leave the block out, or choose contrasts that lie within its levels"
        for cells in (layout.factors[name] for name in names):
            if set(_lone_levels(layout, cells)) >= set(cells.values()) - {""}:
                advice = "Each sample has a name of its own there: give those that belong together the same one"
        yield (
            f"the block {' with '.join(f'`{name}`' for name in names)} is confounded with the condition, so its effect "
            f"cannot be told from {contrast.name}. {advice}"
        )


def lone_level_notes(layout: Layout) -> Iterator[str]:
    """A slip in a patient's name makes two patients of one sample each, and takes both out of the test."""
    for name, cells in layout.factors.items():
        if lone := _lone_levels(layout, cells):
            yield (
                f"In the block `{name}`, there is only one sample of {first_few(list(map(repr, lone)), _SHOWN)}. Such "
                "a sample has no partner, and adds nothing to a change. Check the spelling."
            )


def _lone_levels(layout: Layout, cells: dict[int, str]) -> list[str]:
    samples = dict.fromkeys((cells.get(sample.row, ""), sample.biological) for sample in layout.samples)
    return [level for level, count in Counter(level for level, _ in samples).items() if level and count == 1]


def pairing_notes(design: Design, layout: Layout, contrasts: list[Contrast]) -> Iterator[str]:
    """For each unused column that could be a block: its levels recur across conditions, and replicates remain."""
    freedom = columns_of(layout).complete([]).freedom[0]
    # Replicates are numbered alike in all conditions by habit, but names such as P1 hint at patients.
    named = {row.row: row.replicate for row in design.rows if not _NUMBERED.fullmatch(row.replicate)}
    for name, cells in (design.unused | {"replicate": named}).items():
        conditions_of: dict[str, set[str]] = {}
        for sample in layout.samples:
            conditions_of.setdefault(cells.get(sample.row, ""), set()).add(sample.condition)
        if sum(len(conditions) > 1 for level, conditions in conditions_of.items() if level) > 1:
            paired = replace(layout, factors=layout.factors | {name: cells})
            if 0 < columns_of(paired).complete([]).freedom[0] < freedom and not _unanswered(paired, contrasts):
                option = f'"{name}"' if re.search(r"\W", name) else name
                yield (
                    f"The column `{name}` pairs or groups the samples across conditions, but the test does not use "
                    f"it. If it names patients or batches, give --block {option}."
                )
