"""Peak picking on drawn peaks whose positions and ion counts are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tppquant.spectra.centroid import centroids

ORBITRAP, TOF = -0.5, 0.5  # each samples evenly in this power of m/z


def drawn(mz, ions, analyser=ORBITRAP, fwhm_samples=3.7, resolution=60_000):
    """Gaussians on the analyser's grid, each with samples that add up to its ions."""
    mz = np.asarray(mz, float)
    step = analyser * 400**analyser / resolution / fwhm_samples
    centres, sigma = mz**analyser / step, fwhm_samples / 2.3548
    grid = np.unique(np.round(centres)[:, None] + np.arange(-4 * round(fwhm_samples), 4 * round(fwhm_samples) + 1))
    shapes = np.exp(-0.5 * ((grid[:, None] - centres) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
    return (grid * step) ** (1 / analyser), np.where(shapes > 1e-6, shapes, 0) @ np.asarray(ions, float)


@pytest.mark.parametrize("declared", [False, None])
@pytest.mark.parametrize(("analyser", "samples"), [(ORBITRAP, 2.5), (ORBITRAP, 3.7), (TOF, 4), (TOF, 12)])
def test_mz_and_intensity_are_right_across_the_range(analyser, samples, declared):
    true_mz, ions = np.linspace(350.123, 1400.456, 40), np.geomspace(1e3, 1e7, 40)[np.arange(40) * 7 % 40]
    mz, intensity = centroids(*drawn(true_mz, ions, analyser, samples), declared)
    assert mz == pytest.approx(true_mz, rel=0.05e-6)
    assert intensity == pytest.approx(ions, rel=0.005)


@pytest.mark.parametrize(("fwhms_apart", "share"), [(1.1, 1.0), (1.25, 0.3), (1.5, 0.1), (-1.5, 0.1), (2.5, 0.01)])
def test_a_shoulder_is_split_off(fwhms_apart, share):
    fwhm = 400 / 60_000
    true_mz, ions = np.array([390, 395, 400, 400 + fwhms_apart * fwhm, 405]), 1e6 * np.array([1, 1, 1, share, 1])
    mz, intensity = centroids(*drawn(true_mz, ions), False)
    order = np.argsort(true_mz)
    assert mz == pytest.approx(true_mz[order], rel=0.7e-6)
    assert intensity == pytest.approx(ions[order], rel=0.08)


def test_a_threshold_does_not_cost_a_weak_peak_its_tails():
    ions = np.array([1e6, 1e4, 1e6])
    mz, intensity = drawn([500.1, 502.1, 504.1], ions)
    intensity[intensity < 600] = 0
    assert intensity[abs(mz - 502.1) < 0.1].sum() < 0.94 * ions[1]
    assert centroids(mz, intensity, False)[1] == pytest.approx(ions, rel=0.02)


@pytest.mark.parametrize("samples", [4, 10])
def test_counting_noise_does_not_split_tof_peaks(samples):
    true_mz = np.linspace(400, 1200, 200)
    ions = np.where(np.arange(200) % 4, 150, 5000)
    grid, expected = drawn(true_mz, ions, TOF, samples, resolution=30_000)
    mz, intensity = centroids(grid, np.random.default_rng(1).poisson(expected), False)
    nearest = abs(mz - true_mz[:, None]).argmin(axis=1)
    assert np.quantile(abs(intensity[nearest] / ions - 1), 0.97) < 0.2  # counting alone gives 0.17
    assert np.median(intensity[nearest] / ions) == pytest.approx(1, abs=0.02)
    assert np.quantile(abs(mz[nearest] / true_mz - 1), 0.97) < 4e-6


def test_zeros_order_and_32_bit_mz_do_not_matter():
    mz, intensity = drawn(np.linspace(400, 1500, 30), np.geomspace(1e4, 1e6, 30))
    expected = centroids(mz, intensity, False)
    kept = np.random.default_rng(1).permutation(np.flatnonzero(intensity))
    found = centroids(mz[kept].astype(np.float32), intensity[kept], False)
    assert found[0] == pytest.approx(expected[0], rel=0.1e-6)
    assert found[1] == pytest.approx(expected[1], rel=1e-3)


@pytest.mark.parametrize("declared", [True, None, False])
def test_the_data_overrule_a_wrong_mode(declared):
    random = np.random.default_rng(1)
    true_mz = np.sort((random.uniform(400, 1200, (30, 1)) + np.arange(4) * 1.00335 / 3).ravel())
    ions = np.tile([1e5, 9e4, 5e4, 2e4], 30)
    assert centroids(true_mz, ions, declared)[0].tolist() == true_mz.tolist()
    assert centroids(*drawn(true_mz, ions), declared)[0] == pytest.approx(true_mz, rel=1e-6)


points = st.tuples(
    st.floats(400, 400.1) | st.integers(0, 60).map(lambda step: 400 + step / 500) | st.floats(), st.floats()
)


@given(st.lists(points, max_size=80), st.sampled_from([True, False, None]), st.booleans())
def test_any_points_give_ascending_positive_centroids(values, declared, mobility):
    mz, intensity = centroids(*np.array(values).reshape(-1, 2).T, declared, mobility)
    assert np.isfinite(mz).all() and (np.diff(mz) > 0).all()
    assert np.isfinite(intensity).all() and (intensity > 0).all()


@given(st.integers(-10, 20), st.integers(0, 100))
def test_scaling_the_intensities_scales_the_centroids(power, seed):
    random = np.random.default_rng(seed)
    mz, intensity = drawn(random.uniform(500, 501, 20), random.lognormal(10, 2, 20))
    plain, scaled = centroids(mz, intensity, False), centroids(mz, intensity * 2.0**power, False)
    assert scaled[0] == pytest.approx(plain[0], rel=1e-9)
    assert scaled[1] == pytest.approx(plain[1] * 2.0**power, rel=1e-5)
