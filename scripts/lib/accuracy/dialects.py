"""A search of two fractions in each program's dialect, against the ratios from its pepXML files."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from yardstick import SCENARIOS, simulate, write_run
from yardstick.dialects import DIALECTS, Fractions, gather_fractions, write_dialect

import tppquant
from tppquant.table import Table, stacked_tables

HEADER = ("Dialect", "PSMs", "Same run", "Same status, and ratio within 1%", "Findings")


def from_pepxml(fractions: Fractions, folder: Path, **options: object) -> Table:
    return stacked_tables([tppquant.quantify(folder / f"{run}.pep.xml", **options).psms for run in fractions.runs])


def same_result(found: Table, expected: Table) -> np.ndarray:
    close = np.isclose(found["heavy_to_light"], expected["heavy_to_light"], rtol=0.01, equal_nan=True)
    return close & (found["status"] == expected["status"])


def rows(seeds: list[int]) -> Iterator[list[str]]:
    with tempfile.TemporaryDirectory() as scratch:
        folder, sources = Path(scratch) / "search", {}
        folder.mkdir()
        for number, seed in enumerate([seeds[0], seeds[0] + 100], 1):
            sources[f"fraction {number}"] = source = Path(scratch) / str(number)
            write_run(simulate(replace(SCENARIOS["silac"], seed=seed)), source)
        fractions = gather_fractions(sources, folder)
        expected = from_pepxml(fractions, folder)
        for name in DIALECTS:
            found = tppquant.quantify(write_dialect(name, fractions, folder))
            shares = (found.psms["run"] == expected["run"]).mean(), same_result(found.psms, expected).mean()
            yield [name, f"{len(fractions.psms):,}", *(f"{share:.1%}" for share in shares), str(len(found.findings))]
