"""What a page singles out: the significant changes, and those that only lie beyond the fold."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.support.reports import quantified, with_columns, with_sites
from tppquant.report.run_page import run_report
from tppquant.report.study_page import study_report
from tppquant.results.cautions import NO_MAJORITY, Caution

inf, nan = np.inf, np.nan
# The gene, the status, the change, its interval, p and q. All further rows are unchanged.
ROWS = [
    ("SLIGHT", "quantified", 0.3, 0.1, 0.5, 0.02, 0.5),
    ("WIDE", "quantified", 3.0, 2.1, 3.9, 0.03, 0.5),
    ("TAKEN", "only_in_denominator", nan, -inf, -7.0, 0.04, 0.5),
    ("THREEFOLD", "only_in_denominator", nan, -inf, -1.6, 0.04, 0.5),
    ("HIT", "quantified", -3.0, -3.2, -2.8, 1e-10, 1e-8),
]
FLAT = ("FLAT", "quantified", 0.0, -0.5, 0.5, 0.9, 0.9)


def with_rows(noun):
    result = with_sites(study=True)
    count, start = len(getattr(result, f"{noun}s")["status"]), "log2_" * (noun == "site")
    gene, *columns = zip(*ROWS, *[FLAT] * (count - len(ROWS)), strict=True)
    names = ("status", "log2_fold_change", f"{start}ci_low", f"{start}ci_high", "p_value", "q_value")
    result = with_columns(result, f"{noun}s", **dict(zip(names, columns, strict=True)))
    return with_columns(result, "sites" if noun == "site" else "protein_matrix", gene=gene), count


@pytest.mark.parametrize(("noun", "figure"), [("protein", "#volcano"), ("site", "#site-volcano")])
def test_what_lies_wholly_beyond_the_fold_is_a_class_of_its_own(open_report, noun, figure):
    result, count = with_rows(noun)
    page = open_report(study_report(result))

    def genes(selector):
        return [text.split()[0] for text in page.locator(selector).all_text_contents()]

    def listed():
        with page.expect_download() as download:
            page.locator(figure).get_by_text("Save list").click()
        return pd.read_csv(download.value.path(), sep="\t")[["gene", "Listed because"]].to_numpy().tolist()

    assert genes(f"#{noun}-table button.link")[:5] == ["HIT", "TAKEN", "WIDE", "SLIGHT", "THREEFOLD"]
    assert genes(f"{figure} .point-label") == ["HIT", "TAKEN", "WIDE"]
    expect(page.locator(f"{figure} .hollow")).to_have_count(2)
    expect(page.locator(f"{figure} svg")).to_contain_text(f"not significant ({count - 3})")
    expect(page.locator(f"{figure} svg")).to_contain_text("lower: interval beyond 4-fold, but q ≥ 0.05 (1)")
    expect(page.locator(f"{figure} .hint")).to_contain_text("Hollow: not significant")
    tile = page.locator(".tiles > div", has_text="0 up, 1 down")
    expect(tile).to_contain_text("at q < 0.05")
    expect(tile).to_contain_text(f"of {count - 2} quantified and 2 with a bound; also 1 up and 1 down beyond 4-fold")
    assert listed() == [
        ["HIT", "q < 0.05"],
        ["TAKEN", "bound beyond 4-fold, but q ≥ 0.05"],
        ["WIDE", "interval beyond 4-fold, but q ≥ 0.05"],
    ]

    # The axis ends 12% over the highest point.
    line = page.locator(f"{figure} path[stroke-dasharray]").get_attribute("d")
    frame = page.locator(f"{figure} path[d*=V][d*=H]").get_attribute("d")
    top, bottom = map(float, frame.split()[1].split("H")[0].split("V"))
    height = (bottom - float(line.split()[1].split("H")[0])) / (bottom - top) * 1.12 * 10
    assert height == pytest.approx(-np.log10(1 * 0.05 / count), abs=0.03)

    page.locator(figure).get_by_label("Least fold").select_option("2")
    assert [gene for gene, _ in listed()] == ["HIT", "TAKEN", "WIDE", "THREEFOLD"]


def test_a_run_shows_no_q_values_where_its_test_does_not_apply(open_report):
    result = with_columns(quantified(), "proteins", q_value=0.001)
    page = open_report(run_report(replace(result, cautions=[])))
    for place, text in (("#protein-table tbody", "0.001"), ("#protein-plot svg", "q < 0.05")):
        expect(page.locator(place)).to_contain_text(text)
    page = open_report(run_report(replace(result, cautions=[Caution(NO_MAJORITY, "It does not apply.")])))
    expect(page.locator("#protein-table tbody")).to_contain_text("n/a")
    for place, text in (("#protein-table tbody", "0.001"), ("#proteins", "q < 0.05")):
        expect(page.locator(place)).not_to_contain_text(text)
