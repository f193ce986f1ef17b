"""The report of a time series, from a protein down to a point's evidence."""

import re
import shutil
from dataclasses import replace

import numpy as np
from playwright.sync_api import expect

import tppquant
from tests.support.reference_pulse import two_conditions
from tests.support.reports import MARKUP
from tests.support.simulated import small_series
from tppquant.report.evidence_blocks import PackedEvidence
from tppquant.report.turnover_page import turnover_report


def test_a_protein_leads_to_its_curve_and_a_point_to_its_evidence(open_report, tmp_path):
    folder = shutil.copytree(small_series()[1], tmp_path / "series")
    rows = [f"pulse_1_{hours}h.pep.xml\t{hours}\t{name}" for hours, name in ((3, "a"), (12, MARKUP), (48, MARKUP))]
    (folder / "design.tsv").write_text("\n".join(["file\ttime_hours\tcondition", *rows]))
    result = tppquant.turnover(folder / "design.tsv", out=folder / "out", jobs=1)
    page, proteins = open_report((folder / "out" / "report.html").read_text("utf-8")), result.proteins_in(MARKUP)
    row = (proteins["times"] == 2).nonzero()[0][-1]
    page.fill("#protein-table input", proteins["protein"][row])
    page.press("#protein-table input", "Enter")
    expect(page.locator("#protein-summary")).to_contain_text(f"from {proteins['peptides'][row]} peptide")
    expect(page.locator("#curve .fit")).to_have_count(1)

    # The last run's plots lie behind the others' blocks, and must be this peptide's.
    page.focus("#curve svg")
    for key in ("End", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#point-summary")).to_contain_text("at 48 h")
    point = list(result.points["spectrum"]).index(page.inner_text("#point-summary").split()[0])
    minutes = [
        float(text) for text in page.locator("#cells text[text-anchor=middle]:not(.axis-title)").all_text_contents()
    ]
    assert minutes[0] - 0.2 < result.points["retention_seconds"][point] / 60 < minutes[-1] + 0.2

    page.select_option("#condition-choice select", "a")
    expect(page.locator("#point-summary")).to_contain_text("at 3 h")
    assert page.locator("#x").count() == 0


def test_with_a_reference_a_protein_has_a_curve_of_each_rate(open_report):
    result, _, out = two_conditions()
    page, proteins = open_report((out / "report.html").read_text("utf-8")), result.proteins_in("b")
    page.fill("#protein-table input", proteins["protein"][0])  # it is made three times as fast as it is lost
    page.press("#protein-table input", "Enter")
    expect(page.locator("#synthesis-summary")).to_contain_text(re.compile(r"That is (2\.[6-9]|3\.[0-4])"))
    for figure in ("#curve", "#synthesis"):
        expect(page.locator(f"{figure} .fit")).to_have_count(1)
    page.focus("#synthesis svg")
    for key in ("End", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#point-summary")).to_contain_text("at 30 h")
    expect(page.locator("#point-table")).to_contain_text("New/reference")


def test_a_curve_names_both_conditions_and_the_address_holds_its_point(open_report):
    result, _, out = two_conditions()
    page = open_report((out / "report.html").read_text("utf-8"))
    for name in ("a", "b"):
        expect(page.locator("#curve svg")).to_contain_text(f"fit in {name}")
    modified = next(row for row, form in enumerate(result.points["modified_peptide"]) if "]" in form[2:-2])
    page.fill("#protein-table input", re.sub(r"\[.*?\]", "", result.points["modified_peptide"][modified]))
    page.press("#protein-table input", "Enter")
    expect(page.locator("#protein-name")).to_contain_text(result.points["proteins"][modified].split(";")[0])
    page.select_option("#condition-choice select", "a")
    page.locator("#point-table tr.opens[aria-current=false]").first.click()
    expect(page.locator("#protein-table tr.opens")).to_have_count(1)
    shown = [page.inner_text(part) for part in ("#protein-name", "#point-summary")]
    page.reload()
    page.wait_for_selector("body[data-state=ready]")
    assert [page.inner_text(part) for part in ("#protein-name", "#point-summary")] == shown


def test_a_half_life_that_is_too_slow_to_measure_is_not_sorted_as_the_shortest(open_report):
    result = two_conditions()[0]
    proteins = {name: values.copy() for name, values in result.proteins.items()}
    for name, value in {"status": "too_slow", "half_life_hours": np.nan, "ci_low": 0.1, "ci_high": np.inf}.items():
        proteins[name][:2] = value
    no_plots = PackedEvidence([], np.full(len(result.peptide_of_point), -1))
    page = open_report(turnover_report(replace(result, proteins=proteins), no_plots))
    for _ in range(2):
        page.locator("#protein-table").get_by_role("button", name="Half-life (h)").click()
        expect(page.locator("#protein-table tr.opens").first).not_to_contain_text("too slow")
