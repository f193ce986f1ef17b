"""What MaxQuant leaves out of its sequences is found again from its masses."""

import random

import numpy as np
import pytest
from pyteomics import mass
from yardstick.other_formats import Psm

from tests.support.documents import saved
from tests.support.other_searches import table_text
from tppquant import Settings
from tppquant.formats.searches import read_search
from tppquant.labels.assignment import label_psms
from tppquant.status import Status

CAM = {"C": 57.021464}
CHANNELS = {
    "silac-k8r10": [CAM, CAM | {"K": 8.014199, "R": 10.008269}],
    "silac-triplex": [CAM, CAM | {"K": 4.025107, "R": 6.020129}, CAM | {"K": 8.014199, "R": 10.008269}],
    "silac-leu3": [{"C": 45.987721}, {"C": 45.987721, "L": 3.01883}],
    "dimethyl-8": [CAM | dict.fromkeys("nK", da) for da in (28.0313, 36.07567)],
    "o18-4": [CAM, CAM | {"c": 4.008491}],
    "nK=2H4": [CAM | dict.fromkeys("nK", da) for da in (100.016044, 104.041151)],  # succinyl, which is in no catalogue
    "nDE=2H3": [CAM | dict.fromkeys("nDE", da) for da in (14.01565, 17.03448)],  # a methyl ester, but for the terminus
    "C=13C4+15N2": [{"C": 561.33873}, {"C": 567.34622}],
}


def psm(sequence, of_site, variable=None):
    shifts_da = {at: of_site[site] for at, site in enumerate(f"n{sequence}c") if site in of_site} | (variable or {})
    mass_da = mass.fast_mass(sequence) + sum(shifts_da.values())
    return Psm("run", 5, 60.0, 2, sequence, shifts_da, mass_da, mass_da, ["A"], "A", 0.99)


def search(channels, count=240):
    rng = random.Random(1)
    for number in range(count):
        sequence = "".join(rng.choices("ADEFGHILNPQSTVWY" * 3 + "CCKRM", k=rng.randint(7, 20))) + rng.choice("KR")
        oxidised = {sequence.index("M") + 1: 15.994915} if "M" in sequence else {}
        yield psm(sequence, channels[number % len(channels)], oxidised)


def read(folder, psms, rows=None, without=()):
    return read_search(saved(folder, table_text("msms.txt", psms, rows, without), "msms.txt"))


def assert_sites(found, psms):
    bare_da = mass.std_aa_mass | {"n": 1.007825, "c": 17.00274}
    for masses_da, each in zip(found.site_masses_da, psms, strict=True):
        expected = {at: bare_da[f"n{each.sequence}c"[at]] + da for at, da in each.shifts_da.items()}
        assert dict(masses_da) == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize(
    ("label", "without"),
    [*((label, ()) for label in CHANNELS), *((label, ("Labeling state",)) for label in CHANNELS if "DE" not in label)],
)
def test_the_label_and_the_fixed_modifications_come_from_the_masses(tmp_path, label, without):
    psms = list(search(channels := CHANNELS[label]))
    found = read(tmp_path, psms, {at: {"Labeling state": at % len(channels)} for at in range(len(psms))}, without)
    assert_sites(found, psms)
    assert label_psms(found, Settings(label=label if "=" in label else None)).label.name == label


def test_four_rows_are_enough_for_a_known_label_even_if_none_has_a_missed_cleavage(tmp_path):
    psms = [psm(sequence, channel) for sequence in ("ADLLYVSK", "GAVCR") for channel in CHANNELS["dimethyl-8"]]
    assert_sites(read(tmp_path, psms), psms)


def test_an_acetyl_takes_the_place_of_a_reagent_and_comes_on_top_of_heavy_lysine(tmp_path):
    psms = [*search(CHANNELS["dimethyl-8"]), psm("ADLLYVSK", CHANNELS["dimethyl-8"][1], {0: 42.010565})]
    assert_sites(read(tmp_path, psms), psms)
    psms = [psm("AKLLR", CHANNELS["silac-k8r10"][1], {2: 50.024764}), *search(CHANNELS["silac-k8r10"])]
    written = {"Modified sequence": "_AK(Acetyl (K))LLR_", "Modifications": "Acetyl (K)"}
    assert_sites(read(tmp_path, psms, {0: written}), psms)


@pytest.mark.parametrize(
    ("text", "listed", "variable"),
    [
        ("_(ac)QM(ox)SK_", "Acetyl (Protein N-term),Oxidation (M)", {0: 42.010565, 2: 15.994915}),
        ("_QMpSK_", "Phospho (STY)", {3: 79.966331}),
        ("_(gl)QMSK(gl)_", "Gln->pyro-Glu,GlyGly (K)", {0: -17.026549, 4: 114.042927}),
        (
            "_Q(Deamidation (NQ))MSK_(Amidated (C-term))",
            "Amidated (C-term),Deamidation (NQ)",
            {1: 0.984016, 5: -0.984016},
        ),
    ],
)
def test_old_and_new_ways_of_writing_a_modification(tmp_path, text, listed, variable):
    psms = [psm("QMSK", {}, variable)]
    assert_sites(read(tmp_path, psms, {0: {"Modified sequence": text, "Modifications": listed}}), psms)


@pytest.mark.parametrize(("probe_da", "readable"), [(333.1689, True), (0, False)])
def test_a_modification_of_the_users_own_is_weighed_if_the_masses_show_it(tmp_path, probe_da, readable):
    channels = CHANNELS["silac-k8r10"]
    probed = [psm(f"Y{'A' * at}GK", channels[at % 2], {1: probe_da}) for at in range(4)]
    rows = {at: {"Modified sequence": f"_Y(Probe (Y)){'A' * at}GK_", "Modifications": "Probe (Y)"} for at in range(4)}
    found = read(tmp_path, psms := [*probed, *search(channels)], rows)
    assert (found.unreadable == "").tolist() == [readable] * 4 + [True] * 240
    if readable:
        assert_sites(found, psms)


def test_a_mass_that_nothing_explains_is_not_measured(tmp_path):
    psms = [psm("ADLLYVSK", {}, {1: 77.777}), *search(CHANNELS["silac-k8r10"])]
    status = label_psms(read(tmp_path, psms), Settings()).status
    assert status[0] == Status.PRECURSOR_MISMATCH and not status[1:].any()


def test_a_reporter_label_that_the_masses_leave_out_shows_in_the_errors(tmp_path):
    errors = {"Mass error [ppm]": "NaN", "Simple mass error [ppm]": 2 * 229.1629 / 909.5 * 1e6}
    found = read(tmp_path, [psm("ADLLYVSK", {})], {0: errors})
    assert label_psms(found, Settings(label="none")).status[0] == Status.PRECURSOR_MISMATCH


def test_its_reversed_hits_give_q_values_and_without_them_its_error_probabilities_filter(tmp_path):
    psms = [each._replace(probability=1 - at / 400) for at, each in enumerate(search([CAM]))]
    passed = [
        label_psms(read(tmp_path, psms, rows), Settings(label="none")).status == 0
        for rows in ({at: {"Reverse": "+", "Proteins": ""} for at in (50, 120, 130)}, None)
    ]
    assert [np.flatnonzero(each).tolist() for each in passed] == [list(range(120)), list(range(201))]


def test_the_spectra_are_looked_for_above_its_own_folders(tmp_path):
    (folder := tmp_path / "combined/txt").mkdir(parents=True)
    assert (folder / read(folder, [psm("AK", {})]).searches[0].spectra).resolve() == (tmp_path / "run").resolve()
