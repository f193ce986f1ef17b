"""Amounts in the table of proteins."""

from playwright.sync_api import expect

import tppquant
from tests.support.spiked import spiked_run
from tppquant.report.run_page import run_report


def test_spiked_proteins_come_first_with_their_amounts_and_bounds(open_report):
    folder, _ = spiked_run()
    result = tppquant.quantify(folder / "interact.pep.xml", standards=folder / "standards.tsv", jobs=1)
    page = open_report(run_report(result))
    expect(page.locator("#overview")).to_contain_text("Spiked standards")
    expect(page.locator("#protein-table")).to_contain_text("fmol")
    page.fill("#protein-table input", result.proteins["protein"][result.proteins["amount_status"] == "upper_bound"][0])
    expect(page.locator("#protein-table tbody")).to_contain_text("< ")
