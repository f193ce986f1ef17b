"""The envelope method on noise-free scans, whose ratios are known by construction."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.exact_pairs import APEX_SECONDS, AREA, LARGE, SIGMA_SECONDS, SMALL, Pair
from tppquant.engine.measure import measure
from tppquant.labels.catalogue import named_label
from tppquant.ratio.envelope import batch
from tppquant.ratio.envelope.optimiser import GRIDS, QUICK, THOROUGH
from tppquant.settings import Settings
from tppquant.status import Status

FLOOR = 500.0


def measured(pair, **options):
    """With the run's model estimated from this one ion."""
    return measure(pair.scans(), pair.ion(), named_label(pair.label).labelling, Settings(**options))


@pytest.mark.parametrize("ratio", [0.02, 0.3, 1, 4, 50])
@pytest.mark.parametrize("sequence", [SMALL, LARGE])
@pytest.mark.parametrize(("label", "purity"), [("silac", 1.0), ("mtraq", 0.99), ("n15", 0.9), ("o18", 0.75)])
def test_ratios_on_both_sides_of_one(label, purity, sequence, ratio):
    pair = Pair(label, (1, ratio), sequence, seen=int(ratio > 1), purity=purity, floor=FLOOR)
    found = pair.fit("envelope").ratios()
    # The weak partner of a 50-fold pair lies under the strong one's tail, or under its unexchanged part.
    hidden = ratio in (0.02, 50) and label in ("o18", "mtraq")
    assert found.value[0] == pytest.approx(ratio, rel=0.2 if hidden else 0.04)
    assert found.ci_low[0] < ratio < found.ci_high[0]


@given(st.sampled_from(["silac", "mtraq", "dimethyl", "n15"]), st.floats(-3, 3), st.integers(0, 1))
def test_swapping_the_samples_inverts_the_ratio(label, log2_ratio, seen):
    amounts = (1, 2**log2_ratio)
    forward = Pair(label, amounts, seen=seen, floor=FLOOR).ratio("envelope")
    backward = Pair(label, amounts[::-1], seen=1 - seen, floor=FLOOR).ratio("envelope")
    assert forward * backward == pytest.approx(1, rel=0.01)


def test_area_height_apex_and_width_are_the_gaussians():
    areas = Pair("silac", (1, 2), floor=FLOOR).fit("envelope")
    assert areas.area[0] == pytest.approx([AREA, 2 * AREA], rel=0.01)
    assert areas.apex_seconds[0] == pytest.approx(APEX_SECONDS, abs=0.5)
    assert areas.fwhm_seconds[0] == pytest.approx(2.3548 * SIGMA_SECONDS, rel=0.03)


@pytest.mark.parametrize(("seen_seconds", "most_set_aside"), [(57, 0.05), (75, 0.3)])
def test_a_sharp_peak_with_a_long_tail_keeps_its_top(seen_seconds, most_set_aside):
    pair = Pair("silac", (1, 2), seconds=tuple(np.arange(20.0, 140.0)), seen_seconds=seen_seconds, floor=1.0)
    flat = replace(pair, seconds=(APEX_SECONDS,) * len(pair.seconds)).scans()
    after = np.array(pair.seconds) - APEX_SECONDS
    shape = 0.8 * np.exp(-((after / 3) ** 2) / 2) + 0.2 * np.exp(-np.where(after > 0, after / 15, (after / 3) ** 2 / 2))
    intensity = flat.intensity * np.repeat(shape, flat.stops - flat.starts)
    stops = np.cumsum(np.add.reduceat(intensity > FLOOR, flat.starts))
    kept = {"mz": flat.mz[intensity > FLOOR], "intensity": intensity[intensity > FLOOR].astype("f4")}
    scans = replace(flat, seconds=after + APEX_SECONDS, starts=np.r_[0, stops[:-1]], stops=stops, **kept)
    areas = measure(scans, pair.ion(), named_label("silac").labelling, Settings()).areas
    assert areas.ratios().value[0] == pytest.approx(2, rel=0.03)
    assert areas.apex_seconds[0] == pytest.approx(APEX_SECONDS, abs=1.5) and areas.interference[0] < most_set_aside


def test_uneven_scans_give_the_area_over_time():
    seconds = tuple(np.r_[np.arange(20, 60, 0.5), np.arange(60, 100, 2.5)])
    assert Pair("silac", (1, 1), seconds=seconds, floor=FLOOR).fit("envelope").area[0] == pytest.approx(AREA, rel=0.02)


def test_the_middle_of_three_channels_loses_its_overlap():
    area = Pair("mtraq-triplex", (5, 0.2, 2), LARGE, floor=FLOOR).fit("envelope").area[0]
    assert area / area[0] == pytest.approx([1, 0.04, 0.4], rel=0.03)


@pytest.mark.parametrize(("label", "lead_seconds"), [("dimethyl", 4.0), ("n15", 1.5)])
def test_a_partner_that_elutes_earlier(label, lead_seconds):
    areas = measured(Pair(label, (1, 0.5), lead_seconds=lead_seconds, floor=FLOOR)).areas
    assert areas.ratios().value[0] == pytest.approx(0.5, rel=0.03)
    assert -np.diff(areas.apex_seconds[0]) == pytest.approx(lead_seconds, abs=0.3)


def test_no_ratio_from_the_foot_of_a_peak_whose_partner_elutes_apart():
    pair = Pair("dimethyl", (1, 1), seen=1, lead_seconds=5, run_lead=1.25, seconds=tuple(range(30, 47)), floor=FLOOR)
    assert replace(pair, seen_seconds=50).fit("envelope").ratios().status[0] == Status.TOO_FEW_SCANS


@pytest.mark.parametrize("apex_seconds", [52, 60, 66])
def test_a_neighbour_on_the_tallest_heavy_isotope_is_set_aside_and_marked(apex_seconds):
    pair = Pair("silac", (1, 0.5), neighbours=((10, 9, 2.0, apex_seconds),), floor=FLOOR)
    arguments = pair.scans(), pair.ion(), named_label("silac").labelling, Settings()
    result = measure(*arguments)
    assert result.areas.ratios().value[0] == pytest.approx(0.5, rel=0.04)
    assert result.areas.quality[0] < measured(replace(pair, neighbours=())).areas.quality[0]
    (shown,) = measure(*arguments, drawn=True).evidence(np.array([0]))
    at_apex = shown.interfered[:, np.argmin(np.abs(shown.seconds - apex_seconds))]
    assert shown.mz[at_apex] == pytest.approx([pair.ion().mass_da[0, 1] / 2 + 1.00728], abs=0.002)


@pytest.mark.parametrize(("amounts", "status"), [((1, 0), Status.LIGHT_ONLY), ((0, 1), Status.HEAVY_ONLY)])
def test_an_absent_partner_gets_a_bound_near_the_floor(amounts, status):
    found = Pair("silac", amounts, seen=amounts[1], floor=FLOOR).fit("envelope").ratios()
    assert found.status[0] == status and np.isnan(found.value[0])
    bound = found.ci_high[0] if amounts[0] else 1 / found.ci_low[0]
    assert 0.5 < bound * 1e6 / FLOOR < 5  # its tallest isotope, half the envelope, would have shown


@pytest.mark.parametrize("neighbours", [((10, 0, 0.3, 60),), ((10, 0, 0.3, 75), (11, 0, 0.2, 75), (12, 0, 0.07, 75))])
def test_a_neighbour_is_not_taken_for_the_partner(neighbours):
    found = Pair("silac", (1, 0), neighbours=neighbours, floor=FLOOR).fit("envelope").ratios()
    assert not found.value[0] > 0.02


def test_a_peptide_that_is_not_there_has_no_signal():
    pair = Pair("silac", (0, 0), neighbours=((30, 0, 1.0, 60),), floor=FLOOR)
    assert measured(pair).areas.ratios().status[0] == Status.NO_SIGNAL


def test_a_partner_beyond_the_scan_range_is_not_called_absent():
    pair = Pair("silac", (1, 1), floor=FLOOR)
    pair = replace(pair, mz_range=(0, pair.ion().mass_da[0, 0] / 2 + 4))
    assert pair.fit("envelope").ratios().status[0] == Status.OUTSIDE_SCAN_RANGE


@pytest.mark.parametrize(("around", "middle"), [("psm", APEX_SECONDS - 3), ("apex", APEX_SECONDS)])
@pytest.mark.parametrize("scans", [0, 2])
def test_a_fixed_window(scans, around, middle):
    areas = measured(Pair("silac", (1, 3), floor=FLOOR), scans=scans, scans_around=around).areas
    assert (areas.first_seconds[0, 0], areas.last_seconds[0, 0]) == (middle - scans, middle + scans)
    assert areas.ratios().value[0] == pytest.approx(3, rel=0.03)


def test_a_pure_label_is_found_pure_from_one_ion():
    assert measured(Pair("silac", (1, 3), floor=50)).model.purity > 0.998


def together(*pairs):
    """The scans of several pairs of one peptide, whose peaks merge, each moved later by its seconds."""
    parts = [replace(pair, seconds=tuple(np.array(pair.seconds) - later), floor=0.0).scans() for pair, later in pairs]
    intensity = sum(part.intensity for part in parts)
    mz = sum(part.mz * part.intensity for part in parts) / np.maximum(intensity, 1e-30)
    kept, first = intensity > FLOOR, parts[0]
    stops = np.cumsum(np.add.reduceat(kept, first.starts))
    return replace(first, starts=np.r_[0, stops[:-1]], stops=stops, mz=mz[kept], intensity=intensity[kept])


@pytest.mark.parametrize("later_seconds", [-15, 15, 20])
@pytest.mark.parametrize("amounts", [(0.5, 2), (2, 0.5)])
def test_the_peak_under_the_precursor_keeps_its_ratio_beside_an_isomer(later_seconds, amounts):
    own = Pair("silac", (1, 1))
    scans = together((own, 0), (Pair("silac", amounts), later_seconds))
    found = measure(scans, own.ion(), named_label("silac").labelling, Settings(), model=own.model()).areas.ratios()
    assert found.value[0] == pytest.approx(1, rel=0.07)


def test_partners_that_elute_apart_share_a_shoulder():
    own = Pair("dimethyl", (1, 0.5), lead_seconds=4.0, run_lead=1.0)
    scans = together((own, 0), (replace(own, amounts=(0.6, 0.3)), 15))
    areas = measure(scans, own.ion(), named_label("dimethyl").labelling, Settings(), model=own.model()).areas
    assert areas.ratios().value[0] == pytest.approx(0.5, rel=0.04) and areas.interference[0] < 0.05


def test_a_pair_that_is_seen_as_the_run_ends_needs_no_more_scans_than_there_are():
    pair = Pair("silac", (1, 2), seconds=(10.0, 15.0, 20.0, 25.0, 30.0, 55.0), seen_seconds=55, floor=FLOOR)
    assert pair.ratio("envelope") == pytest.approx(2, rel=0.05)


def searches_for(pair, monkeypatch):
    """Those that the fit of this pair went through, and its ratio."""
    searches, fit_rows = [], batch.fit_rows

    def noting(rows, given, prior, search, *rest):
        searches.extend([search] * len(rows))
        fit_rows(rows, given, prior, search, *rest)

    monkeypatch.setattr(batch, "fit_rows", noting)
    return searches, pair.fit("envelope").ratios()


@pytest.mark.parametrize(
    ("ratio", "neighbours", "expected"),
    [
        (1, (), [QUICK]),
        (0.001, (), [QUICK, GRIDS]),
        (0.1, tuple((neutrons, 8, 3, APEX_SECONDS + 4) for neutrons in range(8, 12)), [QUICK, THOROUGH]),
    ],
    ids=["clear", "faint partner", "covered partner"],
)
def test_only_a_fit_in_doubt_is_searched_further(monkeypatch, ratio, neighbours, expected):
    searches, found = searches_for(Pair("silac", (1, ratio), floor=FLOOR, neighbours=neighbours), monkeypatch)
    assert searches == expected
    assert not (ratio < found.ci_low[0] or ratio > found.ci_high[0])
