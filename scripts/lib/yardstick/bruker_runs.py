"""A simulated timsTOF run, as the instrument's own folder."""

from collections import defaultdict
from collections.abc import Iterator
from math import isnan
from pathlib import Path

from .bruker import Frame, Instrument, Precursor, write_timstof
from .chemistry import PROTON
from .frames import sample_mz, scan_mobilities
from .runs import Match, Query, Run


def write_dda(run: Run, folder: Path, instrument: Instrument) -> list[Query]:
    """The queries count the precursors, as MSFragger does."""
    assert run.frames
    frames, tims, queries = run.frames, run.frames.tims, list[Query]()
    by_cycle: dict[int, list[Match]] = defaultdict(list)
    for match in run.matches:
        by_cycle[match.cycle].append(match)

    def recorded() -> Iterator[Frame]:
        for cycle, frame in enumerate(frames):
            picked = []
            for match in by_cycle[cycle]:
                queries.append(Query(folder.stem, len(queries) + 1, frame.seconds, match))
                mobility = 1.0 if isnan(match.mobility) else match.mobility
                picked.append(Precursor(match.mass / match.charge + PROTON, mobility, match.charge))
            mobilities = scan_mobilities(tims)[frame.scan]
            yield Frame(frame.seconds, sample_mz(tims, frame.sample), frame.counts, mobilities, picked)

    write_timstof(folder, recorded(), instrument=instrument)
    return queries
