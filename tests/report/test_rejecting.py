"""Rejecting in the report, saving the decisions, and running again with them."""

from dataclasses import replace

import numpy as np
import pytest

import tppquant
from tests.support.reports import open_psm, quantified
from tests.support.simulated import small_run
from tppquant.formats.tables.rejections import read_rejections
from tppquant.report.run_page import run_report

expect = pytest.importorskip("playwright.sync_api", reason="no browser tests: Playwright is not installed").expect


def save(page, path):
    with page.expect_download() as download:
        page.get_by_role("button", name="Save rejected.tsv").click()
    download.value.save_as(path)
    expect(page.locator("#decisions")).not_to_contain_text("not saved")
    return path


def test_decisions_go_from_the_page_to_the_next_run_and_back(open_report, tmp_path):
    psms = quantified().psms
    peak = np.bincount(psms["peak"][psms["status"] == "quantified"]).argmax()
    on_peak, other = psms["peak"] == peak, np.flatnonzero((psms["peak"] > -1) & (psms["peak"] != peak))[0]
    of_peptide = psms["modified_peptide"] == psms["modified_peptide"][other]
    assert on_peak.sum() > 1 and not (on_peak & of_peptide).any()
    page = open_report(run_report(quantified()))
    expect(page.locator("#save-decisions")).to_be_hidden()
    open_psm(page, psms["spectrum"][on_peak][0])
    page.get_by_role("button", name="Reject this peak").click()
    expect(page.locator("#peptide-psms .flag", has_text="rejected")).to_have_count(min(6, int(on_peak.sum())))
    open_psm(page, psms["spectrum"][other])
    page.get_by_role("button", name="Reject this peptide").click()
    expect(page.locator("#decisions")).to_contain_text("2 rejections, not saved")
    expect(page.locator("#peptide-table [aria-current=true]")).to_contain_text("rejected")

    table = save(page, tmp_path / "rejected.tsv")
    again = tppquant.quantify(small_run() / "interact.pep.xml", reject=table, max_evidence=None)
    assert again.psms["rejected"].tolist() == (on_peak | of_peptide).tolist()

    page = open_report(run_report(again))
    expect(page.locator("#methods-text")).to_contain_text(f"{(on_peak | of_peptide).sum()} PSMs were rejected")
    expect(page.locator("#decisions")).to_have_text("This report was made with 2 rejections.")
    page.locator("#psm-table select").select_option("rejected")
    expect(page.locator("#psm-table .pager")).to_contain_text(f"{(on_peak | of_peptide).sum()} PSMs")
    open_psm(page, psms["spectrum"][on_peak][-1])
    page.get_by_role("button", name="Restore this peak").click()
    expect(page.locator("#peptide-psms")).to_contain_text("restored")
    [left] = read_rejections(save(page, table)).decisions
    assert left[1:5] == ("", "", psms["peptide"][other], psms["modified_peptide"][other])


def test_a_saved_name_stays_text(open_report, tmp_path):
    result, name = quantified(), '=SUM(A1) "x"\ty'
    row = np.flatnonzero(result.psms["peak"] >= 0)[0]
    spectra = result.psms["spectrum"].copy()
    spectra[row] = name
    page = open_report(run_report(replace(result, psms=result.psms | {"spectrum": spectra})))
    open_psm(page, "=SUM(A1)")
    page.get_by_role("button", name="Reject this peak").click()
    table = save(page, tmp_path / "rejected.tsv")
    assert "\t\"'=SUM" in table.read_text() and read_rejections(table).decisions[0].spectrum == name


def test_a_triplex_without_its_light_sample_opens_on_the_pair_that_is_there(open_report):
    result = tppquant.quantify(small_run("silac-triplex", light_share=0) / "interact.pep.xml")
    page = open_report(run_report(result))
    assert page.get_by_label("Ratio shown").input_value() == "heavy/medium"
    expect(page.locator("#protein-plot svg")).to_contain_text("Heavy/medium ratio")
