"""The matrix of each mixture's ratios, for studies whose changes are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tppquant
from tests.support.made_up_comparisons import comparison
from tests.support.made_up_studies import ABSENT
from tppquant.study.mixture_ratios import replicate_series

UP = {"B": {range(10): 2.0}}


def ratios(result):
    frame = pd.DataFrame(tppquant.ratio_matrix(result))
    return frame.set_index(frame["protein"].str[-3:].astype(int)).sort_index().filter(like="log2_")


def test_a_label_swap_points_the_same_way_and_the_mean_is_the_fold_change():
    result = comparison("A1+B1 B2+A2 A3+B3", UP | {"heavy": {range(120): 1.0}})
    table = ratios(result)
    assert list(table) == [f"log2_B_{n}_over_A_{n}" for n in (1, 2, 3)]
    assert np.allclose(table[:10].mean(), 2, atol=0.15) and np.allclose(table[10:].median(), 0, atol=0.05)
    mean = pd.DataFrame(tppquant.ratio_matrix(result)).filter(like="log2_").mean(axis=1)
    assert np.allclose(mean, result.proteins["log2_fold_change"], atol=1e-9)


def test_the_contrast_sets_the_direction():
    table = ratios(comparison("A1+B1 B2+A2", UP, contrasts=(("A", "B"),)))
    assert list(table) == ["log2_A_1_over_B_1", "log2_A_2_over_B_2"] and np.allclose(table[:10].mean(), -2, atol=0.15)


def test_a_triplex_has_three_ratios_that_add_up_and_two_series():
    result = comparison("A1+B1+C1 C2+A2+B2", UP | {"A": {range(20, 23): ABSENT}})
    table = ratios(result)
    assert list(table) == [f"log2_{a}_{n}_over_{b}_{n}" for a, b in ("BA", "CA", "CB") for n in (1, 2)]
    gap = table["log2_B_2_over_A_2"] + table["log2_C_2_over_B_2"] - table["log2_C_2_over_A_2"]
    assert gap.abs().max() < 1e-9 and table.loc[21].isna().tolist() == [True] * 4 + [False] * 2
    assert [each.name for each in replicate_series(result)] == ["B_1/A_1", "B_2/A_2", "C_1/A_1", "C_2/A_2"]


@pytest.mark.parametrize(("design", "common"), [("R+A1 R+A2 B1+R R+B2", "reference"), ("A1+P1 A2+P1 P1+B1 B2+P1", "P")])
def test_a_common_reference_is_always_the_denominator(design, common):
    result = comparison(design, UP, contrasts=(("B", "A"),))
    assert [each.group for each in replicate_series(result)] == [f"{name}/{common}" for name in "AABB"]
    values = pd.DataFrame(tppquant.ratio_matrix(result)).filter(like=f"_over_{common}_").to_numpy()
    assert np.allclose(values @ [-0.5, -0.5, 0.5, 0.5], result.proteins["log2_fold_change"], atol=1e-9)


def test_bounds_and_unlabelled_contaminants_are_empty():
    table = ratios(comparison("A1+B1 B2+A2", {"B": {range(3): ABSENT}, "heavy": {range(3, 6): -3.0}}))
    assert table[:6].isna().all(axis=None) and table[6:].notna().all(axis=None)


def test_what_has_no_ratios_says_so():
    label_free = comparison("A1 B1 A2 B2")
    assert [each.name for each in replicate_series(label_free)] == ["A_1", "A_2", "B_1", "B_2"]
    with pytest.raises(tppquant.TppquantError, match="a label-free study has no mixtures"):
        tppquant.ratio_matrix(label_free)
    with pytest.raises(tppquant.TppquantError, match="has no sites"):
        tppquant.ratio_matrix(replace(label_free, channels=("light", "heavy")), sites=True)
