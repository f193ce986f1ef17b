"""Tables and pictures that a reader saves, and labels that must not cover each other."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from lxml import etree

from tests.support.reports import MARKUP, named_study, quantified, with_columns
from tppquant.report.run_page import run_report
from tppquant.report.study_page import study_report


def saved(page, button):
    with page.expect_download() as download:
        button.click()
    page.wait_for_timeout(110)  # Chromium drops the eleventh download of a second
    return download.value.suggested_filename, download.value.path()


def saved_table(page, card):
    name, path = saved(page, page.locator(card).get_by_role("button", name="Save table"))
    return name, pd.read_csv(path, sep="\t", keep_default_na=False, na_values=[""])


def test_a_table_is_saved_whole_as_it_is_filtered_and_sorted(open_report):
    result = quantified()
    proteins = pd.DataFrame(result.proteins).query("not decoy and peptides > 1 and status == 'quantified'")
    wanted = proteins[proteins["protein"] != proteins["protein"].iloc[0]].sort_values("heavy_to_light", ascending=False)
    described = np.where(result.proteins["protein"] == proteins["protein"].iloc[0], "other", "a kinase")
    page = open_report(run_report(with_columns(result, "proteins", description=described)))
    page.select_option("#protein-table select", "two or more peptides")
    page.fill("#protein-table input", "kinase")
    page.locator("#protein-table").get_by_role("button", name="Heavy/light").click()
    name, table = saved_table(page, "#protein-table")
    assert name == "proteins-heavy-over-light-interact.pep.xml-two-or-more-peptides-with-kinase.tsv"
    assert len(wanted) > page.locator("#protein-table tr.opens").count()
    assert list(table["protein"]) == list(wanted["protein"])
    ours = table[["Heavy/light", "Heavy/light 95% low", "Heavy/light 95% high", "Peptides"]]
    np.testing.assert_allclose(ours, wanted[["heavy_to_light", "ci_low", "ci_high", "peptides"]], rtol=1e-5)


def test_a_saved_bound_is_no_value_and_a_name_is_no_formula(open_report):
    bound = {"status": "heavy_only", "heavy_to_light": np.nan, "ci_low": 50, "ci_high": np.inf}
    page = open_report(run_report(with_columns(quantified(), "proteins", gene="=1+1", description='a\t"b"', **bound)))
    row = saved_table(page, "#protein-table")[1].iloc[0]
    assert (row["gene"], row["description"], row["Flags"].split("; ")[0]) == ("'=1+1", 'a\t"b"', "heavy only")
    assert np.isnan(row["Heavy/light"]) and (row["Heavy/light 95% low"], row["Heavy/light 95% high"]) == (50, np.inf)


@pytest.mark.parametrize("kind", ["run", "screen", "series"])
def test_every_table_and_plot_can_be_saved_under_a_name_of_its_own(open_report, report_of, kind):
    page, names = open_report(report_of(kind)), []
    cards = page.locator(".card:has(table)").all()
    for card in cards:
        name, path = saved(page, card.get_by_role("button", name="Save table"))
        text = path.read_text()
        assert len({line.count("\t") for line in text.splitlines()}) == 1 and text.count("\n") > 1
        assert [word for word in ("object", "undefined", "NaN") if word in text] == []
        names.append(name)
    for figure in page.locator("figure:has(svg):visible").all():
        name, path = saved(page, figure.get_by_role("button", name="Save SVG"))
        root, title = etree.parse(path), figure.locator("h3").text_content()
        words = [each.text for each in root.iter("{*}text")]
        assert " ".join(words).startswith(title) and name.split("-")[0] in title
        assert "open" not in words and not root.xpath("//*[@class='open' or @class='cursor']")
        names.append(name)
    assert len(set(names)) == len(names) > len(cards) > 2


@pytest.mark.parametrize("seed", [1, 2])
def test_crowded_labels_keep_clear_of_each_other_and_of_the_frame(open_report, seed):
    result, random = named_study()[0], np.random.default_rng(seed)
    count = len(result.protein_matrix["protein"])
    genes = np.array([f"{'W' * random.integers(2, 9)}{row}" for row in range(count - 1)] + [MARKUP], object)
    change = np.tile(random.normal(2, 0.1 * seed**3, count), len(result.contrasts))
    p_value = np.tile(10 ** -random.normal(8, 0.1 * seed**3, count), len(result.contrasts))
    crowded = with_columns(
        result, "proteins", status="quantified", log2_fold_change=change, p_value=p_value, q_value=0.01
    )
    page = open_report(study_report(replace(crowded, protein_matrix=result.protein_matrix | {"gene": genes})))
    page.get_by_label("Label top").select_option("30")
    boxes = [each.bounding_box() for each in page.locator("#volcano .point-label").all()]
    frame = page.locator("#volcano path[d*=V][d*=H]").bounding_box()

    def shared(one, other, axis, size):
        return min(one[axis] + one[size], other[axis] + other[size]) - max(one[axis], other[axis])

    # A line's box has two pixels more than its letters.
    assert all(min(shared(*two, "x", "width"), shared(*two, "y", "height") - 2) <= 0 for two in combinations(boxes, 2))
    assert all(shared(box, frame, "x", "width") == pytest.approx(box["width"], abs=0.1) for box in boxes)
    assert all(shared(box, frame, "y", "height") > box["height"] - 2 for box in boxes)
    lost = min(count, 30) - len(boxes)
    assert len(boxes) >= 12 and (f"no room for {lost} label" in page.inner_text("#volcano .hint")) == (lost > 0)
