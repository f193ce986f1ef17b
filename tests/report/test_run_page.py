"""What the run's report says and how large it gets, without a browser."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from lxml import html

from tests.support.reports import quantified, unpacked, with_columns
from tppquant import __version__
from tppquant.cli.summary import print_summary
from tppquant.report import evidence_blocks, run_page
from tppquant.report.methods import run_methods
from tppquant.report.packing import coarse, pack
from tppquant.report.page import estimates
from tppquant.report.run_page import run_tiles
from tppquant.results.cautions import labelling_cautions, skew_cautions


def with_run(result, method="envelope", **model):
    (run,) = result.runs
    return replace(result, runs=[replace(run, method=method, model=replace(run.model, **model))])


@pytest.fixture
def healthy():
    return with_columns(quantified(), "peptides", heavy_to_light=1.1)


@given(arrays(st.sampled_from([np.float32, np.float64, np.int32, np.uint8]), st.integers(0, 20)), st.lists(st.text()))
def test_packing_loses_nothing(numbers, texts):
    back = unpacked(pack({"texts": np.array(texts, object), "nested": [{"numbers": numbers}, numbers[::-1]]}))
    assert back["texts"] == texts
    np.testing.assert_array_equal(back["nested"][0]["numbers"], numbers)
    np.testing.assert_array_equal(back["nested"][1], numbers[::-1])


@given(arrays(np.float64, 10, elements=st.just(0.0) | st.floats(1e-20, 1e20)))
def test_coarse_values_are_within_one_part_in_256(values):
    assert coarse(values) == pytest.approx(values, rel=2**-8, abs=0)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"purity": 0.9}, "Poor labelling. Only 90.0%"),
        ({"incorporation_k": 0.7, "incorporation_r": 0.95}, "Poor labelling. 18O incorporation is as low as 70%"),
        ({"proline_conversion": 0.2}, "Arginine was converted to proline. 20%"),
    ],
)
def test_poor_labelling_is_named(healthy, model, words):
    cautions = list(labelling_cautions(with_run(healthy, **model).runs))
    page = html.fromstring(run_page.run_report(replace(healthy, cautions=cautions, evidence={})))
    assert words in page.text_content()


def test_decoys_stay_out_of_the_summary(healthy):
    decoy = np.arange(len(healthy.peptides["decoy"])) >= 30
    result = with_columns(healthy, "peptides", decoy=decoy, heavy_to_light=np.where(decoy, 9, 1.2), status="quantified")
    tiles = {tile.name: tile.value for tile in run_tiles(result)}
    skewed = list(skew_cautions(result.peptides, result.channels))
    assert (tiles["Median heavy/light"], tiles["Peptides quantified"], skewed) == ("1.20", "30", [])


def test_only_the_estimates_that_apply_are_listed(healthy):
    (row,) = estimates(with_run(healthy, purity=None, incorporation_k=0.913, offset_ppm=(1.0, 2.0, 4.0)).runs)
    assert (row["18O incorporation, K"], row["Mass offset"], row["Mass drift"]) == ("91.3%", "+2.0 ppm", "3.0 ppm")
    assert "Label enrichment" not in row


@pytest.mark.parametrize(("method", "authors"), [("quadratic", ["Yoon"]), ("poisson", ["Ye"]), ("envelope", [])])
def test_the_methods_cite_only_what_was_used(healthy, method, authors):
    text, references = run_methods(with_columns(with_run(healthy, method), "proteins", q_value=np.nan))
    assert [reference.split()[0] for reference in references] == authors
    assert ("[1]" in text) == bool(authors)
    assert f"tppquant {__version__}" in text


@pytest.mark.parametrize(
    ("method", "changes", "pooled"),
    [
        ("envelope", {}, True),
        ("envelope", {"scans": 3}, False),
        ("envelope", {"pool_charges": False}, False),
        ("sum", {}, False),
    ],
)
def test_the_methods_say_whether_charge_states_were_pooled(healthy, method, changes, pooled):
    result = replace(with_run(healthy, method), settings=replace(healthy.settings, **changes))
    assert ("charge states" in run_methods(result).text) == pooled


def test_evidence_is_left_out_to_keep_the_size_unless_all_is_asked_for(monkeypatch):
    result = quantified()
    whole = run_page.run_report(result)
    packed = sum(len(script.text) for script in html.fromstring(whole).findall(".//script[@type='text/plain']"))
    assert html.fromstring(whole).find(".//*[@id='left-out']") is None
    assert len(whole) - packed < 30_000_000 - run_page.MAX_BYTES

    monkeypatch.setattr(run_page, "MAX_BYTES", packed - 1000)
    cut = run_page.run_report(result)
    assert len(cut) < len(whole) - 1000
    assert f"{len(result.evidence) - 200} of" in html.fromstring(cut).get_element_by_id("left-out").text
    assert run_page.run_report(result, all_evidence=True) == whole

    monkeypatch.setattr(evidence_blocks, "_PEAKS_AT_ONCE", evidence_blocks.PEAKS_PER_BLOCK)
    assert run_page.run_report(result, all_evidence=True, threads=2) == whole
    assert run_page.run_report(result, threads=2) == cut


@pytest.mark.parametrize(
    ("lead_seconds", "said"), [(1.5, "1.50 s earlier"), (-0.8, "0.80 s later"), (0.1, None), (None, None)]
)
def test_a_shift_without_deuterium_is_told_only_if_it_is_notable(healthy, capsys, lead_seconds, said):
    result = with_run(healthy, peak_fwhm_seconds=10.0, heavy_seconds_earlier=lead_seconds)
    assert estimates(result.runs)[0].get("Heavy's retention shift") == said
    print_summary(result, {})
    assert re.findall(r"heavy elutes (.*)", capsys.readouterr().out) == [said] * bool(said)
