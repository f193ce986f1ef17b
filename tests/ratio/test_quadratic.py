from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.exact_pairs import LARGE, Pair
from tppquant.ratio import quadratic
from tppquant.settings import Settings
from tppquant.status import Status


@given(st.floats(0.01, 100), st.floats(0.01, 2), st.floats(0.97, 1.03))
def test_the_right_root_is_chosen_on_both_sides_of_the_clusters_own_ratio(ratio, own, theory_error):
    peaks = np.array([[1.0], [own + ratio], [ratio * own]])
    # Roots that theory cannot tell apart are within its error of each other.
    assert quadratic.partial_ratio(*peaks, np.array([own * theory_error]))[0] == pytest.approx(ratio, rel=0.07)


def test_without_a_real_root_the_paper_takes_the_square_root():
    assert quadratic.partial_ratio(*np.array([[4.0], [3.0], [1.0], [0.5]]))[0] == pytest.approx(0.5)


@pytest.mark.parametrize("ratio", [0.1, 0.5, 1.0, 8.0])
@pytest.mark.parametrize("label", ["R=2.0067", "acetyl", "dimethyl-6", "mtraq-8", "icat"])
def test_any_shift(label, ratio):
    assert Pair(label, (1, ratio), LARGE).ratio("quadratic") == pytest.approx(ratio, rel=0.01)


def test_a_weak_partner_one_peak_away_is_lost_in_the_overlap_and_bounded():
    assert Pair("R=1.00335", (1, 1), LARGE).ratio("quadratic") == pytest.approx(1, rel=0.01)
    ratios = Pair("R=1.00335", (1, 0.1), LARGE).fit("quadratic").ratios()
    assert (ratios.status[0], ratios.ci_high[0] > 0.1) == (Status.LIGHT_ONLY, True)


def test_the_ratio_comes_from_the_peaks_and_not_from_the_theoretical_overlap():
    pair = Pair("mtraq", (1, 0.1), LARGE)
    clusters = pair.clusters()
    # Theory now overstates both clusters' fifth and later peaks by a tenth.
    later = clusters.step[:, None] - clusters.channel_step[..., None] >= 4
    wrong = replace(clusters, envelope=clusters.envelope * np.where(later, 1.1, 1.0))
    areas = quadratic.fit(wrong, pair.model(), Settings())
    assert areas.ratios().value[0] == pytest.approx(0.1, rel=0.03)


def test_a_third_peak_under_the_floor_still_has_the_overlap_removed():
    pair = Pair("mtraq", (1, 0.2), LARGE, floor=2.5e4)
    assert not pair.clusters().intensity[0, pair.clusters().step[0] >= 8].any()
    assert pair.ratio("quadratic") == pytest.approx(0.2, rel=0.05)


@pytest.mark.parametrize("ratio", [0.2, 5.0])
@pytest.mark.parametrize("integrate", ["sum", "weighted", "regression"])
def test_the_integrations_agree_on_exact_pairs_even_if_they_elute_apart(integrate, ratio):
    assert Pair("mtraq", (1, ratio), LARGE).ratio("quadratic", integrate=integrate) == pytest.approx(ratio, rel=0.005)
    apart = Pair("dimethyl", (1, ratio), lead_seconds=3.0, run_lead=0.75)
    assert apart.ratio("quadratic", integrate=integrate) == pytest.approx(ratio, rel=0.03)


@pytest.mark.parametrize(
    ("integrate", "expected"),
    [("sum", 8 / 7), ("weighted", (3 * 2 + 4 * 1 + 8 * 1) / 15), ("regression", (2 + 4 + 16) / 21)],
)
def test_each_integration_by_arithmetic(integrate, expected):
    pair = Pair("mtraq-8", (1, 1), seconds=(56.0, 57.0, 58.0))
    clusters = pair.clusters()
    traces = np.array([[1.0, 2.0, 4.0], [2.0, 2.0, 4.0]]) * 1e5
    clusters = replace(clusters, intensity=(clusters.envelope[0].T @ traces)[None].astype("f4"))
    areas = quadratic.fit(clusters, pair.model(), Settings(integrate=integrate, scans=1))
    assert areas.ratios().value[0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("scans", "window"),
    [
        ("xx..xxxAxxxxxxx..xx", (4, 14)),
        ("xxxxxxxA....xxx", (0, 14)),  # holes in the first ten seconds do not count
        ("x.x.x.x.x.x.Axxxxx", (4, 17)),
        ("A", (0, 0)),
    ],
)
def test_the_elution_ends_at_two_holes_in_a_row_or_five(scans, window):
    fitting, seconds = np.array([[scan != "." for scan in scans]]), 2.0 * np.arange(len(scans))[None]
    first, last = quadratic.elution_bounds(fitting, seconds, np.array([scans.index("A")]), np.array([len(scans)]))
    assert (first[0], last[0]) == window


def test_scans_in_which_neither_cluster_fits_are_left_out():
    pair = Pair("mtraq-8", (1, 2))
    clusters = pair.clusters()
    spoilt = clusters.intensity.copy()
    spoilt[0, np.isin(clusters.step[0], (1, 9)), clusters.anchor[0] + 2] += 2e7
    areas = quadratic.fit(replace(clusters, intensity=spoilt), pair.model(), Settings())
    assert areas.ratios().value[0] == pytest.approx(2, rel=0.005)
    spoilt[0, np.isin(clusters.step[0], (1, 9))] += 2e7
    assert quadratic.fit(replace(clusters, intensity=spoilt), pair.model(), Settings()).status[0] == Status.POOR_FIT
