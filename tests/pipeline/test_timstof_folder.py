"""The commands on a timsTOF's .d folder."""

import shutil

import numpy as np
import pytest
from yardstick.bruker import Frame, Precursor, write_timstof
from yardstick.other_formats import TABLES, read_psms, write_rows

from tests.support.simulated import QUICK, small_run
from tests.support.spectra_files import mzml, saved, spectrum
from tppquant import compare, find_pairs, quantify, reopen
from tppquant.errors import TppquantError
from tppquant.formats.searches import read_search
from tppquant.pipeline.steps.load import load_spectra
from tppquant.pipeline.steps.read import find_runs
from tppquant.pipeline.steps.runs import settle_runs


@pytest.fixture(scope="module")
def converted(tmp_path_factory):
    """A simulated run's ions, all at one mobility, and its PSMs with numbers that are not the folder's."""
    source = small_run()
    psms = [psm._replace(run="run", scan=3 * psm.scan) for psm in read_psms(source / "interact.pep.xml")]
    (scans,) = load_spectra(next(source.glob("*.mzML"))).series
    cycles = np.searchsorted(scans.seconds, [psm.seconds for psm in psms]) - 1
    frames = []
    for at, peaks in enumerate(map(slice, scans.starts, scans.stops)):
        own = [psms[row] for row in np.flatnonzero(cycles == at)]
        picked = [Precursor(psm.precursor_da / psm.charge + 1.007276, 1.0, psm.charge) for psm in own]
        mz = scans.mz[peaks]
        frames.append(Frame(scans.seconds[at], mz, scans.intensity[peaks] / 10, np.ones(len(mz)), picked))
    return write_timstof(tmp_path_factory.mktemp("timstof") / "run.d", frames), psms


@pytest.fixture
def search(converted, tmp_path):
    shutil.copytree(converted[0], tmp_path / "run.d")
    return write_rows(tmp_path / "psm.tsv", map(TABLES["psm.tsv"], converted[1]))


def spectra_of(search, *folders):
    (run,), _ = find_runs(settle_runs(read_search(search), folders), folders)
    return run.path.name


@pytest.mark.parametrize("table", ["psm.tsv", "results.sage.tsv", "msms.txt"])
def test_each_search_gives_the_ratios_of_the_mzml(converted, tmp_path, table):
    folder, psms = converted
    rows = (TABLES[table](psm) for psm in psms)
    if table == "results.sage.tsv":
        rows = (row | {"filename": "run.d", "scannr": at} for at, row in enumerate(rows))
    result = quantify(write_rows(tmp_path / table, rows), spectra_dirs=[folder.parent], jobs=1)
    expected = quantify(small_run() / "interact.pep.xml", jobs=1).psms
    assert "scan_not_found" not in result.psms["status"] and set(result.psms["run"]) == {"run"}
    assert not [note for note in result.notes if "MS2 scan" in note or "placed" in note]
    errors = np.log2(result.psms["heavy_to_light"] / expected["heavy_to_light"])
    assert np.isfinite(errors).mean() > 0.6 and np.nanmedian(np.abs(errors)) < 0.05


@pytest.mark.parametrize("name", ["run.mzML", "run_uncalibrated.mzML"])
@pytest.mark.parametrize("recorded", ["run", "run_uncalibrated", "{}/run.d"])
def test_a_file_of_ms2_spectra_gives_way_to_the_folder(converted, search, name, recorded):
    saved(search.parent, mzml(spectrum(1, 1, 2, precursor=500.0)), name)
    rows = (TABLES["results.sage.tsv"](psm) | {"filename": recorded.format(search.parent)} for psm in converted[1])
    assert spectra_of(write_rows(search.with_name("results.sage.tsv"), rows)) == "run.d"


def test_an_mzml_goes_first_unless_the_user_names_the_folder(search):
    saved(search.parent, mzml(spectrum(1, 1)))
    assert spectra_of(search) == spectra_of(search, search.parent) == "run.mzML"
    assert spectra_of(search, search.parent / "run.d") == "run.d"


def test_a_study_names_the_folder_and_reopens(search):
    design, out = search.with_name("design.csv"), search.with_name("out")
    design.write_text("file,condition,channel\npsm.tsv,a,light\npsm.tsv,b,heavy\n")
    compare(design, out=out, report=False, **QUICK)
    assert "\trun.d\t" in next(out.glob("*sdrf*")).read_text()
    assert not [note for note in reopen(out, jobs=1).notes if "measured again" in note]
    (search.parent / "run.d" / "analysis.tdf_bin").unlink()
    with pytest.raises(TppquantError, match=r"Put back the spectrum file .*analysis\.tdf_bin"):
        reopen(out)


def test_a_design_that_names_the_folder_is_told_to_name_the_search(search):
    search.with_name("design.csv").write_text("file,condition\nrun.d,a\n")
    with pytest.raises(TppquantError, match=r"run\.d holds spectra"):
        compare(search.with_name("design.csv"))


def test_pairs_takes_the_folder_and_replaces_none_of_its_files(search):
    folder = search.with_name("run.d")
    with pytest.raises(TppquantError, match="would replace an input"):
        find_pairs(folder, out=folder / "analysis.tdf", label="silac")
    assert len(find_pairs(folder, pepxml=search, jobs=1).pairs["heavy_to_light"]) > 20
