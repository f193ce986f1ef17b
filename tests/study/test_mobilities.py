"""Runs' mobilities on one scale, and where an ion is expected."""

from dataclasses import replace

import numpy as np
import pytest

from tests.study.test_matching import features_of
from tppquant.study.mobilities import align_mobilities, counting_little, mobility_outliers

PEAK_SD, IONS = 0.006, 900
TRUE = np.random.default_rng(0).uniform(0.7, 1.3, IONS)


def features_at(*runs, area=1.0):
    """Each run is its ions and their mobilities."""
    ion, mobility = map(np.concatenate, zip(*runs, strict=True))
    run = np.repeat(np.arange(len(runs)), [len(each) for each, _ in runs])
    features = features_of(run, ion, np.zeros(len(ion)))
    areas = replace(features.areas, mobility=mobility, area=np.ones((len(ion), 1)) * np.reshape(area, (-1, 1)))
    return replace(features, areas=replace(areas, area_low=0.9 * areas.area, area_high=1.1 * areas.area))


def aligned(*runs, peak_sds=None, area=1.0):
    return align_mobilities(features_at(*runs, area=area), peak_sds or [PEAK_SD] * len(runs), IONS)


def seen(start, stop, offset=0.0, slope=1.0, strays=0.0):
    rng, ion = np.random.default_rng([start, stop]), np.arange(start, stop)
    elsewhere = (rng.random(len(ion)) < strays) * rng.uniform(0.02, 0.1, len(ion))
    return ion, offset + slope * (TRUE[ion] + rng.normal(0, 0.001, len(ion)) + elsewhere)


def test_an_offset_and_a_slope_are_learnt_through_other_conformers_and_a_fraction_between():
    scales = aligned(seen(0, 400), seen(300, 650, 0.02, strays=0.2), seen(600, 900, -0.05, 1.04))
    first = np.arange(300)
    assert scales[2].expected(first) == pytest.approx(-0.05 + 1.04 * TRUE[first], abs=0.005)
    assert scales[0].expected(np.arange(650, 900)) == pytest.approx(TRUE[650:], abs=0.005)
    assert scales[1].sd == pytest.approx(0.001 * 2**0.5, rel=0.35)


def test_a_few_shared_ions_give_an_offset_alone_and_fewer_give_nothing():
    scales = aligned(seen(0, 100), seen(94, 150, 0.03), seen(147, 200))
    assert set(scales) == {0, 1} and scales[1].slope == 1 and scales[1].offset == pytest.approx(0.03, abs=0.002)


def test_another_unit_is_converted():
    scales = aligned(seen(0, 300), seen(100, 350, 2.0, 25.0), peak_sds=[PEAK_SD, 25 * PEAK_SD])
    assert scales[1].expected(np.arange(100)) == pytest.approx(2 + 25 * TRUE[:100], abs=0.12)
    assert scales[0].expected(np.arange(300, 350)) == pytest.approx(TRUE[300:350], abs=0.005)


def test_runs_whose_mobilities_are_unrelated_or_missing_lend_none():
    ion = np.arange(200)
    unrelated, missing = (ion, TRUE[::-1][ion]), (np.arange(400), np.full(400, np.nan))
    runs = seen(0, 150), seen(0, 140), unrelated, missing, (ion, unrelated[1] + 0.01)
    scales = aligned(*runs, peak_sds=[PEAK_SD, PEAK_SD, PEAK_SD, None, PEAK_SD])
    assert set(scales) == {0, 1, 2, 4}
    assert np.isnan(scales[0].expected(np.arange(150, 400))).all()
    assert scales[4].expected(ion) == pytest.approx(unrelated[1] + 0.01, abs=1e-5)


@pytest.mark.parametrize(
    ("apart", "areas", "expected"), [((0, 0, 0.05, 0.05), (1, 1, 2, 1), 0.05), ((0, 0, 0, 0.05), (1, 1, 1, 9), 0)]
)
def test_an_ion_is_expected_as_the_commoner_conformer_or_else_the_larger_and_never_between(apart, areas, expected):
    ion = np.arange(50)
    scale = aligned(*((ion, TRUE[ion] + each * (ion == 0)) for each in apart), area=np.repeat(areas, 50))[0]
    assert scale.expected(ion[:1]) == pytest.approx(TRUE[0] + expected, abs=1e-5)
    other = np.array([TRUE[0] + 0.05 - expected])
    assert scale.distances(ion[:1], other)[0] == pytest.approx([0.05, 0], abs=1e-5)


def test_an_area_from_another_conformer_than_most_runs_have_is_marked_and_may_be_far_too_low():
    ion = np.arange(50)
    runs = (ion, TRUE[ion]), (ion, TRUE[ion] + 0.03 + 0.04 * (ion == 7)), (ion, TRUE[ion] - 0.02 + 0.004 * (ion == 9))
    features = features_at(*runs)
    outlier = mobility_outliers(features, aligned(*runs), 3)
    assert np.flatnonzero(outlier).tolist() == [57]
    doubted = counting_little(features, outlier, outlier & False)
    assert doubted.used.all() and (doubted.areas.area == 1).all()
    assert doubted.areas.area_high[56:58, 0] == pytest.approx([1.1, 4.4])
