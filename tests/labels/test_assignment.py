import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass

from tests.support.declared import psm, searched, table_of
from tppquant.chemistry.compositions import ATOMS
from tppquant.labels.assignment import assign
from tppquant.labels.catalogue import named_label
from tppquant.labels.recognition import recognise_label
from tppquant.status import Status

K8, R10, GG, CAM, OX, N15 = 8.014199, 10.008269, 114.042927, 57.021464, 15.994915, 0.997035
SILAC = f"C={CAM} M+{OX} K+{K8} R+{R10}"
DIMETHYL = "nK=28.0313 nK+4.025107"
ELVISK_DA = mass.calculate_mass(sequence="ELVISK")
sequences = st.text("ACDEFGHIKLMNPQRSTVWY", min_size=1, max_size=30)


def assigned(declared, *psms, label=None):
    table = table_of(psms, searched(declared))
    return assign(table, recognise_label(table, label)[0])


def shifts_da(assignment):
    return np.diff(assignment.precursors.mass_da, axis=1).ravel().tolist()


@given(sequences, st.booleans())
def test_compositions_and_masses_agree_with_pyteomics(sequence, heavy):
    added = {"C": CAM, "K": K8 * heavy, "R": R10 * heavy}
    found = assigned(SILAC, psm(sequence, {at: added[r] for at, r in enumerate(sequence, 1) if added.get(r)}))
    light = mass.Composition(sequence=sequence) + mass.Composition(formula="C2H3NO") * sequence.count("C")
    lysines, arginines = sequence.count("K"), sequence.count("R")
    carbons, nitrogens = 6 * (lysines + arginines), 2 * lysines + 4 * arginines
    natural = np.array([light[atom] for atom in ATOMS])
    assert found.precursors.atoms[0, 0].tolist() == natural.tolist()
    assert (found.precursors.atoms[0, 1] - natural).tolist() == [
        -carbons,
        0,
        -nitrogens,
        0,
        0,
        carbons,
        0,
        nitrogens,
        0,
    ]
    assert found.precursors.mass_da[0] == pytest.approx(
        light.mass() + np.array([0, lysines * K8 + arginines * R10]), abs=1e-4
    )
    assert found.sites[0] == lysines + arginines
    assert found.status[0] == (0 if carbons else Status.NO_LABEL_SITE)
    assert found.precursors.channel[0] == (heavy and carbons > 0)
    assert found.precursors.prolines[0] == sequence.count("P")
    assert found.precursors.ends_in_arginine[0] == sequence.endswith("R")


@given(st.lists(sequences, min_size=1, max_size=8), st.randoms())
def test_a_row_does_not_depend_on_the_others(peptides, random):
    psms = [psm(s, {at: K8 for at, r in enumerate(s, 1) if r == "K" and random.random() < 0.5}) for s in peptides]
    together = assigned(SILAC, *psms)
    for row, one in enumerate(psms):
        alone = assigned(SILAC, one)
        assert (alone.status[0], alone.forms[0]) == (together.status[row], together.forms[row])
        assert alone.precursors.peptide[0] == together.precursors.peptide[row]
        assert alone.precursors.mass_da[0].tolist() == together.precursors.mass_da[row].tolist()


def test_partners_share_a_form_and_other_modifications_make_another():
    found = assigned(SILAC, psm("MCK", {2: CAM}), psm("MCK", {2: CAM, 3: K8}), psm("MCK", {1: OX, 2: CAM}))
    assert found.forms.tolist() == ["MC[Carbamidomethyl]K"] * 2 + ["M[Oxidation]C[Carbamidomethyl]K"]
    assert found.precursors.peptide[0] == found.precursors.peptide[1] != found.precursors.peptide[2]


@pytest.mark.parametrize(
    ("extra", "other_da", "name"),
    [(f"K+{GG}", GG, "GG"), (f"K+{GG} K+{GG + K8}", GG, "GG"), ("K+500.3123", 500.3123, "+500.3123"),
     (f"K+500.3123 K+{500.3123 + K8}", 500.3123, "+500.3123")],
)  # fmt: skip
def test_a_label_under_another_modification(extra, other_da, name):
    found = assigned(f"{SILAC} {extra}", psm("AKAK", {2: other_da}), psm("AKAK", {2: other_da + K8, 4: K8}))
    assert found.forms.tolist() == [f"AK[{name}]AK"] * 2
    assert (found.status.tolist(), found.precursors.channel.tolist()) == ([0, 0], [0, 1])
    light_da = mass.calculate_mass(sequence="AKAK") + other_da
    assert found.precursors.mass_da == pytest.approx(np.array([[light_da, light_da + 2 * K8]] * 2), abs=1e-4)


def test_an_unknown_modification_is_averagine_of_its_mass():
    found = assigned(f"{SILAC} S+1110.543", psm("ELVISK"), psm("ELVISK", {5: 1110.543}))
    assert np.diff(found.precursors.atoms[:, 0, :5], axis=0).tolist() == [[49, 78, 14, 15, 0]]
    assert found.precursors.mass_da[1, 0] == pytest.approx(ELVISK_DA + 1110.543)


@pytest.mark.parametrize(
    ("declared", "hit", "status"),
    [
        (SILAC, psm("AKAK", {2: K8}), Status.MIXED_LABELS),
        (SILAC, psm("ELVIS"), Status.NO_LABEL_SITE),
        (SILAC, psm("ELXISK"), Status.UNKNOWN_RESIDUE),
        (SILAC, psm("ELUISK"), Status.UNKNOWN_RESIDUE),
        (SILAC, psm("ELßIS\nK"), Status.UNKNOWN_RESIDUE),
        (SILAC, psm(""), Status.UNKNOWN_RESIDUE),
        (SILAC, psm("ELVISK", {6: 2 * K8}), Status.CONFLICTING_MODIFICATIONS),
        (SILAC, psm("ELVISK", site_masses_da=((40, 136.109),)), Status.CONFLICTING_MODIFICATIONS),
        (SILAC, psm("ELVISK", site_masses_da=((6, math.nan),)), Status.CONFLICTING_MODIFICATIONS),
        ("nK+140.094963 nK+144.102063", psm("AK", {0: 140.094963, 2: 284.197026}), Status.CONFLICTING_MODIFICATIONS),
        ("nK+28.0313 nK+32.056407", psm("AK", {0: 28.0313, 2: 60.087707}), Status.CONFLICTING_MODIFICATIONS),
        (DIMETHYL, psm("AK", {0: 28.0313, 2: 32.056407}), Status.MIXED_LABELS),
        ("c+4.008491", psm("ELVIS", ends_protein=True), Status.PROTEIN_C_TERMINUS),
        (SILAC, psm("ELVISK", ends_protein=True), Status.QUANTIFIED),
        (SILAC, psm("ELVISK", precursor_mass_da=ELVISK_DA + 2.0067), Status.QUANTIFIED),
        (SILAC, psm("ELVISK", precursor_mass_da=math.nan, calculated_mass_da=math.nan), Status.QUANTIFIED),
        (SILAC, psm("ELVISK", precursor_mass_da=ELVISK_DA + 15.995), Status.PRECURSOR_MISMATCH),
        (SILAC, psm("ELVISK", precursor_mass_da=ELVISK_DA + 1.4), Status.PRECURSOR_MISMATCH),
        (SILAC, psm("ELVISK", unlisted_da=33.3), Status.PRECURSOR_MISMATCH),
    ],
)
def test_a_bad_psm_gets_its_reason_and_the_rest_go_on(declared, hit, status):
    good = [
        psm(
            "PEPTIDEK",
            {0: 28.0313, 8: 28.0313} if "28.03" in declared else {0: 140.094963} if "140" in declared else {},
        )
    ] * 3
    assert assigned(declared, *good, hit, *good).status.tolist() == [0, 0, 0, status, 0, 0, 0]


def test_ion_trap_precursors_may_fall_between_isotope_peaks():
    psms = [psm("ELVISK", precursor_mass_da=ELVISK_DA + off) for off in (0.1, 0.45, -0.3, 1.2, 1.7, 40.0)]
    assert assigned(SILAC, *psms).status.tolist() == [0] * 5 + [Status.PRECURSOR_MISMATCH]


def test_a_channel_that_was_not_asked_for_is_not_taken_for_light():
    hit = psm("AK", {0: 32.056407, 2: 32.056407})
    assert assigned(f"{DIMETHYL} nK+8.04437", hit, label="dimethyl-8").status[0] == Status.CONFLICTING_MODIFICATIONS


def test_three_channels():
    found = assigned(
        f"K+4.025107 K+{K8} R+6.020129 R+{R10}", psm("KR", {1: 4.025107, 2: 6.020129}), psm("KR", {1: K8, 2: 6.020129})
    )
    assert (found.status.tolist(), found.precursors.channel[0]) == ([0, Status.MIXED_LABELS], 1)
    assert np.cumsum(shifts_da(found)[:2]) == pytest.approx([10.045236, K8 + R10])


def test_a_blocked_terminus_is_no_label_site():
    found = assigned(f"{DIMETHYL} n+13.979265", psm("AK", {0: 42.010565, 2: 32.056407}), psm("AR", {0: 42.010565}))
    assert found.forms.tolist() == ["[Acetyl]-AK", "[Acetyl]-AR"]
    assert (found.status.tolist(), found.sites.tolist()) == ([0, Status.NO_LABEL_SITE], [1, 0])


def test_static_modifications_that_a_hit_leaves_out():
    kept, dropped = psm("ACK", unlisted_da=CAM), psm("ACK")
    assert assigned(SILAC, kept, dropped).forms.tolist() == ["AC[Carbamidomethyl]K", "ACK"]


def test_mass_that_only_the_calculated_mass_shows():
    found = assigned("M+15.9949", psm("ELVISK", unlisted_da=7 * N15), psm("CCCK", unlisted_da=3 * CAM), label="n15")
    assert (found.status.tolist(), found.precursors.channel.tolist()) == ([0, 0], [1, 0])
    assert found.forms[1] == "[Carbamidomethyl]^3?CCCK"
    assert found.precursors.mass_da[1, 0] == pytest.approx(mass.calculate_mass(sequence="CCCK") + 3 * CAM)


def test_a_terminal_label_written_on_the_residue_beside_it():
    heavy = assigned("KR+4.008491", psm("ELVISK", {6: 4.008491}))
    assert (heavy.status[0], heavy.precursors.channel[0], heavy.forms[0]) == (0, 1, "ELVISK")
    first = assigned(DIMETHYL, psm("AR", {1: 32.056407}), psm("KR", {1: 2 * 32.056407}))
    assert (first.status.tolist(), first.precursors.channel.tolist(), first.forms.tolist()) == (
        [0, 0],
        [1, 1],
        ["AR", "KR"],
    )


def test_side_products_give_the_channel_but_not_the_mass():
    one_oxygen = assigned("c+2.004246 c+4.008491", psm("ELVISK", {7: 2.004246}))
    assert (one_oxygen.status[0], one_oxygen.precursors.channel[0]) == (0, 1)
    assert shifts_da(one_oxygen) == pytest.approx([4.008491], abs=1e-5)
    proline = assigned(f"{SILAC} P+6.013809", psm("APR", {2: 6.013809, 3: R10}), psm("APR", {2: 6.013809}))
    assert proline.status.tolist() == [0, Status.MIXED_LABELS]
    assert proline.precursors.mass_da[0, 1] == pytest.approx(mass.calculate_mass(sequence="APR") + R10)


def test_15n_spares_the_reagent_and_is_lost_with_an_amide():
    found = assigned(f"C={CAM} N+0.984016", psm("CG", {1: CAM}), psm("NG", {1: 0.984016}), label="n15")
    assert shifts_da(found) == pytest.approx([2 * N15, 2 * N15])


def test_a_reagent_that_the_search_lacks_leaves_its_shift():
    found = assigned("M+15.9949", psm("ELVISK"), label="dimethyl")
    assert found.precursors.mass_da[0] == pytest.approx([ELVISK_DA, ELVISK_DA + 2 * 4.025107])


def test_an_unknown_reagent_in_two_static_searches():
    psms = [psm("ACK", {2: 200.1234}, search=1), psm("ACK", {2: 205.1548}, search=0)]
    table = table_of(psms, searched("C=205.1548"), searched("C=200.1234"))
    label, warnings = recognise_label(table, "C=5.0314")
    light, heavy = (assign(table, label).precursors.take([row]) for row in (0, 1))
    assert (heavy.channel[0], light.channel[0], warnings) == (1, 0, [])
    assert heavy.peptide == light.peptide
    assert heavy.mass_da[0] == pytest.approx(
        mass.calculate_mass(sequence="ACK") + np.array([200.1234, 205.1548]), abs=1e-4
    )


@pytest.mark.parametrize(("declared", "base_da"), [(f"K={K8} K+-{K8}", K8), (f"K={K8}", K8), (f"K+-{K8}", 0.0)])
def test_a_negative_shift(declared, base_da):
    found = assigned(declared, psm("ELVISK", {6: base_da}), psm("ELVISK", {6: base_da - K8}), label="K=-8.0142")
    assert (found.status.tolist(), found.precursors.channel.tolist()) == ([0, 0], [1, 0])
    assert found.precursors.mass_da[0] == pytest.approx(ELVISK_DA + base_da + np.array([-K8, 0]), abs=1e-4)


def test_label_free_keeps_a_label_as_a_modification():
    found = assigned(SILAC, psm("ELVIS"), psm("ELVISK", {6: K8}), label="none")
    assert found.status.tolist() == [0, 0]
    assert found.precursors.mass_da[1].tolist() == pytest.approx([ELVISK_DA + K8])


def test_trust_goes_by_probability_and_then_by_expect():
    nan = math.nan
    cases = [
        (0.99, 5.0, False),
        (0.6, 1e-9, False),
        (0.99, nan, True),
        (nan, 1e-3, False),
        (nan, 1.0, False),
        (nan, nan, False),
    ]
    psms = [psm("ELVISK", probability=p, expect=e, decoy=decoy) for p, e, decoy in cases]
    assert assigned(SILAC, *psms).precursors.trusted.tolist() == [True, False, False, True, False, True]


def test_no_psms():
    found = assign(table_of([], searched(SILAC)), named_label("silac"))
    assert (found.precursors.atoms.shape, found.forms.tolist()) == ((0, 2, len(ATOMS)), [])
