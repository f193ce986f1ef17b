"""Each protein's change in a contrast, with its interval, its p-value and a status that says what kind it is."""

from typing import NamedTuple

import numpy as np

from tppquant.rollup.centre import UNCHANGED_FOLD, Sides, count_sides, find_centre, median_error
from tppquant.rollup.consensus import STRAY_SHARE
from tppquant.rollup.linear import Contrasts, Terms, group_means
from tppquant.rollup.significance import (
    MIN_CHOSEN_FOR_A_NULL,
    MIN_PROTEINS_FOR_A_NULL,
    Significance,
    any_change_p_values,
    benjamini_hochberg,
    empirical_null_test,
    moderated_test,
)
from tppquant.settings import Normalisation
from tppquant.study.contrasts import Columns, Contrast, columns_of, variance_factor
from tppquant.study.design import Layout
from tppquant.study.profiles import Profiles
from tppquant.table import Table

_BY_CHANCE = 0.1
_FEW_REPLICATES = 0.25  # absences from a smaller share of a condition's samples only add to the error

STATUSES = (
    "contaminant", "replicates_disagree", "quantified", "only_in_numerator", "only_in_denominator", "not_linked",
    "no_signal",
)  # fmt: skip

ANY_CHANGE = ("any_change_p_value", "any_change_q_value")

# The same neighbours interfere with the same peptides in every replicate. So however well replicates agree, a change
# is not known to better than about 5%.
_SHARED_LOG2_ERROR = 0.07
_REPLICATES_TO_RECUR = 3


class Bounds(NamedTuple):
    """For each protein. The first three have a row for the numerator and one for the denominator."""

    absent: np.ndarray  # bool: no measured value gives a change, and this side has ceilings that do
    patchy: np.ndarray  # bool: there is a measured change, but this side lacks the protein in many replicates
    rare: np.ndarray  # bool: likewise, but perhaps by chance; what was seen in so few was seen at its highest
    log2_change: np.ndarray  # with those ceilings as values; NaN unless just one side is `absent`
    unit_variance: np.ndarray
    doubt: np.ndarray  # the chance that an unchanged protein would be so `absent`
    log2_error: np.ndarray  # how far the absences from a few replicates would move the measured change


def find_bounds(profiles: Profiles, columns: Columns, fit: Contrasts, number: int, terms: Terms) -> Bounds:
    """`fit` is of the measured values, and `terms` is its contrast with that `number`."""
    bearing, linked = columns.bearing_on(terms), np.isfinite(fit.log2_fold_change[number])
    if len(terms) == 2:
        return _bounds_of_pair(profiles, columns, fit, linked, terms, bearing)
    # What lowers the first change lowers their ratio, and so does what raises the second.
    pairs = [terms[:2], terms[2:]]
    changes = columns.fit(profiles.log2, pairs)
    one, other = (
        _bounds_of_pair(profiles, columns, fit, np.isfinite(change) | linked, pair, bearing)
        for pair, change in zip(pairs, changes.log2_fold_change, strict=True)
    )
    absent, patchy, rare = (own | theirs[::-1] for own, theirs in zip(one[:3], other[:3], strict=True))
    absent &= ~absent.all(axis=0)  # two open changes say nothing of each other
    first, second = _with_ceilings(changes, 0, one), _with_ceilings(changes, 1, other)
    change = np.where(absent.any(axis=0), first.log2_fold_change[0] - second.log2_fold_change[0], np.nan)
    unit_variance, error = first.unit_variance[0] + second.unit_variance[0], np.hypot(one.log2_error, other.log2_error)
    return Bounds(absent, patchy, rare, change, unit_variance, one.doubt * other.doubt, error)


def _bounds_of_pair(
    profiles: Profiles, columns: Columns, fit: Contrasts, linked: np.ndarray, pair: Terms, bearing: np.ndarray
) -> Bounds:
    from scipy.special import comb

    seen, gone = np.isfinite(profiles.log2), np.isfinite(profiles.ceiling)
    shortfall = fit.condition_effect + fit.block_effect - profiles.ceiling
    sides = [bearing & (columns.condition == condition) for condition in pair]
    absent, patchy, rare = np.zeros((3, 2, len(seen)), bool)
    filled, doubt, error = profiles.log2.copy(), np.ones(len(seen)), np.zeros(len(seen))
    for side, (own, other) in enumerate((sides, sides[::-1])):
        # Within a block that holds both conditions, two absences say nothing of their ratio.
        partners = other | ~np.isin(columns.block, columns.block[other])
        found = group_means(np.where(partners & ~own & (seen | gone), 1.0 * seen, np.nan), columns.block)
        cells = own & gone & (found > 0) & ~linked[:, None]
        absent[side], filled[cells] = cells.any(axis=1), profiles.ceiling[cells]
        # A protein that its own condition has only now and then is easily missed in the other.
        lost = 1 - group_means(np.where(other & (seen | gone), 1.0 * seen, np.nan), columns.block)
        doubt *= np.where(cells, np.fmax(profiles.doubt, lost), 1).prod(axis=1)

        short = own & (shortfall > np.log2(UNCHANGED_FOLD)) & linked[:, None]
        count, tried = short.sum(axis=1), (own & (seen | gone)).sum(axis=1)
        real = (count > 0) & (comb(tried, count) * np.where(short, profiles.doubt, 1).prod(axis=1) < _BY_CHANCE)
        patchy[side] = real & (count >= _FEW_REPLICATES * tried)
        few = [2 * (each & seen).sum(axis=1) < (each & (seen | gone)).sum(axis=1) for each in (own, other)]
        rare[side] = linked & few[0] & ~few[1]
        moved = np.where(short, shortfall, 0).sum(axis=1) / np.maximum(tried, 1)
        error = np.hypot(error, np.where(real & ~patchy[side], moved, 0))

    change, unit_variance = np.full((2, len(seen)), np.nan)
    rows = absent[0] != absent[1]
    bounded = columns.fit(filled[rows], [pair])
    change[rows], unit_variance[rows] = bounded.log2_fold_change[0], bounded.unit_variance[0]
    return Bounds(absent, patchy, rare, change, unit_variance, doubt, error)


class Proteins(NamedTuple):
    """What is known of the proteins, apart from their profiles."""

    contaminant: np.ndarray  # bool, as are the next two
    unlabelled: np.ndarray  # light whatever the sample, so that its ratios say nothing of the conditions
    steady: np.ndarray  # normalisation may rest on it
    of_peptide: np.ndarray  # the protein of each unshared peptide
    peptide_seen: np.ndarray  # bool (peptides, columns)

    def peptides_in(self, columns: np.ndarray) -> np.ndarray:
        """How many of each protein's peptides were measured in any of the columns that a mask marks."""
        return _count(self, self.peptide_seen @ columns)


class Verdict(NamedTuple):
    columns: Table  # of `proteins.tsv`, from `status` on
    sides: Sides
    own_null: bool  # without replicates: proteins were judged against chosen ones, and need no unchanged majority
    freedom: np.ndarray  # of each protein's test
    samples: list[np.ndarray]  # masks of the biological ones that bear on the numerator, and on the denominator


def judge(
    proteins: Proteins, profiles: Profiles, raw: Profiles, layout: Layout, contrasts: list[Contrast],
    method: Normalisation,
) -> list[Verdict]:  # fmt: skip
    """The profiles, with and without normalisation, are over the biological samples."""
    columns, pairs = columns_of(layout), [contrast.numbers(layout) for contrast in contrasts]
    seen = np.isfinite(profiles.log2)
    with np.errstate(invalid="ignore"):
        intensity = np.nansum(profiles.log2, axis=1) / seen.sum(axis=1)
    profiles = profiles.shifted(np.where(proteins.unlabelled, np.nan, 0)[:, None])
    fit, raw_fit = columns.fit(profiles.log2, pairs, profiles.log2_error), columns.fit(raw.log2, pairs)
    verdicts = []
    for number, (contrast, pair) in enumerate(zip(contrasts, pairs, strict=True)):
        measured, bounds = fit.log2_fold_change[number], find_bounds(profiles, columns, fit, number, pair)
        linked, bearing = np.isfinite(measured), columns.bearing_on(pair)
        halves = pair[: len(pair) // 2], pair[len(pair) // 2 :]
        masks = [bearing & np.isin(columns.condition, half) for half in halves]
        peptides, ceiled = _peptides(proteins, seen, masks, bounds), np.isfinite(profiles.ceiling) @ bearing
        top, bottom = (np.min([columns.replicates(seen & bearing, each) for each in half], axis=0) for half in halves)
        # A ceiling over the other side's value bounds the change, but shows none.
        telling = np.where(bounds.absent[0], bounds.log2_change < 0, bounds.log2_change > 0)
        sides = count_sides(np.where(telling, bounds.log2_change, measured)[~proteins.contaminant])
        error = np.hypot(_centre_error(measured[proteins.steady], method), bounds.log2_error)
        own, chosen = _with_ceilings(fit, number, bounds), None
        if contrast.test == "moderated_t":
            own.unit_variance[:] *= variance_factor(layout, pair)
            # Seen once where it could have been seen three times: the prior cannot vouch that it would recur.
            if min(columns.samples_of(each, bearing) for each in pair) >= _REPLICATES_TO_RECUR:
                own.unit_variance[:, linked & (np.maximum(top, bottom) == 1)] = np.nan
            (result,) = moderated_test(own, intensity, peptides, np.hypot(error, _SHARED_LOG2_ERROR))
        else:
            chosen = _chosen_null(measured, proteins, sides, method)
            null = linked & ~proteins.contaminant if chosen is None else chosen
            either = proteins.peptides_in(masks[0] | masks[1])
            change, own_error = own.log2_fold_change[0], own.own_error[0]
            result = empirical_null_test(change, intensity, either, own_error, null, error, chosen is not None)
        if profiles.label_shift.any():
            moved = [columns.fit(profiles.log2 + shift, [pair]).log2_fold_change[0] for shift in profiles.label_shift]
            result = _with_label_error(result, np.array(moved) - measured, proteins.steady & (method != "none"))
        result, disagree = _with_absences(result, bounds, peptides)

        found = [proteins.peptides_in(mask) > 0 for mask in masks]
        unlinked = _unlinked_cases(bounds, (top > 0, bottom > 0), found, ceiled)
        if len(pair) > 2:  # a change that was not measured is no absence
            unlinked = [*(np.isfinite(bounds.log2_change) & bounds.absent[::-1]), found[0] | found[1]]
        cases = [proteins.unlabelled, disagree & (found[0] | found[1]), linked, *unlinked]
        table = {
            "status": np.select(cases, STATUSES[:-1], STATUSES[-1]).astype(object),
            **{name: column for name, column in result._asdict().items() if name != "freedom"},
            "test": np.where(np.isfinite(result.p_value), contrast.test, "none").astype(object),
            "raw_log2_fold_change": np.where(
                np.isnan(result.log2_fold_change), np.nan, raw_fit.log2_fold_change[number]
            ),
            "log2_intensity": intensity,
            "peptides": peptides,
            "numerator_replicates": top,
            "denominator_replicates": bottom,
            "contaminant": proteins.contaminant,
        }
        verdicts.append(Verdict(table, sides, chosen is not None, result.freedom, masks))
    if len({sample.condition for sample in layout.samples} - {layout.reference}) > 2:
        p_value = _any_change(proteins, profiles, fit, intensity, layout, contrasts, verdicts)
        for verdict in verdicts:
            verdict.columns.update(zip(ANY_CHANGE, (p_value, benjamini_hochberg(p_value)), strict=True))
    return verdicts


def _any_change(
    proteins: Proteins, profiles: Profiles, fit: Contrasts, intensity: np.ndarray, layout: Layout,
    contrasts: list[Contrast], verdicts: list[Verdict],
) -> np.ndarray:  # fmt: skip
    """One p-value for all conditions. An absence has no value to enter the F-test, so it counts as a further test."""
    columns = columns_of(layout)
    factors = [variance_factor(layout, each.numbers(layout)) for each in contrasts if each.test == "moderated_t"]
    if not factors:
        return np.full(len(intensity), np.nan)
    reference = np.array(layout.conditions)[columns.condition] == layout.reference
    alike = columns._replace(condition=1 * reference).fit(profiles.log2, [])
    # As much as gives a change between two conditions the shared error.
    replicates = np.isfinite(profiles.log2[:, ~reference]).sum(axis=1) / (alike.freedom - fit.freedom + 1)
    shared = _SHARED_LOG2_ERROR**2 * replicates / 2
    tests = [any_change_p_values(fit, alike, intensity, proteins.peptides_in(~reference), max(factors), shared)]
    for table in (verdict.columns for verdict in verdicts):
        tests.append(np.where(np.isnan(table["log2_fold_change"]), table["p_value"], np.nan))
    return np.minimum(np.fmin.reduce(tests) * np.isfinite(tests).sum(axis=0), 1)


def _with_ceilings(fit: Contrasts, number: int, bounds: Bounds) -> Contrasts:
    """One contrast of the fit, in which ceilings stand in where no measured values give a change."""
    linked = np.isfinite(fit.log2_fold_change[[number]])
    return fit._replace(
        log2_fold_change=np.where(linked, fit.log2_fold_change[number], bounds.log2_change),
        unit_variance=np.where(linked, fit.unit_variance[number], bounds.unit_variance),
        own_error=np.where(linked, fit.own_error[number], 0),
    )


def _with_label_error(result: Significance, moves: np.ndarray, normalised_on: np.ndarray) -> Significance:
    """`moves` (2, proteins) are those of the changes under a poorer and a better label.

    Normalisation takes out what they do to an unchanged protein, so they widen the intervals and leave the test alone.
    """
    if (known := normalised_on & np.isfinite(moves[0])).any():
        moves = moves - np.median(moves[:, known], axis=1, keepdims=True)
    moves, change = np.nan_to_num(moves), result.log2_fold_change
    low = change - np.hypot(change - result.ci_low, moves.min(axis=0, initial=0))
    return result._replace(ci_low=low, ci_high=change + np.hypot(result.ci_high - change, moves.max(axis=0, initial=0)))


def _unlinked_cases(
    bounds: Bounds, measured: tuple[np.ndarray, np.ndarray], found: list[np.ndarray], ceiled: np.ndarray
) -> list[np.ndarray]:
    """Only in the numerator, only in the denominator, and not linked.

    A condition in which a peptide was `found` may have no `measured` value: either its signals were strays, which
    leaves the protein `ceiled`, or they could not be compared with any other.
    """
    bounded = np.isfinite(bounds.log2_change)
    only = [np.where(bounded, bounds.absent[1 - side], measured[side] & ~found[1 - side]) for side in (0, 1)]
    return [*only, found[0] & found[1] & (measured[0] | measured[1] | ~ceiled)]


def _count(proteins: Proteins, peptides: np.ndarray) -> np.ndarray:
    return np.bincount(proteins.of_peptide[peptides], minlength=len(proteins.steady))


def _peptides(proteins: Proteins, seen: np.ndarray, masks: list[np.ndarray], bounds: Bounds) -> np.ndarray:
    """Those that both conditions have; failing that, the poorer condition's; for a bound, the one condition's."""
    top, bottom = ((proteins.peptide_seen[:, mask] & seen[:, mask][proteins.of_peptide]).any(axis=1) for mask in masks)
    both, counts = _count(proteins, top & bottom), np.array([_count(proteins, top), _count(proteins, bottom)])
    one_sided = bounds.absent.any(axis=0) | (counts.min(axis=0) == 0)
    return np.select([one_sided, both > 0], [counts.max(axis=0), both], counts.min(axis=0))


def _centre_error(steady_log2_change: np.ndarray, method: Normalisation) -> float:
    known = steady_log2_change[np.isfinite(steady_log2_change)]
    if method == "proteins":
        return median_error(known)
    return 0.0 if method == "none" else find_centre(known).log2_error


def _chosen_null(measured: np.ndarray, proteins: Proteins, sides: Sides, method: Normalisation) -> np.ndarray | None:
    """The proteins to judge against without replicates, where it would be wrong to take them all."""
    known = np.isfinite(measured) & ~proteins.contaminant
    named = np.isfinite(measured) & proteins.steady & (method == "proteins")
    majority = 2 * (np.abs(measured[known]) <= np.log2(UNCHANGED_FOLD)).sum() >= known.sum()
    if named.sum() >= MIN_CHOSEN_FOR_A_NULL and (sides.lopsided or not majority):
        return named
    quiet = known & (measured < 0 if sides.up > sides.down else measured > 0)
    return quiet if sides.lopsided and method != "none" and 2 * quiet.sum() >= MIN_PROTEINS_FOR_A_NULL else None


def _with_absences(result: Significance, bounds: Bounds, peptides: np.ndarray) -> tuple[Significance, np.ndarray]:
    """An absence opens the interval on its side. Also returns where it goes against what the other replicates show."""
    bounded = np.isfinite(bounds.log2_change)
    tested = np.isfinite(result.p_value)
    # Whatever makes a peptide stray from its protein, such as a wrong identification, does so in every replicate.
    doubt = np.where(bounded, np.maximum(bounds.doubt, STRAY_SHARE ** peptides.astype(float)), 0)
    open_below, open_above = (bounds.absent & bounded) | bounds.patchy | bounds.rare
    # A change away from the open end might be undone by what was not seen.
    void = (open_below & (result.log2_fold_change > 0)) | (open_above & (result.log2_fold_change < 0))
    p_value = np.maximum(result.p_value, np.where(void, 1, doubt))
    low, high = np.where(open_below, -np.inf, result.ci_low), np.where(open_above, np.inf, result.ci_high)
    no_interval = ~tested | (doubt > 0.05) | (open_below & open_above)
    sign, limit = np.array([[-1], [1]]), np.log2(UNCHANGED_FOLD)
    toward = (sign * result.log2_fold_change > limit) & ~(sign * np.array([result.ci_high, result.ci_low]) < -limit)
    disagree = bounds.absent.all(axis=0) | (bounds.patchy & ~toward).any(axis=0)
    p_value[disagree] = np.nan
    low[no_interval] = high[no_interval] = np.nan
    change = np.where(bounded | disagree, np.nan, result.log2_fold_change)
    return Significance(change, low, high, p_value, benjamini_hochberg(p_value), result.freedom), disagree
