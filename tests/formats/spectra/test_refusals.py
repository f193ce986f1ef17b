"""Broken and hostile spectrum files each give one message that names the file and the cause."""

import base64
import gzip
import subprocess
import sys
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.spectra_files import INTENSITY, MZ, PEAKS, array, mzml, mzxml, saved, scan, spectrum, term
from tppquant.errors import TppquantError
from tppquant.pipeline.steps.load import load_spectra

RUN = mzml(spectrum(1, 1), spectrum(2, 2, 2, precursor=500), spectrum(3, 3))
ENTITY = '<!DOCTYPE x [<!ENTITY a "1"><!ENTITY b SYSTEM "other.txt">]>'


def with_mz_array(**changes):
    return mzml(spectrum(1, 1), spectrum(7, 2, arrays=array(MZ, PEAKS[0], **changes) + array(INTENSITY, PEAKS[1])))


BROKEN = {
    "empty": ("", "the file is empty"),
    "text": ("hello", "not mzML, mzXML or ANDI"),
    "pepXML": ("<msms_pipeline_analysis/>", "root element is <msms_pipeline_analysis>"),
    "Thermo raw": (b"\x01\xa1" + "Finnigan".encode("utf-16-le"), "msconvert"),
    "mz5": (b"\x89HDF\r\n\x1a\n", "msconvert"),
    "cut": (RUN[:-300], "cut short"),
    "cut mzXML": (mzxml(scan(1, 1))[:-30], "cut short"),
    "cut gzip": (gzip.compress(RUN.encode())[:-20], "cut short"),
    "cut, then gzipped": (gzip.compress(RUN[:-300].encode()), "cut short"),
    "gzip checksum": (gzip.compress(RUN.encode())[:-8] + bytes(8), "gzip file is damaged"),
    "lost end tag": (RUN.replace("</spectrum>", "", 1), "line"),
    "bare &": (RUN.replace('id="r"', 'id="a & b"'), "line 3: a bare &"),
    "unknown group": (mzml(spectrum(1, 1, terms='<referenceableParamGroupRef ref="g"/>')), "'g' is missing"),
    "endless time": (mzml(spectrum(1, 1e308, unit="UO:0000031")), "retention time"),
    "no MS1": (mzml(spectrum(1, 1, 2), spectrum(2, 2, 0)), "no MS1 scans"),
    "no spectra": (mzml(), "no MS1 scans"),
    "no times": (mzml(spectrum(1, None)), "retention time"),
    "no peaks": (mzml(spectrum(1, 1, peaks=([], []))), "MS1 scans are empty"),
    "array too short": (mzml(spectrum(7, 1, length=4)), "'scan=7'.*holds 3 values, but 4 are declared"),
    "array too long": (mzml(spectrum(7, 1, length=2)), "'scan=7'.*more than the 2 values"),
    "declared empty": (mzml(spectrum(7, 1, length=0)), "'scan=7'.*more than the 0 values"),
    "no length": (mzml(spectrum(7, 1, length="")), "'scan=7'.*no valid array length"),
    "mzXML array too short": (mzxml(scan(7, 1, count=4)), "'scan=7'.*holds 6 values, but 8"),
    "mzXML declared empty": (mzxml(scan(1, 1), scan(7, 2, count=0)), "'scan=7'.*holds 6 values, but 0"),
    "no intensities": (mzml(spectrum(7, 1, arrays=array(MZ, PEAKS[0]))), "'scan=7'.*no intensity array"),
    "bad base64": (with_mz_array(text="AAA?"), "'scan=7'.*not valid base64"),
    "bad zlib": (with_mz_array(text="AAAAAAAA"), "'scan=7'.*damaged"),
    "bad numpress": (with_mz_array(compress=False, compression=term("MS:1002312")), "'scan=7'.*numpress"),
    "unknown compression": (with_mz_array(compression=term("MS:9999999", name="lzma compression")), "lzma compression"),
    "entity": (mzml(spectrum(1, "&a;"), prologue=ENTITY), "entity"),
    "mzXML entity": (mzxml(scan(1, "&b;"), prologue=ENTITY), "entity"),
}


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("case", BROKEN)
def test_the_file_and_the_cause_are_named(tmp_path, case, threads):
    content, cause = BROKEN[case]
    with pytest.raises(TppquantError, match=rf"run\.mzML.*{cause}"):
        load_spectra(saved(tmp_path, content), threads)


def test_a_missing_file_and_a_vendor_folder(tmp_path):
    with pytest.raises(TppquantError, match=r"absent\.mzML.*No such file"):
        load_spectra(tmp_path / "absent.mzML")
    (tmp_path / "run.d").mkdir()
    with pytest.raises(TppquantError, match=r'msconvert "run\.d" --mzML'):
        load_spectra(tmp_path / "run.d")


@given(st.sampled_from([RUN, mzxml(scan(1, 1), scan(2, 2))]), st.data())
def test_damage_anywhere_gives_spectra_or_our_error(tmp_path, text, data):
    start = data.draw(st.integers(0, len(text)))
    patch = data.draw(st.text('<>/"&= 1-e\n', max_size=3))
    path = saved(tmp_path, text[:start] + patch + text[start + data.draw(st.integers(0, 40)) :])
    try:
        assert len(load_spectra(path).series[0].mz)
    except TppquantError as error:
        assert str(path) in str(error)


UNDER_A_CAP = """
import resource, sys
from pathlib import Path
import tppquant.formats.spectra.mzml
from tppquant.errors import TppquantError
from tppquant.pipeline.steps.load import load_spectra

resource.setrlimit(resource.RLIMIT_CPU, (40, 40))
used = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_DATA, (used + (700 << 20),) * 2)
for name in sys.argv[1:]:
    try:
        load_spectra(Path(name))
    except TppquantError as error:
        print(error)
"""


def expanding(text, megabytes, filler=b"A"):
    """A small gzip file: `text` with that much filler in place of its @."""
    before, after = text.encode().split(b"@")
    return gzip.compress(before) + gzip.compress(filler * (2**20 // len(filler))) * megabytes + gzip.compress(after)


def zlib_of_zeros(megabytes):
    packer = zlib.compressobj()
    first, repeat = (packer.compress(bytes(2**20)) + packer.flush(zlib.Z_FULL_FLUSH) for _ in range(2))
    return base64.b64encode(first + repeat * megabytes).decode()


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are set as Linux has them")
def test_files_past_the_limits_are_refused_under_a_memory_and_time_cap(tmp_path):
    bomb, deep = zlib_of_zeros(2000), "<a>" * 10**5 + "</a>" * 10**5
    laughs = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
    cases = [
        (with_mz_array(text=bomb), "more than the 3 values"),
        (with_mz_array(text=bomb).replace('Length="3"', 'Length="260000000"'), "limit of 256 MB"),
        (expanding(with_mz_array(text="@"), 2000), "over the limit"),
        (expanding(mzml(spectrum(1, 1, terms="@")), 8, b"<a/>"), "limit of 1,000,000 tags"),
        (mzml(spectrum(1, 1, terms=deep)), "nested deeper"),
        (mzml(spectrum(1, 1), header=deep), "nested deeper"),
        (mzml(spectrum(1, 1), after=deep), "nested deeper"),
        (mzxml(scan(1, 1, inside=deep)), "nested deeper"),
        (mzml(spectrum(1, "&e10;"), prologue=f'<!DOCTYPE mzML [<!ENTITY e0 "ha">{laughs}]>'), "entity"),
    ]
    paths = [saved(tmp_path, content, f"{number}.mzML") for number, (content, _) in enumerate(cases)]
    done = subprocess.run([sys.executable, "-c", UNDER_A_CAP, *paths], capture_output=True, text=True, check=True)
    for line, path, (_, cause) in zip(done.stdout.splitlines(), paths, cases, strict=True):
        assert str(path) in line and cause in line
