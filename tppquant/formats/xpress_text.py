"""What the pepXML and protXML writers share: names, the time, and numbers as XPRESS's readers expect them."""

from datetime import datetime
from math import floor, log10

OWN_ANALYSIS = "tppquant"
FORMAT_VERSION = 1  # of our own blocks; raised when a reader of the last one would misread them
PROTON_DA = 1.00727646688


def now() -> str:
    """Local time without a zone, as TPP writes it."""
    return datetime.now().isoformat(timespec="seconds")


def decimal(value: float, digits: int) -> str:
    """`digits` significant digits and at least two decimals, never with an exponent, which xs:decimal forbids."""
    decimals = digits - 1 - floor(log10(value)) if value > 0 else 2
    return "%.*f" % (decimals if decimals > 2 else 2, value)  # noqa: UP031 (twice as fast as a nested format)
