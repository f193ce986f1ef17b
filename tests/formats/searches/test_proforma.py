"""ProForma, against pyteomics's masses and Unimod's published ones."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass

from tppquant.formats.searches.proforma import read_proforma, split_charge

PEPTIDE_DA = mass.fast_mass("EMSCK")


@pytest.mark.parametrize(
    ("text", "shifts_da", "unplaced_da"),
    [
        ("EMSCK", {}, 0),
        ("emsck", {}, 0),
        ("K.EM[+15.9949]SCK.A", {2: 15.9949}, 0),
        ("EM[Oxidation]S[U:phospho]C[UNIMOD:4]K", {2: 15.994915, 3: 79.966331, 4: 57.021464}, 0),
        ("[Acetyl]-EMSCK-[Amidated]", {0: 42.010565, 6: -0.984016}, 0),
        ("EMSCK[Acetyl][Label:13C(6)15N(2)]", {5: 50.024764}, 0),
        ("EMSC[Cys->Dha]K[UNIMOD:1289]", {4: -33.987721, 5: 70.041865}, 0),  # neither is in our own list
        ("EMS[MOD:00046]CK", {3: 79.966331}, 0),
        ("EMSCK[Formula:[13C6]C-6[15N2]N-2]", {5: 8.014199}, 0),
        ("EMS[Glycan:HexNAc2Hex]CK", {3: 2 * 203.079373 + 162.052824}, 0),
        ("EM[my own|Obs:+15.995|INFO:seen]SCK[INFO:heavy?]", {2: 15.995}, 0),
        ("E[#g1(0.1)]MS[Phospho#g1(0.9)]CK", {3: 79.966331}, 0),
        ("<[Carbamidomethyl]@C><[+28.0313]@K,N-term>EMSCK", {0: 28.0313, 4: 57.021464, 5: 28.0313}, 0),
        ("<15N>EMSCK", {1: 0.997035, 2: 0.997035, 3: 0.997035, 4: 0.997035, 5: 1.99407}, 0),
        ("[Phospho]^2?[Acetyl]-EMSCK", {0: 42.010565}, 2 * 79.966331),
        ("E(MS)[+79.9663]CK", {}, 79.9663),
        ("{Glycan:Hex}EMSCK", {}, 162.052824),
    ],
)
def test_every_way_of_writing_a_modification(text, shifts_da, unplaced_da):
    peptide = read_proforma(text)
    assert (peptide.sequence, peptide.unreadable) == ("EMSCK", "")
    totals = {at: sum(da for each, da in peptide.shifts_da if each == at) for at, _ in peptide.shifts_da}
    assert totals == pytest.approx(shifts_da, abs=1e-5)
    assert peptide.mass_da == pytest.approx(PEPTIDE_DA + sum(shifts_da.values()) + unplaced_da, abs=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        *(
            "EM[Oxidatoin]SCK",
            "EM[147]SCK",
            "EM(ox)SCK",
            "EM(UniMod:35)SCK",
            "EmSCK",
            "EM*SCK",
            "EM[]SCK",
            "EM[+1e9]SCK",
        ),
        *(
            "EM[OxidationSCK",
            "EM+15.995SCK",
            "[Acetyl]EMSCK",
            "EMSCK[+138.068#XL1]//EK[#XL1]",
            "EMSCK+ELVISK",
            "<D>EMSCK",
        ),
        *("EMSCK[Formula:Na]", "EM[UNIMOD:99999]SCK", "EMSCK/2[+2Na+]", "ÉMSCK", "", "A" * 10_001),
    ],
    ids=lambda text: text[:30],
)
def test_what_has_no_certain_mass_is_never_an_unmodified_peptide(text):
    assert read_proforma(split_charge(text)[0]).unreadable


def test_a_charge_can_follow():
    assert [split_charge(text) for text in ("EK/2", "EK/3[+3H+]", "EK[a/1]")] == [("EK", 2), ("EK", 3), ("EK[a/1]", 0)]


@given(st.lists(st.tuples(st.sampled_from("ACDKMR"), st.none() | st.integers(1, 900_000)), min_size=1, max_size=12))
def test_the_quick_reading_is_the_general_one(residues):
    text = "".join(residue + (f"[+{shift / 1000}]" if shift else "") for residue, shift in residues)
    expected = tuple((at, shift / 1000) for at, (_, shift) in enumerate(residues, 1) if shift)
    assert read_proforma(text).shifts_da == read_proforma(text.lower()).shifts_da == expected


@given(st.text("AK[]()<>{}+-1.?^#|:@", max_size=20))
def test_any_text_is_read_or_marked(text):
    peptide = read_proforma(text)
    assert peptide.unreadable or all(0 <= at <= len(peptide.sequence) + 1 for at, _ in peptide.shifts_da)
