"""Ion mobility as each converter writes it, in all three ways of reading mzML."""

import io
from math import nan

import pytest

from tests.support.spectra_files import INTENSITY, MZ, PEAKS, array, mzml, plain, saved, spectrum, term
from tppquant.formats.spectra.mzml import read_mzml_general, read_mzml_tuned
from tppquant.formats.spectra.mzml_terms import MOBILITY_ARRAYS
from tppquant.formats.spectra.peak_arrays import DamagedArrayError

K0, DRIFT = "MS:1002815", "MS:1002476"
ARRAYS = array(MZ, PEAKS[0]) + array(INTENSITY, PEAKS[1])


@pytest.fixture(params=["tuned", "general", "pyteomics"])
def read(request, tmp_path):
    def by_reader(*spectra):
        path = saved(tmp_path, mzml(*spectra))
        if request.param == "tuned":
            return list(read_mzml_tuned(io.BytesIO(path.read_bytes())))
        return list(read_mzml_general(path, "mzML", by_template=request.param == "general"))

    return by_reader


def mobilities(spectra):
    return pytest.approx([each.mobility for each in spectra], nan_ok=True)


def frame(values, kind="MS:1003006", **changes):
    third = array(kind, values, **changes).replace(
        "<binaryDataArray ", f'<binaryDataArray arrayLength="{len(values)}" '
    )
    return spectrum(1, 1, arrays=ARRAYS + third, scan_terms=term(K0, 1.1))


def fragments(on_scan="", on_ion="", offset=1.0):
    window = f"<isolationWindow>{term('MS:1000828', offset)}{term('MS:1000829', offset)}</isolationWindow>"
    text = spectrum(2, 1, 2, precursor=500.5, scan_terms=on_scan).replace("</selectedIon>", f"{on_ion}</selectedIon>")
    return text.replace("<selectedIonList>", f"{window}<selectedIonList>")


def test_a_frame_gives_each_points_mobility_and_none_of_its_own(read):
    for at, each in enumerate(read(*(frame([1.25, at, 0.5], kind) for at, kind in enumerate(MOBILITY_ARRAYS)))):
        assert each.decode_mobility().tolist() == [1.25, at, 0.5] and each.decode()[0].tolist() == PEAKS[0]
        assert each.acquisition.mobility and mobilities([each]) == [nan]


@pytest.mark.parametrize(
    "damaged", [frame([1, 1]), frame([1, 1, 1, 1]), frame([]), frame([1, nan, 1]), frame([1, 1, 1], text="AAAA")]
)
def test_damaged_mobilities_are_refused(read, damaged):
    with pytest.raises(DamagedArrayError, match="ion mobilities"):
        read(damaged)[0].decode_mobility()


@pytest.mark.parametrize("accession", [K0, DRIFT])
def test_a_step_has_its_mobility(read, accession):
    steps = read(*(spectrum(1, 1, scan_terms=term(accession, value)) for value in (1.5, 1.25, 0)))
    assert mobilities(steps) == [1.5, 1.25, 0] and not any(each.decode_mobility for each in steps)


def test_a_summed_frame_is_no_step(read):
    summed = spectrum(1, 1, scan_terms=term(K0, 1.1)).replace("<scanList>", f"<scanList>{term('MS:1000571')}")
    averaged = spectrum(2, 2, scan_terms=term(K0, 1.1, "mean inverse reduced ion mobility"))
    assert mobilities(read(summed, averaged, spectrum(3, 3))) == [nan] * 3


def test_a_window_of_mobility_is_no_box(read):
    limits = term("MS:1000501", 100) + term("MS:1000500", 1700), term(DRIFT, 0.6) + term("MS:1002477", 1.6)
    windows = "".join(f"<scanWindow>{each}</scanWindow>" for each in limits)
    (own,) = read(spectrum(1, 1, scan_terms=f"<scanWindowList>{windows}</scanWindowList>"))
    assert (own.low_mz, own.high_mz, own.boxes) == (100, 1700, ())


def test_a_precursor_has_its_ions_mobility_or_else_its_scans(read):
    found = read(
        fragments(term(K0, 0.8)), fragments(term(K0, 0.85), offset=1.5), fragments(on_ion=term(K0, 0.9)),
        fragments(term(K0, 1.1), term(K0, 1.0)), fragments(term(K0, 0)), fragments(),
    )  # fmt: skip
    assert mobilities(found) == [0.8, 0.85, 0.9, 1.0, nan, nan]
    assert [each.acquisition.mobility for each in found] == [True] * 5 + [False]
    assert plain(found)[0][1:] == (None, None)


def test_the_middle_of_a_dia_window_is_no_precursors(read):
    grouped = term(K0, 0.8) + '<userParam name="windowGroup" value="1"/>'
    windows = fragments(term(K0, 0.8), offset=12.5), fragments(on_ion=term(K0, 0.8), offset=12.5), fragments(grouped)
    assert mobilities(read(fragments(term(K0, 0.8)), *windows)) == [0.8, nan, nan, nan]
