"""The correction for unlabelled residues, on amounts that are mixed by arithmetic."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tppquant.engine.incorporation import corrected
from tppquant.extract.run_model import Incorporation, RunModel
from tppquant.labels.catalogue import named_label
from tppquant.labels.precursors import Precursors
from tppquant.ratio.areas import Areas
from tppquant.status import Status

DUPLEX, TRIPLEX = (named_label(name).labelling for name in ("silac-k8r10", "silac-triplex"))


def peptide(labelling, residues):
    sites = np.array([[residues.count(each.site) for each in labelling.residues]], np.int16)
    mass_da = 2000 + sites @ np.array([each.shifts_da for each in labelling.residues])
    zero = np.zeros(1, np.int64)
    return Precursors(
        np.zeros((*mass_da.shape, 9)), mass_da, zero + 2, zero, zero, zero, zero, zero > 0, zero == 0, sites
    )


def seen_areas(labelling, residues, amounts, shares, error=0.001):
    """Every way of labelling every site of each sample, added to the channel whose nominal mass it has."""
    shift_da = {each.site: each.shifts_da for each in labelling.residues}
    channel_da = [sum(shift_da[residue][at] for residue in residues) for at in range(len(amounts))]
    areas = Areas.empty(1, len(amounts), Status.QUANTIFIED)
    areas.area[:] = 0
    for at, (channel, amount) in enumerate(zip(labelling.channels, amounts, strict=True)):
        for labelled in product((True, False), repeat=len(residues)):
            chances = [shares.get((channel, residue), 1.0) for residue in residues]
            chance = np.prod([each if on else 1 - each for each, on in zip(chances, labelled, strict=True)])
            mass_da = sum(shift_da[residue][at] for residue, on in zip(residues, labelled, strict=True) if on)
            areas.area[0] += amount * chance * (np.abs(np.array(channel_da) - mass_da) < 0.5)
    areas.area_low[:], areas.area_high[:], areas.height[:] = (
        areas.area / (1 + error),
        areas.area * (1 + error),
        areas.area,
    )
    return areas


def model_of(shares, doubt=0.0):
    known = (Incorporation(*key, share, share - doubt, share + doubt, "stated") for key, share in shares.items())
    return RunModel(residue_incorporation=tuple(known))


def ratios_of(residues, amounts, share, *, error=0.001, doubt=0.0):
    shares = {("heavy", "K"): share, ("heavy", "R"): share}
    areas = seen_areas(DUPLEX, residues, amounts, shares, error)
    return corrected(areas, peptide(DUPLEX, residues), DUPLEX, model_of(shares, doubt))


@given(st.text("KR", min_size=1, max_size=3), st.floats(0.05, 20), st.floats(0.6, 1), st.floats(0.6, 1))
def test_the_samples_amounts_come_back(residues, heavy, lysine, arginine):
    shares = {("heavy", "K"): lysine, ("heavy", "R"): arginine}
    areas = seen_areas(DUPLEX, residues, (1, heavy), shares)
    assert corrected(areas, peptide(DUPLEX, residues), DUPLEX, model_of(shares)).area[0] == pytest.approx([1, heavy])


@given(st.text("KR", min_size=1, max_size=3), st.floats(0.05, 5), st.floats(0.8, 1), st.floats(0.01, 0.3))
def test_old_protein_is_light_at_all_its_sites_together(residues, heavy, in_new_protein, old):
    shares = dict.fromkeys([("heavy", "K"), ("heavy", "R")], in_new_protein)
    areas = seen_areas(DUPLEX, residues, (1 + old * heavy, (1 - old) * heavy), shares)
    stated = model_of(dict.fromkeys(shares, (1 - old) * in_new_protein))
    model = replace(stated, mixed_form_incorporation=model_of(shares).residue_incorporation)
    assert corrected(areas, peptide(DUPLEX, residues), DUPLEX, model).area[0] == pytest.approx([1, heavy])


@pytest.mark.parametrize("residues", ["K", "R", "KK", "KR", "RR"])
def test_a_triplex_gets_back_its_medium_from_under_the_heavy_samples_mixed_form(residues):
    shares = {("medium", "K"): 0.95, ("medium", "R"): 0.9, ("heavy", "K"): 0.92, ("heavy", "R"): 0.97}
    areas = seen_areas(TRIPLEX, residues, (1, 2, 5), shares)
    assert corrected(areas, peptide(TRIPLEX, residues), TRIPLEX, model_of(shares)).area[0] == pytest.approx([1, 2, 5])


def test_forms_that_the_instrument_resolves_are_not_taken_from_the_medium():
    shares = {("heavy", "K"): 0.9}
    areas = seen_areas(TRIPLEX, "KK", (1, 1, 0), {})
    areas.area[0, 2] = areas.area_low[0, 2] = areas.area_high[0, 2] = 0.81
    sharp = replace(model_of(shares), merge_ppm=5)  # they lie 18 ppm apart
    assert corrected(areas, peptide(TRIPLEX, "KK"), TRIPLEX, sharp).area[0, 1:] == pytest.approx([1, 1])


def test_the_interval_grows_as_the_light_channel_is_taken_away():
    # Of a light area of 1 + 10 * 0.1, half is the light sample's, so the seen ratio's error doubles.
    ratios = ratios_of("K", (1, 10), 0.9, error=0.01).ratios()
    assert np.log(ratios.ci_high / ratios.ci_low) / 2 == pytest.approx(2 * np.hypot(0.01, 0.01), rel=0.02)


def test_the_doubt_in_the_incorporation_is_a_shared_error():
    # Light over heavy is seen as 1.3 / 9.7, and is that times the share, less the rest.
    low, high = (1 / (1.3 / 9.7 * share - (1 - share)) for share in (0.98, 0.96))
    areas = ratios_of("K", (1, 10), 0.97, error=0, doubt=0.01)
    assert 10 * np.exp(areas.shared_error()[0] * [-1, 1]) == pytest.approx([low, high], rel=1e-5)
    assert (areas.ratios().ci_low[0], areas.ratios().ci_high[0]) == pytest.approx((low, high), rel=1e-5)


@pytest.mark.parametrize("light", [0, 0.001])
def test_a_light_form_that_is_the_heavy_samples_own_gives_a_bound(light):
    ratios = ratios_of("K", (light, 1), 0.97, error=0.05).ratios()
    assert ratios.status == Status.HEAVY_ONLY and 50 < ratios.ci_low < 1000


def test_a_missing_heavy_partner_could_have_been_more():
    areas = seen_areas(DUPLEX, "KK", (1, 0), {})
    areas.area_high[0, 1] = 0.01
    ratios = corrected(areas, peptide(DUPLEX, "KK"), DUPLEX, model_of({("heavy", "K"): 0.8})).ratios()
    assert ratios.status == Status.LIGHT_ONLY and ratios.ci_high == pytest.approx(0.01 / 0.8**2, rel=0.01)
