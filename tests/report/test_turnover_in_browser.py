"""The report of a time series, from a protein down to a point's evidence."""

import re
import shutil

from playwright.sync_api import expect

import tppquant
from tests.support.reference_pulse import two_conditions
from tests.support.reports import MARKUP
from tests.support.simulated import small_series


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
