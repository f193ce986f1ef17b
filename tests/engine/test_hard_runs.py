"""Sprays, detectors and columns that behave badly. The scans of a simulated run are changed after the fact."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from tests.support.simulated import loaded
from tppquant.engine.measure import measure
from tppquant.extract.clusters import Extractor
from tppquant.results.cautions import MAX_SPRAY_DRIFT
from tppquant.settings import Settings
from tppquant.status import Status

FLOOR = 1e4  # the simulator's


def with_intensity(scans, intensity, floor=FLOOR):
    kept = intensity >= floor
    before = np.r_[0, np.cumsum(kept)]
    peaks = {"mz": scans.mz[kept], "intensity": intensity[kept].astype("f4")}
    return replace(scans, starts=before[scans.starts], stops=before[scans.stops], **peaks)


def sprayed(scans, factors):
    return with_intensity(scans, scans.intensity * np.repeat(factors, scans.stops - scans.starts))


def holding(found, truth, status=(Status.QUANTIFIED,)):
    rows = np.isin(found.status, status) & np.isfinite(truth)
    return ((found.ci_low <= truth) & (truth <= found.ci_high))[rows]


def tenfold_bias(found, truth):
    rows = np.isclose(np.abs(np.log10(truth)), 1) & (found.value > 0)
    return np.median((np.log(found.value / truth) * np.log10(truth))[rows])


@pytest.mark.parametrize("left", [0.003, 0.3])
def test_partners_that_elute_apart_are_right_beside_a_gap_or_a_dip_in_the_spray(left):
    (scans, ions, labelling), truth = loaded("dimethyl")
    factors = np.where(np.arange(len(scans.seconds)) % 30 >= 26, left, 1.0)
    kept = np.interp(ions.seconds, scans.seconds, factors) == 1
    found = measure(sprayed(scans, factors), ions.take(kept), labelling, Settings()).areas.ratios()
    assert holding(found, truth[kept]).mean() > 0.92
    assert np.mean(np.abs(np.log(found.value / truth[kept])) < np.log(1.2)) > 0.85


def test_a_steady_spray_has_no_gap_and_a_failed_one_is_found_to_the_scan():
    (scans, _, labelling), _ = loaded("dimethyl")
    assert Extractor(scans, labelling).spray.factors.min() > 0.6
    failed = np.isin(np.arange(len(scans.seconds)), [60, 61, 62, 63, 100])
    factors = Extractor(sprayed(scans, np.where(failed, 0.003, 1)), labelling).spray.factors
    np.testing.assert_array_equal(factors == 0, failed)


def test_fewer_counted_ions_do_not_shrink_the_ratios():
    """Both are counted from scans that have lost the signal under their floor, so only their difference is known."""
    (scans, ions, labelling), truth = loaded("silac")
    biases = []
    for floors_per_ion in (2, 16):
        counts = np.random.default_rng(1).poisson(scans.intensity / (floors_per_ion * FLOOR))
        found = measure(with_intensity(scans, counts, floor=1), ions, labelling, Settings()).areas.ratios()
        assert holding(found, truth).mean() > 0.9
        biases.append(tenfold_bias(found, truth))
    assert biases[1] == pytest.approx(biases[0], abs=0.06)


@pytest.mark.parametrize(("threshold", "scale", "expected"), [(1, 55.0, 1), (3, 1.0, 1 / 3)])
def test_one_ions_height_is_read_from_the_weak_peaks(threshold, scale, expected):
    (scans, ions, labelling), _ = loaded("silac")
    counts = np.random.default_rng(1).poisson(scans.intensity / FLOOR)
    counted = with_intensity(scans, scale * counts, floor=scale * threshold)
    few = ions.take(np.arange(20))
    assert measure(counted, few, labelling, Settings()).model.ion_height == pytest.approx(expected)
    assert measure(scans, few, labelling, Settings()).model.ion_height == 0


def test_fronting_peaks_do_not_bend_the_ratios():
    arguments, truth = loaded("dimethyl", tailing=-0.5)
    measured = measure(*arguments, Settings())
    found = measured.areas.ratios()
    assert measured.model.tailing < -0.4
    for side in (truth < 1, truth > 1):
        assert abs(tenfold_bias(found.take(side), truth[side])) < 0.025


def test_a_deuterated_partner_is_found_where_it_has_left_the_light_peak():
    arguments, truth = loaded("dimethyl", peak_sigma_seconds=0.8, cycle_seconds=0.4, minutes=2)
    found = measure(*arguments, Settings()).areas.ratios()
    assert np.mean(np.abs(np.log(found.value / truth))[np.isfinite(truth)] < np.log(1.2)) > 0.85
    assert holding(found, truth, (Status.LIGHT_ONLY, Status.HEAVY_ONLY, Status.QUANTIFIED)).mean() > 0.92


def test_a_spray_that_wanders_widens_the_intervals_of_partners_that_elute_apart():
    (scans, ions, labelling), truth = loaded("dimethyl")
    drift = gaussian_filter1d(np.random.default_rng(1).normal(size=len(scans.seconds)), 2.5)
    wandering = sprayed(scans, np.exp(0.25 * drift / drift.std()))
    unsteady, steady = (measure(each, ions, labelling, Settings()) for each in (wandering, scans))
    assert steady.model.spray_drift < 0.02 < MAX_SPRAY_DRIFT < unsteady.model.spray_drift
    assert holding(unsteady.areas.ratios(), truth).mean() > 0.87  # the slowest part of it cannot be seen
