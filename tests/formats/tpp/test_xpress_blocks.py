"""What XPRESS's elements say, and what the protein step reads back from them."""

import re
import tempfile
from math import exp, inf, log, nan
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tests.support.documents import (
    elements,
    pepxml,
    protxml,
    query,
    saved,
    write_made_up_proteins,
    write_made_up_psms,
)
from tppquant.errors import TppquantError
from tppquant.formats.tpp.annotated_psms import read_annotated_psms
from tppquant.settings import XpressStyle


@pytest.fixture
def path(tmp_path):
    return saved(tmp_path, pepxml(query(1)))


def only(path, name):
    [found] = elements(path, name)
    return dict(found.attrib)


def test_a_result_has_xpresss_attributes_in_their_order(path):
    assert list(only(write_made_up_psms(path), "xpressratio_result").items()) == [
        ("light_firstscan", "11"),
        ("light_lastscan", "31"),
        ("light_mass", "998.9927"),  # MH+: 2 x 500 - 1.00728
        ("heavy_firstscan", "11"),
        ("heavy_lastscan", "31"),
        ("heavy_mass", "1006.9927"),
        ("mass_tol", "7.5000"),
        ("ratio", "1:0.250"),
        ("heavy2light_ratio", "1:4.00"),
        ("light_area", "2.00000e+06"),
        ("heavy_area", "5.00000e+05"),
        ("decimal_ratio", "4.00000"),
    ]


def test_blocks_stand_where_xpress_puts_them_one_tag_a_line(path):
    write_made_up_psms(path)
    [root], [search], [hit] = (
        elements(path, name) for name in ("msms_pipeline_analysis", "search_summary", "search_hit")
    )
    assert (root[0].get("analysis"), search.getnext().get("analysis")) == ("xpress", "xpress")
    assert root[0].get("time") == search.getnext().get("time")
    assert [child.get("analysis") for child in hit] == ["peptideprophet", "xpress", "tppquant"]
    assert {line.count("<") for line in path.read_text().splitlines()} == {1}


@pytest.mark.parametrize(
    ("status", "light", "heavy", "held", "texts"),
    [
        ("quantified", 1, 4, "larger", ("0.250:1", "4.00:1", "0.250000")),
        ("quantified", 1, 4, "light", ("1:4.00", "1:0.250", "0.250000")),
        ("quantified", 4, 1, "heavy", ("4.00:1", "0.250:1", "4.00000")),
        ("no_signal", 0, 0, "larger", ("?:?", "?:?", "-1.0")),
        ("interference", 5, nan, "larger", ("?:?", "?:?", "-1.0")),
        ("heavy_only", 0, 1, "larger", ("0.00:1", "999.00:1", "0.001")),
        ("heavy_only", 0, 1, "light", ("1:INF", "1:0.00", "0.001")),
        ("light_only", 1, 0, "larger", ("1:0.00", "1:999.00", "999.0")),
        ("light_only", 1, 0, "heavy", ("INF:1", "0.00:1", "999.0")),
    ],
)
def test_ratio_texts_and_special_values(path, status, light, heavy, held, texts):
    write_made_up_psms(path, XpressStyle(held_at_one=held), status=status, light=light, heavy=heavy)
    result = only(path, "xpressratio_result")
    assert (result["ratio"], result["heavy2light_ratio"], result["decimal_ratio"]) == texts
    assert (result["light_area"] == result["heavy_area"] == "0.00e+00") == (texts[0] == "?:?")
    assert only(path, "xpressratio_timestamp")["xpress_light"] == {"larger": "0", "light": "1", "heavy": "2"}[held]


@pytest.mark.parametrize("status", ["low_probability", "no_label_site", "mixed_labels"])
def test_a_psm_that_xpress_skips_has_only_our_status(path, status):
    write_made_up_psms(path, status=status)
    assert not elements(path, "xpressratio_result")
    assert only(path, "tppquant_result") == {"method": "envelope", "status": status, "form": "ELVISK"}


def test_apex_attributes(path):
    write_made_up_psms(path, XpressStyle(intensities=True))
    assert list(only(path, "xpressratio_result").items())[12:] == [
        ("light_intensity", "2.00000e+05"),
        ("light_intensity_RT", "110"),
        ("light_intensity_scan", "21"),
        ("heavy_intensity", "5.00000e+04"),
        ("heavy_intensity_RT", "110"),
        ("heavy_intensity_scan", "21"),
        ("intensity_ratio", "4.0000"),
    ]


def test_label_free_result(path):
    assert only(write_made_up_psms(path, channels=("light",)), "xpresslabelfree_result") == {
        "charge": "2",
        "first_scan": "11",
        "last_scan": "31",
        "first_scan_RT_seconds": "100",
        "last_scan_RT_seconds": "121",
        "precursor_mz": "500.0000",
        "peak_area": "2.00000e+06",
        "peak_intensity": "2.00000e+05",
        "peak_intensity_RT_seconds": "110",
        "peak_intensity_scan": "21",
    }
    stored = read_annotated_psms([path])
    assert (stored.labelled, stored.label_free, stored.unannotated) == (False, True, [])


@pytest.mark.parametrize(
    ("status", "means"),
    [("quantified", ("4.0000", "0.25000")), ("light_only", ("999.00", "0.00")), ("heavy_only", ("0.00", "999."))],
)
def test_a_protein_result_is_light_over_heavy_and_the_first_child(tmp_path, status, means):
    path = write_made_up_proteins(saved(tmp_path, protxml()), status=status)
    ratio = elements(path, "protein")[0][0][0]
    assert (ratio.get("ratio_mean"), ratio.get("heavy2light_ratio_mean")) == means
    assert (ratio.get("ratio_number_peptides"), ratio.get("peptide_string")) == ("3", "ELVISK")
    assert elements(path, "protein_summary_header")[0].getnext().get("analysis") == "xpress"


def shown_protein(**result):
    """The mean and the deviation that TPP's viewer shows, for heavy/light and for light/heavy."""
    with tempfile.TemporaryDirectory() as folder:
        shown = only(write_made_up_proteins(saved(Path(folder), protxml()), **result), "XPressRatio")
    return [
        (float(shown[f"{name}_mean"]), float(shown[f"{name}_standard_dev"])) for name in ("heavy2light_ratio", "ratio")
    ]


@given(st.floats(-7, 7), st.floats(0.001, 5), st.floats(0.001, 5), st.sampled_from([nan, 0.0, 0.3]))
@example(log(2.23), log(2.23 / 0.31), log(2.68 / 2.23), nan)  # two peptides that disagree
def test_a_protein_never_looks_surer_than_its_interval_or_its_peptides(log_ratio, down, up, log2_spread):
    low, high = exp(log_ratio - down), exp(log_ratio + up)
    shown = shown_protein(heavy_to_light=exp(log_ratio), interval=(low, high), log2_spread=log2_spread)
    for (mean, deviation), ends in zip(shown, [(low, high), (1 / high, 1 / low)], strict=True):
        reach = max(max(abs(end - mean), mean * abs(log(end / mean))) for end in ends)
        needed = max(reach / 1.96, mean * log(2) * log2_spread if log2_spread > 0 else 0)
        assert needed - 1e-4 * (mean + needed) <= deviation <= 1.011 * needed + 1e-4 * mean


def test_the_deviation_of_a_protein_with_one_partner_reaches_to_its_bound():
    assert shown_protein(heavy_to_light=nan, status="light_only", interval=(0, 0.05)) == [
        (0, pytest.approx(0.05 / 1.96, rel=0.01)),
        (999, pytest.approx((999 - 20) / 1.96, rel=0.01)),
    ]
    assert shown_protein(heavy_to_light=nan, status="heavy_only", interval=(8, inf)) == [
        (999, pytest.approx((999 - 8) / 1.96, rel=0.01)),
        (0, pytest.approx(0.125 / 1.96, rel=0.01)),
    ]


def test_a_protein_without_a_usable_psm_has_only_our_status(tmp_path):
    path = write_made_up_proteins(saved(tmp_path, protxml()), nan, "no_signal")
    assert not elements(path, "XPressRatio")
    assert only(path, "tppquant_result") == {"status": "no_signal"}


def test_intervals_bounds_and_peaks_are_read_back(tmp_path):
    path = saved(tmp_path, pepxml("".join(map(query, range(5)))))
    statuses = ["quantified", "quantified", "light_only", "heavy_only", "no_label_site"]
    psms = read_annotated_psms([write_made_up_psms(path, status=statuses, peak=[7, 7, 3, 9, -1])]).psms
    assert psms["status"].tolist() == statuses
    assert psms["ci_low"] == pytest.approx([0.25 / 1.1, 0.25 / 1.1, 0, 50, nan], nan_ok=True)
    assert psms["ci_high"] == pytest.approx([0.275, 0.275, 0.02, float("inf"), nan], nan_ok=True)
    peaks = psms["peak"].tolist()
    assert (peaks[0] == peaks[1], len(set(peaks)), peaks[4]) == (True, 4, -1)


def test_peaks_of_different_files_stay_apart(tmp_path):
    paths = [write_made_up_psms(saved(tmp_path, pepxml(query(1)), name)) for name in ("a.xml", "b.xml")]
    assert read_annotated_psms(paths).psms["peak"].tolist() == [0, 1]


def test_xpresss_own_results_are_read_from_their_areas(shared):
    path = shared / "formats" / "pepxml" / "xpress-dimethyl.pep.xml"
    areas = [(float(r.get("heavy_area")), float(r.get("light_area"))) for r in elements(path, "xpressratio_result")]
    expected = [heavy / light if heavy and light else nan for heavy, light in areas]
    assert read_annotated_psms([path]).psms["heavy_to_light"] == pytest.approx(expected, nan_ok=True)
    assert len(expected) == 4


def test_our_blocks_are_ignored_once_xpress_has_run_again(tmp_path):
    path = write_made_up_psms(saved(tmp_path, pepxml()))
    theirs = re.compile(r'<analysis_result analysis="xpress">\n.*\n.*\n')
    new = theirs.search(path.read_text())[0].replace("5.00000e+05", "6.00e+006")
    path.write_text(theirs.sub("", path.read_text()).replace("</search_hit>", new + "</search_hit>", 1))
    assert read_annotated_psms([path]).psms["heavy_to_light"].tolist() == [3.0]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('format="1"', 'format="2"', "format 2. Upgrade"),
        (' peak="0"', "", "damaged"),
        ('ci_low="', 'ci_low="x', "result of 'run.1.1.2' is damaged"),
    ],
)
def test_results_that_cannot_be_read_are_refused(path, old, new, said):
    path.write_text(write_made_up_psms(path).read_text().replace(old, new))
    with pytest.raises(TppquantError, match=said):
        read_annotated_psms([path])


def test_a_source_without_results_is_named(path):
    bare = saved(path.parent, pepxml(), "bare.pep.xml")
    assert read_annotated_psms([write_made_up_psms(path), bare]).unannotated == [bare]
