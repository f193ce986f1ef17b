"""A study's measurements in its page: rejecting them, and what is left out of a large file."""

import shutil

import pandas as pd
from playwright.sync_api import expect

import tppquant
from tests.support.reports import named_study
from tppquant.report import study_ions, study_page
from tppquant.report.study_page import study_report


def open_measurement(page, result, row):
    protein = result.peptide_matrix["protein"][row.ion]
    place = {"protein": protein, "peptide": row.modified_peptide, "charge": str(row.charge), "run": row.run}
    page.evaluate("(place) => { location.hash = new URLSearchParams(place); }", place)
    expect(page.locator("#peptide-name")).to_have_text(f"for {row.modified_peptide} {row.charge}+")
    expect(page.locator("#measurement-summary")).to_contain_text(f"{row.source.capitalize()} in {row.run}.")


def test_a_transfer_and_an_identification_are_rejected_in_the_page_and_then_left_out(open_report, tmp_path):
    result, report = named_study()
    measured = pd.DataFrame(result.measurements)
    measured["same_peak"] = measured.groupby(["run", "modified_peptide"])["ion"].transform("size")
    own = measured[measured["used"] & (result.peptide_matrix["protein"][measured["ion"]] != "")]
    transfer = own.query("source == 'transferred' and same_peak == 2").iloc[0]
    identified = own.query("source == 'identified' and same_peak == 1").iloc[0]
    page = open_report(report.read_text("utf-8"))
    for row in (transfer, identified):
        open_measurement(page, result, row)
        page.get_by_role("button", name="Reject this peak").click()
        expect(page.locator("#measurement-table tr.opens[aria-current=true]")).to_contain_text("rejected")
    with page.expect_download() as download:
        page.get_by_role("button", name="Save rejected.tsv").click()
    download.value.save_as(table := tmp_path / "rejected.tsv")
    expect(page.locator("#decisions")).to_contain_text("run again with --reject")

    shutil.copytree(report.parent, out := tmp_path / "again")  # it resumes
    again = tppquant.compare(result.design, fasta=result.fasta, out=out, reject=table, jobs=1)
    rejected = pd.DataFrame(again.measurements).query("rejected")
    assert set(zip(rejected["run"], rejected["modified_peptide"], strict=True)) == {
        (row.run, row.modified_peptide) for row in (transfer, identified)
    }
    assert (rejected["modified_peptide"] == transfer.modified_peptide).sum() == 2, "both charge states"
    page = open_report((out / "report.html").read_text("utf-8"))
    open_measurement(page, result, transfer)
    expect(page.locator("#measurement-summary")).to_contain_text("It counts towards nothing.")
    expect(page.locator("#decisions")).to_have_text("This report was made with 2 rejections.")
    page.get_by_role("button", name="Restore this peak").click()
    expect(page.locator("#decisions")).to_contain_text("1 rejection, not saved")


def test_without_room_the_changed_proteins_keep_their_measurements(open_report, monkeypatch):
    result = named_study()[0]
    monkeypatch.setattr(study_ions, "_MEASUREMENTS_PER_BLOCK", 20)
    monkeypatch.setattr(study_page, "MAX_BYTES", 0)
    monkeypatch.setattr(study_page, "_LEAST_MEASUREMENT_BYTES", 5000)
    proteins = pd.DataFrame(result.proteins).groupby("protein")["p_value"].min().dropna().sort_values()
    page = open_report(study_report(result))
    for name, kept in ((proteins.index[0], True), (proteins.index[-1], False)):
        page.fill("#protein-table input", name)
        page.press("#protein-table input", "Enter")
        expect(page.locator("#owner-name")).to_contain_text(name)
        assert page.locator("#ion-table tr.opens").count() > 0
        assert (page.locator("#measurement-table tr.opens").count() > 0) == kept
        expect(page.locator("#left-out")).to_be_visible()
    assert study_report(result, all_evidence=True).count('"measurements"') > study_report(result).count(
        '"measurements"'
    )
