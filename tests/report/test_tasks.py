"""Whole tasks of a reader's, each from a fresh page, in Chromium and in Firefox."""

import numpy as np
import pandas as pd
import pytest
from lxml import etree

from tests.support.reports import named_study, screen_study


@pytest.fixture
def study():
    return named_study()


def saved_texts(path):
    return [each.text for each in etree.parse(path).iter("{*}text")]


def test_from_a_gene_to_the_spectra_of_a_transferred_ion(reader, study):
    result, report = study
    ions, measured = pd.DataFrame(result.peptide_matrix), pd.DataFrame(result.measurements)
    protein = result.protein_matrix["protein"][list(result.protein_matrix["gene"]).index("MAPK1")]
    few = ions.index[ions["protein"] == protein]
    reader.new_tab(report.as_uri())
    reader.type("#protein-table input", "mapk1", enter=True)  # MAPK14 is the more significant, and also matches
    reader.sees("#protein-name", f"MAPK1 ({protein})")
    reader.sees("#ion-table .pager", f"{len(few)} peptide ions")

    listed = reader.texts("#ion-table td.name")
    transfers = measured[measured["ion"].isin(few) & (measured["source"] == "transferred")]
    wanted = next(row for row in transfers.itertuples() if f"{row.modified_peptide} {row.charge}+" in listed)
    name = f"{wanted.modified_peptide} {wanted.charge}+"
    reader.click("#ion-table td.name", name)
    reader.sees("#peptide-name", name)
    reader.click("#measurement-table button.link", wanted.run)
    reader.sees("#measurement-summary", f"Transferred in {wanted.run}")
    reader.sees("#chromatograms svg", "expected from other runs")
    reader.sees("#cluster svg", f"{ions['mz'][wanted.ion]:.2f}")

    saved = reader.save("#chromatograms button", "Save SVG")
    assert saved.name.startswith("Chromatograms-MAPK1-") and saved.name.endswith(f"-transferred-in-{wanted.run}.svg")
    assert f"MAPK1, {name}, transferred in {wanted.run}" in " ".join(saved_texts(saved))
    ticks = [float(text) for text in reader.texts("#cells text[text-anchor=middle]:not(.axis-title)")]
    assert ticks[0] - 0.2 < wanted.apex_seconds / 60 < ticks[-1] + 0.2


def test_from_the_volcano_to_a_figure_and_a_list(reader, study):
    result, report = study
    proteins = pd.DataFrame(result.proteins).query("contrast == @result.contrasts[0].name")
    hits = proteins.query("q_value < 0.05 and abs(log2_fold_change) >= 0.585").sort_values("p_value")
    other = proteins.query("q_value > 0.05 and gene != ''")["gene"].iloc[0]
    assert 5 < len(hits) < len(proteins)
    reader.new_tab(report.as_uri())
    reader.choose("#volcano select[aria-label='Label top']", "5")
    reader.choose("#volcano select[aria-label='Least fold']", "1.5")
    reader.type("#volcano input", f"{other.lower()}, nonesuch")
    reader.sees("#volcano .hint", "Not in the plot: nonesuch.")
    assert reader.texts("#volcano circle.open") == [""]

    figure = reader.save("#volcano button", "Save SVG")
    contrast, root = result.contrasts[0], etree.parse(figure)
    assert figure.name == f"Volcano-plot-of-proteins-{contrast.numerator}-over-{contrast.denominator}.svg"
    words = " ".join(saved_texts(figure))
    assert contrast.name in words and "Coloured: q < 0.05 and at least 1.5-fold" in words
    assert "open" not in saved_texts(figure) and not root.xpath("//*[@class='open' or @class='cursor']")
    labels = {each.text for each in root.xpath("//*[@class='point-label']")}
    assert labels == {other, *(row.gene or row.protein.split("|")[1] for row in hits[:5].itertuples())}
    assert reader.save("#volcano button", "PNG").read_bytes().startswith(b"\x89PNG")

    listed = pd.read_csv(reader.save("#volcano button", "Save list"), sep="\t").fillna({"gene": ""})
    assert listed[["protein", "gene"]].to_numpy().tolist() == hits[["protein", "gene"]].to_numpy().tolist()
    np.testing.assert_allclose(listed[[f"log2 {contrast.name}", "q"]], hits[["log2_fold_change", "q_value"]], rtol=1e-5)


def test_an_address_holds_the_place_in_a_new_tab_after_a_reload_and_on_the_way_back(reader, study):
    result, report = study
    second, parts = (
        result.contrasts[1].name,
        ("#contrast-name", "#protein-name", "#peptide-name", "#measurement-summary"),
    )

    def place():
        chosen = reader.value("#protein-table input"), reader.value("#protein-table select")
        return *chosen, *map(reader.texts, parts), reader.texts("#protein-table td.name")

    reader.new_tab(report.as_uri())
    first = reader.texts("#protein-name")[0]
    reader.choose("#protein-table select", "q < 0.05")
    reader.type("#protein-table input", "kinase")
    reader.choose("#contrast-choice select", second)
    reader.sees("#contrast-name", second)
    assert place()[:2] == ("kinase", "q < 0.05")
    gene = next(name for name in reader.texts("#protein-table button.link") if not first.startswith(f"{name} "))
    reader.click("#protein-table button.link", gene)
    reader.sees("#protein h2:focus", gene)
    usual_peptide = reader.texts("#peptide-name")[0]
    reader.click("#ion-table tr.opens:last-child button")
    reader.sees("#evidence h2:focus", "Evidence")
    reader.click("#measurement-table tr.opens[aria-current=false] button")
    reader.sees("#measurement-table tr.opens[aria-current=true]", "mix")
    shown, address = place(), reader.address()
    assert shown[4] != [usual_peptide]

    reader.reload()
    assert place() == shown
    for _ in range(2):
        reader.back()
    reader.sees("#peptide-name", usual_peptide)
    reader.back()
    reader.sees("#protein-name", first)
    reader.back()
    reader.sees("#contrast-name", result.contrasts[0].name)

    reader.new_tab(address)
    assert place() == shown and reader.is_in_view("#evidence h2") and reader.texts("#lost") == []
    reader.new_tab(f"{report.as_uri()}#protein=elsewhere&at=protein")
    reader.sees("#lost", "the protein elsewhere, which this report does not have")
    assert reader.is_in_view("#lost")


def test_from_a_screen_s_heat_map_to_a_site_s_chromatograms(reader):
    result, report = screen_study()
    sites = pd.DataFrame(result.sites)
    least = sites["log2_fold_change"].fillna(sites["log2_ci_high"].clip(upper=0) + sites["log2_ci_low"].clip(lower=0))
    sites["name"] = sites["protein"].str.split("|").str[1] + " C" + sites["position"]
    hits = sites[(sites["q_value"] < 0.05) | (least.abs() > 2)]
    reader.new_tab(report.as_uri())
    texts = saved_texts(reader.save("#site-map button", "Save SVG"))
    assert {text for text in texts if " C" in text} == set(hits["name"])
    assert "log2 fold change over DMSO" in texts
    assert {f"< {minus(bound)}" for bound in hits.loc[hits["log2_fold_change"].isna(), "log2_ci_high"]} <= set(texts)

    site = hits.query("contrast == 'B/DMSO' and status == 'only_in_denominator'").iloc[0]
    reader.type("#site-table input", site["name"])
    reader.sees("#site-map .hint", f'that match "{site["name"]}"')
    reader.click("#site-map :nth-child(2 of rect.cell)")
    reader.sees("#contrast-name", "B/DMSO")
    reader.sees("#site-summary", f"C{site['position']}")
    reader.click("#site-summary button", "Show its peptides")
    reader.sees("#owner-name", f"the site {site['protein']} C{site['position']}")
    assert set(reader.texts("#ion-table button.link")) == set(site["peptides"].split(";"))
    reader.sees("#measurement-summary", " in B")
    reader.sees("#chromatograms svg", "Heavy (DMSO_B")


def minus(value):
    return f"{value:.1f}".replace("-", "\N{MINUS SIGN}")
