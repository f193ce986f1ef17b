"""What the pepXML and protXML writers share: names, the time, and numbers as XPRESS's readers expect them."""

from datetime import datetime
from math import floor, log10

import numpy as np

from tppquant.status import Status

OWN_ANALYSIS = "tppquant"
FORMAT_VERSION = 1  # of our own blocks; raised when a reader of the last one would misread them
# The statuses that XPRESS's element can tell apart.
QUANTIFIED, LIGHT_ONLY, HEAVY_ONLY, UNKNOWN = (status.text for status in list(Status)[:4])
MEASURED = frozenset((QUANTIFIED, LIGHT_ONLY, HEAVY_ONLY))


def now() -> str:
    """Local time without a zone, as TPP writes it."""
    return datetime.now().isoformat(timespec="seconds")


def decimals(values: np.ndarray, digits: int) -> np.ndarray:
    """How many decimals give `digits` significant digits; at least XPRESS's two."""
    return np.maximum(digits - 1 - np.floor(np.log10(values)), 2).astype(np.int64)


def decimal(value: float, digits: int) -> str:
    """Never with an exponent, which xs:decimal forbids."""
    return f"{value:.{max(digits - 1 - floor(log10(value)), 2) if value > 0 else 2}f}"
