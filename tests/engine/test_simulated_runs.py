"""The engine on small simulated runs: what it estimates, how right it is, and what must not matter to it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tppquant
from tests.support.simulated import loaded, small_run
from tppquant.engine.measure import measure
from tppquant.extract.clusters import Extractor
from tppquant.extract.run_model import RunModel
from tppquant.labels.label import Labelling
from tppquant.ratio.methods import clusters_for
from tppquant.settings import Settings


@cache
def measured(name, **changes):
    return measure(*loaded(name, **changes)[0], Settings())


def ratios(*arguments, **options):
    return measure(*arguments, Settings(), **options).areas.ratios().value


def share_close(found, truth):
    return np.mean(np.abs(np.log(found / truth))[np.isfinite(truth)] < np.log(1.2))


@pytest.mark.parametrize(
    ("name", "changes", "field", "truth", "within"),
    [
        ("mtraq", {}, "peak_fwhm_seconds", 9.4, 0.8),
        ("mtraq", {}, "noise_floor", 1e4, 1e3),
        ("mtraq", {}, "intensity_cv", 0.05, 0.015),
        ("mtraq", {"purity": 0.97}, "purity", 0.97, 0.004),
        ("silac-4s-peaks", {}, "peak_fwhm_seconds", 4.0, 0.5),
        ("silac-30s-peaks", {"minutes": 10}, "peak_fwhm_seconds", 30.0, 2.5),
        ("silac-proline", {}, "proline_conversion", 0.2, 0.02),
        ("silac-4s-peaks", {}, "proline_conversion", 0.0, 0.0),
        ("saturated", {}, "saturation_intensity", 1e7, 1e6),
        ("saturated", {"saturation": 200}, "saturation_intensity", 2e6, 2e5),
        ("n15-poor", {}, "purity", 0.9, 0.006),
        ("n15-partial", {}, "purity", 0.4, 0.006),
        ("dimethyl", {}, "seconds_earlier_per_deuterium", 0.45, 0.05),
        ("o18-poor", {}, "incorporation_k", 0.81 * 7.6 / 9.3, 0.03),
        ("o18-poor", {}, "incorporation_r", 0.81 * 10 / 10.9, 0.03),
    ],
)
def test_what_was_simulated_is_estimated(name, changes, field, truth, within):
    assert getattr(measured(name, **changes).model, field) == pytest.approx(truth, abs=within)


def test_a_tof_far_off_is_calibrated_with_its_drift():
    seconds = np.array([50.0, 100.0, 160.0])
    expected_ppm = 8.7 * (1 + 0.4 * np.sin(3 * seconds / 210))
    assert measured("silac-tof").model.offset_ppm_at(seconds) == pytest.approx(expected_ppm, abs=0.7)


@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("mtraq", 0.92),
        ("shoulders", 0.85),
        ("isomers", 0.87),
        ("deamidated", 0.88),
        ("saturated", 0.9),
        ("mtraq-wide", 0.62),
        ("dimethyl", 0.8),
        ("o18-poor", 0.8),
        ("n15-poor", 0.85),
        ("n15-partial", 0.8),
        ("succinyl", 0.85),
        ("lysine-and-tyrosine", 0.85),
        ("isodtb", 0.85),
        ("silac-tof", 0.8),
    ],
)
def test_ratios_are_right_and_intervals_honest(name, least):
    truth, found = loaded(name)[1], measured(name).areas.ratios()
    assert share_close(found.value, truth) > least
    both = np.isfinite(found.value * truth)
    assert 0.9 < np.mean(((found.ci_low < truth) & (truth < found.ci_high))[both]) < 0.985
    assert np.median(found.ci_high[both] / found.ci_low[both]) < 1.6


def test_neighbours_in_a_crowded_unlabelled_run_are_not_taken_for_partners():
    pepxml = small_run("unlabelled", proteins=80, seed=11) / "interact.pep.xml"
    psms = tppquant.quantify(pepxml, settings=Settings(label="mtraq")).psms
    assert np.mean(psms["status"] == "quantified") < 0.02 and np.mean(psms["status"] == "light_only") > 0.9


def test_quality_ranks_bad_fits_low():
    areas = measured("mtraq").areas
    error = np.abs(np.log(areas.ratios().value / loaded("mtraq")[1]))
    good, bad = areas.quality[error < np.log(1.2)], areas.quality[error > np.log(1.2)]
    assert np.mean(good[:, None] > bad) > 0.8


def test_pooling_charges_rescues_psms():
    arguments, truth = loaded("mtraq-wide")
    alone = measure(*arguments, Settings(pool_charges=False)).areas.ratios().value
    assert share_close(measured("mtraq-wide").areas.ratios().value, truth) > share_close(alone, truth) + 0.01


@settings(max_examples=4)
@given(st.integers(0, 2**32 - 1), st.integers(1, 3))
def test_neither_the_order_of_rows_nor_the_threads_change_a_ratio(seed, threads):
    scans, ions, labelling = loaded("mtraq")[0]
    order = np.random.default_rng(seed).permutation(len(ions))
    expected = measured("mtraq").areas.ratios().value[order]
    np.testing.assert_array_equal(ratios(scans, ions.take(order), labelling, threads=threads), expected)


@settings(max_examples=4)
@given(st.floats(-6, 6))
def test_the_unit_of_intensity_changes_no_ratio(decades):
    scans, ions, labelling = loaded("mtraq")[0]
    found = ratios(replace(scans, intensity=scans.intensity * np.float32(10**decades)), ions, labelling)
    expected = measured("mtraq").areas.ratios().value
    assert np.isclose(found, expected, rtol=2e-3, equal_nan=True).mean() > 0.99


def test_other_peptides_change_a_ratio_only_as_its_trusted_neighbours():
    (scans, ions, labelling), truth = loaded("mtraq")
    whole, rows = measured("mtraq"), np.flatnonzero(ions.peptide % 5 == 0)
    unsure = replace(ions, trusted=~ions.trusted)
    alone, among = (ratios(scans, each, labelling, model=whole.model) for each in (unsure.take(rows), unsure))
    assert np.isclose(alone, among[rows], rtol=2e-3, equal_nan=True).mean() > 0.99
    assert share_close(whole.areas.ratios().value, truth) > share_close(among, truth) + 0.01


def test_the_evidence_shows_the_fit_that_gave_the_ratio(monkeypatch):
    monkeypatch.setattr("tppquant.ratio.tuning.HUMP_COST", np.inf)  # a second hump is drawn, but not counted
    (scans, ions, labelling), plain = loaded("isomers")[0], Settings(pool_charges=False)
    result = measure(scans, ions, labelling, plain, drawn=True)
    assert np.array_equal(result.areas.area, measure(scans, ions, labelling, plain).areas.area, equal_nan=True)
    # Without a trusted ion there are no neighbours, so these are the rows whose neighbours mattered.
    alone = measure(scans, replace(ions, trusted=np.zeros(len(ions), bool)), labelling, plain, model=result.model)
    moved = np.abs(np.log(alone.areas.ratios().value / result.areas.ratios().value)) > 0.03
    rows = np.flatnonzero(moved & (result.areas.area > 0).all(axis=1))
    shown = result.evidence(rows)
    tallest = np.array([each.fitted.sum(axis=1).max(axis=1) for each in shown])
    expected = result.areas.ratios().value[rows]
    gap = np.abs(np.log(tallest[:, 1] / tallest[:, 0] / expected))
    assert len(rows) > 50 and np.quantile(gap, 0.9) < 0.03
    assert gap[result.areas.quality[rows] > 0.5].max() < 0.1


@pytest.mark.parametrize("name", ["silac", "silac-orbitrap", "silac-tof", "deamidated", "n15-partial"])
def test_a_linear_detector_has_no_ceiling(name):
    assert measured(name).model.saturation_intensity is None


def test_the_spray_is_read_from_the_scans():
    scans, _, labelling = loaded("silac")[0]
    flicker = np.random.default_rng(0).lognormal(0, 0.15, len(scans.seconds))
    flickering = replace(
        scans, intensity=(scans.intensity * np.repeat(flicker, scans.stops - scans.starts)).astype("f4")
    )
    found = Extractor(flickering, labelling).spray.factors / Extractor(scans, labelling).spray.factors
    assert np.std(np.diff(np.log(found / flicker))[25:-25]) < 0.25 * np.std(np.diff(np.log(flicker)))


@pytest.mark.parametrize("name", ["mtraq", "dimethyl"])
def test_swapping_the_channels_inverts_the_ratio_and_its_interval(name):
    """The run's model is learnt and every ion fitted again, so a fit that favours a channel by its place fails."""
    scans, ions, labelling = loaded(name)[0]
    swapped = replace(ions, atoms=ions.atoms[:, ::-1], mass_da=ions.mass_da[:, ::-1], channel=1 - ions.channel)
    _, ratio, low, high = measured(name).areas.ratios()
    _, inverse, inverse_low, inverse_high = measure(scans, swapped, labelling, Settings()).areas.ratios()
    both = np.isfinite(ratio * inverse)
    assert both.mean() > 0.95 and np.mean(np.isfinite(ratio) == np.isfinite(inverse)) > 0.99
    for one, other in ((ratio, inverse), (low, inverse_high), (high, inverse_low)):
        off = np.log(one[both] * other[both])
        assert abs(np.median(off)) < 0.001 and np.quantile(np.abs(off), 0.9) < 0.01


def test_a_label_free_area_is_whole_even_where_nothing_was_learnt():
    scans, ions, _ = loaded("silac")[0]
    one = replace(ions, atoms=ions.atoms[:, :1], mass_da=ions.mass_da[:, :1], channel=0 * ions.channel)
    extractor, model = Extractor(scans, Labelling(("light",))), RunModel(peak_fwhm_seconds=10)
    seconds = clusters_for(extractor, one, model, Settings()).scan_count.max() * 1.2  # a scan every 1.2 s
    assert seconds == pytest.approx(2 * 3.5 * 10, abs=2.4)
