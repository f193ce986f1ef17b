"""What is cut off, stranded or only in a hover, on a laptop's screen and on A4."""

import shutil
import subprocess

import pytest
from playwright.sync_api import expect

from tests.support.reports import DESCRIPTIONS, named_study, quantified, with_columns
from tppquant.report.run_page import run_report
from tppquant.status import Status

KINDS = ["run", "study", "screen", "series"]
A4_PIXELS = round((210 - 2 * 12) / 25.4 * 96)
_CUT = """() => [...document.querySelectorAll(".scroll, .card, td, main")]
    .filter((each) => each.scrollWidth > each.clientWidth + 1).map((each) => each.outerHTML.slice(0, 200))"""


@pytest.mark.parametrize("kind", KINDS)
def test_no_name_or_column_is_cut_off(open_report, report_of, tab, kind):
    usual = tab.viewport_size
    try:
        tab.set_viewport_size({"width": 1280, "height": 800})
        assert open_report(report_of(kind)).evaluate(_CUT) == []
        tab.emulate_media(media="print")
        tab.set_viewport_size({"width": A4_PIXELS, "height": 1000})
        assert tab.evaluate(_CUT) == []
    finally:
        tab.emulate_media(media="null")
        tab.set_viewport_size(usual)


@pytest.mark.parametrize("kind", KINDS)
def test_no_page_ends_with_a_heading(open_report, report_of, tmp_path, kind):
    if not shutil.which("pdftotext"):
        pytest.skip("there is no pdftotext on PATH")
    page = open_report(report_of(kind))
    heads = {text.split()[0]: text for text in page.locator("h2:visible, h2 + .lede:visible").all_inner_texts() if text}
    page.pdf(path=tmp_path / "report.pdf", format="A4")
    text = subprocess.run(["pdftotext", "-layout", tmp_path / "report.pdf", "-"], capture_output=True, text=True).stdout
    sheets = [
        [" ".join(line.split()) for line in sheet.splitlines() if line.strip()] for sheet in text.split("\f")[:-1]
    ]
    assert len(sheets) > 2 and all(sheets)
    stranded = [lines[-1] for lines in sheets for head in heads.values() if len(lines[-1]) > 4 and lines[-1] in head]
    assert stranded == []
    if kind == "study":
        assert DESCRIPTIONS[1] in " ".join(sheets[0] + sheets[1]) and named_study()[0].contrasts[0].name in text


def test_a_flag_s_meaning_stands_under_its_table(open_report):
    page = open_report(run_report(with_columns(quantified(), "proteins", status="poor_fit")))
    expect(page.locator("#protein-table > .key").get_by_text(Status.POOR_FIT.reason)).to_be_visible()
    page.focus("#protein-table summary")
    page.keyboard.press("Enter")
    expect(page.get_by_text("Those that count towards the protein")).to_be_visible()
