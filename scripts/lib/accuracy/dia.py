"""Ratios from DIA-NN's report of simulated multiplexed DIA runs, with no option."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from yardstick import Run, Scenario, simulate
from yardstick.dia import SPARSE, write_runs

import tppquant
from tppquant.results.proteins import Quantification

HEADER = ("Run", "Channels within 20%", "With a ratio", "Of those, twofold off", "Intervals hold")
_RATIOS = (0.2, 0.5, 1, 2, 5)
CASES = {
    "SILAC": Scenario("silac", _RATIOS, **SPARSE),
    "mTRAQ, three channels": Scenario("mtraq-triplex", _RATIOS, **SPARSE),
    "mTRAQ, with a tenfold carrier": Scenario("mtraq-triplex", _RATIOS, loads=(10, 1, 1), **SPARSE),
    "Dimethyl, five channels": Scenario("dimethyl-5plex", _RATIOS, proteins=200, **SPARSE),
}


def rows(seeds: list[int]) -> Iterator[list[str]]:
    """The means of the seeds, with the worst seed's first figure."""
    for name, scenario in CASES.items():
        scores = []
        for seed in seeds:
            with tempfile.TemporaryDirectory() as scratch:
                run, report = simulate(replace(scenario, seed=seed)), Path(scratch) / "report.parquet"
                write_runs([("run", run)], report)
                scores.append(score(run, tppquant.quantify(report)))
        first, *others = (f"{100 * share:.1f}" for share in np.mean(scores, axis=0))
        yield [name, f"{first} ({100 * min(scores)[0]:.1f})", *others]


def score(run: Run, result: Quantification) -> tuple[float, float, float, float]:
    """The shares of `HEADER`, for each later channel over the first. No ratio is a miss."""
    psms, (first, *between, _) = result.psms, result.channels
    place = {sequence: at for at, sequence in enumerate(run.sample.sequences)}
    true = run.sample.ratio[1:, [place[sequence] for sequence in psms["peptide"]]]
    names = [[f"{channel}_to_{first}{end}" for end in ("", "_ci_low", "_ci_high")] for channel in between]
    names.append(["heavy_to_light", "ci_low", "ci_high"])
    ratio, low, high = np.array([[psms[name] for name in each] for each in names]).transpose(1, 0, 2)
    off, given = np.abs(np.log(ratio / true)), np.isfinite(ratio)
    holds = (low <= true) & (true <= high)
    return (off < np.log(1.2)).mean(), given.mean(), (off > np.log(2))[given].mean(), holds[given].mean()
