"""What makes a `Settings` valid, whether it came from a file or from a caller."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, Literal, get_args, get_origin, get_type_hints

from tppquant.errors import TppquantError
from tppquant.settings import Settings

METHOD_SETTINGS = {"integrate": "quadratic", "incorporation": "poisson"}  # settings that only one method uses
_PAIRS = (("heavy", "light"), ("medium", "light"), ("heavy", "medium"))
_SWITCH = (lambda value: isinstance(value, bool), "true or false")


def _number(low: float, high: float = math.inf, kind: type = Real) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, kind) and not isinstance(value, bool) and low <= value <= high  # type: ignore[operator]


def _two_shares(value: Any) -> bool:
    return isinstance(value, tuple) and len(value) == 2 and all(map(_number(0.05, 1), value))


_RULES: dict[str, tuple[Callable[[Any], bool], str]] = {
    "label": (lambda value: isinstance(value, str), "text"),
    "pair": (_PAIRS.__contains__, "one of " + ", ".join(map(str, _PAIRS))),
    "scans": (_number(0, 10_000, Integral), "a whole number from 0 to 10000"),
    "ppm": (_number(0.01, 5000), "a number from 0.01 to 5000"),
    "max_ppm": (_number(1e-9), "a number over 0"),
    "max_mz": (_number(1e-9), "a number over 0"),
    "min_probability": (_number(0, 1), "a number from 0 to 1"),
    "min_scans": (_number(0, kind=Integral), "a whole number"),
    "min_isotopes": (_number(0, kind=Integral), "a whole number"),
    "pool_charges": _SWITCH,
    "separate_elution": _SWITCH,
    "incorporation_k_r": (_two_shares, "two numbers from 0.05 to 1"),
}


def check_settings(settings: Settings, source: str = "settings") -> None:
    """Raise TppquantError for the first value that is not allowed."""
    for name, hint in get_type_hints(Settings).items():
        value, choices = getattr(settings, name), get_args(hint)
        if value is None and type(None) in choices:
            continue
        listed = (choices.__contains__, f"one of {', '.join(map(str, choices))}")
        rule = listed if get_origin(hint) is Literal else _RULES.get(name)
        if rule and not rule[0](value):
            raise TppquantError(f"{source}: {name} must be {rule[1]}, not {value!r}")
