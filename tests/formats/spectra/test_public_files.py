"""Files from many writers, against pyteomics, pymzml and msconvert."""

import gzip
import shutil
import subprocess

import numpy as np
import pymzml
import pytest
from psims.controlled_vocabulary.controlled_vocabulary import OBOCache
from pyteomics import mzml, mzxml

from tests.support.simulated import copy_of_run
from tests.support.spectra_files import plain
from tppquant import quantify
from tppquant.errors import TppquantError
from tppquant.formats.spectra.files import check_spectrum_file, read_spectrum_file
from tppquant.formats.spectra.mzml import read_mzml_general, read_mzml_tuned
from tppquant.pipeline.steps.load import load_spectra

NUMPRESS = ["numpress-two-analysers.mzML", "numpress-zlib.mzML"]
MZML = [
    *NUMPRESS,
    *("201208-378803.mzML", "PepXMLFile_test.mzML.gz", "crosslink-d6.mzML.gz", "dimethyl-0-4-8.mzML"),
    *("dimethyl-0-6.mzML", "dimethyl-0-8.mzML", "faims.mzML", "gzip-zlib.mzML.gz", "index-ids.mzML", "lowercase.mzml"),
    *("param-groups-bom.mzML", "timstof.mzML", "tiny-mixed.mzML", "uv.mzML.gz", "waters.mzML"),
]
MZXML = ["CAexample_mini.mzXML", "agilent.mzXML", "broken-index.mzXML", "durations.mzXML", "nested-zlib.mzXML"]


@pytest.fixture(scope="module")
def folder(shared):
    return shared / "formats" / "spectra"


@pytest.fixture(scope="module")
def vocabulary():
    return OBOCache(enabled=False, use_remote=False).load("http://purl.obolibrary.org/obo/ms/psi-ms.obo")


def opened(path):
    return gzip.open(path) if path.suffix == ".gz" else path.open("rb")


def assert_same_arrays(ours, mz, intensity):
    np.testing.assert_allclose(ours.decode()[0], mz, rtol=1e-12)
    np.testing.assert_allclose(ours.decode()[1], intensity, rtol=1e-12)


def test_no_file_is_left_out(folder):
    assert {path.name for path in folder.iterdir()} == {*MZML, *MZXML}


@pytest.mark.parametrize("name", MZML)
def test_the_tuned_and_the_general_reader_agree(folder, name):
    with opened(folder / name) as file:
        tuned = plain(read_mzml_tuned(file))
    for by_template in (False, True):
        root = check_spectrum_file(folder / name)
        assert tuned == plain(read_mzml_general(folder / name, root, by_template=by_template))


@pytest.mark.parametrize("name", MZML)
def test_mzml_agrees_with_pyteomics(folder, vocabulary, name):
    if name in NUMPRESS:
        pytest.importorskip("pynumpress")
    with opened(folder / name) as file:
        theirs = list(mzml.MzML(file, cv=vocabulary, use_index=False, decode_binary=False))
    for ours, record in zip(read_spectrum_file(folder / name, list), theirs, strict=True):
        assert (ours.native_id, ours.acquisition.level) == (record["id"], record.get("ms level", 0))
        if (time := record["scanList"]["scan"][0].get("scan start time")) is not None:
            assert ours.seconds == pytest.approx(time * (60 if time.unit_info == "minute" else 1))
        if ours.decode and record["defaultArrayLength"]:
            # pyteomics would narrow numpress values to the declared width, which the codec does not have.
            arrays = [record[kind] for kind in ("m/z array", "intensity array")]
            arrays = [each._replace(dtype=np.float64) if name in NUMPRESS else each for each in arrays]
            assert_same_arrays(ours, *(each.decode() for each in arrays))


@pytest.mark.parametrize("name", MZXML)
def test_mzxml_agrees_with_pyteomics(folder, name):
    with mzxml.MzXML(str(folder / name), use_index=False) as reader:
        theirs = {f"scan={record['num']}": record for record in reader}
    ours = read_spectrum_file(folder / name, list)
    assert len(ours) == len(theirs)
    for spectrum in ours:
        record = theirs[spectrum.native_id]
        assert spectrum.acquisition.level == record["msLevel"]
        if "retentionTime" in record:
            assert spectrum.seconds == pytest.approx(60 * record["retentionTime"])
        if spectrum.decode:
            assert_same_arrays(spectrum, record["m/z array"], record["intensity array"])


@pytest.mark.parametrize("name", sorted({*MZML} - {*NUMPRESS, "uv.mzML.gz"}))  # pymzml raises on those three
def test_mzml_agrees_with_pymzml(folder, name):
    with pymzml.run.Reader(str(folder / name)) as reader:
        for ours, theirs in zip(read_spectrum_file(folder / name, list), reader, strict=True):
            assert ours.native_id == theirs.element.get("id")
            if ours.decode and len(ours.decode()[0]):
                assert_same_arrays(ours, theirs.mz, theirs.i)


def test_faims_has_a_series_for_each_voltage(folder):
    spectra = load_spectra(folder / "faims.mzML")
    assert {scans.faims_volts: len(scans.seconds) for scans in spectra.series} == {-45: 3, -55: 3, -65: 3}
    assert spectra.series[spectra.index.series[1]].faims_volts == -55


def test_ion_trap_scans_stay_out_of_an_ft_trace(folder):
    path = folder / "numpress-two-analysers.mzML"
    (scans,) = load_spectra(path).series
    assert len(scans.seconds) == path.read_text().count('"FTMS + p ESI Full ms [') == 7
    assert scans.numbers[0] == 1


def test_uv_spectra_are_not_ms1_and_polarities_stay_apart(folder):
    spectra = load_spectra(folder / "uv.mzML.gz")
    assert [scans.polarity for scans in spectra.series] == [1, -1]
    text = gzip.decompress((folder / "uv.mzML.gz").read_bytes())
    assert sum(len(scans.seconds) for scans in spectra.series) == text.count(b'name="ms level" value="1"')


@pytest.mark.parametrize("name", ["201208-378803.mzML", "waters.mzML"])
def test_no_ms1(folder, name):
    with pytest.raises(TppquantError, match=f"{name}: no MS1 scans"):
        load_spectra(folder / name)


def test_the_andi_file_has_what_its_source_lists(shared):
    (scans,) = load_spectra(shared / "real" / "andi-netcdf-lcms" / "wt15.CDF").series
    assert (len(scans.seconds), len(scans.mz)) == (1278, 445_106)
    assert (scans.seconds[0], scans.seconds[-1]) == pytest.approx((2501.378, 4499.824))
    assert (scans.mz.min(), scans.mz.max()) == (200, 600)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = copy_of_run(tmp_path_factory.mktemp("original"))
    return folder, quantify(folder / "interact.pep.xml").psms["heavy_to_light"]


@pytest.mark.skipif(not shutil.which("msconvert"), reason="ProteoWizard is not installed")
@pytest.mark.parametrize(
    "options",
    [
        "--mzML --32 --noindex",
        "--mzML --64 --zlib --gzip",
        "--mzML --numpressLinear --numpressSlof --zlib",
        "--mzML --numpressLinear --numpressPic",
        "--mzXML --32",
        "--mzXML --64 --zlib --gzip --noindex",
    ],
)
def test_every_conversion_gives_the_same_ratios(tmp_path, original, options):
    folder, expected = original
    subprocess.run(
        ["msconvert", folder / "run.mzML", *options.split(), "-o", tmp_path], check=True, capture_output=True
    )
    shutil.copy(folder / "interact.pep.xml", tmp_path)
    result = quantify(tmp_path / "interact.pep.xml")
    assert result.runs[0].spectra.parent == tmp_path
    assert np.isfinite(expected).mean() > 0.5
    assert np.isclose(result.psms["heavy_to_light"], expected, rtol=0.02, equal_nan=True).mean() >= 0.99
