"""The study's report: its sums, and the page in a browser."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tppquant
from tests.support.reports import MARKUP, with_columns
from tests.support.simulated import QUICK, small_study
from tppquant.report.study_page import Series, correlations, replicate_series, study_report
from tppquant.results.cautions import Caution
from tppquant.study.contrasts import Contrast

expect = pytest.importorskip("playwright.sync_api", reason="no browser tests: Playwright is not installed").expect


@cache
def label_free():
    design = small_study("study-label-free", replicates=2) / "design.tsv"
    return tppquant.compare(design, settings=tppquant.Settings(label="none"), jobs=1)


@cache
def label_swap():
    return tppquant.compare(small_study("study-label-swap") / "design.tsv", **QUICK)


@given(st.integers(0, 2**32 - 1))
def test_correlations_are_those_of_pandas_despite_missing_values(seed):
    random = np.random.default_rng(seed)
    log2 = 25 + random.normal(size=12) + random.normal(size=(4, 12))
    log2[random.random(log2.shape) < 0.4] = np.nan
    found = correlations(log2, [Series("", "", sample, -1) for sample in range(4)])
    np.testing.assert_allclose(found, pd.DataFrame(log2.T).corr(min_periods=3), atol=1e-7)


def test_a_swapped_mixture_is_turned_the_same_way_as_its_forward_run():
    samples = {
        "sample": np.array(["a1", "b1", "b2", "a2"], object),
        "condition": np.array(["a", "b", "b", "a"], object),
        "mixture": np.array([0, 0, 1, 1]),
    }
    matrix = {f"log2_{name}": np.zeros(1) for name in samples["sample"]}
    series = replicate_series(replace(label_swap(), samples=samples, protein_matrix=matrix))
    assert series == [Series("b1/a1", "b/a", 1, 0), Series("b2/a2", "b/a", 2, 3)]
    change, first, second = np.array([[1.0, 0, -2, 0], [20, 25, 30, 22], [31, 21, 24, 28]])
    log2 = np.array([first, first + change, second + change, second])
    assert correlations(log2, series)[0, 1] == pytest.approx(1)


def test_the_volcano_agreement_and_alignment_can_be_explored(open_report):
    result = label_free()
    proteins = result.proteins
    page = open_report(study_report(result))
    expect(page.locator("#protein-name")).to_have_text(proteins["protein"][np.nanargmin(proteins["p_value"])])
    expect(page.locator("#volcano svg")).to_contain_text("log2 fold change, treated/control")
    page.focus("#volcano svg")
    page.keyboard.press("End")
    page.keyboard.press("Enter")
    highest = np.nanargmax(np.where(proteins["p_value"] >= 0, proteins["log2_fold_change"], np.nan))
    expect(page.locator("#protein-name")).to_have_text(proteins["protein"][highest])
    expect(page.locator("#protein-summary")).to_contain_text(f"log2 {proteins['log2_fold_change'][highest]:+.2f}")

    page.locator("#protein-table select").select_option("q < 0.05")
    expect(page.locator("#protein-table tr.opens")).to_have_count(int((proteins["q_value"] < 0.05).sum()))

    page.focus("#correlations svg")
    page.keyboard.press("End")
    page.keyboard.press("Enter")
    r = pd.DataFrame(result.protein_matrix)[["log2_treated_1", "log2_treated_2"]].corr().iloc[0, 1]
    expect(page.locator("#pair")).to_contain_text("treated_2 against treated_1")
    expect(page.locator("#pair .hint")).to_contain_text(f"r {r:.3f}")

    alignment = result.alignments[1]
    page.get_by_label("Run", exact=True).select_option(alignment.run)
    expect(page.locator("#anchors .hint")).to_contain_text(f"{len(alignment.anchor_seconds):,} identifications")


def test_a_labelled_study_compares_ratios(open_report):
    page = open_report(study_report(label_swap()))
    expect(page.locator("#pair h3")).to_have_text("treated_2/control_2 against treated_1/control_1")


def test_each_contrast_can_be_shown_and_one_without_replicates_is_marked(open_report):
    result = label_free()
    name = f"{MARKUP}/control"
    other = with_columns(result, "proteins", contrast=name, log2_fold_change=-3.0, p_value=np.nan, q_value=np.nan)
    proteins = {key: np.concatenate([result.proteins[key], other.proteins[key]]) for key in result.proteins}
    contrasts = [*result.contrasts, Contrast(MARKUP, "control", "none")]
    cautions = [Caution(f"No test for {name}", "", warning=True)]
    page = open_report(study_report(replace(result, proteins=proteins, contrasts=contrasts, cautions=cautions)))
    expect(page.locator(".warning")).to_contain_text(f"No test for {name}")
    page.get_by_label("Contrast").select_option(name)
    expect(page.locator("#protein-summary")).to_contain_text(f"{name} 0.125")
    expect(page.locator("#volcano")).to_contain_text("No protein was tested.")
    assert page.locator("#x").count() == 0


def test_a_study_with_nothing_to_compare_or_align_says_so(open_report):
    result = label_free()
    samples = {name: column[:1] for name, column in result.samples.items()}
    page = open_report(study_report(replace(result, contrasts=[], alignments=[], samples=samples)))
    for words in ("there is no contrast", "only one sample", "No runs were aligned"):
        expect(page.locator("main")).to_contain_text(words)


def test_a_bound_is_shown_among_the_changed_beside_the_distribution(open_report):
    result = label_free()
    row = {"status": "only_in_denominator", "log2_fold_change": np.nan, "ci_low": -np.inf, "ci_high": -5.0}
    proteins = {name: column.copy() for name, column in result.proteins.items()}
    proteins["q_value"][:] = 1
    for name, value in (row | {"p_value": 1e-30, "q_value": 1e-28}).items():
        proteins[name][0] = value
    page = open_report(study_report(replace(result, proteins=proteins)))
    expect(page.locator(".tiles")).to_contain_text("0 up, 1 down")
    expect(page.locator("#protein-table tbody tr").first).to_contain_text("< \N{MINUS SIGN}5.00")
    expect(page.locator("#protein-summary")).to_contain_text("treated/control under 0.031")
    expect(page.locator("#volcano .hint")).to_contain_text("drawn at its bound")
    assert page.locator("#distribution rect").count() > 3
