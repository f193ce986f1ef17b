"""Finding the files that a search names."""

import unicodedata

import pytest

from tppquant.errors import TppquantError
from tppquant.formats.find import find_source, find_spectra, run_name, spectra_nearby
from tppquant.formats.tpp.pepxml import read_pepxml


def touched(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    return path


@pytest.mark.parametrize(
    ("base_name", "raw_data", "present"),
    [
        ("C:\\data\\old\\run", ".mzML", ["run.mzML"]),
        ("/gone/run", "", ["run.mzXML.gz"]),
        ("sub\\run", "NA", ["sub/run.mzML", "run.mzML"]),
        ("run", ".mzXML", ["run.mzML"]),
        ("run", "mzXML", ["run.mzXML", "run.mzML"]),
        ("run", ".raw", ["run.mzML", "run.mzXML", "run.raw"]),
        ("Run", ".?", ["run.MZML"]),
        ("run.mzML", ".mzML", ["run.mzML"]),
        ("run.d", "", ["run.d.mzML", "run.mzML"]),
        ("run.d.mgf", "mgf", ["run.mzML"]),
        ("run_xt.xml", ".?", ["run.mzXML"]),
        ("run.1.5", "", ["run.1.5.mzML", "run.1.mzML"]),
        ("étude [1]", "", [unicodedata.normalize("NFD", "étude [1].mzML")]),
    ],
)
def test_the_first_of_the_files_present_is_taken(tmp_path, base_name, raw_data, present):
    expected, *_ = (touched(tmp_path / name) for name in present)
    found, notes = find_spectra(base_name, raw_data, tmp_path / "search.pep.xml")
    assert found.samefile(expected) and not notes


def test_the_recorded_path_then_beside_the_search_then_the_named_folders(tmp_path):
    files = [touched(tmp_path / folder / "run.mzML") for folder in ("recorded", "search", "first", "second")]
    for expected in files:
        folders = [tmp_path / "first", tmp_path / "second"]
        assert find_spectra(str(tmp_path / "recorded/run"), "", tmp_path / "search/a.pep.xml", folders)[0] == expected
        expected.unlink()


def test_a_relative_path_is_also_tried_in_named_folders_and_the_working_directory(tmp_path, monkeypatch):
    expected = touched(tmp_path / "data/sub/run.mzML")
    assert find_spectra("sub/run", "", tmp_path / "a.pep.xml", [tmp_path / "data"])[0] == expected
    monkeypatch.chdir(tmp_path / "data")
    assert find_spectra("sub/run", "", tmp_path / "a.pep.xml")[0] == expected


def test_an_empty_base_name_falls_back_on_the_search_name_and_says_so(tmp_path):
    expected = touched(tmp_path / "run.mzML")
    found, (note,) = find_spectra("", "", tmp_path / "run.pep.xml.gz")
    assert found == expected and "no base_name" in note


def test_a_dot_may_belong_to_the_name_and_what_was_tried_is_listed(tmp_path):
    touched(tmp_path / "run.mzML")
    with pytest.raises(TppquantError) as refusal:
        find_spectra("/gone/run.2", "", tmp_path / "a.pep.xml", [tmp_path / "more"])
    for tried in ("/gone/run.2", tmp_path / "run.2", tmp_path / "more/run.2", ".mzXML.gz"):
        assert str(tried) in str(refusal.value)


@pytest.mark.parametrize("name", ["run.RAW", "run.mz5", "run.d/analysis.baf"])
def test_a_vendor_file_gets_advice(tmp_path, name):
    touched(tmp_path / name)
    with pytest.raises(TppquantError, match=r'msconvert "run\.\w+" --mzML'):
        find_spectra("run", ".raw", tmp_path / "a.pep.xml")


@pytest.mark.parametrize(
    "recorded",
    [
        *(r"D:\data\run.d", "run.d/", "D:\\data\\RUN.D\\", "run", "run_uncalibrated.mzML", "run.d/analysis.tdf"),
        r"D:\data\run.d\Analysis.tdf_bin",
    ],
)
def test_a_timstof_folder_is_found_after_an_mzml_unless_the_user_names_it(tmp_path, recorded):
    folder, search = touched(tmp_path / "run.d/analysis.tdf").parent, tmp_path / "a.pep.xml"
    assert find_spectra(recorded, ".d", search) == (folder, []) and run_name(recorded).lower() == "run"
    assert find_spectra(recorded, ".d", tmp_path / "elsewhere/a.pep.xml", [tmp_path])[0] == folder
    converted = touched(tmp_path / "run.mzML")
    assert find_spectra(recorded, ".d", search)[0] == converted
    assert find_spectra(recorded, ".d", search, [folder])[0] == folder


def test_timstof_folders_are_among_the_spectra_nearby(tmp_path):
    for name in ("a.d/analysis.tdf", "a.mzML", "b.d/analysis.tdf", "b_uncalibrated.mzML", "c.d/analysis.tdf", "e.d/x"):
        touched(tmp_path / name)
    assert [path.name for path in spectra_nearby(tmp_path / "a.pep.xml", [])] == ["a.mzML", "b.d", "c.d"]


def test_a_moved_source_is_found_beside_the_protxml(tmp_path):
    expected = touched(tmp_path / "my search.pep.xml.gz")
    assert find_source("c:/old\\My Search.pep.xml", tmp_path / "a.prot.xml") == expected
    with pytest.raises(TppquantError, match=r"a\.prot\.xml.*other\.pep\.xml"):
        find_source("/gone/other.pep.xml", tmp_path / "a.prot.xml")


@pytest.mark.parametrize(
    ("search", "spectra"),
    [
        ("mascot-windows.pep.xml", "CAexample_mini.mzXML"),
        ("comet-sciex.pep.xml", "201208-378803.mzML"),
        ("myrimatch-sciex.pepXML", "201208-378803.mzML"),
        ("two-engines.pepxml", "PepXMLFile_test.mzML.gz"),
    ],
)
def test_public_searches_find_their_spectra(shared, search, spectra):
    path, folder = shared / "formats/pepxml" / search, shared / "formats/spectra"
    found = {find_spectra(run.spectra, run.spectra_format, path, [folder])[0] for run in read_pepxml(path).searches}
    assert found == {folder / spectra}
