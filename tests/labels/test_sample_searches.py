"""Labels as the writers of public pepXML files state them."""

from collections import Counter
from functools import cache

import numpy as np
import pytest
from pyteomics import mass

from tests.support.declared import hits_of, table_of
from tppquant.errors import TppquantError
from tppquant.formats.tpp.pepxml import read_pepxml
from tppquant.labels.assignment import assign
from tppquant.labels.recognition import recognise_label
from tppquant.status import Status

LABELLED = {
    "formats/pepxml/xpress-silac-header.pep.xml": "silac-k8r10",
    "formats/pepxml/xpress-dimethyl.pep.xml": "dimethyl-6",
    "formats/pepxml/sequest-icat.pep.xml": "icat-8",
    "formats/pepxml/tandem-18o.pep.xml.gz": "o18-4",
    "real/dimethyl-ecoli-qexactive/BM4351.pep.xml": "dimethyl-6",
    "real/dimethyl-plus8-qexactive/BM2000.standin.pep.xml": "dimethyl-8",
    "real/dimethyl-triplex-overlap/BM3727.standin.pep.xml": "dimethyl-triplex",
    "real/n15-chlamydomonas-sciex/chlamy15N.15N.pep.xml": "n15",
    "real/silac-k8-mouse-blood/SilacTest.pep.xml": "silac-k8",
    "real/silac-plus6-orbitrap/KC1a.standin.pep.xml": "silac-k6r6",
    "real/silac-triple-orbitrap/SILAC_1_1.standin.pep.xml": "silac-triplex-r",
}
# Hits whose calculated mass is that of another sequence: 1024 Da less for the first, 14 Da less for the others.
NOT_THEIR_OWN_MASS = {"VKLKAMQLSNPNEIKKAR", "EQPLDEEMKEAFQNAYLELGGLGER", "EGPPGAPGDGGSNGKPGPKGTIGRPGR"}
search_of = cache(read_pepxml)


def rows(path, label=None):
    """(psm, status, channel, masses, form) for every PSM of a file."""
    search = search_of(path)
    one = assign(search, recognise_label(search, label)[0])
    return list(
        zip(hits_of(search), one.status, one.precursors.channel, one.precursors.mass_da, one.forms, strict=True)
    )


@pytest.fixture
def samples(shared):
    return shared / "formats/pepxml"


@pytest.mark.parametrize(("name", "label"), LABELLED.items())
def test_labelled_files_are_recognised(shared, name, label):
    assert recognise_label(search_of(shared / name), None)[0].name == label


def test_the_other_files_have_no_label(shared, samples):
    for path in set(samples.iterdir()) - {shared / name for name in LABELLED}:
        with pytest.raises(TppquantError, match="no isotope label"):
            recognise_label(search_of(path), None)


def test_every_monoisotopic_hit_has_the_mass_its_engine_calculated(shared, samples):
    """Covers terminal masses, `mass` at odds with `massdiff`, and a missing or partial `modified_peptide`."""
    for path in {*samples.iterdir(), *(shared / name for name in LABELLED)}:
        if not any(run.average_masses for run in search_of(path).searches):
            width_da = 0.012 if path.name == "iTRAQ.pep.xml" else 0.004  # 304.2 is written for 304.2054
            for psm, status, channel, mass_da, _ in rows(
                path, None if str(path.relative_to(shared)) in LABELLED else "none"
            ):
                if psm.sequence in NOT_THEIR_OWN_MASS:
                    assert status == Status.PRECURSOR_MISMATCH
                elif status != Status.MIXED_LABELS:
                    assert mass_da[channel] == pytest.approx(psm.calculated_mass_da, abs=width_da), path.name


def test_heavy_as_a_variable_modification(samples):
    for psm, status, channel, mass_da, _ in rows(samples / "xpress-silac-header.pep.xml"):
        shift_da = psm.sequence.count("K") * 8.014199 + psm.sequence.count("R") * 10.008269
        assert (status, np.ptp(mass_da)) == (0, pytest.approx(shift_da))
        assert channel == any(da == 166.1094 for _, da in psm.site_masses_da)


def test_two_static_searches_with_the_heavy_one_first(samples):
    found = rows(samples / "xpress-dimethyl.pep.xml")
    assert [(status, channel) for _, status, channel, _, _ in found] == [(0, 1), (0, 1), (0, 0), (0, 0)]
    for psm, _, _, mass_da, form in found:
        assert np.ptp(mass_da) == pytest.approx((1 + psm.sequence.count("K")) * 6.031817)
        assert form == psm.sequence


def test_a_modification_stacked_on_the_label_in_the_header(samples):
    search = search_of(samples / "xpress-dimethyl.pep.xml")
    hit = hits_of(search)[0]
    masses = tuple((at, 77.0817 if at == 0 else da) for at, da in hit.site_masses_da)
    stacked = hit._replace(site_masses_da=masses, calculated_mass_da=np.nan, precursor_mass_da=np.nan)
    found = assign(table_of([stacked], *search.searches), recognise_label(search, None)[0])
    assert (found.status[0], found.precursors.channel[0], found.forms[0]) == (0, 1, f"[Acetyl]-{hit.sequence}")


def test_rounded_average_icat_on_top_of_a_static_light_tag(samples):
    path = samples / "sequest-icat.pep.xml"
    assert "C +450.2 as +450.2752" in recognise_label(search_of(path), None)[1][0]
    for psm, status, channel, mass_da, form in rows(path):
        cysteines = psm.sequence.count("C")
        if psm.sequence == "AGSTSGLLNSTWPLPSATQRCASCSPPS" or not cysteines:
            assert status == (Status.MIXED_SITES if cysteines else Status.NO_LABEL_SITE)
            continue
        light_da = mass.calculate_mass(sequence=psm.sequence) + cysteines * 442.224991 + form.count("Oxid") * 15.994915
        assert mass_da == pytest.approx([light_da, light_da + cysteines * 8.050214], abs=1e-4)
        assert (status, channel) == (0, any(da == 553.3388 for _, da in psm.site_masses_da))


def test_the_rounded_shifts_of_an_xpress_summary_are_snapped(samples):
    label, warnings = recognise_label(search_of(samples / "xpress-silac-header.pep.xml"), "K=8.01,R=10.01")
    assert [site.shifts_da[1] for site in label.sites] == pytest.approx([8.014199, 10.008269], abs=1e-5)
    assert warnings == ["The shift +8.01 on K is rounded; took +8.0142."]


def test_18o_on_the_c_terminus(samples):
    found = rows(samples / "tandem-18o.pep.xml.gz")
    assert Counter(channel for _, _, channel, _, _ in found) == {1: 1046, 0: 2317 - 1046}
    assert all((status == Status.PROTEIN_C_TERMINUS) == (psm.ends_protein) for psm, status, *_ in found)


def test_bare_termini_that_are_spelled_out_are_no_modification(samples):
    forms = [form for *_, form in rows(samples / "sequest-prophet.pep.xml", "none")]
    assert not any("-" in form for form in forms)
    assert sum(form.count("S[Phospho]") for form in forms) == 3


def test_crux_writes_shifts_and_average_masses(samples):
    ((psm, _, _, mass_da, form),) = (row for row in rows(samples / "crux.pep.xml", "none") if "C" in row[0].sequence)
    assert form == "QAVMC[Carbamidomethyl]SDY[Phospho]AIGQFR"
    assert mass_da[0] == pytest.approx(mass.calculate_mass(sequence=psm.sequence) + 57.021464 + 79.966331)


def test_precursors_far_from_the_calculated_mass(samples):
    found = rows(samples / "msfragger-open.pep.xml.gz", "none")
    off = [(abs(psm.precursor_mass_da - psm.calculated_mass_da), status) for psm, status, *_ in found]
    assert {status for da, status in off if da > 6} == {Status.PRECURSOR_MISMATCH}
    assert {status for da, status in off if da < 0.02} == {Status.QUANTIFIED}
    sciex = rows(samples / "comet-sciex.pep.xml", "none")
    assert {status for psm, status, *_ in sciex if 0.98 < psm.precursor_mass_da - psm.calculated_mass_da < 1.02} == {0}


def test_an_x_does_not_stop_the_run(samples):
    for psm, status, *_ in rows(samples / "mascot-windows.pep.xml", "none"):
        assert status == (Status.UNKNOWN_RESIDUE if "X" in psm.sequence else 0)


def test_the_14n_and_15n_searches_agree_on_a_peptide(shared):
    folder = shared / "real/n15-chlamydomonas-sciex"
    for name, expected in (("14N", 0), ("15N", 1)):
        found = rows(folder / f"chlamy15N.{name}.pep.xml", "n15")
        channel, mass_da = next((channel, da) for psm, _, channel, da, _ in found if psm.sequence == "ALEVIPR")
        assert channel == expected
        assert mass_da / 2 + 1.007276 == pytest.approx([399.2476, 404.2328], abs=1e-4)  # expected.tsv


def test_an_unlabelled_search_takes_a_label_that_is_asked_for(shared):
    path = shared / "real/unlabelled-hek293-velos/HEK293_2.pep.xml"
    assert "did not declare" in recognise_label(search_of(path), "silac")[1][0]
    for psm, status, channel, _, _ in rows(path, "silac"):
        assert (status, channel) == (0 if {"K", "R"} & set(psm.sequence) else Status.NO_LABEL_SITE, 0)
