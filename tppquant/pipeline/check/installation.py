"""Runs the built-in case through everything that has a kernel."""

import platform
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from pathlib import Path

import numpy as np

from tppquant import __version__
from tppquant.parallel.kernel_cache import folder_in_use
from tppquant.parallel.workers import Workers
from tppquant.pipeline.check.case import PEPTIDES, write_case

TOLERANCE = 0.05  # of a ratio; pairs are fitted with a typical composition, which costs up to half of this
_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "lxml", "pyteomics", "loky", "distributed", "matplotlib")


@dataclass(frozen=True)
class Installation:
    """What `check_installation` found."""

    errors: dict[str, float]  # for each trial, the furthest that a ratio is off, as a share; infinite if one is missing
    cache_folder: Path | None  # where the compiled code is; None if it could not be kept

    @property
    def failed(self) -> list[str]:
        return [trial for trial, error in self.errors.items() if not error <= TOLERANCE]


def versions() -> dict[str, str]:
    """Of tppquant, Python, the system and those libraries that are installed."""
    found = {"tppquant": __version__, "Python": platform.python_version(), "system": platform.platform()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def check_installation(*, jobs: int | None = None) -> Installation:
    """Compile all of tppquant's code, and measure a tiny built-in run whose ratios are known.

    Parameters
    ----------
    jobs
        How many cores to use; all by default.

    Returns
    -------
    Installation
        The `errors` of the trials, those that `failed`, and the `cache_folder`.
    """
    trials: dict[str, Callable[[], float]] = {
        "centroid spectra": partial(_identified, profile=False),
        "pairs without identifications": _unidentified,
        "profile spectra": partial(_identified, profile=True),
        "numpress": _numpress,
    }
    errors = dict(zip(trials, Workers(jobs).all(list(trials.values())), strict=True))
    return Installation(errors, folder_in_use())


def _identified(profile: bool) -> float:
    from tppquant.pipeline.quantify import run

    with tempfile.TemporaryDirectory() as folder:
        result = run(write_case(Path(folder), profile)[0], out=Path(folder) / "results", jobs=1)
    return _furthest(result.psms["heavy_to_light"], np.array([peptide.heavy_to_light for peptide in PEPTIDES]))


def _unidentified() -> float:
    from tppquant.pipeline.pairs import find_pairs

    with tempfile.TemporaryDirectory() as folder:
        pairs = find_pairs(write_case(Path(folder), False)[1], label="silac", max_q_value=1, jobs=1).pairs
    found = [pairs["heavy_to_light"][np.abs(pairs["mass_da"] - each.light.mass_da) < 0.01] for each in PEPTIDES]
    ratios = np.array([each[0] if len(each) else np.nan for each in found])
    return _furthest(ratios, np.array([peptide.heavy_to_light for peptide in PEPTIDES]))


def _numpress() -> float:
    from tppquant.formats.spectra.numpress import decode_numpress

    # Each count is its number of leading zero digits, and then its other hexadecimal digits from the lowest up.
    counts = decode_numpress(bytes.fromhex("756460"), "pic", 2)
    return np.inf if counts is None else _furthest(counts, np.array([5, 100]))


def _furthest(found: np.ndarray, expected: np.ndarray) -> float:
    return float(np.nan_to_num(np.abs(found / expected - 1), nan=np.inf).max())
