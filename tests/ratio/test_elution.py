import numpy as np
import pytest

from tests.support.exact_pairs import APEX_SECONDS, AREA, SIGMA_SECONDS, Pair


def window(pair, **options):
    areas = pair.fit("sum", **options)
    return np.column_stack([areas.first_seconds[0], areas.last_seconds[0]]).tolist()


@pytest.mark.parametrize("seen_seconds", [49.0, 60.0, 71.0])
def test_the_window_is_the_peak_wherever_on_it_the_precursor_was(seen_seconds):
    reach = SIGMA_SECONDS * np.sqrt(2 * np.log(20))  # where a Gaussian is at 5%
    found = window(Pair("silac", (1, 1), seen_seconds=seen_seconds))
    assert np.array(found) == pytest.approx(np.array([[APEX_SECONDS - reach, APEX_SECONDS + reach]] * 2), abs=1.5)


def test_the_window_ends_in_the_valley_before_a_taller_peak():
    isomer = tuple((neutrons, 0, height, 82.0) for neutrons, height in enumerate((1.5, 1.0, 0.4)))
    pair = Pair("silac", (1, 2), neighbours=isomer)
    assert 68 <= window(pair)[0][1] <= 71
    assert pair.ratio("sum") == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize(("around", "centre"), [("psm", 57.0), ("apex", 60.0)])
@pytest.mark.parametrize("scans", [0, 2, 30])
def test_a_fixed_number_of_scans(scans, around, centre):
    pair = Pair("silac", (1, 2))
    assert window(pair, scans=scans, scans_around=around) == [[centre - scans, centre + scans]] * 2
    for method in ("sum", "quadratic"):
        assert pair.ratio(method, scans=scans, scans_around=around) == pytest.approx(2, rel=0.005)


@pytest.mark.parametrize("seen", [0, 1])
@pytest.mark.parametrize("run_lead", [0.6, 1.0])
def test_a_deuterated_partner_gets_its_own_earlier_window(seen, run_lead):
    pair = Pair("dimethyl", (1, 1), seen=seen, lead_seconds=4.0, run_lead=run_lead)
    areas = pair.fit("sum")
    assert areas.apex_seconds[0] == pytest.approx([APEX_SECONDS, APEX_SECONDS - 4], abs=0.5)
    assert areas.area[0] == pytest.approx([AREA, AREA], rel=0.02)
    assert pair.ratio("sum", scans=2) == pytest.approx(1, rel=0.05)


def test_a_run_that_ends_on_the_peak_cuts_both_partners_alike():
    pair = Pair("dimethyl", (1, 1), lead_seconds=3.0, run_lead=0.75, seconds=tuple(np.arange(20.0, 60.0)))
    assert pair.ratio("sum") == pytest.approx(1, rel=0.05)


def test_partners_without_deuterium_elute_apart_only_on_request():
    pair = Pair("silac", (1, 1), lead_seconds=1.0)
    assert np.ptp(pair.fit("sum").apex_seconds) == 0
    assert np.ptp(pair.fit("sum", separate_elution=True).apex_seconds) == pytest.approx(1, abs=0.4)
