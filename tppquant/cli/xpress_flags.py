"""XPressPeptideParser's flags, as the `Settings` that their users intend."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tppquant.errors import TppquantError
from tppquant.settings import Settings, XpressStyle

_DEFAULT_SCANS = 5
_METABOLIC = {"M": "n15", "N": "n15", "O": "c13", "P": "c13"}


@dataclass(frozen=True)
class PeptideFlags:
    settings: Settings
    style: XpressStyle
    spectra_dirs: tuple[Path, ...]


def parse_flags(words: Sequence[str]) -> PeptideFlags:
    """Only the letter after the dash selects a flag. Unknown flags and stray words are ignored, as XPRESS does."""
    flags = [(word[1], word[2:]) for word in words if word.startswith("-") and len(word) > 1]
    last = dict(flags)
    given: dict[str, Any] = {"label": _label(flags), "separate_elution": "b" in last}
    if "m" in last:
        name, usual = ("max_ppm", "-m10") if "a" in last else ("max_mz", "-m0.05")
        given[name] = _number("m", last["m"], 1e-9, math.inf, usual)
    if "c" in last and "l" not in last:
        given["min_scans"] = max(1, int(_number("c", last["c"], 0, 1e6, "-c5")))
    if "p" in last:
        given["min_isotopes"] = 1 + int(_number("p", last["p"], 0, 9, "-p2"))
    if "q" in last:
        given["min_probability"] = _number("q", last["q"], 0, 1, "-q0.9")
    if (window := _latest(flags, "fF")) and "b" not in last:
        given["scans"] = int(_number(window, last[window] or str(_DEFAULT_SCANS), 0, 1e6, f"-{window}5"))
        given["scans_around"] = "psm" if window == "f" else "apex"
    held = _latest(flags, "LH")
    style = XpressStyle(
        held_at_one="light" if held == "L" else "heavy" if held == "H" else "larger", intensities="i" in last
    )
    return PeptideFlags(Settings(**given), style, (Path(last["d"]),) if last.get("d") else ())


def _latest(flags: list[tuple[str, str]], letters: str) -> str:
    return next((letter for letter, _ in reversed(flags) if letter in letters), "")


def _label(flags: list[tuple[str, str]]) -> str | None:
    shifts: dict[str, str] = {}
    for value in (value for letter, value in flags if letter == "n"):
        sites, comma, mass = value.partition(",")
        if not (sites.isalpha() and comma):
            raise TppquantError(f"-n{value}: expected sites, a comma and a mass, as in -nK,8.0142")
        _number(f"n{sites},", mass, -math.inf, math.inf, "-nK,8.0142")
        # The mass stays text: its number of decimals says how far it may have been rounded.
        shifts |= {site if site in "nc" else site.upper(): mass for site in sites}
    if _latest(flags, "l"):
        return "none"
    if metabolic := _latest(flags, "".join(_METABOLIC)):
        return _METABOLIC[metabolic]
    return ",".join(f"{site}={mass}" for site, mass in shifts.items() if float(mass)) or None


def _number(flag: str, text: str, lowest: float, highest: float, example: str) -> float:
    try:
        value = float(text)
    except ValueError:
        raise TppquantError(f"-{flag}{text}: expected a number joined to the flag, as in {example}") from None
    if not (math.isfinite(value) and lowest <= value <= highest):
        raise TppquantError(f"-{flag}{text}: the number is out of range; a usual one is {example}")
    return value
