"""Our summaries stand where TPP's programs, run again, still find their own."""

import re
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import tppquant
from tests.support.documents import (
    elements,
    pepxml,
    protxml,
    saved,
    write_made_up_proteins,
    write_made_up_psms,
)

STORED = Path(__file__).parents[3] / "fixtures" / "format-1"
OF_PEPTIDES = ["peptideprophet", "interprophet", "ptmprophet", "database_refresh", "interact", "libra"]
OF_PROTEINS = ["libra", "q3", "asapratio", "asapratio_pvalue"]


def summaries(*names, empty=False):
    end = "/>\n" if empty else '>\n<inner a="b"/>\n</analysis_summary>\n'
    return "".join(f'<analysis_summary analysis="{name}" time="2026-01-01T00:00:00"{end}' for name in names)


def order(path):
    return [each.get("analysis") for each in elements(path, "analysis_summary")]


def with_summaries(document, lines):
    return re.sub("(?=<msms_run_summary|<dataset_derivation)", lines, document, count=1)


@given(st.lists(st.sampled_from(OF_PEPTIDES), max_size=4), st.booleans())
def test_no_summary_of_a_pepxml_is_pushed_down(names, empty):
    with tempfile.TemporaryDirectory() as folder:
        head = summaries(*names, empty=empty) + '<dataset_derivation generation_no="0"/>\n'
        path = saved(Path(folder), with_summaries(pepxml(), head))
        write_made_up_psms(write_made_up_psms(path, channels=("light",)))
        assert order(path) == [*names, "xpresslabelfree", "tppquant_labelfree", "xpress", "tppquant"]
        assert elements(path, "dataset_derivation")[0].getprevious().get("analysis") == "tppquant"


@given(st.lists(st.sampled_from(OF_PROTEINS), max_size=4, unique=True))
def test_no_summary_of_a_protxml_is_pushed_down_and_xpresss_is_never_the_third(names):
    with tempfile.TemporaryDirectory() as folder:
        path = write_made_up_proteins(saved(Path(folder), with_summaries(protxml(), summaries(*names))))
        found = order(write_made_up_proteins(path))
        assert found[:-2] == names and set(found[-2:]) == {"xpress", "tppquant"} and found.index("xpress") != 2


def test_a_file_in_the_first_order_is_mended_by_annotating_it_again(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "copy")
    search, proteins = folder / "interact.pep.xml", folder / "interact.prot.xml"
    proteins.write_text(with_summaries(proteins.read_text(), summaries("libra")))
    assert (order(search), order(proteins)) == (
        ["xpress", "tppquant", "peptideprophet"],
        ["xpress", "tppquant", "libra"],
    )
    tppquant.annotate_proteins(proteins)
    assert order(proteins) == ["libra", "xpress", "tppquant"]
    assert order(write_made_up_psms(search)) == ["peptideprophet", "xpress", "tppquant"]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", ""])
def test_it_is_mended_by_the_other_kind_of_analysis_too(tmp_path, line_end):
    search = saved(tmp_path, (STORED / "interact.pep.xml").read_text().replace("\n", line_end))
    labelled = len(elements(search, "xpressratio_result"))
    write_made_up_psms(search, channels=("light",))
    assert order(search) == ["peptideprophet", "xpress", "tppquant", "xpresslabelfree", "tppquant_labelfree"]
    assert len(elements(search, "xpressratio_summary")) == 1 and len(elements(search, "xpressratio_result")) == labelled


def test_a_summary_that_xpress_wrote_stays_where_it_is(tmp_path):
    path = saved(tmp_path, with_summaries(pepxml(), summaries("xpresslabelfree", "peptideprophet")))
    assert order(write_made_up_psms(path)) == ["xpresslabelfree", "peptideprophet", "xpress", "tppquant"]
