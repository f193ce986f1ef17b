"""The table of sites and their plot along the sequence."""

from playwright.sync_api import expect

from tests.support.reports import MARKUP, with_columns, with_sites
from tppquant.report.run_page import run_report
from tppquant.report.study_page import study_report


def open_site(page, sites, row):
    name = f"{sites['protein'][row]} {sites['residue'][row]}{sites['position'][row]}"
    page.fill("#site-table input", f"{name} {sites['window'][row]}")
    page.get_by_role("button", name=name, exact=True).click()
    expect(page.locator("#site-summary")).to_contain_text(name)


def last_measured(sites):
    return ((sites["status"] == "quantified") & (sites["sites"] == 1)).nonzero()[0][-1]


def test_a_site_leads_to_its_protein_s_sites_and_to_its_evidence(open_report):
    sites = with_sites().sites
    page, row = open_report(run_report(with_sites())), last_measured(sites)
    open_site(page, sites, row)
    expect(page.locator("#sequence .stem")).to_have_count(int((sites["protein"] == sites["protein"][row]).sum()))
    page.check("#sequence input")
    expect(page.locator("#sequence svg")).to_contain_text("Relative to the protein")
    page.get_by_role("button", name="Show the evidence").click()
    expect(page.locator("#peptide-name")).to_contain_text(sites["peptides"][row].split(";")[0])


def test_a_study_s_site_leads_to_its_protein(open_report):
    result = with_columns(with_sites(study=True), "sites", modification=MARKUP)
    page, row = open_report(study_report(result)), last_measured(result.sites)
    open_site(page, result.sites, row)
    page.get_by_role("button", name="Show the protein").click()
    expect(page.locator("#protein-name")).to_contain_text(result.sites["protein"][row])
    assert page.locator("#x").count() == 0
