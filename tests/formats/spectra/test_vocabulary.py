"""Our lists of terms against the tree of the PSI-MS vocabulary, in the copy that psims ships."""

import gzip
import io
import re
from functools import cache
from importlib import resources

import pytest

from tests.support.packed_arrays import packed
from tests.support.spectra_files import INTENSITY, MZ, PEAKS, array, mzml, mzxml, plain, saved, scan, spectrum
from tests.support.spectra_files import term as bare_term
from tppquant.errors import TppquantError
from tppquant.formats.spectra import mzml_terms as ms
from tppquant.formats.spectra.mzml import read_mzml_general, read_mzml_tuned
from tppquant.formats.spectra.mzml_terms import Term, encoding_of, seconds_in
from tppquant.formats.spectra.mzxml import read_mzxml
from tppquant.pipeline.steps.load import load_spectra


@cache
def tree():
    """Each term's name and parents."""
    packed = (resources.files("psims") / "controlled_vocabulary/vendor/psi-ms.obo.gz").read_bytes()
    pattern = r"\[Term]\nid: (\S+)\nname: (.*)\n((?:.+\n)*)"
    stanzas = re.findall(pattern, gzip.decompress(packed).decode().replace("\r", ""))
    return {accession: (name, re.findall(r"(?m)^is_a: (\S+)", rest)) for accession, name, rest in stanzas}


def name_of(accession):
    return tree()[accession][0]


def named(*names):
    found = {accession for accession, (name, _) in tree().items() if name in names}
    assert {name_of(accession) for accession in found} == set(names)
    return found


def below(*names):
    found, generation = set(), named(*names)
    while generation := {accession for accession, (_, parents) in tree().items() if generation.intersection(parents)}:
        found |= generation
    return found


def family(*names):
    return named(*names) | below(*names)


def term(accession, value=""):
    return bare_term(accession, value, name_of(accession))


def acquisitions(folder, *spectra):
    path = saved(folder, mzml(*spectra))
    found = list(read_mzml_tuned(io.BytesIO(path.read_bytes())))
    assert plain(found) == plain(read_mzml_general(path, "mzML", by_template=False))
    return [each.acquisition for each in found]


def test_the_copy_knows_every_term_that_we_list():
    listed = set(re.findall(r"MS:\d{7}", resources.files(ms.__package__).joinpath("mzml_terms.py").read_text("utf-8")))
    assert len(listed) > 70 and listed <= tree().keys()


def test_every_compression_and_number_type_is_read_or_refused():
    compressions, types, refused = (
        below("binary data compression type"),
        below("binary data type"),
        ms.REFUSED_ENCODINGS,
    )
    assert ms.COMPRESSIONS.keys() == compressions - refused.keys()
    assert ms.DTYPES.keys() == types - refused.keys()
    assert refused == {accession: name_of(accession) for accession in (compressions | types) & refused.keys()}


def test_each_encoding_is_what_its_name_says():
    steps = {
        "Numpress linear": "linear",
        "positive integer": "pic",
        "short logged": "slof",
        "shuffled": "shuffle",
        "dictionary": "dictionary",
        ", delta": "delta prediction",
        ", linear": "linear prediction",
    }
    for accession in ms.COMPRESSIONS:
        name = name_of(accession)
        transform = "".join(step for words, step in steps.items() if words in name)
        found = encoding_of({accession: Term(name, "", ""), "MS:1000523": Term("64-bit float", "", "")})
        assert found == ("<f8", "".join(re.findall("zlib|zstd", name)), transform, "")
    for accession, dtype in ms.DTYPES.items():
        assert name_of(accession) == f"{8 * int(dtype[2])}-bit {'float' if dtype[1] == 'f' else 'integer'}"


@pytest.mark.parametrize("accession", ms.REFUSED_ENCODINGS)
def test_a_refusal_names_the_term_though_the_file_does_not(tmp_path, accession):
    arrays = packed(MZ, bytes(24), accession) + array(INTENSITY, PEAKS[1])
    with pytest.raises(TppquantError, match=f"{name_of(accession)}.*{accession}.*not supported"):
        load_spectra(saved(tmp_path, mzml(spectrum(1, 1, arrays=arrays))))


def test_every_term_of_ion_mobility_is_accounted_for():
    arrays, frames = family("ion mobility array"), family("ion mobility frame representation")
    # These set the device up, and do not tell one scan's ions from another's.
    settings = named("SelexION separation voltage", *(f"FAIMS compensation voltage ramp {x}" for x in ("start", "end")))
    volts = named("FAIMS compensation voltage", "SelexION compensation voltage")
    assert set(ms.COMPENSATION_VOLTS) == volts
    assert arrays | frames | (below("ion mobility attribute") - settings - volts) == ms.MOBILITY


def test_a_frame_is_kept_whichever_array_holds_its_mobilities(tmp_path):
    for accession in family("ion mobility array"):
        arrays = array(MZ, [500.0, 700.0, 500.002]) + array(INTENSITY, [10, 5, 10]) + array(accession, [1, 1, 2])
        assert acquisitions(tmp_path, spectrum(1, 1, arrays=arrays))[0].mobility
        (scans,) = load_spectra(tmp_path / "run.mzML").series
        assert [mobility for *_, mobility in sorted(zip(*scans.frames.points(0), strict=True))] == pytest.approx(
            [1, 2, 1]
        )


@pytest.mark.parametrize("accession", ms.COMPENSATION_VOLTS)
def test_each_scan_has_its_own_compensation_voltage(tmp_path, accession):
    run = [spectrum(1, 1, scan_terms=term(accession, volts)) for volts in (-5, 8, -5)]
    assert [how.faims_volts for how in acquisitions(tmp_path, *run)] == [-5, 8, -5]


def test_every_analyser_has_its_resolution_in_both_formats(tmp_path):
    low = family("ion trap", "quadrupole")
    assert low == ms.ION_TRAPS_AND_QUADRUPOLE
    for accession in below("mass analyzer type"):
        header = f'<msInstrument><msMassAnalyzer value="{name_of(accession)}"/></msInstrument>'
        (found,) = read_mzxml(saved(tmp_path, mzxml(header, scan(1, 1))), "mzXML")
        assert found.acquisition.low_resolution == (accession in low), name_of(accession)


def test_every_type_of_spectrum_is_accounted_for(tmp_path):
    surveys, monitoring = family("MS1 spectrum"), family("SRM spectrum", "CRM spectrum")
    fragments = family("MSn spectrum", "product ion spectrum")
    light = family("PDA spectrum", "electromagnetic radiation spectrum", "emission spectrum", "absorption spectrum")
    full = surveys | fragments | light | named("mass spectrum")
    for accession in below("spectrum type") | family("zoom scan", "enhanced resolution scan"):
        alone, as_ms1 = acquisitions(tmp_path, *(spectrum(1, 1, level, terms=term(accession)) for level in (0, 1)))
        level = 1 if accession in surveys else 2 if accession in fragments | monitoring else 0
        expected = level, int(accession not in light), accession not in full
        assert (alone.level, as_ms1.level, as_ms1.narrow) == expected, name_of(accession)


def test_calibration_scans_stay_out_of_a_trace(tmp_path):
    run = spectrum(1, 1), spectrum(2, 2, terms=term("MS:1000928")), spectrum(3, 3)
    assert load_spectra(saved(tmp_path, mzml(*run))).series[0].numbers.tolist() == [1, 3]


def test_polarities_modes_and_units_of_time():
    assert below("scan polarity") == {ms.POSITIVE, ms.NEGATIVE}
    assert below("spectrum representation") == {ms.CENTROID, ms.PROFILE}
    seconds = {"minute": 60, "second": 1, "millisecond": 1e-3, "nanosecond": 1e-9}
    for accession in below("time unit") | named("minute", "second"):
        assert seconds_in(accession) == seconds_in(name_of(accession)) == seconds[name_of(accession)]
