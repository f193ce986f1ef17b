"""Placing PSMs in their run."""

from math import nan

import numpy as np
import pytest

from tests.support.declared import table_of
from tests.support.documents import psms_of
from tests.support.hits import Hit
from tests.support.spectra_files import mzml, saved, spectrum
from tppquant.pipeline.steps.load import load_spectra
from tppquant.spectra.locate import locate_psms


def psm(scan=0, seconds=nan, mz=nan, native_id="", name="query", volts=nan):
    mass = 2 * (mz - 1.007276)
    return Hit(0, 0, name, native_id, scan, seconds, 2, "PEPTIDEK", (), mass, mass, (), False, nan, nan, False, volts)


def locate(psms, spectra):
    return locate_psms(table_of(psms), spectra)


def time_of(step):
    return 600.25 + 10 * step


def mz_of(step):
    return 400 + 20 * step


def run(folder, name=lambda step: 101 + step, levels=(1, 2, 2), volts=(None,)):
    """Three cycles of an MS1 and two MS2 scans; a level of None leaves its scans out."""
    spectra = [
        spectrum(
            name(step), time_of(step), level, precursor=level > 1 and mz_of(step), volts=volts[step // 3 % len(volts)]
        )
        for step, level in enumerate(levels * 3)
        if level
    ]
    return load_spectra(saved(folder, mzml(*spectra)))


STEPS = [1, 2, 4, 8]
TIMES = [time_of(step) for step in STEPS]


def assert_placed(psms, spectra, note=None):
    located = locate(psms, spectra)
    assert located.seconds.tolist() == pytest.approx(TIMES)
    assert located.series.tolist() == [0] * len(STEPS)
    assert [note in each for each in located.notes] == ([True] if note else [])


@pytest.mark.parametrize("stated", [lambda time: nan, lambda time: 0.0, round, lambda time: round(time / 6) * 6])
def test_the_time_comes_from_the_scan(tmp_path, stated):
    assert_placed([psm(101 + step, stated(time_of(step))) for step in STEPS], run(tmp_path))


@pytest.mark.parametrize("field", ["native_id", "name"])
def test_the_native_id_wins_over_a_counter(tmp_path, field):
    spectra = run(tmp_path, lambda step: f"sample=1 cycle={step // 3} experiment={step % 3}")
    ids = [spectra.index.native_ids[step] for step in STEPS]
    assert_placed([psm(count, **{field: each}) for count, each in enumerate(ids, 1)], spectra)


@pytest.mark.parametrize("written", ["scan={}", "controllerType=0 controllerNumber=1 scan={}"])
def test_the_native_id_wins_where_a_filtered_file_was_renumbered(tmp_path, written):
    psms = [psm(step + 1, mz=mz_of(step), native_id=written.format(3 + step)) for step in STEPS]
    assert_placed(psms, run(tmp_path, lambda step: 3 + step))


def test_an_index_of_a_peak_list_is_not_a_position(tmp_path):
    psms = [psm(count, time_of(step), native_id=f"index={count}") for count, step in enumerate(STEPS)]
    assert_placed(psms, run(tmp_path, "index={}".format), "placed by the time")


def test_minutes_given_as_seconds_warn_once(tmp_path):
    assert_placed([psm(101 + step, time_of(step) / 60) for step in STEPS], run(tmp_path), "in minutes")


def test_a_scan_whose_precursor_fits_beats_a_shifted_time(tmp_path):
    psms = [psm(101 + step, time_of(step) + 40, mz_of(step)) for step in STEPS]
    assert_placed(psms, run(tmp_path), "the scan was trusted")


def test_a_wrong_scan_yields_to_the_time(tmp_path):
    psms = [psm(101 + count, time_of(step), mz_of(step)) for count, step in enumerate(STEPS)]
    assert_placed(psms, run(tmp_path), "4 of 4 PSMs name no scan")


def test_the_spectra_of_another_run_are_noticed(tmp_path):
    psms = [psm(101 + step, time_of(step) + 1.5, mz_of(step) + 7) for step in STEPS]
    assert "may not be the file that was searched" in locate(psms, run(tmp_path)).notes[-1]


def test_a_wrong_scan_without_a_time_is_not_guessed_at(tmp_path):
    psms = [psm(101 + count, mz=mz_of(step)) for count, step in enumerate(STEPS)]
    assert locate(psms, run(tmp_path)).series.tolist() == [-1] * 4


@pytest.mark.parametrize("name", ["merged={}".format, lambda step: f"function={step % 3} scan={step // 3 + 1}"])
def test_a_position_counts_only_when_the_time_agrees(tmp_path, name):
    spectra = run(tmp_path, name)
    assert_placed([psm(step + 1, round(time_of(step))) for step in STEPS], spectra)
    assert locate([psm(step + 1) for step in STEPS], spectra).series.tolist() == [-1] * 4


@pytest.mark.parametrize("seconds", [nan, 99_999.0, 1e308, 630.0])
def test_a_scan_beyond_the_run_is_counted_and_the_rest_are_placed(tmp_path, seconds):
    located = locate([*(psm(101 + step, time_of(step)) for step in STEPS), psm(5000, seconds)], run(tmp_path))
    assert located.series.tolist() == [0, 0, 0, 0, -1]
    assert located.notes == ["run.mzML: 1 of 5 PSMs could not be placed in the run."]


def test_without_ms2_a_scan_lies_between_its_neighbours(tmp_path):
    spectra = run(tmp_path, levels=(1, None, None))
    located = locate([psm(102), psm(106), psm(110), psm(109, time_of(8)), psm(120, time_of(19))], spectra)
    assert located.seconds.tolist() == pytest.approx([time_of(1), time_of(5), nan, time_of(8), nan], nan_ok=True)


def test_a_psm_gets_only_its_own_voltage(tmp_path):
    spectra = run(tmp_path, volts=(-45, -65))
    by_scan, by_precursor = [psm(102), psm(105)], psm(seconds=time_of(5), mz=mz_of(5))
    by_voltage, unknown = psm(seconds=time_of(1) + 3, volts=-65), psm(seconds=time_of(1) + 3)
    located = locate([*by_scan, by_precursor, by_voltage, unknown], spectra)
    assert [spectra.series[at].faims_volts for at in located.series[:4]] == [-45, -65, -65, -65]
    assert located.series[4] == -1


def public(shared, search, spectra):
    psms = [each for each in psms_of(shared / search) if each.search == 0]
    return psms, locate(psms, load_spectra(shared / spectra))


def test_openms_counts_its_ms2_scans(shared):
    psms, located = public(shared, "formats/pepxml/openms.pepxml", "formats/spectra/PepXMLFile_test.mzML.gz")
    assert located.seconds.tolist() == [each.retention_seconds for each in psms]
    assert np.isfinite(located.error_mz).all() and not located.notes


def test_zero_padded_scans_without_times(shared):
    psms, located = public(shared, "formats/pepxml/mascot-windows.pep.xml", "formats/spectra/CAexample_mini.mzXML")
    timed = [each for each in psms_of(shared / "formats/pepxml/CAexample_mini.pep.xml") if each.search == 0]
    expected = {each.scan: each.retention_seconds for each in timed}
    pairs = [
        (time, expected[each.scan]) for each, time in zip(psms, located.seconds, strict=True) if each.scan in expected
    ]
    assert len(pairs) > 10 and np.allclose(*np.transpose(pairs), atol=0.06)


def test_two_searches_of_a_sciex_run_meet_at_the_same_spectra(shared, tmp_path):
    text = (shared / "formats/spectra/201208-378803.mzML").read_text(encoding="latin-1")
    with_ms1 = text.replace("</spectrumList>", spectrum("cycle=0", 600) + "</spectrumList>")
    spectra = load_spectra(saved(tmp_path, with_ms1))
    for name in ("comet-sciex.pep.xml", "myrimatch-sciex.pepXML"):
        psms = [each for each in psms_of(shared / "formats/pepxml" / name) if each.search == 0]
        located = locate([each._replace(retention_seconds=nan) for each in psms], spectra)
        assert located.seconds == pytest.approx([each.retention_seconds for each in psms], abs=0.06)


def test_psms_just_outside_a_slice_keep_their_times(shared):
    folder = "real/dimethyl-ecoli-qexactive/"
    psms, located = public(shared, folder + "BM4351.pep.xml", folder + "BM4351.mzML")
    assert located.seconds == pytest.approx([each.retention_seconds for each in psms], abs=0.11)


# Longer runs, in which agreement can be told from chance. Every fourth scan is an MS1.
LONG = [step for step in range(800) if step % 4]


def long_time(step):
    return 600.123 + 0.37 * step


def long_mz(step):
    return 400 + step * 193.7123 % 800


def long_run(folder, precursor=long_mz, kept=lambda step: True):
    spectra = [
        spectrum(1001 + step, long_time(step), 2 if step % 4 else 1, precursor=step % 4 and precursor(step))
        for step in range(801)
        if step % 4 == 0 or kept(step)
    ]
    return load_spectra(saved(folder, mzml(*spectra)))


def assert_all_placed(psms, spectra, steps=LONG, within=1e-3):
    located = locate(psms, spectra)
    assert located.seconds == pytest.approx([long_time(step) for step in steps], abs=within) and not located.findings
    return located


@pytest.mark.parametrize(
    "number",
    [
        lambda step: step, lambda step: step + 1, LONG.index, lambda step: LONG.index(step) + 1,
        lambda step: 1000 + step, lambda step: 1001 + step, lambda step: 1002 + step,
    ],
)  # fmt: skip
@pytest.mark.parametrize("field", ["scan", "native_id"])
def test_a_number_is_read_as_the_precursors_agree(tmp_path, number, field):
    steps = LONG[1::3]
    said = [number(step) if field == "scan" else f"index={number(step)}" for step in steps]
    psms = [psm(mz=long_mz(step), **{field: each}) for step, each in zip(steps, said, strict=True)]
    assert_all_placed(psms, long_run(tmp_path), steps)


@pytest.mark.parametrize("seconds_each", [1, 60, 1 / 60, 0.001])
def test_the_unit_of_times_is_read_as_the_precursors_agree(tmp_path, seconds_each):
    psms = [psm(seconds=long_time(step) / seconds_each, mz=long_mz(step), native_id="query=1") for step in LONG]
    assert_all_placed(psms, long_run(tmp_path))


def test_a_peak_list_that_lost_spectra_midway_goes_on_by_the_time(tmp_path):
    steps = LONG[:100] + LONG[150:]
    psms = [psm(count, long_time(step), long_mz(step)) for count, step in enumerate(steps, 1)]
    assert_all_placed(psms, long_run(tmp_path), steps)


def test_peptides_beside_the_picked_ion_are_no_finding(tmp_path):
    psms = [psm(1001 + step, long_time(step), long_mz(step) + 5.3 * (step % 2)) for step in LONG]
    assert_all_placed(psms, long_run(tmp_path))


def test_fixed_windows_test_nothing(tmp_path):
    psms = [psm(count, long_time(step), long_mz(step)) for count, step in enumerate(LONG, 1)]
    assert_all_placed(psms, long_run(tmp_path, lambda step: 400 + 25 * (step % 32)))


def test_a_file_that_lost_some_of_its_ms2_scans_is_no_finding(tmp_path):
    psms = [psm(1001 + step, long_time(step), long_mz(step)) for step in LONG]
    assert not assert_all_placed(psms, long_run(tmp_path, kept=lambda step: step % 4 == 1)).notes


@pytest.mark.parametrize(("every", "finding"), [(2, True), (5, True), (20, False)])
def test_a_sizeable_part_that_fits_nowhere_is_a_finding_even_at_the_right_times(tmp_path, every, finding):
    foreign = np.arange(len(LONG)) % every == 0
    psms = [psm(1001 + at, long_time(at), long_mz(at) + 100.3 * off) for at, off in zip(LONG, foreign, strict=True)]
    located = locate(psms, long_run(tmp_path))
    assert [f"{foreign.sum()} of 600 PSMs" in each for each in located.findings] == [True] * finding
    assert (located.series < 0).tolist() == foreign.tolist()


def test_the_order_of_the_psms_changes_nothing(tmp_path):
    psms = [psm(1001 + step * (step % 5 > 0), long_time(step), long_mz(step + step % 3 // 2)) for step in LONG]
    forward, backward = (locate(each, long_run(tmp_path)) for each in (psms, psms[::-1]))
    assert np.array_equal(forward.seconds, backward.seconds[::-1], equal_nan=True)
