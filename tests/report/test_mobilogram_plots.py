"""The mobilograms in the three reports and in matplotlib."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from yardstick.scenarios import SMALL, Tims
from yardstick.turnover import Series

import tppquant
from tests.support.mobility_runs import pair_with_mobilograms, timstof_run
from tests.support.reports import open_psm, overlapping_pair, quantified
from tests.support.simulated import scratch_folder, small_series, small_study
from tppquant.report.run_page import run_report
from tppquant.report.study_page import study_report

expect = pytest.importorskip("playwright.sync_api", reason="no browser tests: Playwright is not installed").expect
pytestmark = pytest.mark.few_decoys

FEW = {"proteins": 10, "minutes": 1.5, "tims": Tims()}


def dots(page, colour):
    found = page.locator(f"#mobilograms circle[r='1.8'][fill='{colour}']")
    return np.array(found.evaluate_all("(dots) => dots.map((dot) => [dot.cx.baseVal.value, dot.cy.baseVal.value])"))


def band(page):
    left, width = (float(page.locator("#mobilograms .window").first.get_attribute(name)) for name in ("x", "width"))
    return left, left + width


def test_the_page_draws_the_points_and_the_window_and_only_for_a_peak_that_has_them(open_report):
    result = timstof_run()[0]
    *_, without, row = result.evidence
    changed = result.evidence | {row: pair_with_mobilograms(), without: overlapping_pair()}
    page = open_report(run_report(replace(result, evidence=changed)))
    open_psm(page, result.psms["spectrum"][row])
    expect(page.locator("#mobilograms circle[r='1.8']")).to_have_count(18)
    expect(page.locator("#mobilograms .axis-title")).to_have_text("Ion mobility")
    expect(page.locator("#peptide-psms")).to_contain_text(f"{result.psms['ion_mobility'][row]:.3f}")

    def heights():
        return np.array([each[0, 1] - each[:, 1] for each in (dots(page, "#0072b2"), dots(page, "#d55e00"))])

    assert heights() / heights().max() == pytest.approx(pair_with_mobilograms().mobilograms / 900, abs=0.005)
    assert band(page) == pytest.approx(dots(page, "#0072b2")[[3, 5], 0], abs=0.2)
    page.get_by_label("Scale each").check()
    assert heights()[1].max() == pytest.approx(heights()[0].max(), abs=0.3)

    open_psm(page, result.psms["spectrum"][without])
    expect(page.locator("#mobilograms")).to_be_hidden()
    assert len({page.locator(f"#{plot}").bounding_box()["y"] for plot in ("chromatograms", "cluster", "cells")}) == 1


def test_a_run_without_mobility_shows_none(open_report):
    page = open_report(run_report(quantified()))
    expect(page.locator("#chromatograms svg")).to_be_visible()
    assert "mobil" not in page.inner_text("main").lower().replace(str(quantified().pepxml).lower(), "")


@cache
def study():
    folder, out = small_study("study-label-free", replicates=2, scenario=FEW), scratch_folder()
    settings = tppquant.Settings(label="none")
    return tppquant.compare(folder / "design.tsv", out=out, settings=settings, jobs=1), out, folder


def assert_top_in_band(page):
    expect(page.locator("#mobilograms svg")).to_be_visible()
    points, (left, right) = dots(page, "#0072b2"), band(page)
    assert len(points) > 50 and left < points[points[:, 1].argmin(), 0] < right


def test_the_report_of_a_study_has_them(open_report):
    """Of its strongest ion, which no neighbour overtops."""
    result, out, _ = study()
    table = pd.DataFrame(result.measurements)
    best = table.loc[table["light_area"].idxmax()]
    page = open_report((out / "report.html").read_text("utf-8"))
    protein = result.peptide_matrix["protein"][best["ion"]]
    place = {"protein": protein, "peptide": best["modified_peptide"], "charge": str(best["charge"]), "run": best["run"]}
    page.evaluate("(place) => { location.hash = new URLSearchParams(place); }", place)
    expect(page.locator("#peptide-name")).to_have_text(f"for {best['modified_peptide']} {best['charge']}+")
    assert_top_in_band(page)


def test_the_report_of_a_time_series_has_them(open_report, tmp_path):
    folder = small_series(scenario=replace(Series().scenario, **SMALL | FEW))[1]
    tppquant.turnover(folder / "design.tsv", out=tmp_path / "out", jobs=1)
    assert_top_in_band(open_report((tmp_path / "out" / "report.html").read_text("utf-8")))


@pytest.mark.parametrize("source", ["identified", "transferred"])
def test_a_studys_measurement_is_drawn_again_at_its_mobility(source):
    result, _, folder = study()
    truth = pd.read_csv(folder / "truth_ions.tsv", sep="\t").query("second_share == 0")
    table = pd.DataFrame(result.measurements).reset_index(names="row").query("source == @source and used")
    table["peptide"] = result.peptide_matrix["peptide"][table["ion"]]
    both = table[["row", "run", "peptide", "charge"]].merge(truth, on=["run", "peptide", "charge"])
    best = both.loc[both["signal_to_noise"].idxmax()]
    axes = tppquant.plot_evidence(result, int(best["row"]), axes=Figure().subplots(1, 4))[3]
    mobility, intensity = axes.lines[0].get_data()
    assert mobility[intensity.argmax()] == pytest.approx(best["ion_mobility"], abs=0.007)


def test_matplotlib_draws_them_on_a_fourth_axes():
    result = timstof_run()[0]
    row = next(iter(result.evidence))
    result = replace(result, evidence={row: pair_with_mobilograms()})
    *others, axes = tppquant.plot_evidence(result, row)
    pyplot.close(axes.figure)
    assert len(others) == 3 and axes.get_xlabel() == "Ion mobility"
    assert [line.get_ydata().tolist() for line in axes.lines] == pair_with_mobilograms().mobilograms.tolist()
    assert axes.patches[0].get_bbox().intervalx == pytest.approx([0.975, 1.025])
    assert len(tppquant.plot_evidence(result, row, axes=Figure().subplots(1, 3))) == 3
    without = replace(result, evidence={row: overlapping_pair()})
    assert len(tppquant.plot_evidence(without, row, axes=Figure().subplots(1, 4))) == 3


def test_a_studys_page_lists_the_mobility_of_each_measurement(open_report):
    result = study()[0]
    table = result.measurements | {"ion_mobility": np.full(len(result.measurements["ion"]), 1.2344)}
    page = open_report(study_report(replace(result, measurements=table)))
    expect(page.locator("#measurement-table tr.opens").first).to_contain_text("1.234")
