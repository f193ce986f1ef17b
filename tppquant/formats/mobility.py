"""What searches write for a precursor's ion mobility."""

import re
from math import nan

import numpy as np

_MOST = 100.0  # over any 1/K0 or drift time in ms, and under a peptide's cross section in Å²
_IN_TITLE = re.compile(r"1(?:/|%2[Ff])K0(?:=|%3[Dd])(\d(?:\.|%2[Ee])\d{1,20})")


def stated_mobility(values: np.ndarray) -> np.ndarray:
    """NaN for what else stands in such a column: 0 for none, a negative FAIMS voltage, or a cross section."""
    return np.where((values > 0) & (values < _MOST), values, nan)


def mobility_in_title(title: str) -> float:
    """As in Bruker's peak lists, whose titles Mascot escapes."""
    found = _IN_TITLE.search(title) if "K0" in title else None
    return float(re.sub("%2[Ee]", ".", found[1])) if found else nan
