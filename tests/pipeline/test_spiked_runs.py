"""Spiked standards in one search, from its files to the amounts."""

import re
import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest
from yardstick.samples import accession

import tppquant
from tests.support.simulated import small_run
from tests.support.spiked import spiked_run

LABELS = {"K": "[Label:13C(6)15N(2)]", "R": "[Label:13C(6)15N(4)]"}


@cache
def recognised():
    return tppquant.quantify(spiked_run()[0] / "interact.pep.xml", spiked_run()[0] / "interact.prot.xml", jobs=1)


def assert_amounts(result, truth):
    """Of the proteins whose standards the search or the list has."""
    listed = np.isin(result.psms["peptide"], list(truth.standards_fmol))
    true = pd.Series(truth.proteins_fmol)[sorted(set(result.psms["proteins"][listed]))]
    proteins = pd.DataFrame(result.proteins).set_index("protein").reindex(true.index)
    assert ((proteins["amount_fmol"] / true - 1).abs() < 0.2)[true > 0].mean() >= 0.85
    assert true.between(proteins["amount_ci_low"], proteins["amount_ci_high"]).mean() >= 0.9
    assert set(proteins["amount_status"][true == 0]) == {"upper_bound"}


@pytest.mark.parametrize("changes", [{}, {"light_standards": True}], ids=["heavy", "light"])
def test_named_standards_give_amounts(changes):
    folder, truth = spiked_run(**changes)
    result = tppquant.quantify(folder / "interact.pep.xml", standards=folder / "standards.tsv", jobs=1)
    assert_amounts(result, truth)
    assert (result.spiked.channel, result.findings) == ("light" if changes else "heavy", [])


def test_standards_are_recognised_with_their_missed_cleavages():
    truth, peptides = spiked_run()[1], pd.DataFrame(recognised().peptides).set_index("peptide")
    found = peptides[peptides["standard"] & (peptides["status"] == "quantified")]
    assert set(peptides.index[peptides["standard"]]) <= truth.standards_fmol.keys()
    missed = [sequence for sequence in found.index if re.search("[KR].", sequence)]
    true = [truth.standards_fmol[each] / truth.proteins_fmol[found["proteins"][each]] for each in missed]
    assert len(missed) >= 3
    assert found["heavy_to_light"][missed].tolist() == pytest.approx(true, rel=0.2)
    assert "mixed_labels" not in set(recognised().psms["status"])


def test_the_two_steps_give_what_run_gives(tmp_path):
    folder = shutil.copytree(spiked_run()[0], tmp_path / "copy")
    tppquant.annotate_peptides(folder / "interact.pep.xml", jobs=1)
    result = tppquant.annotate_proteins(folder / "interact.prot.xml")
    assert result.spiked == recognised().spiked
    np.testing.assert_allclose(result.proteins["heavy_to_light"], recognised().proteins["heavy_to_light"], rtol=1e-3)


@pytest.mark.parametrize("changes", [{"ratios": (0.01,)}, {"ratios": (1e-9,)}, {"light_share": 0.0}])
def test_lopsided_samples_are_not_spiked(changes):
    result = tppquant.quantify(small_run(**changes) / "interact.pep.xml", jobs=1)
    assert result.spiked is None
    assert "standards" not in result.proteins


def test_standards_in_a_mixture_are_a_finding():
    result = tppquant.quantify(small_run() / "interact.pep.xml", standards=spiked_run()[0] / "standards.tsv", jobs=1)
    assert [finding.title for finding in result.findings] == ["The standards' channel is not empty"]


@pytest.mark.parametrize(
    ("peptide", "label", "cause"),
    [("AAAK[+3.0]", None, "row 2: .* does not fit the label"), ("AAAK", "none", "need a label of two channels")],
)
def test_standards_that_do_not_fit_the_label_are_refused(tmp_path, peptide, label, cause):
    (table := tmp_path / "standards.csv").write_text(f"peptide,amount_fmol\n{peptide},5")
    with pytest.raises(tppquant.TppquantError, match=cause):
        search, settings = spiked_run()[0] / "interact.pep.xml", tppquant.Settings(label=label)
        tppquant.quantify(search, standards=table, settings=settings, jobs=1)


def test_late_times_are_mended_with_the_standards_and_a_finding_without(tmp_path):
    folder, truth = spiked_run()
    sample, rows = truth.run.sample, ["peptide,charge,file,retention_minutes,protein"]
    for sequence in truth.standards_fmol:
        at = sample.sequences.index(sequence)
        written = sequence.replace("C", "C[Carbamidomethyl]") + LABELS[sequence[-1]]
        charge, minutes = sample.ion_charge[sample.ion_peptide == at][0], sample.apex_seconds[at] / 60 + 0.4
        rows.append(f"{written},{charge},run.mzML,{minutes:.2f},{accession(sample.protein[at])}")
    (table := tmp_path / "list.csv").write_text("\n".join([*rows, f"WWWHHHYYK{LABELS['K']},2,run.mzML,2.0,never"]))
    (named := tmp_path / "named.tsv").write_text((folder / "standards.tsv").read_text() + "WWWHHHYYK\t50\n")

    result = tppquant.quantify(table, spectra_dirs=[folder], standards=named, jobs=1)
    assert_amounts(result, truth)
    assert result.spiked.table["amount_status"][-1] == "standard_not_found"
    findings = tppquant.quantify(table, spectra_dirs=[folder], jobs=1).findings
    assert any(re.search(r"typically 2\d s too late", finding.text) for finding in findings)


def test_saved_settings_repeat_the_standards_and_a_later_answer_clears_their_table(command, tmp_path):
    folder, first, second = spiked_run()[0], tmp_path / "first", tmp_path / "second"
    run = ("run", folder / "interact.pep.xml", "--no-report", "--jobs", 1)
    assert "Spiked:" in command(*run, "--standards", folder / "standards.tsv", "--out", first).out
    assert command(*run, "--settings", first / "settings.json", "--out", second).code == 0
    assert (first / "standard_peptides.tsv").read_text() == (second / "standard_peptides.tsv").read_text()
    assert command(*run, "--out", second).code == 0
    assert not (second / "standard_peptides.tsv").exists()
