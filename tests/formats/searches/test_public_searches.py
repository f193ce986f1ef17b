"""Files that the programs themselves wrote, read beside the csv module and pyteomics."""

import csv

import numpy as np
import pytest
from lxml import etree

from tppquant import Settings
from tppquant.formats.find import run_name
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


PROLUCID, SCIEX = "silam-fmrKO1P17-ctx-p2-12", "20110827_K1_A"


@pytest.mark.parametrize(
    ("name", "runs", "scans", "times", "unit_is_stated"),
    [
        ("proteome-discoverer-2.2.mzid", ["1K_4D", "1K_4D", "1K_4E"], [81409, 84210, 81596], [57.68, 59.3, 57.7],
         False),
        ("crux-percolator.mzid", [""] * 4, [4408, 4412, 7417, 7261], [np.nan] * 4, True),
        ("crux-no-spectradata.mzid", ["dummy"] * 2, [35, 128], [np.nan] * 2, True),
        ("prolucid-15n.mzid", [PROLUCID] * 4, [5875, 3465, 3474, 3499], [np.nan, np.nan, 25.46, 25.61], False),
        ("scaffold-elution-title.mzid", [SCIEX] * 4, [0] * 4, np.array([40.465, 39.948, 31.149, 26.598]) * 60, True),
        ("results.sage.parquet", ["LQSRPAAPPAPGPGQLTLR"], [30069], [108.2854 * 60], True),
    ],
)  # fmt: skip
def test_the_runs_scans_and_times_are_those_in_the_files_text(shared, name, runs, scans, times, unit_is_stated):
    psms = read_search(shared / "formats/identifications" / name)
    recorded = [run_name(psms.searches[search].spectra) for search in psms.search]
    assert [others[-1] if others else own for own, others in zip(recorded, psms.other_runs, strict=True)] == runs
    assert psms.scan.tolist() == scans and psms.retention_seconds == pytest.approx(times, abs=0.005, nan_ok=True)
    assert psms.searches[-1].unknown_time_unit != unit_is_stated


def test_scaffolds_title_gives_the_native_id(shared):
    psms = read_search(shared / "formats/identifications/scaffold-elution-title.mzid")
    assert psms.title_id[2] == "sample=1 period=1 cycle=1223 experiment=3"


def test_msgf_decoys_that_are_not_flagged_and_a_run_named_as_its_peak_list(shared):
    folder = shared / "formats/identifications"
    psms = read_search(folder / "msgfplus-dec-prefix.mzid")
    assert psms.decoy.tolist() == [names[0].startswith("dec_") for names in psms.proteins] and psms.decoy.sum() == 3
    name = read_search(folder / "msgfplus-dta-txt.mzid").spectrum[0]
    assert name == "QC_Shew_13_05b_HCD_500ng_24Mar14_Tiger_14-03-04.12457.12457.3"
