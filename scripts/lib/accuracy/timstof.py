"""Ratios from simulated timsTOF runs with no option, and from partners spiked into a real frame."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from yardstick import TIMS_SCENARIOS, Scenario, Tims, simulate, write_run
from yardstick.bruker import Instrument
from yardstick.scores import true_psm_ratios

import tppquant
from tppquant.table import Table

from .real_frame import RATIOS, Spiked, spike

_FIGURES = ("Within 20%", "With a ratio", "Of those, twofold off", "Intervals hold")
HEADER, REAL_HEADER = ("Run", *_FIGURES), ("Heavy over light", "Peptides", *_FIGURES)
_SILAC = TIMS_SCENARIOS["timstof"]
CASES: dict[str, tuple[Scenario, Instrument | None]] = {
    "SILAC": (_SILAC, None),
    "Dimethyl": (TIMS_SCENARIOS["timstof-dimethyl"], None),
    "SILAC, at the real background": (TIMS_SCENARIOS["timstof-dense"], Instrument()),
    "SILAC, with no mobility in the search": (replace(_SILAC, tims=Tims(search_states_mobility=False)), None),
    "SILAC, from a `.d` of unknown calibration": (_SILAC, Instrument(known_calibration=False)),
}


def rows(seeds: list[int]) -> Iterator[list[str]]:
    """The means of the seeds."""
    for name, (scenario, instrument) in CASES.items():
        scores = []
        for seed in seeds:
            with tempfile.TemporaryDirectory() as scratch:
                write_run(simulate(replace(scenario, seed=seed)), Path(scratch), instrument)
                psms, truth = tppquant.quantify(Path(scratch) / "interact.pep.xml").psms, true_psm_ratios(Path(scratch))
            scores.append(score(psms, np.array([truth.get(name, np.nan) for name in psms["spectrum"]])))
        yield [name, *(f"{100 * share:.1f}" for share in np.mean(scores, axis=0))]


def score(psms: Table, true: np.ndarray) -> tuple[float, float, float, float]:
    """The shares of `_FIGURES`, among the PSMs that have a true ratio. No ratio is a miss."""
    ratio, low, high = (psms[name][true > 0] for name in ("heavy_to_light", "ci_low", "ci_high"))
    true = true[true > 0]
    off, given, holds = np.abs(np.log(ratio / true)), np.isfinite(ratio), (low <= true) & (true <= high)
    return (off < np.log(1.2)).mean(), given.mean(), (off > np.log(2))[given].mean(), holds[given].mean()


def measure_spiked(real: Path, seed: int, with_mobility: bool = True) -> tuple[Spiked, Table]:
    with tempfile.TemporaryDirectory() as scratch:
        spiked = spike(real, Path(scratch), seed, with_mobility)
        return spiked, tppquant.quantify(spiked.table, settings=tppquant.Settings(label="silac")).psms


def real_rows(real: Path, seeds: list[int]) -> Iterator[list[str]]:
    runs = [measure_spiked(real, seed) for seed in seeds]
    true = np.concatenate([spiked.ratio for spiked, _ in runs])
    psms = {name: np.concatenate([own[name] for _, own in runs]) for name in ("heavy_to_light", "ci_low", "ci_high")}
    for ratio in sorted(filter(None, RATIOS)):
        figures = score(psms, np.where(true == ratio, true, 0))
        yield [f"{ratio:g}", str(np.sum(true == ratio)), *(f"{100 * share:.1f}" for share in figures)]
    given = np.isfinite(psms["heavy_to_light"][true == 0])
    yield ["No partner", str(len(given)), "", f"{100 * given.mean():.1f}", "", ""]
