"""How the tables name a spectrum, and how we do where they give it no name."""

import re
from functools import cache

import numpy as np

from tppquant.formats.find import run_name

# TPP's form, which MGF titles often begin with: the run, the first and last scan, and the charge.
TPP_NAME = re.compile(r"(.*?)\.(\d{1,15})\.\d+(?:\.\d*)?(?:_rank\d+|_\d+|\.dta)?(?=$|\s)")
_SCAN = re.compile(r"(?i)(?:^(?=\d+(?:[.,]0{1,2})?$)|\b(?:scans?(?:Id)?|^spectrum)\s*[=:]\s*\"?)(\d{1,15})\b")


def scan_in(text: str) -> int:
    """The scan that a native id, a title or a plain number names, or 0."""
    if found := _SCAN.search(text[-1000:]):
        return int(found[1])
    return int(found[2]) if (found := TPP_NAME.match(text[:1000])) else 0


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
