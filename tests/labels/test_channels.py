"""A label has any number of named channels. One limit holds for what a search or a user may bring."""

from pathlib import Path

import pytest

from tests.labels.test_any_label import mixture, shift_da
from tests.support.declared import psm, searched, table_of
from tppquant.chemistry.compositions import NOTHING, enrichment
from tppquant.errors import TppquantError
from tppquant.labels.assignment import assign
from tppquant.labels.catalogue import named_label
from tppquant.labels.label import Label, LabelSite
from tppquant.labels.recognition import recognise_label
from tppquant.labels.recognition.channels import LabelError
from tppquant.labels.recognition.named_channels import label_of_channels
from tppquant.labels.stated import settings_for
from tppquant.settings import Settings

DIMETHYL_DA = 28.0313
FIVE_DIMETHYLS_DA = [0.0, shift_da(C=2), shift_da(H=4), shift_da(C=2, H=4), shift_da(C=2, H=6)]
DEUTERATED_DA = [0.0, shift_da(H=2), shift_da(H=4), shift_da(H=6), shift_da(C=2, H=6)]
DIMETHYLS = ("dimethyl0", "dimethyl2", "dimethyl4", "dimethyl6", "dimethyl8")


def test_psms_are_assigned_to_five_named_channels():
    shifts = tuple(enrichment("2H") * count for count in (0, 2, 4, 6, 8))
    label = Label("five", "Five", (LabelSite("K", NOTHING, shifts),), channel_names=("a", "b", "c", "d", "e"))
    shifts_da = [shift_da(H=count) for count in (0, 2, 4, 6, 8)]
    hits = [psm("PEPTIDEK", {8: da} if da else {}) for da in shifts_da]
    labelled = assign(table_of(hits, searched(" ".join(f"K+{da:.6f}" for da in shifts_da[1:]))), label)
    assert label.channels == label.labelling.channels == ("a", "b", "c", "d", "e")
    assert label.description == "Five: K +2.0126 / +4.0251 / +6.0377 / +8.0502"
    assert not labelled.status.any() and labelled.precursors.channel.tolist() == [0, 1, 2, 3, 4]
    assert labelled.precursors.mass_da[0] == pytest.approx([hit.calculated_mass_da for hit in hits], abs=1e-5)


def multiplex(sites, reagent_da, shifts_da, identified=slice(None)):
    declared = f"{sites}={reagent_da} " * bool(reagent_da) + " ".join(f"{sites}+{da:.6f}" for da in shifts_da[1:])
    return mixture(declared, *(dict.fromkeys(sites, reagent_da + da) for da in shifts_da[identified]))


@pytest.mark.parametrize(
    ("sites", "reagent_da", "shifts_da", "channels"),
    [
        ("nK", DIMETHYL_DA, FIVE_DIMETHYLS_DA, DIMETHYLS),
        ("nK", DIMETHYL_DA, DEUTERATED_DA, DIMETHYLS),
        ("K", 0, [0, shift_da(H=4), shift_da(C=6), shift_da(C=6, N=2)], ("k0", "k4", "k6", "k8")),
    ],
)
def test_a_multiplex_is_recognised_and_its_name_gives_it_again(sites, reagent_da, shifts_da, channels):
    psms = multiplex(sites, reagent_da, shifts_da)
    label, notes = recognise_label(psms)
    assert (label.channels, notes) == (channels, [])
    assert label.site("K").shifts_da == pytest.approx(shifts_da)
    assert recognise_label(psms, label.name)[0] == label
    given = recognise_label(psms, f"{sites}=" + "/".join(f"{da:.4f}" for da in shifts_da[1:]))[0]
    assert (given.sites, given.channels) == (label.sites, channels)


def test_a_channel_without_hits_stays_in_a_multiplex_but_makes_none_of_a_duplex():
    assert recognise_label(multiplex("nK", DIMETHYL_DA, DEUTERATED_DA, slice(4)))[0].channels == DIMETHYLS
    assert recognise_label(multiplex("nK", DIMETHYL_DA, DEUTERATED_DA, slice(0, 3, 2)))[0].name == "dimethyl-4"


def listed(names, reagent_da, shifts_da, sites="nK"):
    return label_of_channels(names, [dict.fromkeys(sites, round(reagent_da + da, 4)) for da in shifts_da])


def test_listed_channels_take_the_names_of_the_search_in_order_of_mass():
    label = listed("EDCBA", DIMETHYL_DA, DEUTERATED_DA[::-1])
    assert label.channels == tuple("ABCDE") and label.sites == named_label("dimethyl-5plex").sites
    assert {label.channel_called(name) for name in ("c", "Dimethyl +4", "DIMETHYL4", "d4", "4")} == {"C"}
    assert label.channel_called("d3") is None


@pytest.mark.parametrize("names", [("light", "b", "c", "d", "heavy"), ("a", "A", "b", "c", "d"), ("=1", *"bcde")])
def test_names_that_cannot_head_a_column_give_way_to_those_of_the_reagent(names):
    assert listed(names, DIMETHYL_DA, DEUTERATED_DA).channels == DIMETHYLS


def test_three_listed_channels_keep_the_usual_names():
    label = listed("048", 140.09496, [0, shift_da(C=3, N=1), shift_da(C=6, N=2)])
    assert (label.name, label.channels) == ("mtraq-triplex", ("light", "medium", "heavy"))
    assert settings_for(Path("a"), label, Settings(pair=("0", "4"))).pair == ("medium", "light")
    silac = label_of_channels("LH", [{}, {"K": 8.0142, "R": 10.0083}])
    assert (silac.name, silac.channel_called("H")) == ("silac-k8r10", "heavy")


def test_an_unknown_reagent_may_have_ten_channels_and_no_more():
    shifts_da = [shift_da(C=2 * step) for step in range(11)]
    label = listed([f"t{step}" for step in range(10)], 308.1161, shifts_da[:10])
    assert [tag.mass_da - 308.1161 for tag in label.site("n").tags] == pytest.approx(shifts_da[:10], abs=1e-4)
    assert label.site("K").shifts[-1].count("13C") == 18
    with pytest.raises(LabelError, match="11 channels, and at most 10"):
        listed([f"t{step}" for step in range(11)], 308.1161, shifts_da)


@pytest.mark.parametrize(("shifts_da", "cause"), [((0, 8.0142, 8.0502), "NeuCode"), ((0, 0, 4.0251), "same masses")])
def test_listed_channels_must_be_apart(shifts_da, cause):
    with pytest.raises(LabelError, match=cause):
        listed("abc", 0, shifts_da, "K")


@pytest.mark.parametrize(
    ("label", "chosen", "cause"),
    [
        ("dimethyl-5plex", {"reference_channel": "d3"}, "no channel d3, only dimethyl0, dimethyl2"),
        ("dimethyl-5plex", {"pair": ("medium", "light")}, "no channel medium"),
        ("dimethyl-5plex", {"pair": ("d8", "d0"), "reference_channel": "d2"}, "ratios are to dimethyl2"),
        ("dimethyl-5plex", {"pair": ("d8", "8")}, "dimethyl8 twice"),
        ("dimethyl-triplex", {"reference_channel": "medium"}, "a ratio for every pair"),
    ],
)
def test_a_choice_of_channels_must_fit_the_label(label, chosen, cause):
    with pytest.raises(TppquantError, match=cause):
        settings_for(Path("a"), named_label(label), Settings(**chosen))
