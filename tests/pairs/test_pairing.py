import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from tests.support.drawn_ions import PROTON, Ion, drawn_run, pair, scans_of
from tests.support.spectra_files import CENTROID, NEGATIVE, mzml, mzxml, saved, scan, spectrum, term, write_andi
from tppquant import find_pairs
from tppquant.pairs.components.neighbours import NeighbourIndex, Places, connected_groups
from tppquant.pairs.discover import error_rates
from tppquant.pairs.measured_pairs import kappa, ranks

K8, R10, MTRAQ, D3, D4, PROPIONYL = 8.014199, 10.008269, 4.007099, 3.01883, 4.025107, 3.010065


def pairs_of(folder, ions, label, **options):
    table = find_pairs(drawn_run(folder, ions, **options), label=label).pairs
    order = np.argsort(table["light_mz"])
    return {name: column[order] for name, column in table.items()}


def test_the_shift_counts_the_sites(tmp_path):
    ions = pair(1000.5, 2, K8, 0.25) + pair(1300.65, 2, R10, 1) + pair(1600.8, 2, 2 * K8 + R10, 4)
    pairs = pairs_of(tmp_path, ions, "silac")
    assert pairs["site_kinds"].tolist() == ["K:1", "R:1", "K:2 R:1"]
    assert pairs["sites"].tolist() == [1, 1, 3]
    assert pairs["heavy_mz"] == approx([ion.mz for ion in ions[1::2]], rel=2e-6)
    assert pairs["heavy_to_light"] == approx([0.25, 1, 4], rel=0.08)
    assert pairs["kappa"] == approx([3, 0, -3], abs=0.3)
    assert ((pairs["ci_low"] < pairs["heavy_to_light"]) & (pairs["heavy_to_light"] < pairs["ci_high"])).all()
    assert pairs["rank"].tolist() == [1, 1, 1]


@pytest.mark.parametrize("ratio", [0.3, 1, 5])
def test_partners_that_overlap(tmp_path, ratio):
    pairs = pairs_of(tmp_path, pair(2401.2, 3, MTRAQ, ratio), "mtraq")
    assert pairs["mass_da"] == approx([2401.2], rel=3e-6)
    assert pairs["heavy_to_light"] == approx([ratio], rel=0.15)


def test_a_deuterated_partner_may_elute_earlier(tmp_path):
    pairs = pairs_of(tmp_path, pair(1200.6, 2, 2 * D3, 2, earlier=3.5), "acetyl")
    assert pairs["sites"].tolist() == [2]
    assert pairs["light_apex_seconds"] - pairs["heavy_apex_seconds"] == approx([3.5], abs=0.3)
    assert pairs["heavy_to_light"] == approx([2], rel=0.1)


def test_ions_a_shift_apart_but_a_peak_width_and_more_apart_in_time_are_singlets(tmp_path):
    result = find_pairs(drawn_run(tmp_path, pair(1200.6, 2, K8, apex=42, earlier=25)), label="silac")
    assert len(result.pairs["pair"]) == 0
    assert result.singlets["rank"].tolist() == [5, 5]


def test_15n_takes_only_the_nitrogen_counts_that_the_mass_allows(tmp_path):
    pairs = pairs_of(tmp_path, pair(1100.55, 2, 13 * 0.997035) + pair(1400.7, 2, 40 * 0.997035), "n15")
    assert (pairs["mass_da"].round(2).tolist(), pairs["sites"].tolist()) == ([1100.55], [13])


def test_a_triplet_is_one_row(tmp_path):
    light, medium = pair(1200.6, 2, D4, 2)
    pairs = pairs_of(tmp_path, [light, medium, Ion(light.mz + 8.04437 / 2, 2, 5e4)], "dimethyl-triplex")
    assert pairs["medium_to_light"] == approx([2], rel=0.1)
    assert pairs["heavy_to_light"] == approx([0.5], rel=0.1)


def test_another_charge_state_settles_a_contested_pairing(tmp_path):
    # As in the paper's figure 7: three ions whose middle one could be either a heavy or a light partner.
    chain = pair(2038.9, 3, 2 * PROPIONYL) + pair(2038.9 - 2 * PROPIONYL, 3, 0)[:1]
    assert pairs_of(tmp_path, chain, "propionyl")["rank"].tolist() == [4]
    pairs = pairs_of(tmp_path, chain + pair(2038.9, 2, 2 * PROPIONYL), "propionyl")
    assert pairs["mass_da"] == approx([2038.9, 2038.9], rel=3e-6)
    assert (pairs["charge"].tolist(), pairs["rank"].tolist()) == ([3, 2], [1, 1])
    assert pairs["mass_group"].tolist() == [1, 1]


def test_a_partner_with_one_isotope_above_the_floor_is_rescued(tmp_path):
    pairs = pairs_of(tmp_path, pair(700.35, 2, K8, 0.03, amount=1e4), "silac")
    assert pairs["heavy_to_light"] == approx([0.03], rel=0.35)
    assert pairs["rank"].tolist() == [3]


def test_a_singlet_says_how_tall_a_partner_could_have_been(tmp_path):
    result = find_pairs(drawn_run(tmp_path, [*pair(1200.6, 2, K8), Ion(751.38, 2), Ion(851.43, 2, 2e3)]), label="silac")
    assert result.singlets["mz"] == approx([751.38], rel=2e-6)
    assert 0 < result.singlets["partner_at_most"][0] < 0.02  # the floor is 0.002 of its tallest isotope
    assert np.isfinite(result.components["pair"]).sum() == 2


def test_side_lobes_of_a_tall_pair_are_no_pair(tmp_path):
    pairs = pairs_of(tmp_path, pair(1800.9, 2, K8, amount=1e7) + pair(1798.7, 2, K8, amount=8e4), "silac")
    assert pairs["mass_da"] == approx([1800.9], rel=3e-6)


def test_negative_ions_have_lost_protons(tmp_path):
    ions = [ion._replace(mz=ion.mz - 2 * PROTON) for ion in pair(1200.6, 2, K8, 3)]
    pairs = pairs_of(tmp_path, ions, "silac", terms=term(NEGATIVE))
    assert (pairs["mass_da"], pairs["light_mz"]) == (approx([1200.6], rel=2e-6), approx([ions[0].mz], rel=2e-6))
    assert (pairs["polarity"].tolist(), pairs["heavy_to_light"]) == (["negative"], approx([3], rel=0.08))


def test_a_negative_shift_makes_the_lower_mass_heavy(tmp_path):
    pairs = pairs_of(tmp_path, pair(1200.6, 2, K8, 4), "K=-8.0142")
    assert pairs["heavy_mz"] < pairs["light_mz"]
    assert pairs["heavy_to_light"] == approx([0.25], rel=0.08)


def test_each_faims_voltage_has_its_own_pairs(tmp_path):
    runs = {-45: scans_of(pair(1200.6, 2, K8, 2)), -65: scans_of(pair(1200.6, 2, K8, 0.5))}
    scans = sorted((time, volts, peaks) for volts, run in runs.items() for time, *peaks in run)
    spectra = [
        spectrum(number + 1, time - volts / 100, peaks=peaks, terms=term(CENTROID), volts=volts)
        for number, (time, volts, peaks) in enumerate(scans)
    ]
    pairs = find_pairs(saved(tmp_path, mzml(*spectra)), label="silac").pairs
    assert dict(zip(pairs["faims_volts"], pairs["heavy_to_light"], strict=True)) == approx({-45: 2, -65: 0.5}, rel=0.08)
    assert (pairs["pair"].tolist(), pairs["mass_group"].tolist()) == ([1, 2], [1, 2])


def test_mzxml_and_andi(tmp_path):
    times, mz, heights = zip(*scans_of(pair(1200.6, 2, K8, 3)), strict=True)
    write_andi(tmp_path / "a.cdf", times, np.cumsum([0, *map(len, mz[:-1])]), *map(np.concatenate, (mz, heights)))
    scans = [scan(t + 1, t, peaks=(mz[t], heights[t]), attributes=' centroided="1"') for t in times]
    for path in (tmp_path / "a.cdf", saved(tmp_path, mzxml(*scans), "a.mzXML")):
        assert find_pairs(path, label="silac").pairs["heavy_to_light"] == approx([3], rel=0.08)


@given(st.floats(0.01, 100))
def test_kappa_changes_sign_with_the_channels(ratio):
    assert kappa(np.array(ratio)) == approx(-kappa(np.array(1 / ratio)), abs=1e-9)
    assert abs(kappa(np.array(ratio))) == approx(max(ratio, 1 / ratio) - 1)


def test_ranks():
    ambiguous, group = np.array([0, 0, 0, 1, 1], bool), np.array([0, 1, 2, 1, 3])
    assert ranks(np.array([50, 5, 2, 50, 50]), ambiguous, group).tolist() == [1, 2, 3, 2, 4]
    assert connected_groups(4, np.array([0, 3, 3, 2]), np.array([3, 0, 2, 3])).tolist() == [0, 1, 0, 0]


def test_error_rates_follow_a_known_mixture():
    rng = np.random.default_rng(0)
    score = np.r_[rng.normal(9, 2, 2000).clip(1), 1 + rng.exponential(1.2, 1500)]
    kind = np.r_[np.zeros(2000), np.ones(500), np.full(1000, 2)][np.argsort(-score)]  # true, chance, two sets of decoys
    q_value, confidence = error_rates(-np.sort(-score), kind == 2, 2, 1.0)
    for limit in (0.02, 0.1):
        assert (kind[(q_value <= limit) & (kind < 2)] == 1).mean() == approx(limit, rel=0.3)
    assert (1 - confidence[kind < 2]).sum() == approx(500, rel=0.15)
    assert (np.diff(q_value) >= 0).all() and (np.diff(confidence) <= 0).all()


PLACES = st.lists(st.tuples(st.integers(0, 2), st.floats(1000, 1000.05), st.floats(-30, 100)), max_size=25)


@given(PLACES, PLACES)
def test_neighbours_are_those_that_comparing_all_would_give(ions, wanted):
    index = NeighbourIndex(Places(*np.array(ions).reshape(-1, 3).T), 11.3, 7.7)
    found = zip(*index.near(Places(*np.array(wanted).reshape(-1, 3).T)), strict=True)
    assert sorted(found) == [
        (row, at)
        for row, a in enumerate(wanted)
        for at, b in enumerate(ions)
        if a[0] == b[0] and abs(np.log(a[1] / b[1])) < 11.3e-6 and abs(a[2] - b[2]) <= 7.7
    ]
