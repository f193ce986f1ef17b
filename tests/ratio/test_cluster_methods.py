"""What the sum, quadratic and poisson methods have in common."""

from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from yardstick.scores import read_rows, true_psm_ratios

import tppquant
from tests.support.exact_pairs import APEX_SECONDS, AREA, HEIGHT, LARGE, SMALL, Pair
from tests.support.simulated import small_run
from tppquant.errors import TppquantError
from tppquant.extract.clusters import Clusters
from tppquant.ratio.methods import fit_function
from tppquant.settings import Settings
from tppquant.status import Status

METHODS = [("sum", "silac"), ("quadratic", "mtraq"), ("poisson", "o18")]
RATIOS = [0.05, 0.3, 1.0, 4.0, 20.0]
each_method = pytest.mark.parametrize(("method", "label"), METHODS)


@pytest.mark.parametrize("ratio", RATIOS)
@pytest.mark.parametrize("sequence", [SMALL, LARGE])
@pytest.mark.parametrize(("label", "purity"), [("silac", 1.0), ("mtraq", 0.99), ("n15", 0.95), ("o18", 0.85)])
@pytest.mark.parametrize("method", ["sum", "quadratic"])
def test_exact_envelopes(method, label, purity, sequence, ratio):
    pair = Pair(label, (1, ratio), sequence, seen=int(ratio > 1), purity=purity)
    assert pair.ratio(method) == pytest.approx(ratio, rel=0.005)


@each_method
def test_an_area_is_the_whole_envelope_over_time(method, label):
    areas = Pair(label, (1, 2)).fit(method)
    assert areas.area[0] == pytest.approx([AREA, 2 * AREA], rel=0.02)
    assert areas.height[0] == pytest.approx([HEIGHT, 2 * HEIGHT], rel=0.02)
    assert areas.apex_seconds[0].tolist() == [APEX_SECONDS] * 2
    assert areas.fwhm_seconds[0] == pytest.approx(11.77, abs=1.3)
    assert areas.interference[0] == 0
    assert abs(areas.error_ppm[0]) < 1


@each_method
def test_uneven_scans_leave_the_area_alone(method, label):
    seconds = (*np.arange(20.0, 60.0, 0.4), *np.arange(60.0, 100.0, 2.5))
    assert Pair(label, (1, 2), seconds=seconds).fit(method).area[0] == pytest.approx([AREA, 2 * AREA], rel=0.03)


@each_method
@pytest.mark.parametrize("sequence", [SMALL, LARGE])
@pytest.mark.parametrize(("seen", "status"), [(0, Status.LIGHT_ONLY), (1, Status.HEAVY_ONLY)])
def test_an_absent_partner_gives_a_bound(method, label, sequence, seen, status):
    ratios = Pair(label, (1 - seen, seen), sequence, seen=seen, floor=1e3).fit(method).ratios()
    assert ratios.status[0] == status
    assert np.isnan(ratios.value[0])
    assert 0 < (1 / ratios.ci_low[0] if seen else ratios.ci_high[0]) < 0.5


@each_method
def test_the_bound_holds_a_partner_just_under_the_floor(method, label):
    ratios = Pair(label, (0.015, 1), seen=1, floor=1e4).fit(method).ratios()
    assert ratios.status[0] == Status.HEAVY_ONLY
    assert 10 < ratios.ci_low[0] < 1 / 0.015


@each_method
def test_peaks_under_the_floor_do_not_exaggerate_the_ratio(method, label):
    assert Pair(label, (0.05, 1), seen=1, floor=1e4).ratio(method) == pytest.approx(20, rel=0.1)


@each_method
def test_a_lone_foreign_peak_is_no_partner(method, label):
    pair = Pair(label, (0, 1), seen=1, floor=1e3, neighbours=((0, 0, 0.5, APEX_SECONDS),))
    assert pair.fit(method).ratios().status[0] == Status.HEAVY_ONLY


@each_method
def test_interference_widens_the_interval_over_the_truth(method, label):
    clean = Pair(label, (1, 1), floor=1e3)
    fouled = replace(clean, neighbours=((1, 0, 0.5, APEX_SECONDS + 2),))
    before, after = clean.fit(method), fouled.fit(method)
    assert after.ratios().ci_low[0] < 1 < after.ratios().ci_high[0]
    assert after.interference[0] > 0.1
    assert after.quality[0] < before.quality[0]


@each_method
def test_a_covered_partner_is_not_called_absent(method, label):
    covering = tuple((neutrons, 17, 5.0, APEX_SECONDS) for neutrons in range(3))
    pair = Pair(label, (0.2, 1), seen=1, floor=1e3, neighbours=covering)
    assert pair.fit(method).ratios().status[0] == Status.INTERFERENCE


@each_method
def test_a_lone_cluster_far_from_the_precursor_does_not_prove_its_partner_absent(method, label):
    pair = Pair(label, (1, 0), floor=1e3, seen_seconds=APEX_SECONDS + 14)
    assert pair.fit(method).ratios().status[0] == Status.INTERFERENCE


@each_method
def test_reasons_for_no_ratio(method, label):
    def status(pair, **options):
        return pair.fit(method, **options).ratios().status[0]

    assert status(Pair(label, (1, 1), seen_seconds=300.0, seconds=tuple(np.arange(20.0, 400.0)))) == Status.NO_SIGNAL
    two_scans = Pair(label, (1, 1), seconds=(57.0, 58.0))
    assert status(two_scans) == Status.TOO_FEW_SCANS
    assert two_scans.ratio(method, min_scans=2) == pytest.approx(1, rel=0.02)
    light_mz = Pair(label, (1, 1)).ion().mass_da[0, 0] / 2 + 1.0073
    assert status(Pair(label, (1, 1), mz_range=(0.0, light_mz + 1.7))) == Status.OUTSIDE_SCAN_RANGE


def test_the_sum_takes_one_channel_or_three():
    assert Pair("none", (1,)).fit("sum").area[0] == pytest.approx([AREA], rel=0.02)
    triplex = Pair("mtraq-triplex", (1, 0.2, 3), LARGE).fit("sum").area[0]
    assert triplex / triplex[0] == pytest.approx([1, 0.2, 3], rel=0.005)


@pytest.mark.parametrize(
    ("method", "label", "amounts", "message"),
    [
        ("quadratic", "mtraq-triplex", (1, 1, 1), "two channels"),
        ("quadratic", "none", (1,), "two channels"),
        ("poisson", "mtraq", (1, 1), "18O labels only"),
        ("poisson", "none", (1,), "18O labels only"),
    ],
)
def test_a_method_refuses_a_label_it_cannot_model(method, label, amounts, message):
    with pytest.raises(TppquantError, match=message):
        Pair(label, amounts).fit(method)


@given(st.sampled_from(METHODS), st.floats(0.1, 10), st.floats(1e-3, 1e4))
def test_scaling_the_intensities_changes_no_ratio(case, ratio, scale):
    method, label = case
    pair = Pair(label, (1, ratio), floor=1e4, neighbours=((1, 0, 0.1, 66.0),))
    clusters = pair.clusters(method)
    scaled = replace(clusters, intensity=clusters.intensity * np.float32(scale), floor=clusters.floor * scale)
    plain, changed = (np.array(fit_function(method)(c, pair.model(), Settings()).ratios()) for c in (clusters, scaled))
    assert changed == pytest.approx(plain, rel=1e-4, nan_ok=True)


@given(st.sampled_from(["sum", "quadratic"]), st.floats(0.05, 20), st.sampled_from([SMALL, LARGE]))
def test_swapping_the_samples_inverts_the_ratio(method, ratio, sequence):
    forward, swapped = Pair("mtraq", (1, ratio), sequence), Pair("mtraq", (ratio, 1), sequence, seen=1)
    assert forward.ratio(method) * swapped.ratio(method) == pytest.approx(1, rel=0.01)


def batch_of(parts):
    def joined(arrays):
        shape = np.max([array.shape for array in arrays], axis=0)
        return np.concatenate(
            [np.pad(a, [(0, 0), *((0, n) for n in shape[1:] - np.array(a.shape[1:], int))]) for a in arrays]
        )

    return Clusters(**{field.name: joined([getattr(part, field.name) for part in parts]) for field in fields(Clusters)})


@pytest.mark.parametrize(("method", "label"), [*METHODS, ("sum", "dimethyl"), ("quadratic", "dimethyl")])
def test_a_result_does_not_depend_on_its_batch(method, label):
    lead = {"lead_seconds": 2.0, "run_lead": 0.4} if label == "dimethyl" else {}
    pairs = [
        Pair(label, (1, 0.3), LARGE, floor=1e4, seconds=tuple(np.arange(20.0, 100.0, 0.5)), **lead),
        Pair(label, (1, 5), seen=1, floor=1e3, seconds=tuple(np.arange(50.0, 66.0, 1.5)), **lead),
        Pair(label, (1, 0), floor=1e3, neighbours=((1, 0, 0.4, 70.0),), **lead),
        Pair(label, (1, 1), seconds=(57.0,), **lead),
    ]
    parts = [pair.clusters(method) for pair in pairs]
    fit, model = fit_function(method), pairs[0].model()
    together = fit(batch_of(parts[::-1]), model, Settings())
    for row, part in enumerate(parts[::-1]):
        alone = fit(part, model, Settings())
        for field in fields(alone):
            expected = pytest.approx(getattr(alone, field.name)[0], rel=1e-6, abs=1e-9, nan_ok=True)
            assert getattr(together, field.name)[row] == expected, (row, field.name)


@pytest.mark.parametrize(
    ("method", "scenario", "floor"), [("sum", "silac", 0.58), ("quadratic", "mtraq", 0.5), ("poisson", "o18", 0.53)]
)
def test_accuracy_and_intervals_on_a_simulated_run(method, scenario, floor):
    folder = small_run(scenario)
    psms = tppquant.quantify(folder / "interact.pep.xml", settings=Settings(method=method)).psms
    truth = true_psm_ratios(folder)
    true = np.array([truth.get(spectrum, np.nan) for spectrum in psms["spectrum"]])
    error = np.log2(psms["heavy_to_light"] / true)
    measured = np.isfinite(error)
    assert np.sum(np.abs(error) < np.log2(1.2)) / len(truth) >= floor
    assert abs(np.median(error[measured])) < 0.1
    assert np.mean(((psms["ci_low"] <= true) & (true <= psms["ci_high"]))[measured]) >= 0.9


@pytest.mark.parametrize("method", ["sum", "quadratic"])
@pytest.mark.parametrize("name", ["silac-plus6-orbitrap", "dimethyl-plus6-rtshift", "dimethyl-plus8-qexactive"])
def test_real_pairs_lie_near_their_reference_figures(shared, name, method):
    folder = shared / "real" / name
    psms = tppquant.quantify(next(folder.glob("*.pep.xml")), settings=Settings(method=method)).psms
    for row in read_rows(folder / "expected.tsv"):
        references = float(row["openms_light/partner"]), float(row["plain_area_light/partner"])
        light_to_heavy = 1 / psms["heavy_to_light"][psms["peptide"] == row["standin_peptide"]]
        assert len(light_to_heavy) == 2
        assert all(0.85 * min(references) <= ratio <= 1.15 * max(references) for ratio in light_to_heavy)
