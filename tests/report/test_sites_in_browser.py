"""The table of sites and their plot along the sequence."""

from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.reports import MARKUP, open_psm, with_columns, with_sites
from tppquant.report.run_page import run_report
from tppquant.report.study_page import study_report
from tppquant.rollup.reasons import Reason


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


def test_a_site_s_evidence_is_a_psm_that_counts_for_it_however_good_another_looks(open_report):
    result = with_sites()
    links, measured = result.site_psms, result.sites["status"] == "quantified"
    site = next(
        row
        for row in np.flatnonzero(measured & (result.sites["sites"] == 1))
        if links.counts[links.site == row].sum() > 1
    )
    *unsure, sure = np.flatnonzero((links.site == site) & links.counts)
    counts, reason, quality = links.counts.copy(), links.reason.copy(), result.psms["quality"].copy()
    counts[unsure], reason[unsure], quality[links.psm[sure]] = False, Reason.UNSURE_SITE, 0.01
    changed = replace(
        result, site_psms=links._replace(counts=counts, reason=reason), psms=result.psms | {"quality": quality}
    )
    page = open_report(run_report(changed))
    open_site(page, result.sites, site)
    page.get_by_role("button", name="Show the evidence").click()
    expect(page.locator("#psm-summary")).to_contain_text(result.psms["spectrum"][links.psm[sure]])
    open_psm(page, result.psms["spectrum"][links.psm[unsure[0]]])
    expect(page.locator("#psm-summary")).to_contain_text(Reason.UNSURE_SITE.sentence)


def test_a_phosphopeptide_is_said_to_be_left_out_for_its_modification(open_report):
    result = with_sites()
    link = np.flatnonzero(result.members.reason == Reason.MODIFIED)[0]
    page = open_report(run_report(result))
    open_psm(page, result.psms["spectrum"][result.peptide_of_psm == result.members.peptide[link]][0])
    expect(page.locator("#peptide-table tr.opens[aria-current=true]")).to_contain_text("not counted: modified")
    expect(page.locator("#peptide-table > .key")).to_contain_text(Reason.MODIFIED.sentence)


@pytest.mark.parametrize("study", [False, True])
def test_an_address_and_a_search_open_the_same_site_of_a_protein(open_report, study):
    result = with_sites(study)
    page = open_report((study_report if study else run_report)(result))
    protein = next(name for name in result.sites["protein"][::-1] if name not in page.inner_text("#site-summary"))
    accession, address = protein.split("|")[1], page.url.partition("#")[0]
    seen = []
    for table in ("#protein-table", "#site-table", None):
        page.goto(f"{address}#protein={accession * (table is None)}")
        page.reload()
        if table:
            page.fill(f"{table} input", accession)
            page.press(f"{table} input", "Enter")
        expect(page.locator("#site-summary")).to_contain_text(protein)
        seen.append(page.inner_text("#site-summary"))
    assert len(set(seen)) == 1


def test_a_search_needs_no_accents(open_report):
    sites = with_sites().sites
    texts = ["Anti-Müllerian hormone", "Muller's", *["other"] * (len(sites["protein"]) - 2)]
    page = open_report(run_report(with_columns(with_sites(), "sites", description=texts)))
    for typed in ("muller", "MÜLLER"):
        page.fill("#site-table input", typed)
        expect(page.locator("#site-table tr.opens")).to_have_count(2)
