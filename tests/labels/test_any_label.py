"""Labels that are in no catalogue. Masses come from pyteomics, and the spectra are stood in for by the true label."""

import random
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyteomics import mass

from tests.support.declared import psm, search, searched, table_of
from tests.support.unimod import unimod_masses, unimod_sites
from tppquant.errors import TppquantError
from tppquant.labels.assignment import assign
from tppquant.labels.recognition import recognise_label
from tppquant.labels.recognition.partners import Partners, no_spectra
from tppquant.status import Status

STEP_DA = {
    atom[-1]: mass.nist_mass[atom[-1]][int(atom[:-1])][0] - mass.nist_mass[atom[-1]][0][0]
    for atom in ("13C", "2H", "15N", "18O")
}
CAM_DA = 57.021464


def shift_da(**atoms):
    return sum(STEP_DA[element] * count for element, count in atoms.items())


def peptides(count, seed=0):
    chance = random.Random(seed)
    return ["".join(chance.choices("ACDEFGHILMNPQSTVWY", k=chance.randint(7, 14))) + "KR"[i % 2] for i in range(count)]


def hit(sequence, true_da, places=6, ppm=0.0):
    """`true_da` is by site. The search wrote it to so many places, and the instrument measured the true mass."""
    added = {at: true_da[site] for at, site in enumerate(f"n{sequence}c") if true_da.get(site)}
    measured_da = psm(sequence, added).precursor_mass_da * (1 + 1e-6 * ppm)
    return psm(sequence, {at: round(da, places) for at, da in added.items()}, precursor_mass_da=measured_da)


def mixture(declared, *channels, count=120):
    return table_of(
        [hit(s, channels[i // 2 % len(channels)]) for i, s in enumerate(peptides(count))], searched(declared)
    )


def spectra_of(true_shift_da):
    """A `PartnerCounter` for a sample whose heavy peptides lie so far above the light ones, site by site."""

    def count_partners(psms, label):
        labelled = assign(psms, label)
        true_da = np.array([sum(true_shift_da.get(site, 0) for site in f"n{s}c") for s in psms.sequence])
        claimed_da = labelled.precursors.mass_da[:, -1] - labelled.precursors.mass_da[:, 0]
        usable = labelled.status == 0
        return Partners(int(usable.sum()), int((usable & (np.abs(claimed_da - true_da) < 0.004)).sum()), 0)

    return count_partners


def shifts_of(label):
    return {at.site: at.shifts_da[-1] for at in label.sites}


@st.composite
def invented(draw):
    carbons = draw(st.integers(2, 30))
    formula = {"C": carbons, "N": draw(st.integers(0, carbons // 3)), "O": draw(st.integers(0, carbons // 2))}
    formula["H"] = 2 * draw(st.integers(carbons // 2, carbons)) + formula["N"]
    kinds = draw(st.sampled_from(["C", "H", "CN", "CH"]))
    heavy = {
        kind: draw(st.integers(min(2 - bool(i), formula[kind]), min(formula[kind], 2 if i else 10)))
        for i, kind in enumerate(kinds)
    }
    sites = draw(st.sampled_from(["C", "nK", "K", "n", "DEc", "Y", "M", "W", "ST", "H", "R"]))
    style = draw(st.sampled_from(["on top", "variable", "two searches", "heavy static"]))
    return (
        mass.calculate_mass(composition=formula),
        shift_da(**heavy),
        sites,
        style,
        draw(st.sampled_from([6, 4, 3, 2, 1])),
    )


@settings(max_examples=120)
@given(invented(), st.booleans())
def test_an_invented_reagent_is_recognised_or_refused_but_never_taken_for_another(reagent, has_spectra):
    light_da, apart_da, sites, style, places = reagent
    light, heavy = round(light_da, places), round(light_da + apart_da, places)
    runs = {
        "on top": [f"{sites}={light} {sites}+{heavy - light:.6f}"],
        "variable": [f"{sites}+{light} {sites}+{heavy}"],
        "two searches": [f"{sites}={light}", f"{sites}={heavy}"],
        "heavy static": [f"{sites}={heavy} {sites}+{light - heavy:.6f}"],
    }[style]
    chance, hits = random.Random(1), []
    for index, sequence in enumerate(peptides(160)):
        channel = index // 2 % 2
        one = hit(sequence, dict.fromkeys(sites, light_da + channel * apart_da), places, chance.gauss(2, 1))
        hits.append(one._replace(search=channel if len(runs) > 1 else 0))
    psms = table_of(hits, *(searched(f"{run} Q+0.984016") for run in runs))
    truth = dict.fromkeys(sites, apart_da)
    try:
        label = recognise_label(psms, None, spectra_of(truth) if has_spectra else no_spectra)[0]
    except TppquantError as error:
        ordinary = any(abs(heavy - da) < 0.002 for da in unimod_masses().values())
        assert ordinary or places < 3 or not has_spectra, error
        assert "no isotope label" in str(error) and "--label" in str(error)
        return
    labelled = assign(psms, label)
    has_site = np.array([any(site in f"n{s}c" for site in sites) for s in psms.sequence])
    assert (labelled.status == np.where(has_site, Status.QUANTIFIED, Status.NO_LABEL_SITE)).all()
    true_da = [sum(truth.get(site, 0) for site in f"n{s}c") for s in psms.sequence]
    sites_each = np.maximum(labelled.sites, 1)
    assert np.diff(labelled.precursors.mass_da)[:, 0] / sites_each == pytest.approx(true_da / sites_each, abs=0.004)
    assert (labelled.precursors.channel == np.arange(160) // 2 % 2)[has_site].all()
    assert shifts_of(recognise_label(psms, label.name)[0]) == pytest.approx(shifts_of(label), abs=1e-4)


@pytest.mark.parametrize(
    ("declared", "name"),
    [
        ("C=57.021464 nK=100.016044 nK+4.025107", "nK=2H4"),
        ("K+6.020129 Y+9.030194", "K=13C6,Y=13C9"),
        ("C=57.021464 C+4.019263", "C=13C2+2H2"),
        ("DEc=14.01565 DEc+3.01883", "DEc=2H3"),
        ("M+4.022185 M+15.994915 M+20.0171", "M=13C+2H3"),
    ],
)
def test_the_masses_alone_suffice_where_no_ordinary_search_has_them(declared, name):
    label, notes = recognise_label(search(declared))
    assert (label.name, notes) == (name, [])


def test_an_unknown_reagent_needs_the_spectra_and_the_refusal_says_what_to_type():
    declared = "C=57.021464 C+504.317223 C+510.324712"
    psms = mixture(declared, {"C": 561.338687}, {"C": 567.346176})
    for count_partners in (no_spectra, spectra_of({})):
        with pytest.raises(TppquantError, match=r"no partners.*--label C=13C4\+15N2"):
            recognise_label(psms, None, count_partners)
    assert recognise_label(psms, None, spectra_of({"C": shift_da(C=4, N=2)}))[0].name == "C=13C4+15N2"


@pytest.mark.parametrize("places", [4, 2])
def test_no_two_natural_modifications_of_one_site_in_unimod_make_a_label(places):
    """Every pair that is as far apart as some isotopes are: acetyl and trimethyl, phospho and sulfo, and the rest."""
    tried = 0
    for site in "nKRSYMCc":
        masses = sorted({round(da, places) for _, at, da, isotopic in unimod_sites() if at == site and not isotopic})
        pairs = [(a, b) for a, b in combinations(masses, 2) if b - a < 14 and abs(b - a - round(b - a)) < 0.07]
        for low, high in pairs[:: 1 if site in "SYMRc" else 3]:
            if (site, low, high) == ("K", 105.02, 109.05):  # ICPL's two forms, to the last decimal
                continue
            tried += 1
            with pytest.raises(TppquantError, match="no isotope label"):
                recognise_label(search(f"{site}+{low} {site}+{high}"), None, lambda *_: Partners(100, 2, 2))
    assert tried > 500


@pytest.mark.parametrize("declared", ["K+42.010565 K+42.04695", "Y+79.966331 Y+79.956815", "K+27.994915 K+28.0313"])
def test_close_ordinary_modifications_are_not_called_neucode(declared):
    with pytest.raises(TppquantError, match="no isotope label") as refusal:
        recognise_label(search(declared))
    assert "NeuCode" not in str(refusal.value)


@pytest.mark.parametrize("declared", ["K=8.014199 K+0.036015", "K+8.014199 K+8.050214", "nK=34.063117 nK+0.005845"])
@pytest.mark.parametrize("asked", [None, "silac"])
def test_channels_that_share_their_isotope_peaks_are_refused_by_name(declared, asked):
    with pytest.raises(TppquantError, match=r"NeuCode.*under 0.9 Da"):
        recognise_label(search(declared), asked if declared[0] == "K" else None)


@pytest.mark.parametrize(("second_da", "asked"), [(6.020129, None), (6.020129, "C=6.0201"), (8.050214, None)])
def test_each_of_two_probes_on_a_residue_has_its_own_pair(second_da, asked):
    forms = [296.1849, 296.1849 + 6.020129, 494.2601, 494.2601 + second_da]
    hits = [psm(sequence, {sequence.index("C") + 1: da}) for da in forms for sequence in ["ACDEK", "LCMNR"] * 15]
    psms = table_of(hits, searched(" ".join(f"C+{da:.6f}" for da in forms)))
    label, notes = recognise_label(psms, asked, lambda psms, _: Partners(len(psms), len(psms), 0))
    labelled = assign(psms, label)
    assert not labelled.status.any() and not notes
    assert labelled.precursors.channel[::30].tolist() == [0, 1, 0, 1]
    assert np.diff(labelled.precursors.mass_da)[::60, 0] == pytest.approx([6.020129, second_da], abs=1e-5)
    assert labelled.forms[::60].tolist() == ["AC[+296.1849]DEK", "AC[+494.2601]DEK"]
    assert recognise_label(psms, label.name)[0].sites == label.sites


def test_a_searched_form_that_heavy_peptides_lack_is_left_out_and_reported():
    psms = mixture("K+6.020129 Y+9.030194", {}, {"K": 6.020129})
    label, (note,) = recognise_label(psms)
    assert label.name == "silac-k6"
    assert "Y +9.0302 (13C9)" in note and "light there" in note


def test_sites_that_turn_heavy_independently_are_two_labels():
    light = {"C": CAM_DA}
    heavy_c, heavy_k = {"C": CAM_DA + 4.019263}, {"K": 8.014199}
    declared = f"C={CAM_DA} C+4.019263 K+8.014199"
    with pytest.raises(TppquantError, match="two labels"):
        recognise_label(mixture(declared, light, heavy_c, light | heavy_k, heavy_c | heavy_k, count=300))
    together = recognise_label(mixture(declared, light, heavy_c | heavy_k, count=300))[0]
    assert shifts_of(together) == pytest.approx({"C": 4.019263, "K": 8.014199}, abs=1e-5)


@pytest.mark.parametrize("medium_r_da", [0.0, 10.008269])
def test_the_hits_say_which_channels_share_a_form_of_a_site(medium_r_da):
    channels = [{}, {"K": 4.025107, "R": medium_r_da}, {"K": 8.014199, "R": 10.008269}]
    psms = table_of([hit("AKDER", each) for each in channels * 10], searched("K+4.025107 K+8.014199 R+10.008269"))
    labelled = assign(psms, recognise_label(psms)[0])
    assert not labelled.status.any()
    assert labelled.precursors.channel[:3].tolist() == [0, 1, 2]


@pytest.mark.parametrize("atoms", [{"H": 4}, {"C": 4}, {"C": 3, "N": 1}])
def test_whole_numbers_are_settled_by_the_spectra(atoms):
    """The precursor masses are missing here, so only the partners can tell."""
    reagent_da, true_da = 140.094963, shift_da(**atoms)
    hits = [
        hit(s, dict.fromkeys("nK", 140 + 4 * (i % 2)))._replace(precursor_mass_da=np.nan)
        for i, s in enumerate(peptides(80))
    ]
    psms = table_of(hits, searched("nK=140 nK+4"))
    label = recognise_label(psms, None, spectra_of(dict.fromkeys("nK", true_da)))[0]
    assert [tag.mass_da for tag in label.site("K").tags] == pytest.approx([reagent_da, reagent_da + true_da], abs=1e-5)


def test_a_search_for_light_peptides_alone_is_told_which_label_its_spectra_show():
    with pytest.raises(TppquantError, match=r"no isotope label.*120 of 120 .* --label silac-k6r10"):
        recognise_label(mixture("M+15.9949", {}), None, spectra_of({"K": 6.020129, "R": 10.008269}))


def test_a_search_for_light_peptides_alone_is_told_of_both_other_forms_of_a_triplex():
    medium, heavy = spectra_of({"K": 4.025107, "R": 6.020129}), spectra_of({"K": 8.014199, "R": 10.008269})

    def either(psms, label):
        return max(medium(psms, label), heavy(psms, label))

    with pytest.raises(TppquantError, match="Use --label silac-triplex, or"):
        recognise_label(mixture("M+15.9949", {}), None, either)
    with pytest.raises(TppquantError, match="Use --label silac-k4r6, or"):
        recognise_label(mixture("M+15.9949", {}), None, medium)


@pytest.mark.parametrize("typed", ["nK=6.0299", "nK=6.0418", "nK=6.0229"])
def test_a_typed_shift_near_a_declared_one_means_that_one(typed):
    psms = mixture("nK=28.0313 nK+6.031817", dict.fromkeys("nK", 28.0313), dict.fromkeys("nK", 34.063117))
    label, notes = recognise_label(psms, typed)
    assert not assign(psms, label).status.any()
    assert shifts_of(label) == pytest.approx(dict.fromkeys("nK", 6.031817), abs=1e-5)
    assert notes and all("close to the search's +6.0318" in note for note in notes)


def test_a_typed_shift_far_from_the_declared_one_stays_and_the_declared_one_is_reported():
    label, notes = recognise_label(search("K+8.014199"), "K=8.0502")
    assert shifts_of(label) == pytest.approx({"K": 8.050214}, abs=1e-5)
    assert "K +8.0142 (13C6+15N2), which looks isotopic" in notes[-1]


@pytest.mark.parametrize("true_da", [shift_da(H=4), shift_da(C=3, N=1), shift_da(N=4), 4.0])
def test_the_spectra_give_a_typed_whole_number_its_decimals(true_da):
    light_only = mixture(f"C={CAM_DA}", {"C": CAM_DA})
    label, notes = recognise_label(light_only, "nK=4", spectra_of(dict.fromkeys("nK", true_da)))
    assert [at.shifts_da[1] for at in label.sites] == pytest.approx([true_da] * 2, abs=1e-4)
    assert f"rounded; took {true_da:+.4f}" in " ".join(notes)
