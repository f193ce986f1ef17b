"""zstd and truncation in both mzML readers, against other writers and against arithmetic."""

import base64
import io
import struct
import subprocess
import sys
import tracemalloc
import zlib
from importlib.util import find_spec

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from psims.mzml import binary_encoding as psims

from tests.support.packed_arrays import (
    DELTA,
    DICTIONARY_ZSTD,
    LINEAR,
    SHUFFLED_ZSTD,
    TRUNCATED,
    ZSTD,
    dictionary,
    packed,
    shuffled,
    streamed,
    zstd,
)
from tests.support.spectra_files import INTENSITY, MZ, PEAKS, array, mzml, plain, saved, spectrum
from tppquant.errors import TppquantError
from tppquant.formats.spectra.files import check_spectrum_file
from tppquant.formats.spectra.mzml import read_mzml_general, read_mzml_tuned
from tppquant.formats.spectra.peak_arrays import DamagedArrayError, Encoding, decode_array
from tppquant.pipeline.steps.load import load_spectra

DTYPES = ["<f4", "<f8", "<i4", "<i8"]
RAW = struct.pack("<3d", *PEAKS[0])
FRAME = zstd.compress(RAW)
SKIPPABLE = struct.pack("<II", 0x184D2A50, 2) + b"hi"


def by_every_reader(path):
    """The peaks of the file's only spectrum."""
    found = list(read_mzml_tuned(io.BytesIO(path.read_bytes())))
    for by_template in (False, True):
        assert plain(read_mzml_general(path, check_spectrum_file(path), by_template=by_template)) == plain(found)
    return found[0].decode()


def file_of(folder, length, data, *accessions, dtype="<f8"):
    arrays = packed(MZ, data, *accessions, dtype=dtype) + array(INTENSITY, np.ones(min(length, 100_000)))
    return saved(folder, mzml(spectrum(7, 1, length=length, arrays=arrays)))


def read(*arguments, **options):
    return by_every_reader(file_of(*arguments, **options))[0].tolist()


@given(st.lists(st.integers(-(2**20), 2**20), max_size=30), st.sampled_from(DTYPES), st.booleans())
def test_any_numbers_come_back_from_zstd(tmp_path, values, dtype, sized):
    table = sorted(set(values))
    forms = {
        ZSTD: np.array(values, dtype).tobytes(),
        SHUFFLED_ZSTD: shuffled(values, dtype),
        DICTIONARY_ZSTD: dictionary(table, [table.index(value) for value in values], dtype),
    }
    for accession, data in forms.items():
        frame = zstd.compress(data) if sized else streamed(data)
        assert read(tmp_path, len(values), frame, accession, dtype=dtype) == values


@pytest.mark.parametrize("accession", [ZSTD, SHUFFLED_ZSTD, DICTIONARY_ZSTD, "MS:1003783", "MS:1003784", "MS:1003785"])
@pytest.mark.parametrize("data", [b"", zstd.compress(b"")])
def test_an_empty_array_may_have_a_frame_or_none(tmp_path, accession, data):
    assert read(tmp_path, 0, data, accession) == []


def test_frames_are_joined(tmp_path):
    frames = SKIPPABLE + zstd.compress(RAW[:5]) + streamed(RAW[5:]) + zstd.compress(b"") + SKIPPABLE
    assert read(tmp_path, 3, frames, ZSTD) == PEAKS[0]


def test_a_dictionary_from_the_reference_writer(tmp_path):
    written = base64.b64decode("KLUv/SAtzQAAiCgAAwAECHl5eUBAQAACAQACAgBA4QFgAQ==")  # by mzd.cpp, from the numbers below
    assert read(tmp_path, 5, written, DICTIONARY_ZSTD) == [400, 400.5, 400.25, 400, 400.5]


@pytest.mark.parametrize(("count", "index_bytes"), [(255, 1), (256, 1), (256, 2), (257, 2), (65536, 2), (65536, 4)])
def test_either_width_of_index_is_read_where_writers_differ(tmp_path, count, index_bytes):
    data = dictionary(np.arange(count) / 4, np.arange(count)[::-1], index_bytes=index_bytes)
    assert read(tmp_path, count, zstd.compress(data), DICTIONARY_ZSTD) == (np.arange(count)[::-1] / 4).tolist()


def test_a_dictionary_may_have_a_spare_value(tmp_path):
    data = dictionary(np.arange(256), np.arange(1, 256), index_bytes=2)
    assert read(tmp_path, 255, zstd.compress(data), DICTIONARY_ZSTD) == list(range(1, 256))


@pytest.mark.parametrize("accessions", [["MS:1003784"], ["MS:1002313", ZSTD]])
def test_numpress_and_zstd_may_have_one_term_or_two(tmp_path, accessions):
    assert read(tmp_path, 3, zstd.compress(bytes.fromhex("86715001")), *accessions) == [0, 23, 256]


BY_OPENMS = """
import sys, numpy as np, pyopenms as oms
scan, run = oms.MSSpectrum(), oms.MSExperiment()
scan.setRT(1.0)
scan.set_peaks((400 + 0.37 * np.arange(300), 7.0 * np.arange(1, 301)))
run.addSpectrum(scan)
for codec in ("none", "linear", "pic", "slof"):
    file, numpress = oms.MzMLFile(), oms.NumpressConfig()
    options = file.getOptions()
    options.setCompression(True)
    options.setZstdCompression(True)
    numpress.setCompression(codec)
    numpress.estimate_fixed_point = True
    options.setNumpressConfigurationIntensity(numpress)
    file.setOptions(options)
    file.store(f"{sys.argv[1]}/{codec}.mzML", run)
"""


@pytest.mark.skipif(not find_spec("pyopenms"), reason="pyopenms is not installed")
def test_zstd_as_openms_writes_it(tmp_path):
    subprocess.run([sys.executable, "-c", BY_OPENMS, tmp_path], check=True)
    cases = [("none", 1003781, 0), ("linear", 1003783, 1e-6), ("pic", 1003784, 0), ("slof", 1003785, 2e-4)]
    for codec, accession, tolerance in cases:
        assert f"MS:{accession}" in (tmp_path / f"{codec}.mzML").read_text("latin-1")
        mz, intensity = by_every_reader(tmp_path / f"{codec}.mzML")
        np.testing.assert_array_equal(mz, 400 + 0.37 * np.arange(300))
        np.testing.assert_allclose(intensity, 7.0 * np.arange(1, 301), rtol=tolerance)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(
    ("accession", "stored"),
    [
        (TRUNCATED, [100, 110, 125, 135]),
        (DELTA, [100, 110, 100 + 15, 100 + 10]),
        (LINEAR, [100, 110, 110 + 5, 110 - 5]),  # lines through the last two give 120 and 140
    ],
)
def test_truncation_and_prediction_by_arithmetic(tmp_path, accession, stored, dtype):
    for length in range(5):
        data = zlib.compress(np.array(stored[:length], dtype).tobytes())
        assert read(tmp_path, length, data, accession, dtype=dtype) == [100, 110, 125, 135][:length]


@pytest.mark.parametrize("pack", [bytes, zlib.compress])  # psims itself leaves zlib out
@pytest.mark.parametrize("dtype", ["<f4", "<f8"])
@pytest.mark.parametrize(
    ("accession", "name", "undo"), [(DELTA, "delta", psims.delta_predict), (LINEAR, "linear", psims.linear_predict)]
)
def test_prediction_rounds_as_psims_does(tmp_path, accession, name, undo, dtype, pack):
    mz = np.sort(np.random.default_rng(1).uniform(300, 1800, 3000))
    data = base64.b64decode(psims.encode_array(mz, name, np.dtype(dtype).type))
    found = read(tmp_path, len(mz), pack(data), accession, dtype=dtype)
    assert found == undo(np.frombuffer(data, dtype)).tolist()
    assert found == pytest.approx(mz, rel=2e-5 if dtype == "<f4" else 1e-12)


def in_dictionary(data, length=3):
    return length, zstd.compress(data), [DICTIONARY_ZSTD], f"dictionary-encoded array does not hold the {length} values"


SOUND = dictionary([1, 2], [0, 1, 0])
CHECKED = zstd.compress(RAW, options={zstd.CompressionParameter.checksum_flag: 1})
DAMAGED = {
    "not zstd": (3, zlib.compress(RAW), [ZSTD], "damaged"),
    "cut frame": (3, FRAME[:-1], [ZSTD], "cut short"),
    "cut header": (3, FRAME[:5], [ZSTD], "cut short"),
    "cut second frame": (3, FRAME + FRAME[:5], [ZSTD], "cut short"),
    "cut checksum": (3, CHECKED[:-2], [ZSTD], "cut short"),
    "wrong checksum": (3, CHECKED[:-4] + bytes(4), [ZSTD], "damaged"),
    "bytes after the frame": (3, FRAME + b"left over", [ZSTD], "damaged"),
    "one frame too many": (3, FRAME * 2, [ZSTD], "more than the 3 values"),
    "endless frames": (3, SKIPPABLE * 10_000 + FRAME, [ZSTD], "limit of 10,000 frames"),
    "too long, of no stated size": (2, streamed(RAW), [ZSTD], "more than the 2 values"),
    "too short": (4, FRAME, [SHUFFLED_ZSTD], "holds 3 values, but 4 are declared"),
    "part of a value": (3, zstd.compress(RAW[:-4]), [SHUFFLED_ZSTD], "holds 2.5 values"),
    "not numpress": (3, FRAME, ["MS:1003785"], "numpress"),
    "index out of range": in_dictionary(dictionary([1, 2], [0, 2, 0])),
    "no values": in_dictionary(dictionary([], [0, 0, 0])),
    "no indices": in_dictionary(SOUND[:-3]),
    "cut dictionary header": in_dictionary(SOUND[:15]),
    "count that overflows": in_dictionary(SOUND[:8] + struct.pack("<Q", 2**61 + 2) + SOUND[16:]),
    "values past the end": in_dictionary(struct.pack("<QQ", 16 + 8 * 2**40, 2**40) + SOUND[16:]),
    "values of another width": in_dictionary(dictionary([1, 2], [0, 1, 0], "<f4")),
    "twice the indices": in_dictionary(dictionary([1, 2], [0, 1, 0, 0, 0, 0])),
    "half the indices": in_dictionary(dictionary(range(300), range(300), index_bytes=2), 600),
    "dictionary declared empty": in_dictionary(dictionary([], [0]), 0),
    "cut prediction": (3, zlib.compress(RAW)[:-6], [LINEAR], "cut short"),
    "truncation without zlib": (3, RAW, [TRUNCATED], "damaged"),
    "two compressors": (3, FRAME, [ZSTD, "MS:1000574"], "MS:1000574.* together with .*MS:1003780"),
    "two transforms": (3, FRAME, [SHUFFLED_ZSTD, "MS:1002312"], "together with"),
    "prediction in doubt": (3, zlib.compress(RAW), [DELTA, "MS:1000574"], "together with"),
}


@pytest.mark.parametrize("case", DAMAGED)
def test_damage_is_named(tmp_path, case):
    length, data, accessions, cause = DAMAGED[case]
    path = file_of(tmp_path, length, data, *accessions)
    with pytest.raises(TppquantError, match=rf"run\.mzML: spectrum 'scan=7' cannot be used: .*{cause}"):
        load_spectra(path)
    with pytest.raises(DamagedArrayError, match=cause):
        next(read_mzml_general(path, "mzML", by_template=False)).decode()


@pytest.mark.parametrize("transform", ["", "shuffle", "dictionary", "pic"])
@pytest.mark.parametrize("header", [b"\x00\x58", b"\x80\x58" + struct.pack("<I", 16_000 << 17)])
def test_two_gigabytes_of_zeros_are_not_unpacked(transform, header):
    # After RFC 8878: a frame without or with its size, whose blocks each repeat one byte 2**17 times.
    block, last = ((1 << 20 | 2 | final).to_bytes(3, "little") + b"\0" for final in (0, 1))
    text = base64.b64encode(b"\x28\xb5\x2f\xfd" + header + block * 15_999 + last)
    tracemalloc.start()
    try:
        for length, cause in ((3, "more than the 3 values"), (2**25 + 1, "limit of 256 MB")):
            with pytest.raises(DamagedArrayError, match=cause):
                decode_array(text, Encoding("<f8", "zstd", transform), length)
        assert tracemalloc.get_traced_memory()[1] < 20 << 20
    finally:
        tracemalloc.stop()


@given(st.integers(0, len(SOUND)), st.binary(max_size=3), st.integers(0, 3), st.integers(0, 4))
def test_damage_anywhere_gives_the_declared_length_or_our_error(at, patch, lost, length):
    def hurt(data):
        return data[:at] + patch + data[at + lost :]

    for data in (hurt(zstd.compress(SOUND)), zstd.compress(hurt(SOUND))):
        for transform in ("", "shuffle", "dictionary", "linear"):
            try:
                values = decode_array(base64.b64encode(data), Encoding("<f8", "zstd", transform), length)
            except DamagedArrayError:
                continue
            assert len(values) == length


def test_only_a_zstd_array_needs_the_library(tmp_path, monkeypatch):
    for package in ("backports", "compression"):
        monkeypatch.setitem(sys.modules, package, None)
    assert len(load_spectra(saved(tmp_path, mzml(spectrum(1, 1)))).series) == 1
    with pytest.raises(TppquantError, match="zstd, which this Python lacks"):
        load_spectra(file_of(tmp_path, 3, FRAME, ZSTD))
