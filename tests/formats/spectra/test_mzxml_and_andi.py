import math

import pytest

from tests.support.spectra_files import PEAKS, encoded, mzxml, peaks_of, saved, scan, write_andi
from tppquant.errors import TppquantError
from tppquant.formats.spectra.mzxml import duration_seconds
from tppquant.pipeline.steps.load import load_spectra


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("PT1.5S", 1.5), ("PT2M1S", 121), ("PT1H61S", 3661), ("P0DT1H", 3600), ("PT1.5M", 90), ("PT1e2S", 100), ("7", 7)],
)
def test_durations(text, seconds):
    assert duration_seconds(text) == seconds


@pytest.mark.parametrize("text", ["", "PT", "PT..S", "soon"])
def test_a_bad_duration_is_no_time(text):
    assert math.isnan(duration_seconds(text))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_scan_owns_only_its_own_peaks(tmp_path, encoding):
    fragments = scan(8, 2, 2, ([100.0], [1.0]), before="<precursorMz>\n500.5\n</precursorMz>")
    text = mzxml(scan(7, 1, inside=fragments, attributes='startMz="300" endMz="900"'), scan(9, 3, peaks=([], [])))
    spectra = load_spectra(saved(tmp_path, text.encode(encoding), "run.mzXML"))
    (scans,) = spectra.series
    assert [peaks_of(scans, 0), peaks_of(scans, 1)] == [PEAKS, ([], [])]
    assert (scans.numbers.tolist(), scans.low_mz[0], scans.high_mz[0]) == ([7, 9], 300, 900)
    assert spectra.index.precursor_mz[1] == 500.5


def test_mz_and_intensity_may_be_two_arrays(tmp_path):
    arrays = "".join(
        f'<peaks precision="64" compressionType="zlib" contentType="{kind}">{encoded(values, ">f8", True)}</peaks>'
        for kind, values in zip(("m/z", "intensity"), PEAKS, strict=True)
    )
    text = mzxml(f'<scan num="1" msLevel="1" peaksCount="3" retentionTime="PT1S">{arrays}</scan>')
    assert peaks_of(load_spectra(saved(tmp_path, text, "run.mzXML")).series[0], 0) == PEAKS


def test_an_ms1_scan_takes_the_voltage_of_its_precursors(tmp_path):
    def fragments(num, volts):
        return scan(num, num, 2, before=f'<precursorMz compensationVoltage="{volts}">500</precursorMz>')

    text = mzxml(scan(1, 1), fragments(2, -45), scan(3, 3), fragments(4, -65), scan(5, 5), fragments(6, -45))
    spectra = load_spectra(saved(tmp_path, text, "run.mzXML"))
    assert [(scans.faims_volts, scans.numbers.tolist()) for scans in spectra.series] == [(-45, [1, 5]), (-65, [3])]
    assert spectra.index.series.tolist() == [0, 0, 1, 1, 0, 0]


def test_andi_points_are_scaled_and_sorted(tmp_path):
    path = write_andi(tmp_path / "run.cdf", [1.5, 2.5, 3.5], [0, 3, 3], [900, 700, 500, 801], [1, 2, 3, 4], scale=0.5)
    (scans,) = load_spectra(path).series
    assert scans.seconds.tolist() == [1.5, 2.5, 3.5]
    assert [peaks_of(scans, at) for at in range(3)] == [([250, 350, 450], [3, 2, 1]), ([], []), ([400.5], [4])]


def test_damaged_andi_is_refused(tmp_path):
    path = write_andi(tmp_path / "run.cdf", [1.5, 2.5], [0, 9], [500, 600], [1, 2])
    with pytest.raises(TppquantError, match=r"run\.cdf.*scan index does not fit"):
        load_spectra(path)
    whole = write_andi(path, [1.5, 2.5], [0, 1], [500, 600], [1, 2]).read_bytes()
    for size in range(4, len(whole), 7):
        with pytest.raises(TppquantError, match=r"cut\.cdf"):
            load_spectra(saved(tmp_path, whole[:size], "cut.cdf"))
    with pytest.raises(TppquantError, match="not ANDI-MS: it has no mass_values"):
        load_spectra(saved(tmp_path, whole.replace(b"mass_values", b"wind_speeds")))
