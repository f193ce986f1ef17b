"""Numbers in words, for the summary and the report alike."""

from collections.abc import Callable, Sequence

SIGNIFICANT_Q = 0.05  # under which a protein is said to have changed


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def first_few(texts: Sequence[str], most: int) -> str:
    """Such as "a, b and 3 more"."""
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def span(values: Sequence[float], show: Callable[[float], str]) -> str:
    """Such as "2.1 to 3.4", or one number if both ends read the same."""
    return " to ".join(dict.fromkeys(show(value) for value in (min(values), max(values))))


def in_lines(mistakes: Sequence[str], most: int = 10) -> str:
    """For one error message that names them all."""
    more = len(mistakes) - most
    return "\n  ".join([*mistakes[:most], *[f"and {more} more"] * (more > 0)])


def three_digits(value: float) -> str:
    """With its trailing zeros, and without an exponent from 0.0001 up."""
    return f"{float(f'{value:.3g}'):.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


def earlier_or_later(seconds_earlier: float) -> str:
    return f"{abs(seconds_earlier):.2f} s {'later' if seconds_earlier < 0 else 'earlier'}"
