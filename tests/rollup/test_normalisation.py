import numpy as np
import pytest

from tppquant.rollup.centre import intensity_shift, median_shift


def test_the_median_passes_over_missing_and_infinite_ratios():
    assert median_shift(np.array([np.nan, 1.0, 2.0, 9.0, np.inf])) == 2
    assert median_shift(np.array([np.nan])) == 0


def test_a_bend_with_intensity_is_found_among_changed_proteins():
    rng = np.random.default_rng(1)
    intensity = rng.uniform(15, 25, 3000)
    ratios = 0.01 * (intensity - 25) ** 2 + rng.normal(0, 0.1, 3000) + 2 * (rng.random(3000) < 0.15)
    assert intensity_shift(ratios, intensity, np.array([16.0, 20, 24])) == pytest.approx([0.81, 0.25, 0.01], abs=0.04)


def test_too_few_ratios_for_a_curve_give_their_median():
    assert intensity_shift(np.arange(5.0), np.arange(5.0), np.array([0.0, 4])) == pytest.approx([2, 2])
