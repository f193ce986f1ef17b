"""Several runs in one pepXML."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import tppquant
from tests.support.searches import QUERY, faims_run, fractions, run_summary, with_queries, write_search
from tests.support.simulated import copy_of_run, small_run
from tppquant.pipeline.steps import load


def at(ratio):
    """The same peptides at the same times, whatever the ratio: only the right spectra give the right one."""
    return small_run(ratios=(ratio,), proteins=12)


def medians(psms, by):
    return pd.DataFrame(psms).groupby(by).heavy_to_light.median().to_dict()


@pytest.fixture
def loads(monkeypatch):
    names, original = [], load.load_spectra
    monkeypatch.setattr(load, "load_spectra", lambda path, threads: names.append(path.name) or original(path, threads))
    return names


def test_each_fraction_uses_its_own_spectra_whoever_does_the_work(tmp_path, command):
    pepxml = fractions(tmp_path, a=at(0.25), b=at(4))
    for jobs in ("1", "2"):
        assert command("run", pepxml, "--out", tmp_path / jobs, "--jobs", jobs).code == 0
    with ThreadPoolExecutor(2) as executor:
        result = tppquant.run(pepxml, out=tmp_path / "3", executor=executor, report=False)
    assert medians(result.psms, "run") == pytest.approx({"a": 0.25, "b": 4}, rel=0.03)
    assert pd.DataFrame(result.psms).groupby("peak").run.nunique().drop(-1, errors="ignore").max() == 1
    for name in ("psms.tsv", "peptides.tsv", "proteins.tsv", "settings.json"):
        assert len({(tmp_path / jobs / name).read_bytes() for jobs in "123"}) == 1


def test_faims_voltages_and_a_plain_run_in_one_search(tmp_path):
    fractions(tmp_path, plain=at(1))
    summaries = [faims_run(tmp_path, "faims", {-45: at(0.25), -65: at(4)}), run_summary(at(1), "plain")]
    result = tppquant.quantify(write_search(tmp_path, at(1), summaries), jobs=1)
    origin = [spectrum.partition(".")[0] for spectrum in result.psms["spectrum"]]
    assert medians(result.psms, origin) == pytest.approx({"-45V": 0.25, "-65V": 4, "plain": 1}, rel=0.03)
    np.testing.assert_equal(np.sort([run.faims_volts for run in result.runs]), [-65, -45, np.nan])


def test_two_searches_of_one_file_read_it_once_and_share_its_peaks(tmp_path, loads):
    summary = run_summary(copy_of_run(tmp_path), "run")
    whole = tppquant.quantify(tmp_path / "interact.pep.xml", jobs=1)
    halves = [with_queries(summary, QUERY.findall(summary)[start::2]) for start in (0, 1)]
    empty = with_queries(run_summary(tmp_path, "no such file"), [])
    split = tppquant.quantify(write_search(tmp_path, tmp_path, [halves[0], empty, halves[1]], "two.pep.xml"), jobs=1)
    assert loads == ["run.mzML"] * 2
    np.testing.assert_equal(split.proteins, whole.proteins)


def test_files_of_one_name_in_two_folders_stay_apart(tmp_path):
    for name in "xy":
        (tmp_path / name).mkdir()
    pepxml = fractions(tmp_path, **{"x/run": at(0.25), "y/run": at(4)})
    assert list(medians(tppquant.quantify(pepxml, jobs=1).psms, "run").values()) == pytest.approx([0.25, 4], rel=0.03)


def test_missing_and_cut_files_are_all_named_before_any_is_read(tmp_path, command, loads):
    pepxml = fractions(tmp_path, good=at(1), gone=at(1), cut=at(1))
    before = pepxml.read_bytes()
    (tmp_path / "gone.mzML").unlink()
    (tmp_path / "cut.mzML").write_bytes((tmp_path / "good.mzML").read_bytes()[:100_000])
    outcome = command("peptides", pepxml, "--jobs", "1")
    assert (
        outcome.code == 1 and f"\n  {tmp_path / 'gone'}\n" in outcome.err and "cut.mzML: the file is cut" in outcome.err
    )
    assert not loads and pepxml.read_bytes() == before


def test_a_file_that_fails_midway_is_named_and_nothing_is_written(tmp_path, command):
    pepxml = fractions(tmp_path, good=at(1), damaged=at(1))
    text = (tmp_path / "damaged.mzML").read_text()
    (tmp_path / "damaged.mzML").write_text(text.replace('defaultArrayLength="', 'defaultArrayLength="1', 1))
    outcome = command("run", pepxml, "--out", tmp_path / "new" / "out", "--jobs", "1")
    assert outcome.code == 1 and "damaged.mzML" in outcome.err and not (tmp_path / "new").exists()


def test_a_run_that_is_not_in_its_spectra_is_pointed_out_and_alone_is_an_error(tmp_path, command):
    fractions(tmp_path, right=at(1), wrong=at(1))
    lost = run_summary(at(1), "wrong").replace('_scan="', '_scan="9999').replace('_sec="', '_sec="9999')
    outcome = command("peptides", write_search(tmp_path, at(1), [run_summary(at(1), "right"), lost]), "--jobs", "1")
    assert outcome.code == 0 and "note: wrong: " in outcome.err
    outcome = command("peptides", write_search(tmp_path, at(1), [lost]))
    assert outcome.code == 1 and "wrong.mzML" in outcome.err


def test_spectra_in_a_folder_that_the_user_names(tmp_path, command):
    (tmp_path / "interact.pep.xml").write_bytes((at(1) / "interact.pep.xml").read_bytes())
    assert command("peptides", tmp_path / "interact.pep.xml").code == 1
    assert command("peptides", tmp_path / "interact.pep.xml", "--spectra", tmp_path, "--spectra", at(1)).code == 0
