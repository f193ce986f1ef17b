import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass

from tests.support.unimod import unimod_masses
from tppquant.chemistry.compositions import ATOMS, RESIDUES
from tppquant.chemistry.modifications import COMMON
from tppquant.errors import TppquantError
from tppquant.labels.catalogue import label_names, named_label


def enriched(composition):
    return {atom: composition.count(atom) for atom in ATOMS[5:] if composition.count(atom)}


def test_residues_agree_with_pyteomics():
    for residue, composition in RESIDUES.items():
        assert {atom: n for atom, n in zip(ATOMS, composition.atoms, strict=True) if n} == mass.std_aa_comp[residue]
        assert composition.mass_da == pytest.approx(mass.std_aa_mass[residue], abs=1e-5)


def test_common_modifications_agree_with_unimod():
    for known in COMMON:
        assert known.composition.mass_da == pytest.approx(unimod_masses()[known.name], abs=2e-5), known.name


@pytest.mark.parametrize(
    ("name", "site", "entries"),
    [
        ("silac", "K", [None, "Label:13C(6)15N(2)"]),
        ("silac", "R", [None, "Label:13C(6)15N(4)"]),
        ("silac-k6r6", "R", [None, "Label:13C(6)"]),
        ("silac-leu3", "L", [None, "Label:2H(3)"]),
        ("silac-triplex", "K", [None, "Label:2H(4)", "Label:13C(6)15N(2)"]),
        ("dimethyl", "n", ["Dimethyl", "Dimethyl:2H(4)"]),
        ("dimethyl-6", "K", ["Dimethyl", "Dimethyl:2H(4)13C(2)"]),
        ("dimethyl-triplex", "K", ["Dimethyl", "Dimethyl:2H(4)", "Dimethyl:2H(6)13C(2)"]),
        ("mtraq", "K", ["mTRAQ", "mTRAQ:13C(3)15N(1)"]),
        ("mtraq-8", "n", ["mTRAQ", "mTRAQ:13C(6)15N(2)"]),
        ("icat", "C", ["ICAT-C", "ICAT-C:13C(9)"]),
        ("icat-8", "C", ["ICAT-D", "ICAT-D:2H(8)"]),
        ("icpl-triplex", "K", ["ICPL", "ICPL:2H(4)", "ICPL:13C(6)"]),
        ("acrylamide", "C", ["Propionamide", "Propionamide:2H(3)"]),
        ("acetyl", "n", ["Acetyl", "Acetyl:2H(3)"]),
        ("propionyl", "K", ["Propionyl", "Propionyl:13C(3)"]),
        ("nem", "C", ["Nethylmaleimide", "NEM:2H(5)"]),
        ("18O", "c", [None, "Label:18O(2)"]),
        ("n15", "R", [None, "Label:15N(4)"]),
        ("c13", "F", [None, "Label:13C(9)"]),
    ],
)
def test_labels_agree_with_unimod(name, site, entries):
    expected = [unimod_masses()[entry] if entry else 0.0 for entry in entries]
    assert [tag.mass_da for tag in named_label(name).site(site).tags] == pytest.approx(expected, abs=2e-5)


def test_every_name_gives_a_label_that_its_own_name_gives_back():
    for name in label_names():
        label = named_label(name.upper())
        assert named_label(label.name) == label
        assert all(np.all(np.diff(site.shifts_da) > 0.9) for site in label.sites)


def test_what_the_measurement_is_told():
    assert named_label("none").labelling.channels == ("light",)
    assert named_label("mtraq-triplex").labelling.channels == ("light", "medium", "heavy")
    assert named_label("o18").labelling.exchanged_oxygen
    assert named_label("c=4.0085").labelling.exchanged_oxygen
    assert named_label("silac-triplex").labelling.proline_13c_15n == ((0, 0), (5, 0), (5, 1))
    assert named_label("silac-k8").labelling.proline_13c_15n == named_label("c13").labelling.proline_13c_15n == ()


@pytest.mark.parametrize(
    ("text", "atoms"),
    [
        ("K=8.0142", {"13C": 6, "15N": 2}),
        ("K=8.01", {"13C": 6, "15N": 2}),
        ("R=10", {"13C": 6, "15N": 4}),
        ("C=9.0", {"13C": 9}),
        ("n=4.0071", {"13C": 3, "15N": 1}),
        ("F=10.0272", {"13C": 9, "15N": 1}),
        ("V=8.0502", {"2H": 8}),
        ("M=13C+2H3", {"13C": 1, "2H": 3}),
        ("Y=13C(9)15N(1)", {"13C": 9, "15N": 1}),
        ("C=68.0262", {}),
    ],
)
def test_enriched_atoms_are_inferred_from_a_shift(text, atoms):
    assert enriched(named_label(text).sites[0].shifts[1]) == atoms


def test_shifts_take_several_sites_and_three_channels():
    label = named_label("nK=4.0251/8.0444")
    assert [site.shifts for site in label.sites] == [site.shifts for site in named_label("dimethyl-triplex").sites]


def test_a_negative_shift_makes_the_lowest_mass_the_heavy_channel():
    label = named_label("K=-8.0142")
    assert label.channels == ("heavy", "light")
    assert label.stated_shifts_da(label.sites[0]) == pytest.approx([-8.0142], abs=1e-4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("silca", "Did you mean silac"),
        ("", "Unknown label"),
        ("k=8", "neither a residue"),
        ("K=", "SITES=SHIFT"),
        ("K=8,R", "SITES=SHIFT"),
        ("K=heavy", "neither a mass"),
        ("K=nan", "neither a mass"),
        ("K=8,K=6", "twice"),
        ("K=4/8,R=10", "same number"),
        ("K=1/2/3/4/5/6/7/8/9/10", "at most 10"),
        ("K=-2/-4/-6", "from the lightest"),
        ("K=8,R=-10", "both signs"),
        ("K=0.036", "at least 0.9"),
        ("K=8/4", "at least 0.9"),
    ],
)
def test_bad_text_is_refused_with_its_cause(text, cause):
    with pytest.raises(TppquantError, match=cause):
        named_label(text)


@given(st.floats(1, 60), st.sampled_from("KRCnc"))
def test_any_shift_is_kept_to_within_its_decimals(shift_da, site):
    text = f"{shift_da:.3f}5"
    assert named_label(f"{site}={text}").sites[0].shifts_da[1] == pytest.approx(float(text), abs=0.0016)
