from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from tppquant.rollup.linear import fit_contrasts
from tppquant.rollup.significance import any_change_p_values, benjamini_hochberg, empirical_null_test, moderated_test

THREE_AND_THREE = np.repeat([0, 1], 3)
ONE_BLOCK = np.zeros(6, int)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=30))
def test_q_values_are_scipys_and_skip_untested_proteins(p_values):
    q_values = benjamini_hochberg(np.array([np.nan, *p_values]))
    assert np.isnan(q_values[0])
    assert q_values[1:] == pytest.approx(stats.false_discovery_control(p_values))


def test_one_protein_gets_students_test_with_missing_values_left_out():
    control, treated = [20.1, 19.7, 20.4], [21.0, 21.6]
    fit = fit_contrasts(np.array([[*control, np.nan, *treated]]), THREE_AND_THREE, ONE_BLOCK, [(1, 0)])
    (result,) = moderated_test(fit, np.ones(1), np.ones(1))
    expected = stats.ttest_ind(treated, control)
    assert result.p_value[0] == pytest.approx(expected.pvalue)
    assert (result.ci_low[0], result.ci_high[0]) == pytest.approx(expected.confidence_interval())


def test_mixtures_give_the_paired_test():
    control, treated = [20.1, 15.7, 24.4], [21.0, 16.8, 25.1]
    fit = fit_contrasts(np.array([control + treated]), THREE_AND_THREE, np.tile([0, 1, 2], 2), [(1, 0)])
    (result,) = moderated_test(fit, np.ones(1), np.ones(1))
    assert result.p_value[0] == pytest.approx(stats.ttest_rel(treated, control).pvalue)


def test_conditions_are_linked_through_a_common_reference_and_only_so():
    values = np.array([[10, 11, 20, 23], [10, 11, np.nan, 23], [np.nan] * 4])
    fit = fit_contrasts(values, np.array([0, 1, 0, 2]), np.array([0, 0, 1, 1]), [(2, 1)])
    assert fit.log2_fold_change[0] == pytest.approx([2, np.nan, np.nan], nan_ok=True)


def test_moderated_p_values_are_uniform_and_find_more_than_students():
    rng = np.random.default_rng(1)
    peptides = rng.integers(1, 12, 4000)
    sd = 0.4 / np.sqrt(peptides) * np.sqrt(6 / rng.chisquare(6, 4000))
    values = rng.normal(0, sd[:, None], (4000, 6))
    values[:400, 3:] += 0.7
    (result,) = moderated_test(fit_contrasts(values, THREE_AND_THREE, ONE_BLOCK, [(1, 0)]), rng.random(4000), peptides)
    assert stats.kstest(result.p_value[400:], "uniform").pvalue > 0.01
    plain = stats.false_discovery_control(stats.ttest_ind(values[:, 3:], values[:, :3], axis=1).pvalue)
    assert (result.q_value[:400] < 0.05).sum() > 1.3 * (plain[:400] < 0.05).sum()


def test_the_empirical_null_asks_more_of_weak_proteins_with_few_peptides():
    rng = np.random.default_rng(2)
    peptides, intensity = rng.integers(1, 12, 2000), rng.random(2000)
    ratios = rng.normal(0, 0.3 / np.sqrt(peptides) * (1.5 - intensity))
    peptides[:2], intensity[:2], ratios[:2] = (1, 11), (0.05, 0.95), 0.8
    result = empirical_null_test(ratios, intensity, peptides)
    assert result.p_value[0] > 0.03
    assert result.p_value[1] < 1e-4
    assert not (result.q_value[2:] < 0.05).any()
    assert 0.01 < (result.p_value[2:] < 0.1).mean() < 0.1
    unsure = empirical_null_test(ratios, intensity, peptides, log2_error=np.full(2000, 0.8))
    assert unsure.p_value[1] > 0.3


def test_a_handful_of_proteins_makes_no_null():
    result = empirical_null_test(np.linspace(-1, 1, 10), np.ones(10), np.ones(10))
    assert np.isnan(result.p_value).all()


@pytest.mark.parametrize(("design", "block"), [("unpaired", ONE_BLOCK), ("paired", np.tile([0, 1, 2], 2))])
def test_the_moderated_test_is_limmas(design, block):
    """The figures are limma 3.54's `topTable(eBayes(lmFit(values, ~ b [+ mixture])), 2, confint = TRUE)`.

    The values have no wild protein, and variances that differ clearly; otherwise ours is the more cautious on purpose.
    """
    limma = np.genfromtxt(Path(__file__).parents[2] / "fixtures" / "limma.tsv", names=True)
    values = np.column_stack([limma[name] for name in limma.dtype.names[:6]])
    alike = np.ones(len(values))
    (result,) = moderated_test(fit_contrasts(values, THREE_AND_THREE, block, [(1, 0)]), alike, alike)
    assert result.log2_fold_change == pytest.approx(limma[f"{design}_change"], abs=1e-4)
    assert result.ci_low == pytest.approx(limma[f"{design}_low"], abs=1e-3)
    assert result.p_value == pytest.approx(limma[f"{design}_p"], rel=2e-3)


def test_blocks_changes_of_changes_and_the_test_of_any_change_are_limmas():
    """limma 3.54 with `~ condition + batch`: its second coefficient, `genotype:drug`, and the F-test of the conditions.

    For a protein with a missing value, limma's F takes the coefficients' correlations from the whole design.
    """
    limma = np.genfromtxt(Path(__file__).parents[2] / "fixtures" / "limma-blocks.tsv", names=True)
    values = np.column_stack([limma[name] for name in limma.dtype.names[:12]])
    condition, block, alike = np.repeat(range(4), 3), np.zeros(12, int), np.ones(len(values))
    batches = np.eye(3)[np.tile(range(3), 4)]
    fit = fit_contrasts(values, condition, block, [(1, 0), (3, 2, 1, 0)], factors=batches)
    for name, result in zip(("pair", "interaction"), moderated_test(fit, alike, alike), strict=True):
        assert result.log2_fold_change == pytest.approx(limma[f"{name}_change"], abs=1e-4)
        assert result.ci_low == pytest.approx(limma[f"{name}_low"], abs=1e-3)
        assert result.p_value == pytest.approx(limma[f"{name}_p"], rel=2e-3)
    p_value = any_change_p_values(fit, fit_contrasts(values, block, block, [], factors=batches), alike, alike)
    whole = np.isfinite(values).all(axis=1)
    assert p_value[whole] == pytest.approx(limma["any_p"][whole], rel=2e-3)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(0, 10**6))
def test_any_design_with_gaps_gives_what_plain_least_squares_does(seed):
    rng = np.random.default_rng(seed)
    condition, block, factors = np.arange(16) % 3, rng.integers(0, 3, 16), np.eye(3)[rng.integers(0, 3, 16)]
    values = np.where(rng.random(16) < 0.15, np.nan, rng.normal(20, 1, 16))
    fit, seen = fit_contrasts(values[None], condition, block, [(2, 0)], factors=factors), np.isfinite(values)
    model = np.hstack([np.eye(3)[condition], np.eye(3)[block], factors])[seen]
    effects, _, rank, _ = np.linalg.lstsq(model, values[seen])
    assert fit.freedom[0] == seen.sum() - rank
    assert (fit.condition_effect + fit.block_effect)[0, seen] == pytest.approx(model @ effects)
    estimable = np.linalg.matrix_rank(np.vstack([model, np.eye(9)[2] - np.eye(9)[0]])) == rank
    assert fit.log2_fold_change[0, 0] == pytest.approx(effects[2] - effects[0] if estimable else np.nan, nan_ok=True)


def test_replicates_that_agree_by_luck_are_no_surer_than_their_values():
    values, error = np.array([[20, 20.01, 20, 21, 21, 21.01]]), np.full((1, 6), 0.6)
    fit = fit_contrasts(values, THREE_AND_THREE, ONE_BLOCK, [(1, 0)], error)
    (result,) = moderated_test(fit, np.ones(1), np.ones(1))
    assert result.ci_high[0] - 1 == pytest.approx(0.6 * np.sqrt(2 / 3) * stats.t.ppf(0.975, 4))


def test_a_protein_that_scatters_wildly_borrows_no_precision_from_the_others():
    values = np.random.default_rng(3).normal(0, 0.1, (2000, 6))
    values[0, 3:] = 0, -3, -3
    alike = np.ones(2000)
    (result,) = moderated_test(fit_contrasts(values, THREE_AND_THREE, ONE_BLOCK, [(1, 0)]), alike, alike)
    assert result.p_value[0] == pytest.approx(stats.ttest_ind(values[0, 3:], values[0, :3]).pvalue)
