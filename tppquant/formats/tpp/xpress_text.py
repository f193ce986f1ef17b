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
# XPRESS's (light/heavy, heavy/light) means for a protein of which no PSM has both partners.
ONE_SIDED_MEANS = {LIGHT_ONLY: ("999.00", "0.00"), HEAVY_ONLY: ("0.00", "999.")}


def now() -> str:
    """Local time without a zone, as TPP writes it."""
    return datetime.now().isoformat(timespec="seconds")


def decimals(values: np.ndarray, digits: int) -> np.ndarray:
    """How many decimals give `digits` significant digits; at least XPRESS's two."""
    return np.maximum(digits - 1 - np.floor(np.log10(values)), 2).astype(np.int64)


def decimal(value: float, digits: int) -> str:
    """Never with an exponent, which xs:decimal forbids."""
    return f"{value:.{max(digits - 1 - floor(log10(value)), 2) if value > 0 else 2}f}"


def decimal_rounded_up(value: float, digits: int) -> str:
    """For an error, which must not shrink."""
    text = decimal(value, digits)
    places = len(text.partition(".")[2])
    return text if float(text) >= value else f"{float(text) + 10**-places:.{places}f}"
