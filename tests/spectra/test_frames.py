"""Packed mobility frames, against their own points summed in plain numpy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tppquant.extract.frame_sums import Windows, mobilograms, window_sums
from tppquant.pipeline.steps.load import load_spectra
from tppquant.spectra.frame_peaks import Spread, estimate_spread, pick_peaks
from tppquant.spectra.frames import FrameStore, packed
from tppquant.spectra.scans import Scans

SPREAD = Spread(10.0, 0.007, True)


def stored(*frames):
    store = FrameStore()
    for points in frames:
        store.add(packed(*points))
    return store.whole()


def as_scans(frames):
    count = len(frames.frames)
    return Scans(np.arange(count, dtype=float), *[np.zeros(count)] * 7, frames=frames, spread=SPREAD)


def scattered(seed, count=3000):
    rng = np.random.default_rng(seed)
    return rng.uniform(700, 701, count), rng.lognormal(4, 1, count), rng.uniform(0.6, 1.6, count)


def peak(rng, mz, mobility, ions, sd_ppm=14.0, sd_mobility=0.009):
    return mz * rng.normal(1, 1e-6 * sd_ppm, ions), np.full(ions, 50.0), rng.normal(mobility, sd_mobility, ions)


def joined(*parts):
    return [np.concatenate(each) for each in zip(*parts, strict=True)]


@given(st.integers(0, 1000))
def test_a_point_is_kept_to_1_ppm_a_thousandth_in_mobility_and_2_percent(seed):
    rng = np.random.default_rng(seed)
    mz = 100 * np.cumprod(1 + rng.uniform(1e-5, 0.02, 200))
    intensity, mobility, order = rng.uniform(9, 18_556, 200), rng.uniform(0.6, 1.6, 200), rng.permutation(200)
    found = stored(scattered(seed, 5), (mz[order], intensity[order], mobility[order])).points(1)
    found = [each[np.argsort(found[0])] for each in found]
    assert found[0] == pytest.approx(mz, rel=1.001e-6)
    assert found[1] == pytest.approx(intensity, rel=0.02) and found[2] == pytest.approx(mobility, abs=0.001)


@given(st.lists(st.tuples(*[st.floats()] * 3), max_size=30))
def test_any_values_give_sound_points(values):
    frames = stored(np.array(values).reshape(-1, 3).T)
    mz, intensity, mobility = frames.points(0)
    assert np.isfinite([mz, intensity, mobility]).all() and (mz > 0).all() and (intensity >= 0).all()
    assert np.isfinite(pick_peaks(frames, 0, estimate_spread(frames), 0, None).mz).all()


@given(st.integers(0, 1000), st.floats(699.9, 701.1), st.floats(0.5, 1.6))
def test_a_window_holds_the_points_that_lie_in_it(seed, mz, lowest):
    frames, one = stored(scattered(seed), scattered(seed + 1, 0), scattered(seed + 2)), np.ones(1, int)
    limits = np.array([[lowest, lowest + 0.2]])
    windows = Windows(0 * one, 3 * one, one, np.array([[mz]]), np.array([[-4.0]]), np.array([[9.0]]), limits)
    sums, along = (
        window_sums(as_scans(frames), windows),
        mobilograms(as_scans(frames), windows, 0.01, 21, np.ones((1, 3))),
    )
    for row in range(3):
        own_mz, intensity, mobility = frames.points(row)
        off_ppm = 1e6 * np.log(own_mz / mz)
        weight = intensity * (
            (off_ppm > -29) & (off_ppm < 34) & (mobility >= limits[0, 0]) & (mobility <= limits[0, 1])
        )
        assert sums.intensity[0, 0, row] == pytest.approx(weight.sum(), rel=1e-5)
        assert sums.error_ppm[0, 0, row] == pytest.approx(weight @ off_ppm / (weight.sum() + 1e-30), abs=1e-3)
    assert along.sum() == pytest.approx(sums.intensity.sum(), rel=1e-5)


def test_peaks_part_by_either_axis_and_a_flank_is_no_peak():
    rng, places = np.random.default_rng(1), [(700, 1.0, 5000), (700.0002, 1.05, 300), (700.08, 1.0, 300)]
    peaks = pick_peaks(stored(joined(*(peak(rng, *each, 10, 0.007) for each in places))), 0, SPREAD, 200, None)
    order = np.lexsort((peaks.mobility.round(2), peaks.mz.round(2)))
    mz, mobility, ions = np.array(places).T
    assert peaks.mz[order] == pytest.approx(mz, rel=2e-6) and peaks.mobility[order] == pytest.approx(
        mobility, abs=0.002
    )
    assert peaks.intensity[order] == pytest.approx(50 * ions * 0.954 * 0.988, rel=0.05)  # within 2 and 2.5 sd


@pytest.mark.parametrize("strays", [0, 100_000])
def test_the_spread_of_the_ions_is_learnt(strays):
    rng = np.random.default_rng(2)
    around = rng.uniform(600, 700, strays), np.full(strays, 49.0), rng.uniform(0.8, 1.2, strays)
    points = joined(around, *(peak(rng, mz, 1.0, 80) for mz in np.linspace(600, 700, 150)))
    assert estimate_spread(stored(points)) == pytest.approx((14, 0.009, True), rel=0.12)


def test_centroids_with_a_mean_mobility_are_not_taken_for_single_ions():
    rng = np.random.default_rng(3)
    spread = estimate_spread(
        stored((rng.uniform(400, 1400, 4000), rng.lognormal(6, 2, 4000), rng.uniform(0.7, 1.3, 4000)))
    )
    assert not spread.counted and spread.ppm >= 10 and spread.mobility > 0.004


def test_only_a_flat_top_is_a_ceiling():
    mz, intensity, mobility = scattered(4)
    assert stored((mz, intensity, mobility)).ceiling() == np.inf
    lower = mz, np.minimum(3 * intensity, 300), mobility
    assert stored((mz, np.minimum(intensity**2 / 50, 4000), mobility), lower).ceiling() == pytest.approx(
        4000, rel=0.003
    )


def test_the_real_frame_gives_the_same_points_and_peaks_from_its_folder_as_from_its_mzml(shared):
    folder, converted = (
        load_spectra(shared / "real/timstof-one-frame" / name).series[0] for name in ("diaPASEF.d", "diaPASEF.mzML")
    )
    assert folder.frames.frames["points"].tolist() == [205_921]
    assert folder.frames.ceiling() == pytest.approx(18_556, rel=0.003)
    for one, other in zip(folder.frames.points(0), converted.frames.points(0), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-9)
    assert len(folder.mz) > 300
    for name in ("mz", "intensity", "mobility"):
        np.testing.assert_allclose(getattr(folder, name), getattr(converted, name), rtol=1e-9)
