"""A timsTOF's .d folder: round trips through the yardstick's writer, a real one against msconvert, and refusals."""

import os
import shutil
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from yardstick.bruker import Frame, Instrument, Precursor, Window, write_timstof

from tests.support.spectra_files import plain
from tppquant.errors import TppquantError
from tppquant.formats.finished_runs import fingerprint
from tppquant.formats.spectra import tims
from tppquant.formats.spectra.files import check_spectrum_file, read_spectrum_file
from tppquant.formats.spectra.mzml import read_mzml_tuned
from tppquant.formats.spectra.tims_calibration import Recorded, exact_mz
from tppquant.pipeline.steps.load import load_spectra

MZ, COUNTS, MOBILITY = [1500.5, 400.25, 900.75, 150.0], [40, 100, 2000, 8], [1.45, 0.95, 0.95, 0.65]
PICKED = [Precursor(900.75, 0.95), Precursor(400.25, 1.2, charge=0)]
HALF_A_SCAN = 0.0006


def written(folder, name="run.d", picked=PICKED, windows=(), **instrument):
    frames = (Frame(seconds, MZ, COUNTS, MOBILITY, picked) for seconds in (60.0, 61.0, 62.0))
    return write_timstof(folder / name, frames, windows, Instrument(**instrument))


def read(path):
    return read_spectrum_file(path, list)


def changed(folder, statement):
    with closing(sqlite3.connect(folder / "analysis.tdf")) as database:
        database.executescript(statement)
    return folder


def stating(key, value):
    return lambda folder: changed(folder, f"UPDATE GlobalMetadata SET Value = '{value}' WHERE Key = '{key}'")


def errors_ppm(found_mz, true_mz):
    return 1e6 * (found_mz / np.array(true_mz) - 1)


@pytest.mark.parametrize("accumulation_ms", [100, 25, 200])
def test_a_frame_comes_back(tmp_path, accumulation_ms):
    frames = [each for each in read(written(tmp_path, accumulation_ms=accumulation_ms)) if each.decode]
    assert [(each.seconds, each.low_mz, each.high_mz) for each in frames] == [(at, 100, 1700) for at in (60, 61, 62)]
    for frame in frames:
        mz, counts = frame.decode()
        assert (np.abs(errors_ppm(mz, MZ)) < 80 / np.sqrt(MZ)).all()  # half of the digitizer's step
        assert counts.tolist() == COUNTS
        assert frame.decode_mobility() == pytest.approx(MOBILITY, abs=HALF_A_SCAN)
        assert frame.acquisition.mobility and not frame.acquisition.roughly_calibrated and np.isnan(frame.mobility)


def test_points_that_meet_are_added_and_an_empty_frame_is_left_out(tmp_path):
    points = [500, 500, 90, 1800, 600, 700], [3, 4, 5, 6, 7, 0], [1, 1, 1, 1, 0.5, 1]
    (frame,) = read(write_timstof(tmp_path / "run.d", [Frame(1.0, [], [], []), Frame(2.0, *points)]))
    assert (frame.seconds, frame.decode()[1].tolist()) == (2.0, [7])


def test_each_precursor_is_listed_once_with_its_mobility(tmp_path):
    fragments = [each for each in read(written(tmp_path)) if each.acquisition.level == 2]
    expected = [(seconds, mz, None) for seconds in (60, 61, 62) for mz in (900.75, 400.25)]
    assert [(each.seconds, each.precursor_mz, each.decode) for each in fragments] == expected
    assert [each.mobility for each in fragments] == pytest.approx([0.95, 1.2] * 3, abs=1e-9)


def test_a_window_has_no_mobility(tmp_path):
    windows = [[Window(812.5, 25, 1.0, 1.6), Window(412.5, 25, 0.6, 1.0)], [Window(837.5, 25, 1.0, 1.6)]]
    index = load_spectra(written(tmp_path, picked=(), windows=windows)).index
    assert index.precursor_mz[index.levels == 2].tolist() == [812.5, 412.5, 837.5] * 3
    assert np.isnan(index.mobility).all()


def test_the_writer_can_bend_the_calibration(tmp_path):
    mz, _ = read(written(tmp_path, error_ppm=lambda mz: mz / 20))[0].decode()
    assert (np.abs(errors_ppm(mz, MZ) - np.array(MZ) / 20) < 80 / np.sqrt(MZ)).all()


UNUSABLE_MODELS = [
    "UPDATE MzCalibration SET ModelType = 7; UPDATE TimsCalibration SET ModelType = 7",
    "UPDATE MzCalibration SET C1 = 150000; UPDATE TimsCalibration SET C7 = 100",
    "UPDATE MzCalibration SET C1 = 0; UPDATE TimsCalibration SET C1 = 0",
    "UPDATE MzCalibration SET C2 = NULL; UPDATE TimsCalibration SET C2 = 'x'",
    "DROP TABLE MzCalibration; DELETE FROM TimsCalibration",
]


@pytest.mark.parametrize("statement", UNUSABLE_MODELS)
def test_an_unusable_calibration_is_approximated(tmp_path, statement):
    frame = read(changed(written(tmp_path), statement))[0]
    assert frame.acquisition.roughly_calibrated
    assert 20 < np.abs(errors_ppm(frame.decode()[0], MZ)).max() < 100
    assert frame.decode_mobility() == pytest.approx(MOBILITY, abs=0.04)


def test_a_cubic_term_and_the_second_temperature_count():
    mz, warmth = np.array([100.0, 700.0, 1700.0]), 1 + 1e-6 * 10 * (30 - 28)
    flight_ns = 300 + np.sqrt(1e12 / (158000 * warmth) * mz) + 0.002 / warmth * mz + 1e-4 * mz**1.5
    samples = (flight_ns - flight_ns[0]) / 0.2
    model = {"ModelType": 1, "DigitizerTimebase": 0.2, "DigitizerDelay": flight_ns[0], "T1": 25, "T2": 30}
    model |= {"dC1": 27, "dC2": 10, "C0": 300, "C1": 158000, "C2": 0.002, "C3": 1e-4, "C4": 0}
    assert exact_mz(model, (25, 28), Recorded(100, 1700, samples[-1], 0.6, 1.6, False))(samples) == pytest.approx(
        mz, 1e-10
    )


def test_frames_are_decoded_late_in_any_thread(tmp_path, monkeypatch):
    monkeypatch.setattr(tims, "_POINTS_PER_HANDLE", 100_000)
    mz = np.linspace(200, 1600, 20_000)
    frames = (Frame(at, mz, np.full(len(mz), at), np.full(len(mz), 0.7 + at / 100)) for at in range(1, 41))
    spectra = read(write_timstof(tmp_path / "run.d", frames))
    with ThreadPoolExecutor(4) as threads:
        mobilities = list(threads.map(lambda each: set(each.decode_mobility().round(2)), spectra))
        counts = list(threads.map(lambda each: set(each.decode()[1]), spectra))
    assert counts == [{at} for at in range(1, 41)]
    assert mobilities == [{round(0.7 + at / 100, 2)} for at in range(1, 41)]


@pytest.fixture(scope="module")
def real(shared):
    if not (folder := shared / "real" / "timstof-one-frame").is_dir():
        pytest.skip("the public timsTOF frame is not there")
    with (folder / "diaPASEF.mzML").open("rb") as file:
        return folder / "diaPASEF.d", list(read_mzml_tuned(file))


def test_a_real_folder_gives_what_msconvert_does(real):
    folder, converted = real
    own = read(folder)
    (mz, counts), (vendor_mz, vendor_counts) = own[0].decode(), converted[0].decode()
    assert len(mz) == 205_921 and np.abs(errors_ppm(mz, vendor_mz)).max() < 1e-6
    assert (counts == vendor_counts).all()
    assert np.abs(own[0].decode_mobility() - converted[0].decode_mobility()).max() < 1e-12
    for field in ("seconds", "precursor_mz", "low_mz", "high_mz"):
        expected = pytest.approx([getattr(each, field) for each in converted], nan_ok=True)
        assert [getattr(each, field) for each in own] == expected
    assert np.isnan([each.mobility for each in own + converted]).all()


def test_the_approximation_errs_as_the_manual_says(real, tmp_path):
    folder, (vendor, *_) = real
    copy = shutil.copytree(folder, tmp_path / "run.d", copy_function=shutil.copyfile)
    copy.chmod(0o755)
    own = read(changed(copy, UNUSABLE_MODELS[0]))[0]
    assert np.abs(errors_ppm(own.decode()[0], vendor.decode()[0])).max() == pytest.approx(90, abs=1)
    assert np.abs(own.decode_mobility() - vendor.decode_mobility()).max() == pytest.approx(0.036, abs=0.001)


def overwritten(name, start, data):
    def damage(folder):
        with (folder / name).open("r+b") as file:
            file.seek(start)
            file.write(data)

    return damage


def cut(name, share):
    return lambda folder: os.truncate(folder / name, int(share * (folder / name).stat().st_size))


def another_kind(name):
    def replace(folder):
        (folder / "analysis.tdf_bin").unlink()
        (folder / "analysis.tdf").rename(folder / name)

    return replace


def sql(statement):
    return lambda folder: changed(folder, statement)


CONVERT = '.*msconvert "run.d" --mzML --zlib --combineIonMobilitySpectra'
REFUSED = {
    "no tdf": (lambda folder: (folder / "analysis.tdf").unlink(), "analysis.tdf is missing"),
    "no tdf_bin": (lambda folder: (folder / "analysis.tdf_bin").unlink(), "analysis.tdf_bin is missing"),
    "empty tdf_bin": (cut("analysis.tdf_bin", 0), "analysis.tdf_bin is cut short"),
    "cut tdf_bin": (cut("analysis.tdf_bin", 0.9), "analysis.tdf_bin is cut short"),
    "corrupt tdf_bin": (overwritten("analysis.tdf_bin", 8, bytes(20)), "frame=1.*analysis.tdf_bin are damaged"),
    "wrong count": (sql("UPDATE Frames SET NumPeaks = 2 WHERE Id = 3"), "frame=3.*analysis.tdf_bin are damaged"),
    "beyond the range": (stating("DigitizerNumSamples", 1000), "beyond the range of m/z"),
    "empty tdf": (cut("analysis.tdf", 0), "analysis.tdf is damaged"),
    "cut tdf": (cut("analysis.tdf", 0.5), "analysis.tdf is damaged or cut short"),
    "corrupt tdf": (overwritten("analysis.tdf", 100, bytes(3000)), "analysis.tdf is damaged"),
    "no table": (sql("DROP TABLE Frames"), "no such table: Frames"),
    "no range": (sql("DELETE FROM GlobalMetadata WHERE Key = 'MzAcqRangeLower'"), "MzAcqRangeLower' is missing"),
    "no time": (sql("UPDATE Frames SET Time = NULL"), "analysis.tdf is damaged"),
    "no offset": (sql("UPDATE Frames SET TimsId = NULL WHERE Id = 1"), "it is damaged"),
    "huge frame": (sql("UPDATE Frames SET NumPeaks = 4000000000"), "impossible size"),
    "no accumulation": (sql("UPDATE Frames SET AccumulationTime = 0"), "accumulation time"),
    "not closed": (stating("ClosedProperly", 0), "still being written"),
    "journal": (lambda folder: (folder / "analysis.tdf-journal").write_bytes(b"\xd9\xd5"), "still being written"),
    "wal": (lambda folder: (folder / "analysis.tdf-wal").write_bytes(b"\x37\x7f"), "still being written"),
    "wal mode": (sql("PRAGMA journal_mode=WAL"), "in WAL mode"),
    "tsf": (another_kind("analysis.tsf"), "without ion mobility" + CONVERT),
    "baf": (another_kind("analysis.baf"), "without ion mobility" + CONVERT),
    "Agilent": (another_kind("AcqData"), "Agilent" + CONVERT),
    "one scan": (sql("UPDATE Frames SET NumScans = 1"), "without ion mobility" + CONVERT),
    "compression": (stating("TimsCompressionType", 1), "compression, type '1', is not supported" + CONVERT),
    "no MS1": (sql("UPDATE Frames SET MsMsType = 8"), "no MS1 frames"),
}


def state_of(folder):
    return {path.name: path.stat().st_mtime_ns for path in (folder, *folder.iterdir())}


@pytest.mark.parametrize(("damage", "cause"), REFUSED.values(), ids=REFUSED)
def test_a_refusal_names_the_folder_and_the_cause_in_one_line(tmp_path, damage, cause):
    damage(folder := written(tmp_path))
    before = state_of(folder)
    with pytest.raises(TppquantError, match=cause) as refusal:
        load_spectra(folder)
    assert str(refusal.value).startswith(f"{folder}: ") and "\n" not in str(refusal.value)
    assert state_of(folder) == before


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "opentimspy", None)
    with pytest.raises(TppquantError, match=r"run\.d.*pip install opentimspy"):
        read(written(tmp_path))


@pytest.mark.parametrize("name", ["a b", "50%41 #1", "Größe 日本", *["what?mode=rw"] * (os.name != "nt")])
def test_any_path_is_read_and_nothing_is_written(tmp_path, name):
    folder = written(tmp_path / name, f"{name}.d")
    (folder / "analysis.tdf-journal").touch()  # as a finished run may leave it
    for path in (*folder.iterdir(), folder):
        path.chmod(0o555)
    before = state_of(folder)
    assert plain(read(folder)) == plain(read(folder / "analysis.tdf")) == plain(read(written(tmp_path)))
    assert state_of(folder) == before
    folder.chmod(0o755)


def test_a_cut_folder_is_refused_before_it_is_read(tmp_path):
    cut("analysis.tdf_bin", 0.9)(folder := written(tmp_path))
    with pytest.raises(TppquantError, match="cut short"):
        check_spectrum_file(folder)


@pytest.mark.parametrize("name", ["analysis.tdf", "analysis.tdf_bin"])
def test_the_fingerprint_follows_the_two_files_alone(tmp_path, name):
    before = fingerprint(folder := written(tmp_path))
    (folder / "another program's index").touch()
    assert fingerprint(folder) == before
    os.utime(folder / name, (1e9, 1e9))
    assert fingerprint(folder) != before
