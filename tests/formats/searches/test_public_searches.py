"""Files that the programs themselves wrote, read beside the csv module and pyteomics."""

import csv

import numpy as np
import pytest
from lxml import etree

from tppquant import Settings
from tppquant.formats.searches import read_search
from tppquant.labels.assignment import label_psms
from tppquant.status import Status

ALL = Settings(label="none", max_q=1, min_probability=0)
PROTON_DA = 1.00727646688


@pytest.mark.parametrize(
    ("name", "mass", "charge", "time", "seconds_each"),
    [
        ("results.sage.tsv", "calcmass", "charge", "rt", 60),
        ("timstof.sage.tsv", "calcmass", "charge", "rt", 60),
        ("fragpipe.psm.tsv", "Calculated Peptide Mass", "Charge", "Retention", 1),
        ("fragpipe-msbooster.psm.tsv", "Calculated Peptide Mass", "Charge", "Retention", 1),
        ("maxquant.msms.txt", "Mass", "Charge", "Retention time", 60),
    ],
)
def test_each_row_has_the_mass_that_the_program_calculated(shared, name, mass, charge, time, seconds_each):
    path = shared / "formats/identifications" / name
    rows = list(csv.DictReader(path.read_text().splitlines(), delimiter="\t"))
    labelled = label_psms(psms := read_search(path), ALL)
    assert labelled.status.tolist() == [Status.QUANTIFIED] * len(rows)
    assert labelled.precursors.mass_da[:, 0] == pytest.approx([float(row[mass]) for row in rows], abs=3e-4)
    assert psms.charge.tolist() == [int(row[charge]) for row in rows]
    assert psms.retention_seconds == pytest.approx([float(row[time]) * seconds_each for row in rows])


def test_sage(shared):
    orbitrap, tims = (
        read_search(shared / f"formats/identifications/{name}.sage.tsv") for name in ("results", "timstof")
    )
    assert (orbitrap.scan[0], orbitrap.q_value[0], orbitrap.searches[0].spectra) == (
        30069,
        1,
        "LQSRPAAPPAPGPGQLTLR.mzML",
    )
    assert label_psms(orbitrap, Settings(label="none")).status[0] == Status.LOW_PROBABILITY
    assert (tims.scan[0], tims.native_id[0], len(tims.proteins[0])) == (0, "index=45761", 2)


def test_fragpipe(shared):
    psms = read_search(shared / "formats/identifications/fragpipe.psm.tsv")
    assert [search.spectra for search in psms.searches] == ["LFQ_Orbitrap_AIF_Human_01"]
    assert psms.scan.tolist() == [100000, 100002, 100004, 100040, 101373]
    assert psms.proteins[1] == ("sp|O75179|ANR17_HUMAN", "sp|Q8IWZ3|ANKH1_HUMAN")
    assert label_psms(psms, ALL).forms[3:].tolist() == ["LHISPSNM[Oxidation]TNQNTPEYMEK-[Amidated]", "[Acetyl]-ANIAVQR"]


def test_maxquant(shared):
    psms = read_search(shared / "formats/identifications/maxquant.msms.txt")
    assert psms.decoy.tolist() == [False, False, False, True, True]
    assert label_psms(psms, ALL).forms[3] == "AM[Oxidation]SIVM[Oxidation]LSM"


def test_an_early_msgf_file_whose_mz_lacks_the_protons(shared):
    path = shared / "formats/identifications/msgfplus.mzid"
    items = etree.parse(path).iter("{*}SpectrumIdentificationItem")
    labelled = label_psms(psms := read_search(path), ALL)
    assert labelled.status.tolist() == [Status.QUANTIFIED] * 2
    expected = [3 * float(item.get("calculatedMassToCharge")) for item in items]
    assert labelled.precursors.mass_da[:, 0] == pytest.approx(expected, abs=1e-3)
    assert psms.precursor_mass_da[0] / 3 + PROTON_DA == pytest.approx(1285.6866, abs=1e-3)  # as the title has it
    assert (psms.scan.tolist(), psms.q_value.tolist()) == ([26559, 28404], [0, 0])


@pytest.mark.parametrize(
    ("run", "hits", "passed", "expect"),
    [(2, 317, 166, 2.39), (3, 283, 152, 0.407), (4, 207, 101, 0.209), (5, 233, 127, 0.989)],
)
def test_the_hek293_searches_keep_what_their_source_counted(shared, run, hits, passed, expect):
    psms = read_search(shared / f"real/unlabelled-hek293-velos/HEK293_{run}.pep.xml")
    labelled = label_psms(psms, Settings(label="none"))
    kept = (labelled.status != Status.LOW_PROBABILITY) & ~psms.decoy
    assert (len(psms), kept.sum(), labelled.filter.passed, psms.expect[kept].max()) == (hits, passed, passed, expect)


def test_a_search_without_an_expect_is_ranked_by_its_own_score(shared):
    psms = read_search(shared / "formats/pepxml/myrimatch-sciex.pepXML")
    assert set(psms.score_name) == {"mvh"}
    assert np.array_equal(psms.q_value == 0, psms.score > psms.score[psms.decoy].max())
