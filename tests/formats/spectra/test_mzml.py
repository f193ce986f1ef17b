"""Both mzML readers on the forms that writers give a file."""

import gzip
import io
import socket

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.simulated import small_run
from tests.support.spectra_files import (
    INTENSITY,
    MZ,
    NEGATIVE,
    PEAKS,
    array,
    encoded,
    mzml,
    peaks_of,
    plain,
    saved,
    spectrum,
    term,
)
from tppquant.formats.spectra import mzml as mzml_readers
from tppquant.formats.spectra import mzml_pyteomics
from tppquant.formats.spectra.mzml import DeclinedError, read_mzml_general, read_mzml_tuned
from tppquant.pipeline.steps.load import load_spectra

RUN = mzml(spectrum(1, 1.5), spectrum(2, 2.0, 2, precursor=500.5), spectrum(3, 2.5))
PAYLOAD = encoded(PEAKS[0], "<f8", True)
FAIMS_FILTER = "FTMS + p NSI cv={}.00 Full ms [375-1575]"


def tuned(data):
    return plain(read_mzml_tuned(io.BytesIO(data)))


def general(path):
    """By pyteomics alone, which the templates must not differ from."""
    by_pyteomics = plain(read_mzml_general(path, "mzML", by_template=False))
    assert plain(read_mzml_general(path, "mzML")) == by_pyteomics
    return by_pyteomics


def load(folder, *spectra, **parts):
    """Also holds the two readers equal on the file."""
    path = saved(folder, mzml(*spectra, **parts))
    assert tuned(path.read_bytes()) == general(path)
    return load_spectra(path)


SAME_RUN = {
    "as written": (RUN.encode(), True),
    "CRLF": (RUN.replace("\n", "\r\n").encode(), True),
    "one line": (RUN.replace("\n", "").encode(), True),
    "byte-order mark": (RUN.encode("utf-8-sig"), True),
    "no namespace": (RUN.replace(' xmlns="http://psi.hupo.org/ms/mzml"', "").encode(), True),
    "Latin-1": (RUN.replace("utf-8", "ISO-8859-1").replace("a term", "é").encode("latin-1"), True),
    "mislabelled encoding": (RUN.replace('id="r"', 'id="é"').encode("cp1252"), True),
    "wrapped base64": (RUN.replace(PAYLOAD, f"\n  {PAYLOAD[:8]}\r\n{PAYLOAD[8:]}\n").encode(), True),
    "wrong encodedLength": (RUN.replace('encodedLength="', 'encodedLength="9').encode(), True),
    "UTF-16": (RUN.replace("utf-8", "UTF-16").encode("utf-16"), False),
    "single quotes": (RUN.replace('"', "'").encode(), False),
    "spectrum in a comment": (RUN.replace("</spectrum>", f"</spectrum><!--{spectrum(9, 9)}-->", 1).encode(), False),
    "CDATA": (RUN.replace(PAYLOAD, f"<![CDATA[{PAYLOAD}]]>").encode(), False),
    "character reference": (RUN.replace("scan=3", "scan&#61;3").encode(), False),
    "DOCTYPE": (RUN.replace("<mzML", '<!DOCTYPE mzML SYSTEM "absent.dtd"><mzML').encode(), False),
    "length on each array": (
        RUN.replace('Length="3"', 'Length="7"').replace("yDataArray ", 'yDataArray arrayLength="3" ').encode(),
        False,
    ),
    "prefix": (
        RUN.replace("<", "<m:").replace("<m:/", "</m:").replace("<m:?", "<?").replace("xmlns=", "xmlns:m=").encode(),
        False,
    ),
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("form", SAME_RUN)
def test_every_spelling_of_a_run_loads_alike(tmp_path, form, pack):
    spectra = load_spectra(saved(tmp_path, pack(SAME_RUN[form][0]), "é run.mzML"))
    (scans,) = spectra.series
    assert spectra.index.native_ids == ["scan=1", "scan=2", "scan=3"]
    assert spectra.index.precursor_mz[1] == 500.5
    assert scans.seconds.tolist() == [1.5, 2.5]
    assert peaks_of(scans, 0) == peaks_of(scans, 1) == PEAKS


@pytest.mark.parametrize("form", SAME_RUN)
def test_the_tuned_reader_takes_ordinary_files_and_declines_the_rest(form):
    data, ordinary = SAME_RUN[form]
    if ordinary:
        assert tuned(data) == tuned(RUN.encode())
    else:
        with pytest.raises(DeclinedError):
            tuned(data)


@pytest.mark.parametrize("form", [form for form, (_, ordinary) in SAME_RUN.items() if not ordinary])
def test_pyteomics_gets_only_the_spectra_that_no_template_takes(tmp_path, monkeypatch, form):
    path, slow = saved(tmp_path, SAME_RUN[form][0]), []
    assert general(path) == tuned(RUN.encode())
    read = mzml_pyteomics._spectrum
    monkeypatch.setattr(
        mzml_pyteomics, "_spectrum", lambda record, header: slow.append(record["id"]) or read(record, header)
    )
    assert len(list(read_mzml_general(path, "mzML", threads=2))) == 3
    assert slow == {"character reference": ["scan=3"], "length on each array": ["scan=1", "scan=3"]}.get(form, [])


spectra = st.builds(
    spectrum,
    st.integers(1, 10**6),
    st.none() | st.floats(0, 1e4),
    st.sampled_from([0, 1, 2, 3]),
    st.sampled_from([PEAKS, ([], []), ([1.0], [2.0])]),
    terms=st.sampled_from(["", term(NEGATIVE), term("MS:1000127"), term("MS:1000128"), term("MS:9999999", "new")]),
    scan_terms=st.sampled_from(["", *(term("MS:1000512", FAIMS_FILTER.format(volts)) for volts in (-45, -65))]),
    precursor=st.none() | st.floats(100, 2000),
    parent=st.none() | st.integers(1, 9),
    unit=st.sampled_from(["UO:0000010", "UO:0000031"]),
    volts=st.sampled_from([None, -45, -65]),
    configuration=st.sampled_from("AB"),
)


@given(st.lists(spectra, max_size=6), st.integers(16, 3000))
def test_the_two_readers_agree_wherever_the_chunks_end(tmp_path, monkeypatch, items, chunk_bytes):
    monkeypatch.setattr(mzml_readers, "_CHUNK_BYTES", chunk_bytes)
    path = saved(tmp_path, mzml(*items, *items))
    assert tuned(path.read_bytes()) == general(path)


@pytest.mark.parametrize("chunk_bytes", [*range(200, 230), 1 << 20])
def test_a_stray_closing_tag_is_declined_wherever_the_chunks_end(monkeypatch, chunk_bytes):
    monkeypatch.setattr(mzml_readers, "_CHUNK_BYTES", chunk_bytes)
    with pytest.raises(DeclinedError):
        tuned(RUN.replace("</spectrum>", "</spectrum></spectrum>", 1).encode())


@pytest.mark.parametrize("damage", ['<offset idRef="a&b">1</offset>', '<offset idRef="a">1</offsets>', "\f"])
def test_damage_among_the_plain_entries_of_an_index_is_declined(damage):
    entries = '<offset idRef="scan=1">12</offset>\n' * 3
    assert len(tuned(mzml(spectrum(1, 1), after=f"<index>{entries}</index>").encode())) == 1
    with pytest.raises(DeclinedError):
        tuned(mzml(spectrum(1, 1), after=f"<index>{entries}{damage}{entries}</index>").encode())


def test_the_general_reader_opens_no_connection(tmp_path, monkeypatch):
    attempts = []

    def refuse(*address):
        attempts.append(address)
        raise OSError

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    assert len(list(read_mzml_general(saved(tmp_path, RUN), "mzML", by_template=False))) == 3
    assert not attempts


def test_threads_change_nothing():
    one, three = (load_spectra(small_run() / "run.mzML", threads).series[0] for threads in (1, 3))
    assert len(one.seconds) > 100
    for name in ("seconds", "starts", "stops", "mz", "intensity"):
        assert np.array_equal(getattr(one, name), getattr(three, name))


@pytest.mark.parametrize("dtype", ["<f4", "<f8", "<i4", "<i8"])
@pytest.mark.parametrize("compress", [False, True])
def test_arrays_are_picked_by_term_and_decoded_each_in_its_own_way(tmp_path, dtype, compress):
    arrays = array("MS:1000516", [2, 2, 3]) + array(INTENSITY, PEAKS[1], dtype, compress) + array(MZ, PEAKS[0], "<f4")
    (scans,) = load(tmp_path, spectrum(1, 1, arrays=arrays)).series
    assert peaks_of(scans, 0) == PEAKS
    assert scans.mz.dtype == np.float64


def test_each_time_has_its_own_unit_and_scans_are_sorted_by_it(tmp_path):
    loaded = load(tmp_path, spectrum(1, 2, unit="UO:0000031"), spectrum(2, 90), spectrum(3, None), spectrum(4, 100))
    assert loaded.series[0].seconds.tolist() == [90, 100, 120]
    assert loaded.series[0].numbers.tolist() == [2, 4, 1]
    assert "1 MS1 scans have no retention time" in loaded.notes[0]


def test_an_empty_scan_stays_in_the_trace(tmp_path):
    empty = array(MZ, [], text="").replace("<binary></binary>", "<binary/>") + array(INTENSITY, [])
    (scans,) = load(
        tmp_path, spectrum(1, 1), spectrum(2, 2, length=0, arrays=empty), spectrum(3, 3, length=0, arrays="")
    ).series
    assert (scans.stops - scans.starts).tolist() == [3, 0, 0]


def test_terms_may_stand_in_a_parameter_group(tmp_path):
    group = f'<referenceableParamGroup id="g">{term("MS:1000511", 1)}{term(NEGATIVE)}</referenceableParamGroup>'
    header = f"<referenceableParamGroupList>{group}</referenceableParamGroupList>"
    loaded = load(tmp_path, spectrum(1, 1, 0, terms='<referenceableParamGroupRef ref="g"/>'), header=header)
    assert loaded.series[0].polarity == -1


def test_the_scan_window_is_the_recorded_range(tmp_path):
    window = (
        f"<scanWindowList><scanWindow>{term('MS:1000501', 350)}{term('MS:1000500', 900)}</scanWindow></scanWindowList>"
    )
    (scans,) = load(tmp_path, spectrum(1, 1, scan_terms=window), spectrum(2, 2)).series
    assert (scans.low_mz.tolist(), scans.high_mz.tolist()) == ([350, 0], [900, np.inf])


def test_voltages_and_polarities_are_kept_apart(tmp_path):
    loaded = load(
        tmp_path,
        spectrum(1, 1, volts=-45),
        spectrum(2, 2, scan_terms=term("MS:1000512", FAIMS_FILTER.format(-65))),
        spectrum(3, 3, volts=-45, terms=term(NEGATIVE)),
        spectrum(4, 4, 2, precursor=500, volts=-65),
        spectrum(5, 5, 2, precursor=500, parent=1),
        spectrum(6, 6, 2, precursor=500, volts=-80),
        spectrum(7, 7, 0),
        spectrum(8, 8, volts=-45),
    )
    found = [(scans.polarity, scans.faims_volts, scans.numbers.tolist()) for scans in loaded.series]
    assert found == [(1, -45, [1, 8]), (1, -65, [2]), (-1, -45, [3])]
    assert loaded.index.series.tolist() == [0, 1, 2, 1, 0, -1, -1, 0]


def test_of_two_analysers_the_one_with_high_resolution_is_used(tmp_path):
    header = "".join(
        f'<instrumentConfiguration id="{name}"><componentList><analyzer>{term(analyser)}</analyzer></componentList>'
        "</instrumentConfiguration>"
        for name, analyser in (("A", "MS:1000083"), ("B", "MS:1000484"))
    )
    run = spectrum(1, 1), spectrum(2, 2, configuration="B"), spectrum(3, 3), spectrum(4, 4, 2, precursor=500, parent=3)
    loaded = load(tmp_path, *run, header=header)
    assert [scans.numbers.tolist() for scans in loaded.series] == [[2]]
    assert loaded.index.series[3] == 0


@pytest.mark.parametrize("line", ["FTMS + p NSI SIM ms [500-520]", "FTMS + p NSI Full msx ms [400-410, 450-460]"])
def test_narrow_scans_stay_out_of_a_trace_of_full_ones(tmp_path, line):
    lines = ["FTMS + p NSI Full ms [400-1200]", line, line] * 2
    loaded = load(tmp_path, *(spectrum(n, n, scan_terms=term("MS:1000512", each)) for n, each in enumerate(lines, 1)))
    assert [scans.numbers.tolist() for scans in loaded.series] == [[1, 4]]
    assert "4 MS1 scans of another kind" in loaded.notes[0]


def test_a_lock_mass_function_is_left_out(tmp_path):
    run = [spectrum(f"function={function} process=0 scan={n}", 3 * n + function) for n in (1, 2) for function in (2, 1)]
    assert [scans.seconds.tolist() for scans in load(tmp_path, *run).series] == [[4, 7]]


def test_the_steps_of_a_mobility_frame_become_one_scan(tmp_path):
    steps = [(1, ([700.0, 500.0], [5, 10])), (1, ([500.002], [10])), (2, ([500.0], [7]))]
    run = [spectrum(n, time, 1, peaks, scan_terms=term("MS:1002815", n)) for n, (time, peaks) in enumerate(steps, 1)]
    (scans,) = load(tmp_path, *run).series
    assert scans.seconds.tolist() == [1, 2]
    points = np.array(sorted(zip(*scans.frames.points(0), strict=True)))
    assert points == pytest.approx(np.array([[500, 10, 1], [500.002, 10, 2], [700, 5, 1]]), rel=2e-6)


def test_a_spectrum_that_only_states_its_frame_s_middle_has_no_mobility(tmp_path):
    run = [spectrum(n, n, 1, ([500.0, 700.0], [10, 5]), scan_terms=term("MS:1002815", 1.1)) for n in (1, 2)]
    (scans,) = load(tmp_path, *run).series
    assert scans.frames is None and peaks_of(scans, 1) == ([500.0, 700.0], [10, 5])
