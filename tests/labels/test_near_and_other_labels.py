"""Declared masses that are nearly a known label's, and isotope labels that are not the one in use."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.declared import psm, search, searched, table_of
from tppquant import Settings
from tppquant.labels.assignment import label_psms
from tppquant.labels.recognition import recognise_label
from tppquant.status import Status

# Unimod's masses of the light and the heavy form.
KNOWN = {
    "dimethyl-8": ("nK", 28.0313, 36.07567),
    "mtraq-8": ("nK", 140.094963, 148.109162),
    "icpl-6": ("nK", 105.021464, 111.041593),
    "icat-9": ("C", 227.126991, 236.157185),
    "silac-k8": ("K", 0, 8.014199),
    "silac-r10": ("R", 0, 10.008269),
    "o18-4": ("c", 0, 4.008491),
}


def labelled(declared, hits, label=None):
    return label_psms(table_of(hits, searched(declared)), Settings(label=label))


def carrying(sites, mass_da):
    return psm("ACRK", {at: mass_da for at, site in enumerate("nACRKc") if site in sites and mass_da})


@pytest.mark.parametrize("asked", [None, "dimethyl", "dimethyl-6", "nK=6.0318"])
@pytest.mark.parametrize("declared", ["nK+28.0313 nK+34.0612", "nK=28.0313 nK+6.0299", ""])
def test_dimethyl_6_declared_two_millidaltons_low(declared, asked):
    found = labelled(declared, [carrying("nK", 28.0313), carrying("nK", 34.0612)], asked)
    assert found.label.name == ("nK=6.0318" if asked == "nK=6.0318" else "dimethyl-6")
    assert not found.status.any() and found.precursors.channel.tolist() == [0, 1]
    assert found.precursors.mass_da[1] @ [-1, 1] == pytest.approx(2 * 6.031817, abs=1e-5)
    (note,) = found.notes
    assert "slightly off" in note and "as +34.0631" in note


@settings(max_examples=60, derandomize=True)
@given(st.sampled_from(sorted(KNOWN)), st.sampled_from([-4.5, -3.5, -2, -1, 1, 2, 3.5, 4.5]), st.booleans())
def test_a_known_label_is_preferred_to_any_formula_that_fits_a_slip(name, off_mda, light_too):
    sites, light_da, heavy_da = KNOWN[name]
    forms_da = [light_da and light_da + light_too * off_mda / 1000, heavy_da + off_mda / 1000]
    found = labelled(" ".join(f"{sites}+{da:.6f}" for da in forms_da if da), [carrying(sites, da) for da in forms_da])
    assert (found.label.name, found.status.tolist(), found.precursors.channel.tolist()) == (name, [0, 0], [0, 1])
    assert found.precursors.mass_da[0] @ [-1, 1] == pytest.approx(len(sites) * (heavy_da - light_da), abs=1e-5)
    assert bool(found.notes) == (abs(off_mda) > 1.5)


@pytest.mark.parametrize(
    ("runs", "name"),
    [
        (["nK=28.0313", "nK=34.0612"], "dimethyl-6"),
        (["K+8.0161 K+114.042927 K+122.0590"], "silac-k8"),
        (["K+4.0251 K+8.0123 R+6.0201 R+10.0064"], "silac-triplex"),
        (["K+8.0142", "K+8.0161"], "silac-k8"),
        (["K+8.0502"], "K=2H8"),
        (["K+4.022185"], "K=13C+2H3"),
        (["nK=28.0313 nK+6.0377"], "dimethyl-d6"),
        (["nK=28.0313 nK+2.012554"], "dimethyl-d2"),
    ],
)
def test_slips_are_mended_and_true_distinctions_stay(runs, name):
    assert recognise_label(search(*runs))[0].name == name


@pytest.mark.parametrize(
    ("declared", "label", "other_da"),
    [
        ("K+4.0251 K+6.0201 K+8.0502", "K=4.0251/6.0201", 8.0502),
        ("K+4.0251 K+6.0201 K+8.0142", "K=4.0251/6.0201", 8.0142),
        ("K+4.03 K+6.02 K+8.05", "K=4.0251/6.0201", 8.05),
        ("K+6 K+9", "silac-k6", 9),
        ("K=8.0502", "silac-k6", 8.0502),
        ("K+6.0201 K+17.0707", "silac-k6", 17.0707),  # 13C6 2H9 15N2
        ("K+6.0201 K+122.0571", "silac-k6", 122.0571),  # GlyGly on Lys8
        ("K+6.0201 K+333.1689 K+341.2191", "silac-k6", 341.2191),  # a probe on 2H8
        ("K=8.0502 K+114.0429", "silac-k6", 122.0931),
        ("K+28.0313 K+32.0564 K+30.0439", "dimethyl-4", 30.0439),
        ("K=28.0313 K+4.0251 K+2.0126", "dimethyl-4", 30.0439),
        ("K+140.095 K+144.1021 K+148.1092", "mtraq-8", 144.1021),  # which is also iTRAQ
        ("", "silac-k6", 8.0502),
    ],
)
def test_another_isotope_label_on_a_label_site_is_never_light(declared, label, other_da):
    hits = [carrying("K", other_da)] * 2 + [carrying("K", other_da)._replace(probability=0.01)]
    found = labelled(declared, hits, label)
    assert found.status.tolist() == [Status.CONFLICTING_MODIFICATIONS] * 2 + [Status.LOW_PROBABILITY]
    assert "Left out 2 PSMs" in found.notes[-1] and f"K {other_da:+.4f}" in found.notes[-1]
    assert "--label" in found.notes[-1]


@pytest.mark.parametrize("other_da", [14.01565, 12.0, -1.031634, 14.963280, 21.981943, 86.036779, 333.1689])
def test_an_ordinary_modification_is_in_every_channel_whichever_form_is_declared_first(other_da):
    forms_da = [other_da + 8.014199, other_da]
    declared = "K+8.014199 " + " ".join(f"K+{da:.6f}" for da in forms_da)
    found = labelled(declared, [carrying("K", da) for da in forms_da], "silac-k8")
    assert (found.status.tolist(), found.precursors.channel.tolist()) == ([0, 0], [1, 0])
    assert not [note for note in found.notes if "Left out" in note]
