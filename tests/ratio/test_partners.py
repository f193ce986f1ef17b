"""A partner elutes with its peptide and starts a cluster of its own. The scans are noise-free and made by hand."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.exact_pairs import APEX_SECONDS, Pair
from tppquant.engine.measure import measure
from tppquant.labels.catalogue import named_label
from tppquant.ratio.areas import Areas
from tppquant.ratio.envelope.intervals import without_poor_fits
from tppquant.settings import Settings
from tppquant.status import Status

FLOOR = 500.0


def ratio_of(pair, **of_run):
    model = replace(pair.model(), heavy_seconds_earlier=0.0, assumed=("heavy_seconds_earlier",), lead_sd_seconds=1.5)
    labelling = named_label(pair.label).labelling
    found = measure(pair.scans(), pair.ion(), labelling, Settings(), model=replace(model, **of_run)).areas.ratios()
    return found._make(column[0] for column in found)


def cluster(first_neutrons, heights, apex_seconds=APEX_SECONDS):
    """Of another ion of the peptide's charge. Heavy arginine is 10 neutrons up."""
    return tuple((first_neutrons + step, -7.5, height, apex_seconds) for step, height in enumerate(heights))


@pytest.mark.parametrize("apart_seconds", [-12, -8, 8, 12])
def test_the_flank_of_an_ion_that_peaks_at_another_time_is_no_partner(apart_seconds):
    stranger = cluster(10, (0.25, 0.15, 0.05, 0.012), APEX_SECONDS + apart_seconds)
    assert np.isnan(ratio_of(Pair("silac", (1, 0), neighbours=stranger, floor=FLOOR)).value)


@pytest.mark.parametrize("scale", [0.3, 1, 10])
@pytest.mark.parametrize("absent_share", [0.01, 0.5])
def test_the_later_isotopes_of_a_taller_ion_are_no_partner(scale, absent_share):
    stranger = cluster(9, scale * np.array([0.2, 0.14, 0.065, 0.02, 0.005]))
    pair = Pair("silac", (1, 0), neighbours=stranger, floor=FLOOR)
    assert np.isnan(ratio_of(pair, absent_share=(absent_share,) * 2, weak_scatter_ppm=2.0).value)


@given(st.floats(-2, 1), st.floats(-1, 1))
def test_a_true_partner_stays_however_weak_it_is_above_the_floor(log10_ratio, lead_seconds):
    found = ratio_of(Pair("silac", (1, 10**log10_ratio), lead_seconds=lead_seconds, floor=FLOOR))
    assert found.value == pytest.approx(10**log10_ratio, rel=0.08)


def fitted(quality, *log_widths):
    areas = Areas.empty(1, len(log_widths), Status.QUANTIFIED)
    half = np.exp(np.array(log_widths) / 2)
    areas.area[:], areas.area_low[:], areas.area_high[:], areas.quality[:] = 100, 100 / half, 100 * half, quality
    return without_poor_fits(areas)


def test_a_poor_fit_gives_no_ratio_and_no_bound():
    assert fitted(0.12, 0.2, 2).ratios().status[0] == Status.QUANTIFIED
    poor = fitted(0.07, 0.2, 2)
    assert poor.ratios().status[0] == Status.POOR_FIT and np.isnan(np.ravel(poor.ratios()[1:])).all()
    assert poor.quality[0] == 0.07


def test_a_triplex_keeps_the_ratio_of_its_two_sound_channels():
    areas = fitted(0.07, 0.2, 2, 0.2)
    assert areas.ratios().value[0] == 1 and areas.ratios(1).status[0] == Status.POOR_FIT
    assert areas.quality[0] == pytest.approx(0.07 * 5.08 / 1.08)


def test_a_partner_that_lacks_one_isotope_is_not_read_as_a_weak_one():
    """The others follow the peptide at its own mass, so they cannot be set aside as another ion's."""
    lacking = cluster(10, (2.5, 0.0, 0.55, 0.14))
    found = ratio_of(Pair("silac", (1, 0), neighbours=lacking, floor=FLOOR))
    assert not found.ci_high < 4
