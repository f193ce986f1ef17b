import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass

from tests.support.declared import psm, search, table_of
from tests.support.unimod import unimod_sites
from tppquant.errors import TppquantError
from tppquant.labels.catalogue import label_names, named_label
from tppquant.labels.recognition import recognise_label

ORDINARY = "C=57.021464 M+15.9949 NQ+0.984016 n+42.010565"
NAMES = sorted({named_label(name).name for name in label_names()} - {"none"})


def uniform(element, step_da):
    return " ".join(f"{r}={mass.std_aa_comp[r][element] * step_da:.6f}" for r in "ACDEFGHIKLMNPQRSTVWY")


@given(
    st.sampled_from(NAMES), st.sampled_from(["on top", "variable", "static"]), st.sampled_from([3, 4, 6]), st.randoms()
)
def test_every_label_is_recognised_however_it_was_searched(name, style, places, random):
    label = named_label(name)
    channels = range(len(label.channels))
    if style == "static":
        runs = [
            " ".join(f"{s.site}={s.tags[c].mass_da:.{places}f}" for s in label.sites if s.tags[c]) for c in channels
        ]
    elif style == "variable":
        runs = [" ".join(f"{s.site}+{tag.mass_da:.{places}f}" for s in label.sites for tag in s.tags if tag)]
    else:
        static = [f"{s.site}={s.reagent.mass_da:.{places}f}" for s in label.sites if s.reagent]
        runs = [" ".join(static + [f"{s.site}+{da:.{places}f}" for s in label.sites for da in s.shifts_da[1:]])]
    random.shuffle(runs)
    assert recognise_label(search(*(f"{run} M+15.9949" for run in runs)), None) == (label, [])


@pytest.mark.parametrize(
    ("runs", "name"),
    [
        (["K+8.014199 K+114.042927 K+122.057126"], "silac-k8"),
        (["K+114.042927 K+122.057126 R+10.008269"], "silac-k8r10"),
        (["nK=229.162932 K+8.014199 R+10.008269"], "silac-k8r10"),
        (["nK=144.102063 K+8.014199"], "silac-k8"),
        (["nK=28.0313 K+4.025107 R+6.020129"], "silac-k4r6"),
        (["K+8.014199 R+10.008269 P+6.013809"], "silac-k8r10"),
        (["K=8.014199 K+-8.014199"], "silac-k8"),
        (["KR=6.020129"], "silac-k6r6"),
        (["nK=36.07567"], "dimethyl-8"),
        (["nK=28 nK+4"], "dimethyl-4"),
        (["nK=28.03 nK+6.03"], "dimethyl-6"),
        (["nK=144.102063 nK+-4.007099"], "mtraq-4"),
        (["C=227.13 C+9.03"], "icat-9"),
        (["K+8 R+10"], "silac-k8r10"),
        (["c+2.004246 c+4.008491"], "o18-4"),
        (["KR+4.008491"], "o18-4"),
        ([uniform("N", 0.997035), ""], "n15"),
        ([uniform("C", 1.003355)], "c13"),
    ],
)
def test_recognised(runs, name):
    assert recognise_label(search(*runs), None)[0] == named_label(name)


@pytest.mark.parametrize(
    "declared",
    [
        "",
        ORDINARY,
        "KR+14.01565 KR+28.0313 K+42.04695 K+42.010565",
        "KR+14 KR+28 K+42 NQ+1 M+16 M+32 W+4",
        "nK=28.0313",
        "nK=140.094963",
        "nK=144.102063 Y+144.102063",
        "nK=144.1",
        "nK=304.20536",
        "nK=229.162932",
        "C=71.037114 C+-14.01565",
        "C=58.005479 NQ+0.984016 c+-0.984016",
    ],
)
def test_ordinary_searches_have_no_label(declared):
    with pytest.raises(TppquantError, match="no isotope label"):
        recognise_label(search(declared), None)


@pytest.mark.parametrize("places", [6, 2])
def test_no_modification_of_natural_atoms_in_unimod_is_taken_for_a_label(places):
    masses = {(site, round(mass_da, places)) for _, site, mass_da, isotopic in unimod_sites() if not isotopic}
    masses = {(site, mass_da) for site, mass_da in masses if site in "nKRLCc"}
    assert len(masses) > 500
    for site, mass_da in masses:
        with pytest.raises(TppquantError, match="no isotope label"):
            recognise_label(search(f"{site}+{mass_da}"), None)


def test_without_a_label_the_message_lists_the_declarations_and_the_way_out():
    with pytest.raises(
        TppquantError, match=r"a\.pep\.xml.*C \+57\.0215 \(static\), M \+15\.9949 \(variable\).*--label"
    ):
        recognise_label(search(ORDINARY), None)


def test_two_labels_need_a_choice():
    both = search("K+8.014199 C=227.126991 C+9.030194")
    with pytest.raises(TppquantError, match="two labels"):
        recognise_label(both, None)
    label, (note,) = recognise_label(both, "icat")
    assert label == named_label("icat-9")
    assert "K +8.0142 (13C6+15N2), which looks isotopic" in note


def test_three_can_be_chosen_of_five_channels():
    five = search("nK=28.0313 nK+2.00671 nK+4.025107 nK+6.031817 nK+8.04437")
    assert len(recognise_label(five, None)[0].channels) == 5
    assert recognise_label(five, "dimethyl-triplex")[0] == named_label("dimethyl-triplex")


def test_two_enriched_channels_without_the_unlabelled_one():
    label, _ = recognise_label(search("nK=32.056407", "nK=36.07567"), None)
    assert [tag.mass_da for tag in label.site("K").tags] == pytest.approx([32.056407, 36.07567], abs=1e-5)
    assert recognise_label(search("nK=32.056407", "nK=36.07567"), label.name)[0] == label


@pytest.mark.parametrize(
    ("declared", "asked", "name"),
    [
        ("K+6.020129", "silac", "silac-k6"),
        ("nK=28.0313 nK+8.04437", "dimethyl", "dimethyl-8"),
        ("nK=144.102063", "mtraq", "mtraq-4"),
        ("C=442.225 C+8.05", "icat", "icat-8"),
        ("nK=28.0313 nK+4.025107 nK+8.04437", "dimethyl-8", "dimethyl-8"),
        ("K+8.014199", "none", "none"),
    ],
)
def test_a_bare_name_follows_the_search_and_a_full_one_does_not(declared, asked, name):
    label, notes = recognise_label(search(declared), asked)
    assert label == named_label(name)
    assert ["looks isotopic" in note for note in notes] == [True] * (asked in ("dimethyl-8", "none"))


@pytest.mark.parametrize(
    ("declared", "asked", "name"),
    [
        (ORDINARY, "silac", "silac-k8r10"),
        (ORDINARY, "n15", "n15"),
        (ORDINARY, "K=8.0142", "K=8.0142"),
        ("nK=28.0313 M+15.9949", "dimethyl", "dimethyl-4"),
        ("C=442.225 M+15.9949", "icat", "icat-8"),
        ("K+8.014199 M+15.9949", "silac-k8r10", "silac-k8r10"),
    ],
)
def test_an_undeclared_label_warns_and_lists_what_was_declared(declared, asked, name):
    label, (warning,) = recognise_label(search(declared), asked)
    assert label.name == name
    assert "did not declare" in warning
    assert "M +15.9949 (variable)" in warning


@pytest.mark.parametrize(
    ("declared", "shift_da"), [("nK=28.0313 nK+4.025107", 4.025107), ("nK=140.095 nK+4.0071", 4.007099)]
)
def test_the_search_settles_a_rounded_shift(declared, shift_da):
    label, warnings = recognise_label(search(declared), "nK=4")
    assert [site.shifts_da[1] for site in label.sites] == pytest.approx([shift_da] * 2, abs=1e-5)
    assert all(f"took +{shift_da:.4f}" in warning for warning in warnings)
    assert warnings


def test_rounding_that_would_use_up_the_window_is_reported():
    assert "K +8.01 as +8.0142" in recognise_label(search("K+8.01"), None)[1][0]
    assert "fits no known label" in recognise_label(search("W+7.5"), "W=7.5")[1][0]


def test_a_reagent_is_followed_to_the_other_sites_it_was_searched_on():
    label, _ = recognise_label(search("nK=140.094963 nK+4.007099 Y+140.094963 Y+144.102063"), None)
    assert [site.site for site in label.sites] == ["n", "K", "Y"]


def test_hits_stand_in_for_a_header_that_declares_nothing():
    psms = table_of([psm("ELVISK", {6: 8.014199}), psm("ELVISR")])
    assert recognise_label(psms, None) == (named_label("silac-k8"), [])


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        ("silac-k8", "leaves out the label on R"),
        ("R=10.0083", "leaves out the label on K"),
        ("o18", "leaves out the label on K, R"),
        ("silac-triplex", "only 2 of the channels"),
    ],
)
def test_a_label_that_departs_from_the_search_warns_and_names_the_searched_one(asked, said):
    warning = recognise_label(search("K+8.014199 R+10.008269"), asked)[1][-1]
    assert said in warning and "reads as silac-k8r10" in warning
