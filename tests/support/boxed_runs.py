"""A simulated run as an instrument would record it in boxes, and the same run in full scans."""

from dataclasses import replace
from functools import cache

import numpy as np
from yardstick import SCENARIOS, simulate
from yardstick.chemistry import LABELS, PROTON
from yardstick.identifications import pepxml_lines
from yardstick.runs import Query
from yardstick.scenarios import NOISE_FLOOR, SMALL

from tests.support.spectra_files import mzml, saved, spectrum, term

FULL = [[(350.0, 1650.0)]]


def interleaved(scans, boxes, overlap_mz=1.0):
    """The boxes of each scan of a cycle. As in BoxCar they widen with m/z."""
    edges = np.geomspace(350, 1650, scans * boxes + 1).round(1).tolist()
    every = [(edges[at] - overlap_mz / 2, edges[at + 1] + overlap_mz / 2) for at in range(scans * boxes)]
    return [every[turn::scans] for turn in range(scans)]


def filter_line(boxes, mode="SIM"):
    ranges = ", ".join(f"{low:.4f}-{high:.4f}" for low, high in boxes)
    return f"FTMS + c NSI {mode}{' msx' * (len(boxes) > 1)} ms [{ranges}]"


@cache
def _finely(name, step_seconds, changes):
    return simulate(replace(SCENARIOS[name], **SMALL | dict(changes), cycle_seconds=step_seconds))


def write_boxed(folder, layouts, steps=4, step_seconds=0.3, edge_mz=0.5, floors=1.0, name="silac", **changes):
    """Returns each PSM's true ratio, by its spectrum's name.

    A cycle has so many `steps`, of which the first are its MS1 scans, each at a time of its own. Transmission rises
    from nothing over `edge_mz`. Every second box loses the peaks under so many `floors`, as if filled more briefly.
    """
    run, spectra, queries = _finely(name, step_seconds, tuple(changes.items())), [], []
    lows = sorted(low for boxes in layouts for low, _ in boxes)
    for step, seconds in enumerate(run.times):
        if step % steps < len(layouts):
            boxes, peaks = layouts[step % steps], slice(run.starts[step], run.starts[step + 1])
            mz, height = run.mz[peaks], np.zeros(peaks.stop - peaks.start)
            for low, high in boxes:
                passed = run.intensity[peaks] * np.clip(np.minimum(mz - low, high - mz) / edge_mz, 0, 1)
                height += passed * (passed > NOISE_FLOOR * floors ** (lows.index(low) % 2))
            line = term("MS:1000512", filter_line(boxes))
            spectra.append(
                spectrum(len(spectra) + 1, seconds, 1, (mz[height > 0], height[height > 0]), scan_terms=line)
            )
        for match in (match for match in run.matches if match.cycle == step):
            spectra.append(spectrum(len(spectra) + 1, seconds, 2, precursor=match.mass / match.charge + PROTON))
            queries.append(Query("run", len(spectra), seconds, match))
    folder.mkdir(exist_ok=True)
    saved(folder, mzml(*spectra))
    saved(folder, "\n".join(pepxml_lines(LABELS[run.scenario.label], queries, "run")), "interact.pep.xml")
    return {query.name: query.match.ratios[-1] for query in queries}
