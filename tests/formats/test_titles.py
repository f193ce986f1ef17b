"""Spectra's titles, in the forms that converters give them."""

from math import nan

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tppquant.formats.titles import Title, read_title

THERMO = "controllerType=0 controllerNumber=1 scan=1234"
SCIEX = "sample=1 period=1 cycle=1484 experiment=2"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a.b.01234.01234.2", Title(("a.b",), scan=1234)),
        ("HeLa_60min.1234.1234.2.dta", Title(("HeLa_60min",), scan=1234)),
        (f'a.1234.1234.2 File:"a.raw", NativeID:"{THERMO}"', Title(("a",), THERMO, 1234)),
        ('File: "D:\\data\\a b.raw"; SpectrumID: "77"; scans: "1234"', Title(("a b",), scan=1234)),
        ("File1 Spectrum77 scans: 1234", Title(scan=1234)),
        ("178: Scan 2999 (rt=1166.96) [C:\\x\\a.raw]", Title(("a",), "", 2999, 1166.96)),
        ("5: Sum of 3 scans in range 2999 (rt=19.4) to 3003 (rt=19.5) [a.raw]", Title(("a",), "", 2999, 19.4)),
        ("178%3a%20Scan%202999%20%28rt%3d19%2e4%29", Title((), "", 2999, 19.4)),
        ("RawFile: a b Index: 1234 Precursor: 0 _multi_", Title(("a b",), scan=1234)),
        ("Elution from: 19.4 to 19.5 period: 0 FinneganScanNumber: 1234 rawFile: a.RAW", Title(("a",), "", 1234, 19.4)),
        ('Locus:1.1.1.1484.2 File:"a.wiff"', Title(("a",), SCIEX)),
        (
            "File: a.wiff, Sample: s (sample number 1), Elution: 40.4 to 40.6 min, Period: 1, Cycle(s): 1484, 1490 "
            "(Experiment 2)",
            Title(("a-s", "a"), SCIEX, 0, 40.4, 60),
        ),
        (" Cmpd 66, +MSn(740.4286), 58.6 min", Title(time=58.6, seconds_each=60)),
        ("MS/MS of 740.43 2+ at 58.61 mins", Title(time=58.61, seconds_each=60)),
        ("x RTINSECONDS=46.74 SCANS=213014", Title((), "", 213014, 46.74, 1)),
        (f"740.4286_3516.1_{THERMO}_a", Title(scan=1234)),
        ("mzspec:PXD000561:a:scan:1234", Title(("a",), scan=1234)),
        ("peaks-12-1234", Title(("peaks-12",), scan=1234)),
        ("other-12-1234", Title()),
        ("1234", Title()),
        ("", Title()),
    ],
)
def test_a_title(text, expected):
    found = read_title(text, "peaks-12")
    assert found[:3] == expected[:3] and found[3:] == pytest.approx(expected[3:], nan_ok=True)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.from_regex(r"[A-Za-z][A-Za-z0-9_-]{0,20}[0-9]", fullmatch=True), st.integers(1, 10**7), st.integers(1, 9))
def test_any_run_is_read_back_from_tpps_name(run, scan, charge):
    assert read_title(f"{run}.{scan:05}.{scan:05}.{charge}")[:3] == ((run,), "", scan)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(
    st.lists(st.sampled_from(["scan=", "rt=", "File:", '"', "1", "9" * 30, ".", " min", "[", "]", "%20", ", ", "-"]))
)
def test_no_title_fails(pieces):
    found = read_title("".join(pieces))
    assert 0 <= found.scan < 2**53 and (found.time >= 0 or found.time is nan)
