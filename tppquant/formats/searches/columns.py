"""Columns of `Identifications` from what a search writes: its places in proteins and peptides, and spectra's names."""

from collections.abc import Callable, Hashable, Iterable
from functools import cache, partial
from itertools import repeat
from typing import Any, TypeVar

import numpy as np

from tppquant.formats.find import run_name
from tppquant.formats.scores import read_localisation
from tppquant.formats.titles import scan_in
from tppquant.table import numbered, rank_in_group

Key = TypeVar("Key", bound=Hashable)


def for_each_distinct(function: Callable[[Key], Any], keys: Iterable[Key]) -> np.ndarray:
    """The function's value for each key, computed once."""
    return np.fromiter(map(cache(function), keys), object)


def starts_of(start: np.ndarray) -> np.ndarray:
    """From a column with each peptide's position in its first protein."""
    whole = np.where((start >= 1) & (start == np.floor(start)), start, 0).astype(np.int64)
    return for_each_distinct(lambda position: (position,) if position else (), whole.tolist())


def localisations(columns: list[tuple[str, np.ndarray]], shift_of: Callable[[str], float], rows: int) -> np.ndarray:
    """From columns of probabilities, whose names give the modifications' shifts."""
    found = np.fromiter(repeat((), rows), object, rows)
    for name, texts in columns:
        filled = texts != ""
        found[filled] += for_each_distinct(partial(read_localisation, shift_da=shift_of(name)), texts[filled])
    return found


def scans_and_ids(texts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each text's scan, and the text itself unless it is only a number."""
    distinct = {text: (scan_in(text), text if "=" in text or not text[:1].isdigit() else "") for text in set(texts)}
    scans, ids = zip(*map(distinct.__getitem__, texts), strict=True) if distinct else ((), ())
    return np.array(scans, np.int64), np.array(ids, object)


def spectrum_names(files: np.ndarray, scan: np.ndarray, charge: np.ndarray, otherwise: np.ndarray) -> list[str]:
    """As a pepXML has them, so that tables and rejections from either match. Without a scan, `otherwise` says which."""
    runs = {file: run_name(file) for file in set(files)}
    rows = zip(map(runs.__getitem__, files), scan.tolist(), charge.astype(int).tolist(), otherwise, strict=True)
    padded = cache(lambda at: f"{at:05}.{at:05}")
    return [f"{run}.{padded(at)}.{z}" if at > 0 else f"{run} {other}" for run, at, z, other in rows]


def with_ranks(names: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """The further peptides of one `spectrum` and charge are set apart as MSFragger does it, so that each has a name."""
    rank = rank_in_group(numbered(zip(names, spectrum.tolist(), strict=True)))
    names = names.copy()
    for row in np.flatnonzero(rank).tolist():
        names[row] += f"_rank{rank[row] + 1}"
    return names
