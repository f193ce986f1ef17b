"""Scans that take turns over the m/z range become one scan for each cycle."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tppquant
from tests.support.boxed_runs import FULL, filter_line, interleaved, write_boxed
from tests.support.spectra_files import mzml, mzxml, peaks_of, saved, scan, spectrum, term
from tppquant.extract.instrument import box_floors
from tppquant.pipeline.steps.load import load_spectra
from tppquant.spectra.boxes import join_cycles
from tppquant.spectra.scans import Scans

ODD, EVEN = [(400, 421), (440, 461)], [(420, 441), (460, 481)]
# 420.25 and 420.75 are in both scans, and dim in the box at whose edge they lie.
SEEN = {0: ([410, 420.25, 420.75, 430, 450], [1, 2, 0.5, 0.01, 5]), 1: ([420.25, 420.75, 430, 470], [0.5, 3, 4, 6])}
JOINED = ([410, 420.25, 420.75, 430, 450, 470], [1, 2, 3, 4, 5, 6])


def windows(boxes):
    listed = (f"<scanWindow>{term('MS:1000501', low)}{term('MS:1000500', high)}</scanWindow>" for low, high in boxes)
    return f"<scanWindowList>{''.join(listed)}</scanWindowList>"


def line(boxes, mode="SIM"):
    return term("MS:1000512", filter_line(boxes, mode))


def loaded(folder, layouts, stated=line, peaks=SEEN, prologue=""):
    run = [
        spectrum(at + 1, at, 1, peaks[at % len(peaks)], scan_terms=stated(boxes)) for at, boxes in enumerate(layouts)
    ]
    return load_spectra(saved(folder, mzml(*run, prologue=prologue)))


def series(peaks, seconds):
    count = np.array([len(mz) for mz, _ in peaks])
    mz, height = (np.concatenate(each).astype(float) for each in zip(*peaks, strict=True))
    limits, stops = (np.zeros(len(count)), np.full(len(count), np.inf)), np.cumsum(count)
    return Scans(
        np.array(seconds, float), np.arange(len(count)), *limits, stops - count, stops, mz, height.astype("f4")
    )


def recorded(layouts, seconds, mz, height_at):
    """A steady set of ions, as these scans show it."""
    inside = [np.array([any(low <= each <= high for low, high in boxes) for each in mz], bool) for boxes in layouts]
    peaks = [(mz[kept], height_at(time)[kept]) for kept, time in zip(inside, seconds, strict=True)]
    return join_cycles(series(peaks, seconds), list(map(tuple, layouts)))


FORMS = {
    "msconvert, SIM": lambda boxes: line(boxes) + windows(boxes),
    "msconvert, Full, and ThermoRawFileParser": lambda boxes: line(boxes, "Full") + windows([(400, 481)]),
    "the whole range listed first": lambda boxes: line([(400, 481), *boxes]) + windows([(400, 481), *boxes]),
    "windows alone": windows,
    "a scan for each box": lambda boxes: "</scan><scan>".join(windows([box]) for box in boxes),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("prologue", ["", "<!-- only the general reader takes a comment -->"])
def test_each_way_of_writing_boxes(tmp_path, form, prologue):
    found = loaded(tmp_path, [ODD, EVEN] * 3, FORMS[form], prologue=prologue)
    (scans,) = found.series
    assert scans.seconds.tolist() == [0.5, 2.5, 4.5] and scans.numbers.tolist() == [1, 3, 5]
    assert [peaks_of(scans, at) for at in range(3)] == [JOINED] * 3 and not found.notes


def test_the_filter_line_of_an_mzxml(tmp_path):
    lines = [f'filterLine="{filter_line(boxes)}"' for boxes in [ODD, EVEN] * 2]
    run = [scan(at + 1, at, 1, SEEN[at % 2], attributes=each) for at, each in enumerate(lines)]
    (scans,) = load_spectra(saved(tmp_path, mzxml(*run), "run.mzXML")).series
    assert [peaks_of(scans, at) for at in range(2)] == [JOINED] * 2


@pytest.mark.parametrize("stated", [windows, line, lambda boxes: line(boxes, "Full")])
def test_gas_phase_windows_and_tiled_sim_scans(tmp_path, stated):
    (scans,) = loaded(tmp_path, [[(400, 421)], [(420, 481)]] * 2, stated).series
    assert peaks_of(scans, 1) == ([410, 420.25, 420.75, 430, 470], [1, 2, 3, 4, 6])


@pytest.mark.parametrize(
    "layouts",
    [
        [[(400, 1200)], [(400, 600)], [(600, 800)]] * 3,
        [[(350, 1500)], [(400, 1600)]] * 3,
        [[(400, 600)]] * 4 + [[(600, 800)]] * 4,
        [[(400 + at / 7, 1200 - at / 3)] for at in range(9)],
        [[(400 + at / 7, 1200 - at / 3)] for at in range(20)] + [[(1190, 1300)]],
        [[(400, 600)], [(600, 800)]],
    ],
)
def test_full_scans_and_ranges_that_follow_one_another_stay_as_they_are(tmp_path, layouts):
    found = loaded(tmp_path, layouts, windows)
    assert found.series[0].seconds.tolist() == list(range(len(layouts))) and not found.notes
    assert peaks_of(found.series[0], 1) == SEEN[1]


def test_each_voltage_has_cycles_of_its_own(tmp_path):
    run = [
        spectrum(at + 1, at, 1, SEEN[at // 2 % 2], scan_terms=line([ODD, EVEN][at // 2 % 2]), volts=-45 - 20 * (at % 2))
        for at in range(8)
    ]
    found = load_spectra(saved(tmp_path, mzml(*run, spectrum(9, 8, 2, precursor=430, volts=-65))))
    assert [(each.faims_volts, each.seconds.tolist()) for each in found.series] == [(-45, [1, 5]), (-65, [2, 6])]
    assert found.index.series[-1] == 1 and peaks_of(found.series[1], 1) == JOINED


@pytest.mark.parametrize(
    ("order", "cycles", "note"),
    [
        ("BC ABC ABC A", [[3, 4, 5], [7, 8, 9]], ""),
        ("ABC AB ABC AC ABC BC ABC", [[0, 1, 2], [7, 8, 9], [14, 15, 16], [21, 22, 23]], "left out 6 MS1 scans"),
        ("ABAC ABAC ", [[1, 2, 3], [6, 7, 8]], ""),
    ],
)
def test_only_whole_cycles_are_joined(order, cycles, note):
    """A space is the time that the MS2 scans take."""
    layouts = [[(400 + 20 * "ABC".index(kind), 421 + 20 * "ABC".index(kind))] for kind in order if kind != " "]
    seconds = [at for at, kind in enumerate(order) if kind != " "]
    scans, said = recorded(layouts, seconds, np.array([410.0, 430, 450]), lambda _: np.ones(3))
    assert scans.seconds.tolist() == np.mean(cycles, axis=1).tolist()
    assert note in said and bool(note) == bool(said)


def test_ranges_in_no_fixed_cycle_are_named_as_the_cause():
    layouts = [[(400 + 50 * (at // 8 + at % 2), 420 + 50 * (at // 8 + at % 2))] for at in range(40)]
    scans, note = recorded(layouts, range(40), np.array([410.0]), lambda _: np.ones(1))
    assert len(scans.seconds) == 40 and "no fixed cycle" in note


@pytest.mark.parametrize("turns", [1, 2, 3, 4])
def test_boxes_that_the_file_does_not_state_are_named_as_the_cause(turns):
    rng = np.random.default_rng(0)
    drawn = [np.sort(rng.uniform(400, 1200, 200)) for _ in range(90)]
    peaks = [(own := mz[mz // 25 % turns == at % turns], np.ones(len(own))) for at, mz in enumerate(drawn)]
    assert ("does not state" in join_cycles(series(peaks, range(90)), [()] * 90)[1]) == (turns > 1)


@settings(max_examples=40, derandomize=True)
@given(st.integers(2, 4), st.integers(1, 12), st.sampled_from([0, 1, 3]), st.integers(0, 99))
def test_every_ion_counts_once_and_at_the_height_that_it_has_at_the_cycles_time(turns, boxes, overlap_mz, seed):
    rng = np.random.default_rng(seed)
    mz, apex = np.linspace(351, 1649, 300) + rng.uniform(0, 1, 300), rng.uniform(2, 6, 300)
    seconds = [1.5 * cycle + 0.3 * turn + rng.uniform(0, 0.1) for cycle in range(6) for turn in range(turns)]

    def height_at(time):
        return 1e6 * np.exp(-((time - apex) ** 2) / (2 * 3**2))

    scans = recorded(interleaved(turns, boxes, overlap_mz) * 6, seconds, mz, height_at)[0]
    for at in range(1, 5):
        assert peaks_of(scans, at) == (mz.tolist(), pytest.approx(height_at(scans.seconds[at]), rel=1e-4))


def test_gaps_and_edges_are_outside_the_boxes_and_empty_scans_do_no_harm():
    scans = recorded([ODD] * 3, range(3), np.array([]), lambda _: np.ones(0))[0]
    assert scans.box_of(np.array([399, 400.4, 400.6, 420.6, 430, 450, 470])).tolist() == [-1, -1, 0, -1, -1, 1, -1]


def test_each_box_has_its_own_floor():
    mz = np.arange(400.7, 480, 0.7)
    floor = np.where(mz < 440.5, 10, 100)
    scans = recorded([[(400, 441)], [(440, 481)]] * 3, range(6), mz, lambda _: floor * (1 + np.arange(len(mz)) % 5))[0]
    assert box_floors(scans, np.ones(3)).tolist() == [[10, 100]] * 3


def right_and_wrong(folder, layouts, **options):
    """How many PSMs are within a quarter of their true ratio, and how many miss their interval or bound too."""
    truth = write_boxed(folder, layouts, proteins=60, **options)
    psms = tppquant.quantify(folder / "interact.pep.xml", jobs=1).psms
    true = np.array([truth[name] for name in psms["spectrum"]])
    right = np.abs(np.log(psms["heavy_to_light"] / true)) <= np.log(1.25)
    return right.sum(), (~right & ((true < psms["ci_low"]) | (true > psms["ci_high"]))).sum()


@pytest.fixture(scope="module")
def in_full_scans(tmp_path_factory):
    return right_and_wrong(tmp_path_factory.mktemp("full"), FULL)


@pytest.mark.parametrize(
    ("layouts", "options", "share"),
    [
        (interleaved(3, 12), {}, 0.97),
        (interleaved(4, 1, overlap_mz=10), {}, 0.97),
        (interleaved(3, 12), {"edge_mz": 1.5}, 0.75),
        (interleaved(3, 12), {"floors": 10}, 0.75),
        (interleaved(3, 12)[:2], {}, 0.5),
    ],
    ids=["BoxCar", "gas-phase windows", "dim edges", "uneven floors", "a third is never recorded"],
)
def test_a_run_in_boxes_gives_nearly_the_ratios_of_its_full_scans(tmp_path, in_full_scans, layouts, options, share):
    right, wrong = right_and_wrong(tmp_path, layouts, **options)
    assert right >= share * in_full_scans[0] > 300
    assert wrong <= in_full_scans[1] + 0.02 * in_full_scans[0]
