"""The evidence along the ion mobility, against the simulator's conformers."""

import numpy as np
import pytest

from tests.support.mobility_runs import timstof_folder, timstof_run, with_truth
from tests.support.reports import quantified
from tppquant.engine.drawings import scans_in_window
from tppquant.engine.mobilograms import _own_isotopes
from tppquant.formats.finished_runs import read_finished, write_finished


def strong_peaks(name="silac", label=None):
    result = timstof_run(name, label)[0]
    psms = with_truth(result, timstof_folder(name)).query("true_signal_to_noise > 40 and quality > 0.7")
    return [(result.evidence[psm.row], psm) for psm in psms.itertuples() if psm.row in result.evidence]


def around(peak, mobility, reach=0.015):
    return peak.mobilograms[:, np.abs(peak.mobility - mobility) < reach].sum(axis=1)


def test_a_mobilogram_is_centred_on_its_ion_and_has_its_ratio():
    peaks = [(peak, psm) for peak, psm in strong_peaks() if not psm.true_second_share]
    assert len(peaks) > 30
    off = [peak.mobility[peak.mobilograms.sum(axis=0).argmax()] - psm.true_ion_mobility for peak, psm in peaks]
    assert abs(np.median(off)) < 0.001 and np.median(np.abs(off)) < 0.002
    heights = np.array([around(peak, psm.true_ion_mobility) for peak, psm in peaks])
    errors = np.log2(heights[:, 1] / heights[:, 0] / [psm.true_heavy_to_light for _, psm in peaks])
    assert np.median(np.abs(errors)) < 0.15


def test_the_window_holds_what_the_cells_of_the_two_tallest_isotopes_do():
    shares = []
    for peak, _ in strong_peaks():
        channel = peak.fitted.sum(axis=(1, 2)).argmax()
        columns = np.argsort(peak.fitted[channel].sum(axis=1))[-2:]
        inside = (peak.mobility >= peak.mobility_window[0]) & (peak.mobility <= peak.mobility_window[1])
        shares.append(peak.mobilograms[channel, inside].sum() / peak.observed[columns][:, scans_in_window(peak)].sum())
    assert np.quantile(shares, [0.1, 0.9]) == pytest.approx(1, abs=0.03)


def test_a_second_conformer_shows_beside_the_window():
    apart = [
        (peak, psm) for peak, psm in strong_peaks() if abs(psm.true_second_mobility - psm.true_ion_mobility) > 0.04
    ]
    assert len(apart) >= 5
    errors = []
    for peak, psm in apart:
        first, second = (around(peak, at).sum() for at in (psm.true_ion_mobility, psm.true_second_mobility))
        errors.append(second / (first + second) - psm.true_second_share)
    assert np.median(np.abs(errors)) < 0.03


def test_a_weak_channel_is_not_shown_by_its_strong_partners_isotopes():
    """At 4 Da, the light form of a large peptide has much of its signal under the heavy one's first peaks."""
    envelope = np.array([[[0.1, 0.3, 0.3, 0.2, 0.1, 0, 0], [0, 0, 0, 0.4, 0.3, 0.2, 0.1]]])
    recorded = np.ones((1, 7), bool)
    own = _own_isotopes(envelope, envelope * [[100], [10]], recorded)[0]
    assert own.tolist() == [[True] * 5 + [False] * 2, [False] * 5 + [True] * 2]
    absent = _own_isotopes(envelope, envelope * [[100], [0]], recorded)[0, 1]
    assert np.flatnonzero(absent).tolist() == [5, 6]
    covered = _own_isotopes(envelope[..., :5], envelope[..., :5] * [[100], [0]], recorded[:, :5])[0, 1]
    assert np.flatnonzero(covered).tolist() == [3]


@pytest.mark.parametrize(("name", "label"), [("silac", None), ("unlabelled", "none")])
def test_it_reaches_well_beyond_any_window(name, label):
    peaks = timstof_run(name, label)[0].evidence.values()
    beyond = np.array([(peak.mobility[[0, -1]] - peak.mobility_window) * [-1, 1] for peak in peaks])
    assert 0.075 < beyond.min() < beyond.max() < 0.11
    assert (np.ptp([np.ptp(peak.mobility_window) for peak in peaks]) > 0.03) == (label == "none")


def test_it_is_stored_with_a_finished_run(tmp_path):
    peak = next(iter(timstof_run()[0].evidence.values()))
    write_finished(tmp_path / "run.npz", peak)
    assert peak.mobilograms.any()
    np.testing.assert_array_equal(read_finished(tmp_path / "run.npz").mobilograms, peak.mobilograms)


def test_a_run_without_mobility_has_none():
    peak = next(iter(quantified().evidence.values()))
    assert peak.mobility.size == peak.mobilograms.size == peak.mobility_window.size == 0
