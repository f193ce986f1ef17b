"""The run's report, used as a reader would use it."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from lxml import etree

import tppquant
from tests.support.reports import MARKUP, open_psm, overlapping_pair, quantified, with_columns
from tests.support.simulated import copy_of_run, small_run
from tppquant.cli import main
from tppquant.report.run_page import run_report
from tppquant.status import Status

expect = pytest.importorskip("playwright.sync_api", reason="no browser tests: Playwright is not installed").expect


def column(page, table, number):
    return page.locator(f"#{table} tbody td:nth-child({number}) > :first-child").all_text_contents()


def test_the_command_writes_a_page_to_search_sort_and_open(tmp_path, open_report):
    folder, result = small_run(), quantified()
    assert main(["run", f"{folder}/interact.pep.xml", f"{folder}/interact.prot.xml", "--out", f"{tmp_path}/out"]) == 0
    page = open_report((tmp_path / "out" / "report.html").read_text(encoding="utf-8"))
    proteins = result.proteins
    names = proteins["protein"][np.argsort(proteins["heavy_to_light"])]
    measured = page.locator("#protein-table select")
    measured.select_option("quantified")
    heading = page.locator("#protein-table").get_by_role("button", name="Heavy/light")
    heading.click()
    assert column(page, "protein-table", 1)[0] == proteins["protein"][np.nanargmax(proteins["heavy_to_light"])]
    heading.click()
    assert column(page, "protein-table", 1)[:5] == list(names[:5])
    shown = [float(text) for text in column(page, "protein-table", 2)[:5]]
    assert shown == pytest.approx(np.sort(proteins["heavy_to_light"])[:5], rel=0.006)

    row = int(proteins["peptides"].argmax())
    page.fill("#protein-table input", proteins["protein"][row].lower())
    assert column(page, "protein-table", 1) == [proteins["protein"][row]]
    page.click("#protein-table tbody tr")
    expect(page.locator("#protein-name")).to_have_text(f"of {proteins['protein'][row]}")
    own = result.peptides["modified_peptide"][result.members.peptide[result.members.protein == row]]
    listed = column(page, "peptide-table", 1)
    assert len(listed) == min(15, len(own)) and set(listed) <= set(own)

    page.locator("#peptide-table tbody tr").nth(1).click()
    expect(page.locator("#peptide-name")).to_contain_text(listed[1])
    expect(page.locator("#chromatograms svg")).to_be_in_viewport()
    expect(page.locator("#chromatograms .window")).to_have_count(2)
    for plot in ("distribution", "against-intensity", "protein-plot", "peptide-plot"):
        expect(page.locator(f"#{plot} svg")).to_contain_text("Heavy/light ratio")


def test_the_plots_show_the_evidence_of_the_psm_that_was_opened(open_report):
    result = quantified()
    rows = list(result.evidence)
    assert len(rows) > 200, "the last must lie beyond the first block"
    page = open_report(run_report(replace(result, evidence=result.evidence | {rows[-1]: overlapping_pair()})))
    open_psm(page, result.psms["spectrum"][rows[-1]])
    expect(page.locator("#cluster svg")).to_contain_text("500.00500.50501.00501.50502.00")

    def heights(selector):
        return [float(bar.get_attribute("height")) for bar in page.locator(selector).all()]

    light, heavy = (heights(f"#cluster rect[fill='{colour}'][fill-opacity='0.5']") for colour in ("#0072b2", "#d55e00"))
    assert np.array(light + heavy) / light[0] == pytest.approx(np.array([180, 90, 30, 60, 30, 10]) / 180, abs=0.005)
    assert page.get_attribute("#cells .interfered", "d").count("M") == 1
    window = page.locator("#chromatograms .window").first
    left, width = (float(window.get_attribute(name)) for name in ("x", "width"))
    scans = [float(dot.get_attribute("cx")) for dot in page.locator("#chromatograms circle[r='2.2']").all()]
    assert (left, left + width) == pytest.approx((scans[1], scans[3]), abs=0.2)


def test_it_works_by_keyboard_alone(open_report):
    page = open_report(run_report(quantified()))
    page.focus("#protein-table tbody button")
    for _ in range(10):  # onto the next page
        page.keyboard.press("ArrowDown")
    name = page.locator(":focus").text_content()
    assert column(page, "protein-table", 1).index(name) == 1
    page.keyboard.press("Enter")
    expect(page.locator("#protein-name")).to_have_text(f"of {name}")
    expect(page.locator("#peptides h2")).to_be_focused()

    page.focus("#protein-plot svg")
    page.keyboard.press("End")
    proteins = quantified().proteins
    total = np.where(proteins["heavy_to_light"] > 0, proteins["light_area"] + proteins["heavy_area"], 0)
    expect(page.locator("#protein-plot .readout")).to_contain_text(proteins["protein"][total.argmax()])
    page.keyboard.press("Enter")
    expect(page.locator("#protein-name")).to_contain_text(proteins["protein"][total.argmax()])


def test_a_click_on_a_point_opens_its_protein(open_report):
    page = open_report(run_report(quantified()))
    page.focus("#protein-plot svg")
    page.keyboard.press("End")
    name = page.text_content("#protein-plot .readout").split(": ")[0]
    page.locator("#protein-plot .cursor").click(force=True)
    expect(page.locator("#peptides h2")).to_be_focused()
    expect(page.locator("#protein-name")).to_have_text(f"of {name}")


def test_a_saved_plot_is_svg_that_stands_alone(open_report):
    page = open_report(run_report(quantified()))
    with page.expect_download() as saved:
        page.locator("#protein-plot").get_by_role("button", name="Save SVG").click()
    assert saved.value.suggested_filename == "All-quantified-proteins-heavy-over-light-interact.pep.xml.svg"
    root = etree.parse(saved.value.path()).getroot()
    assert root.tag == "{http://www.w3.org/2000/svg}svg"
    assert "Heavy/light ratio (log scale)" in root.itertext()
    dots = [path for path in root.iter("{*}path") if path.get("class") == "points"]
    assert all(path.get("stroke") for path in dots)
    assert sum(path.get("d").count("M") for path in dots) > 20


def test_names_and_paths_are_shown_as_typed(open_report):
    result = quantified()
    result = with_columns(result, "proteins", protein=MARKUP, description=MARKUP, indistinguishable=MARKUP)
    result = with_columns(result, "psms", spectrum=MARKUP, run=MARKUP)
    result = with_columns(result, "peptides", modified_peptide=MARKUP, proteins=MARKUP)
    runs = [replace(run, name=MARKUP) for run in result.runs]
    path = Path(f'{MARKUP}<i id="x">\udce9{{{{ 7 * 7 }}}}')
    page = open_report(run_report(replace(result, pepxml=path, runs=runs, notes=[MARKUP], label_description=MARKUP)))
    assert page.locator("#x").count() == 0
    assert column(page, "protein-table", 1)[0] == MARKUP
    for place in ("#protein-name", "#protein-summary", "#psm-summary", ".notes li", ".plain >> nth=0", "#methods-text"):
        expect(page.locator(place)).to_contain_text(MARKUP)
    expect(page.locator(".settings")).to_contain_text(f'{MARKUP}<i id="x">?{{{{ 7 * 7 }}}}')


def test_a_psm_without_a_ratio_says_why_and_a_bound_is_shown_as_one(open_report):
    result = quantified()
    psms = {name: values.copy() for name, values in result.psms.items()}
    psms["status"][:2], psms["heavy_to_light"][:2] = ["mixed_labels", "light_only"], np.nan
    psms["ci_low"][:2], psms["ci_high"][:2], psms["peak"][0] = [np.nan, 0], [np.nan, 0.025], -1
    evidence = {row: peak for row, peak in result.evidence.items() if row}
    page = open_report(run_report(replace(result, psms=psms, evidence=evidence)))
    page.locator("#statuses").get_by_role("button", name="mixed labels").click()
    expect(page.locator("#psm-table tr.opens")).to_have_count(list(psms["status"]).count("mixed_labels"))
    page.click("#psm-table tbody tr")
    expect(page.locator("#psm-summary")).to_contain_text(f"No ratio. {Status.MIXED_LABELS.reason}")
    expect(page.locator("#evidence-plots")).to_be_hidden()
    page.locator("#psm-table select").select_option("all")
    open_psm(page, psms["spectrum"][1])
    expect(page.locator("#psm-summary")).to_contain_text(f"Heavy/light < 0.0250. {Status.LIGHT_ONLY.reason}")


def test_evidence_that_was_left_out_is_owned_up_to(open_report):
    result = quantified()
    first, *_, last = result.evidence
    page = open_report(run_report(replace(result, evidence={first: result.evidence[first]}, peaks_without_evidence=9)))
    expect(page.locator("#left-out")).to_contain_text(re.compile(r"9 of\s+10 .*--all-evidence", re.DOTALL))
    open_psm(page, result.psms["spectrum"][last])
    expect(page.locator("#no-evidence")).to_contain_text("--all-evidence")
    open_psm(page, result.psms["spectrum"][first])
    expect(page.locator("#chromatograms svg")).to_be_visible()


def test_each_pair_of_a_triplex_can_be_shown(open_report):
    result = quantified("silac-triplex")
    page = open_report(run_report(result))
    expect(page.locator("#chromatograms .window")).to_have_count(3)
    page.get_by_label("Ratio shown").select_option("heavy/medium")
    expect(page.locator("#distribution svg")).to_contain_text("Heavy/medium ratio")
    row = list(result.proteins["protein"]).index(column(page, "protein-table", 1)[0])
    assert float(column(page, "protein-table", 2)[0]) == pytest.approx(
        result.proteins["heavy_to_medium"][row], rel=0.006
    )


def test_label_free_shows_areas_and_no_ratio(open_report):
    page = open_report(run_report(quantified("unlabelled", "none")))
    expect(page.locator("#chromatograms .window")).to_have_count(1)
    expect(page.locator("#distribution svg")).to_contain_text("Area")
    assert "heavy" not in page.inner_text("#overview").lower() + page.inner_text("#proteins").lower()


def test_each_run_has_its_own_mass_errors(open_report):
    result = quantified()
    second = np.arange(len(result.peptide_of_psm)) % 2 == 1
    result = with_columns(result, "psms", run=np.where(second, "b", "a"), raw_error_ppm=np.where(second, 7.0, -3.0))
    page = open_report(run_report(replace(result, runs=[replace(result.runs[0], name=name) for name in "ab"])))
    expect(page.locator("#error-before .hint")).to_contain_text("Median \N{MINUS SIGN}3.0 ppm")
    page.get_by_label("Run", exact=True).select_option("b")
    expect(page.locator("#error-before .hint")).to_contain_text("Median 7.0 ppm")


@pytest.mark.parametrize("min_probability", [0.0, 1.0])
def test_a_search_with_one_psm_whether_quantified_or_not(tmp_path, open_report, min_probability):
    pepxml = copy_of_run(tmp_path / "run") / "interact.pep.xml"
    best = quantified().psms["spectrum"][next(iter(quantified().evidence))]
    tree = etree.parse(pepxml)
    for query in tree.findall(".//{*}spectrum_query"):
        if query.get("spectrum") != best:
            query.getparent().remove(query)
    tree.write(pepxml)
    result = tppquant.quantify(pepxml, settings=tppquant.Settings(min_probability=min_probability), max_evidence=None)
    page = open_report(run_report(result))
    expect(page.locator("#psm-summary")).to_contain_text(best)
    if min_probability:
        expect(page.locator(".warning")).to_contain_text("Nothing was quantified")
        expect(page.locator("#psm-summary")).to_contain_text(Status.LOW_PROBABILITY.reason)
    else:
        expect(page.locator("#chromatograms svg")).to_be_visible()


def test_the_address_holds_the_ratio_the_protein_and_the_psm(open_report):
    result = quantified("silac-triplex")
    page, spectrum = open_report(run_report(result)), result.psms["spectrum"][list(result.evidence)[-1]]
    page.select_option("#protein-table select", "quantified")
    open_psm(page, spectrum)
    page.get_by_label("Ratio shown").select_option("heavy/medium")
    expect(page.locator("#psm-summary")).to_contain_text("Heavy/medium")
    shown = page.inner_text("#protein-name"), page.inner_text("#psm-summary")
    page.reload()
    expect(page.locator("#psm-summary")).to_contain_text(spectrum)
    assert (page.inner_text("#protein-name"), page.inner_text("#psm-summary")) == shown
    assert (
        page.input_value("#protein-table select") == "quantified" and page.input_value("#psm-table input") == spectrum
    )
    page.go_back()
    expect(page.locator("#psm-summary")).to_contain_text("Heavy/light")


def test_a_bound_sorts_by_what_is_sure_of_it(open_report):
    """Of "> 0.001" it is not known that it is small, nor of "< 1000" that it is large."""
    proteins = {name: values.copy() for name, values in quantified().proteins.items()}
    proteins["heavy_to_light"][:2], proteins["ci_low"][:2], proteins["ci_high"][:2] = np.nan, [1e-3, 0], [np.inf, 1e3]
    page = open_report(run_report(replace(quantified(), proteins=proteins)))
    for _ in range(2):
        page.locator("#protein-table").get_by_role("button", name="Heavy/light").click()
        assert column(page, "protein-table", 1)[0] not in proteins["protein"][:2]
