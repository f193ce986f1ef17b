import numpy as np
import pytest

from tppquant.engine.peaks import pool_charges
from tppquant.ratio.areas import Areas
from tppquant.status import Status


def states(*rows):
    """Each row is (light, heavy, the heavy area's log error). An absent heavy is negative: minus its bound."""
    light, heavy, error = np.array(rows, float).T
    areas = Areas.empty(len(rows), 2, Status.QUANTIFIED)
    spread = np.exp(1.96 * np.stack([np.full(len(rows), 1e-4), error], axis=1))
    areas.area[:] = areas.height[:] = np.stack([light, np.maximum(heavy, 0)], axis=1)
    areas.area_low[:], areas.area_high[:] = areas.area / spread, areas.area * spread
    areas.area_high[heavy < 0, 1] = -heavy[heavy < 0]
    areas.channel_status[np.isnan(heavy), 1] = Status.INTERFERENCE
    return areas


def pooled(*rows, charge=(2, 3), peak=(0, 0), identified=(True, True)):
    return pool_charges(states(*rows), np.array(peak), np.array(charge), np.array(identified))


def test_log_ratios_are_weighted_by_their_precision():
    areas = pooled((100, 200, 0.1), (10, 22, 0.2))
    assert areas.ratios().value == pytest.approx(2**0.8 * 2.2**0.2, rel=1e-3)
    assert areas.area[:, 0] == pytest.approx([100, 10])


def test_agreement_narrows_the_interval_and_disagreement_widens_it():
    agreeing, apart = (pooled((100, 200, 0.1), (100, heavy, 0.1)).ratios() for heavy in (200, 800))
    assert np.log(agreeing.ci_high[0] / 2) == pytest.approx(1.96 * 0.1 / np.sqrt(2), rel=0.02)
    assert apart.ci_low[0] < 2 and apart.ci_high[0] > 8


def test_two_fits_of_one_charge_count_once():
    ratios = pooled((100, 200, 0.1), (100, 300, 0.2), charge=(2, 2)).ratios()
    assert ratios.value == pytest.approx(2)
    assert np.log(ratios.ci_high / 2) == pytest.approx(1.96 * 0.1, rel=0.02)


def test_other_peaks_are_left_alone():
    assert pooled((100, 200, 0.1), (100, 300, 0.1), peak=(0, 1)).ratios().value == pytest.approx([2, 3])


def test_a_covered_channel_is_read_from_the_other_charge():
    assert pooled((100, np.nan, 0.1), (10, 20, 0.1)).area[0] == pytest.approx([100, 200])


def test_a_clear_absence_overrules_a_ratio_but_a_weak_one_does_not():
    clear, weak = (pooled((100, 50, 0.1), (100, -bound, 0.1)).ratios() for bound in (2, 60))
    assert clear.status.tolist() == [Status.LIGHT_ONLY] * 2 and clear.ci_high == pytest.approx(0.02, rel=0.02)
    assert weak.value == pytest.approx(0.5)


def test_a_charge_that_nobody_identified_overrules_nothing_and_counts_only_if_solid():
    for other in ((100, -2, 0.1), (100, 500, 0.5)):
        assert pooled((100, 50, 0.1), other, identified=(True, False)).ratios().value[0] == pytest.approx(0.5)


def test_one_stray_charge_does_not_drag_two_that_agree():
    rows = (100, 200, 0.1), (100, 200, 0.1), (100, 2000, 0.1)
    ratios = pooled(*rows, charge=(2, 3, 4), peak=(0, 0, 0), identified=(True,) * 3).ratios()
    assert ratios.value == pytest.approx(2, rel=0.02)
