"""From ratios to half-lives, on made-up numbers whose answers follow from arithmetic."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tppquant.kinetics.checks import shares_at_odds
from tppquant.kinetics.curves import fit_curves
from tppquant.kinetics.half_lives import difference, half_life_table
from tppquant.kinetics.points import Peptides, Points, replaced_shares
from tppquant.kinetics.pool import Forms, estimate_pool, pure_pool
from tppquant.kinetics.series import Series
from tppquant.ratio.areas import Estimates
from tppquant.status import Status

HOURS = (2.0, 8.0, 24.0, 72.0)


def series_at(hours):
    zeros, names = np.zeros(len(hours), int), np.array(list(map(str, hours)), object)
    return Series(None, np.arange(len(hours)), names, [""], zeros, names, np.array(hours, float), zeros + 1, zeros, [0])


def ratios_of(values, fold=1.1):
    """Beyond 1:100 a ratio is a bound."""
    values = np.array(values, float)
    status = np.select([values < 0.01, values > 100], [Status.LIGHT_ONLY, Status.HEAVY_ONLY], 0).astype(np.uint8)
    low, high = np.choose(status, [values / fold, 0, 100]), np.choose(status, [values * fold, 0.01, np.inf])
    return Estimates(status, np.where(status, np.nan, values), low, high)


def curves_of(new_to_old, hours, protein):
    """From a list of ratios for each peptide, with NaN where it was not seen."""
    count, series, seen = len(new_to_old), series_at(hours), ~np.isnan(new_to_old)
    peptides = Peptides(None, np.arange(count), protein, np.ones((count, 1), int), np.zeros(count, int))
    points = Points(*np.nonzero(seen), None, np.ones(seen.sum()), ratios_of(np.array(new_to_old)[seen]))
    pool = pure_pool(len(hours), 1)
    return series, points, fit_curves(series, peptides, protein.max() + 1, points, pool, np.zeros(len(hours)))


def one_protein(new_to_old, hours=HOURS, growth_per_hour=0.0):
    """Its row of the table."""
    curves = curves_of(new_to_old, hours, np.zeros(len(new_to_old), int))[2]
    table = half_life_table(curves.protein_rates, np.array([growth_per_hour]))
    return {name: column[0] for name, column in (table | {"quality": curves.quality, "r2": curves.r_squared}).items()}


def ideal(half_life_hours, hours=HOURS):
    return 2 ** np.minimum(np.array(hours) / half_life_hours, 99) - 1


def test_one_to_one_at_one_time_is_that_half_life():
    found = one_protein([[1.0]], (10.0,))
    assert found["half_life_hours"] == pytest.approx(10) and found["ci_low"] < 9.4 < 10.7 < found["ci_high"]
    assert found["rate_per_hour"] == pytest.approx(np.log(2) / 10) and np.isnan(found["r2"])


@given(st.floats(1, 1000))
def test_an_exact_curve_gives_its_half_life_whatever_a_stray_peptide_shows(hours):
    found = one_protein([ideal(hours)] * 3 + [ideal(hours * 5)])
    assert found["half_life_hours"] == pytest.approx(hours, rel=0.02)


def test_r_squared_is_that_of_the_shares_and_the_origin():
    found = one_protein([[0.3 / 0.7, 0.45 / 0.55]] * 3, (10, 20))
    shares, curve = np.array([0, 0.3, 0.45]), 1 - 0.5 ** (np.array([0, 10, 20]) / found["half_life_hours"])
    assert found["r2"] == pytest.approx(1 - np.sum((shares - curve) ** 2) / (3 * shares.var()))


def test_bounds_outvote_a_chance_signal():
    assert one_protein([[0, 0, 0, 0], [0, 0, 0, 0], [0.5, 0, 0, 0]])["status"] == "too_slow"


@pytest.mark.parametrize(
    ("half_life", "hours", "status"),
    [(0.1, HOURS, "too_fast"), (1e5, HOURS, "too_slow"), (100, (1, 1000), "between_times")],
)
def test_beyond_the_times_there_are_bounds(half_life, hours, status):
    found = one_protein([ideal(half_life, hours)] * 2, hours)
    assert found["status"] == status and np.isnan(found["half_life_hours"])
    assert found["ci_low"] < half_life < found["ci_high"]


def test_a_protein_that_is_half_new_at_every_time_has_no_half_life():
    found = one_protein([[1, 1, 1, 1]] * 5)
    assert found["status"] == "poor_fit" and np.isnan([found["half_life_hours"], found["ci_low"]]).all()


@pytest.mark.parametrize("crowd", [10, 40])
def test_the_many_peptides_of_one_time_do_not_outvote_two_other_times(crowd):
    early, late = [*ideal(10, (3, 12)), np.nan], [np.nan, np.nan, *ideal(140, (48,))]
    found = one_protein([early] * 2 + [late] * crowd, (3, 12, 48))
    assert found["status"] == "poor_fit" and found["quality"] == pytest.approx(3 / 7)


@given(st.integers(3, 30), st.integers(3, 30))
def test_two_times_that_contradict_each_other_give_no_half_life(early, late):
    ratios = [[*ideal(10, (12,)), np.nan]] * early + [[np.nan, *ideal(140, (48,))]] * late
    assert np.isnan(one_protein(ratios, (12, 48))["half_life_hours"])


@given(st.integers(0, 3), st.integers(0, 40), st.sampled_from([0.2, 5]))
def test_only_the_odd_sample_is_at_odds_and_by_its_share_of_odd_proteins(sample, odd, fold):
    hours, ratios = (4, 8, 16, 32), np.tile(ideal(30, (4, 8, 16, 32)), (40, 1))
    ratios[:odd, sample] = ideal(30 * fold, hours)[sample]
    shares = shares_at_odds(*curves_of(ratios, hours, np.arange(40)))
    assert shares == pytest.approx(np.eye(4)[sample] * odd / 40)


def test_a_few_proteins_say_nothing_about_a_sample():
    assert np.isnan(shares_at_odds(*curves_of([[1, 1, 1, 1]] * 5, HOURS, np.arange(5)))).all()


def test_a_trace_of_old_label_is_no_slow_rate():
    assert one_protein([[99, 99]] * 5, (24, 72))["status"] == "too_fast"


@pytest.mark.parametrize(
    ("loss_hours", "status", "hours"),
    [(12, "quantified", 24), (24, "too_slow", np.nan), (48, "slower_than_growth", np.nan)],
)
def test_growth_is_taken_out(loss_hours, status, hours):
    found = one_protein([ideal(loss_hours)] * 3, growth_per_hour=np.log(2) / 24)
    assert found["status"] == status and found["half_life_hours"] == pytest.approx(hours, rel=0.01, nan_ok=True)


def forms(replaced, pool, baseline, sites):
    """The amounts with 0, 1, ... new labels, by counting every way."""
    amounts = np.zeros(sites + 1)
    for way in product((0, 1), repeat=sites):
        for share, chance in ((replaced, pool), (1 - replaced, baseline)):
            amounts[sum(way)] += share * np.prod([chance if new else 1 - chance for new in way])
    return amounts


@given(st.floats(0.02, 0.98), st.floats(0.5, 1), st.floats(0, 0.1), st.integers(1, 3))
def test_the_replaced_share_is_found_under_any_pool(replaced, enrichment, baseline, sites):
    amounts, pool = forms(replaced, enrichment, baseline, sites), pure_pool(1, 1)
    pool.enrichment.share[:], pool.baseline.share[:] = enrichment, baseline
    ratio = Estimates(np.zeros(1, np.uint8), *np.full((3, 1), amounts[-1] / amounts[0]))
    assert replaced_shares(ratio, np.array([[sites]]), np.zeros(1, int), pool, np.ones(1))[1] == pytest.approx(replaced)


@pytest.mark.parametrize(("enrichment", "baseline"), [(0.8, 0), (0.9, 0.05), (1, 0.03)])
def test_mixed_forms_give_the_pool_and_the_starting_label(enrichment, baseline):
    area = np.array([forms(replaced, enrichment, baseline, 2) for replaced in np.linspace(0.02, 0.98, 40)])
    zeros = np.zeros(len(area), int)
    two = Forms(zeros, zeros, np.arange(len(area)), area, area + 1e-4, 1e4 * area)
    pool = estimate_pool(series_at([10]), 1, two.take(zeros[:0]), two, np.array([baseline > 0]))
    assert [pool.enrichment.share.item(), pool.baseline.share.item()] == pytest.approx(
        [enrichment, baseline], abs=0.003
    )


def half_lives(*rows):
    names = ("status", "half_life_hours", "ci_low", "ci_high")
    return {name: np.array(column) for name, column in zip(names, zip(*rows, strict=True), strict=True)} | {
        "peptides": np.full(len(rows), 5)
    }


def test_a_difference_has_both_errors_and_a_bound_counts_only_toward_its_open_end():
    ten = ("quantified", 10, 10 / 2**0.3, 10 * 2**0.3)
    top = half_lives(
        ("quantified", 10 * 2**0.5, 10 * 2**0.1, 10 * 2**0.9),
        ("too_slow", np.nan, 100, np.inf),
        ("too_slow", np.nan, 2, np.inf),
    )
    found = difference(top, half_lives(ten, ten, ten), np.full(3, 5), replicated=True)
    assert [column[0] for column in found[:4]] == pytest.approx([0.5, 0, 1, 0.05], abs=1e-9)
    assert found.p_value[1] < 1e-4 and found.change_ci_high[1] == np.inf and found.p_value[2] == 1
