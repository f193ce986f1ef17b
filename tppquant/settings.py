"""Every choice that can change a result, in one frozen object."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from numbers import Integral, Real
from typing import Any, Literal, get_args, get_origin, get_type_hints

from tppquant.errors import TppquantError

CHANNELS = ("light", "medium", "heavy")  # of a label with up to three; more take the names of the search or the reagent
FEW_CHANNELS = len(CHANNELS)  # a label with more is a multiplex
USUAL_MAX_Q = 0.01
Method = Literal["auto", "envelope", "quadratic", "poisson", "sum"]
Integration = Literal["sum", "weighted", "regression"]
Normalisation = Literal["median", "intensity", "proteins", "none"]
Quantity = Literal["area", "height"]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What to measure and how. `None` means: take it from the search, or estimate it from the run."""

    label: str | None = None  # a name, masses such as "K=8.0142,R=10.0083", or "none" for label-free
    pair: tuple[str, str] = ("heavy", "light")  # the channels reported as heavy and light
    method: Method = "auto"
    scans: int | None = None  # MS1 scans on each side; None follows the elution
    scans_around: Literal["psm", "apex"] = "psm"
    integrate: Integration = "sum"
    ppm: float | None = None  # the tolerance, instead of the estimated one
    max_ppm: float | None = None  # upper bounds on the estimated tolerance
    max_mz: float | None = None
    min_probability: float = 0.5
    max_q: float | None = None  # of a PSM; None is `USUAL_MAX_Q`, unless only probabilities are there to go by
    min_localisation: float = 0.75  # the probability from which a modification's place is taken as sure
    min_scans: int = 3  # with signal from the identified channel
    min_isotopes: int = 1  # peaks of each channel that are read however weak they are predicted to be
    pool_charges: bool = True  # the envelope method gives all charge states of a peak one ratio
    separate_elution: bool = False  # expect partners to elute well apart even without deuterium
    # "off" leaves SILAC's ratios uncorrected. The last two are for 18O and the poisson method.
    incorporation: Literal["free", "off", "filtered", "predetermined"] = "free"
    incorporation_k_r: tuple[float, float] | None = None  # the predetermined values
    enrichment: float | None = None  # the share of the label's atoms that are heavy, instead of the estimated one
    # Instead of the estimated ones: ("K", 0.97), ("medium:R", 0.95), ("heavy", 0.98), ("K+8.0142", 0.97) or ("", 0.97)
    # for all. The ends of a 95% interval may follow a share.
    stated_incorporation: tuple[tuple[Any, ...], ...] = ()
    alone: bool = False  # the runs are of one labelled sample alone, and get the label check whatever they look like
    decoy_prefix: str = ""  # of decoy proteins' names, beside the usual marks and those that the search declares
    decoy_suffix: str = ""
    reference_channel: str | None = None  # of more than three, the one that ratios are to; by default the lightest


@dataclass(frozen=True, kw_only=True)
class StudySettings:
    """The choices that a comparison adds to `Settings`."""

    contrasts: tuple[tuple[str, str], ...] = ()  # (numerator, denominator); none means each condition over the first
    normalise: Normalisation = "median"
    normalise_on: tuple[str, ...] = ()  # names or accessions of proteins that are known not to change
    quantity: Quantity = "area"
    transfer: bool = True  # measure a peptide in the runs that did not identify it
    transfer_fdr: float = 0.01
    blocks: tuple[str, ...] = ()  # columns of the design, such as patient or batch, to fit beside its `block`
    keep_offset: bool = False  # normalise enriched runs as their whole-proteome ones, and not on their own sites


@dataclass(frozen=True, kw_only=True)
class TurnoverSettings:
    """The choices that a time series adds to `Settings`."""

    new: Literal["heavy", "light"] = "heavy"  # which of `Settings.pair` is the protein that was made since time 0
    doubling_hours: float | tuple[tuple[str, float], ...] | None = None  # of the cells; or (condition, hours) for each
    correct_recycling: bool = True
    reference: str | None = None  # the channel of a triplex that holds one constant sample, added to every time point


@dataclass(frozen=True, kw_only=True)
class XpressStyle:
    """XPRESS's choices that change only how results are written."""

    held_at_one: Literal["larger", "light", "heavy"] = "larger"  # in the texts `ratio` and `heavy2light_ratio`
    intensities: bool = False  # add the apex attributes


METHOD_SETTINGS = {"integrate": "quadratic", "incorporation": "poisson"}  # settings that only one method uses
_PAIRS = [(top, bottom) for bottom, top in combinations(CHANNELS, 2)]
_SWITCH = (lambda value: isinstance(value, bool), "true or false")
_TEXT = (lambda value: isinstance(value, str), "text")


def _number(low: float, high: float = math.inf, kind: type = Real) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, kind) and not isinstance(value, bool) and low <= value <= high  # type: ignore[operator]


def _pair(value: Any) -> bool:
    """Other names than the usual three are held against the label once that is known."""
    if not (isinstance(value, tuple) and [type(name) for name in value] == [str, str] and all(value)):
        return False
    return value in _PAIRS if {*value} <= {*CHANNELS} else value[0] != value[1]


def _two_shares(value: Any) -> bool:
    return isinstance(value, tuple) and len(value) == 2 and all(map(_number(0.05, 1), value))


def _stated(entry: Any) -> bool:
    if not (isinstance(entry, tuple) and len(entry) in (2, 4) and isinstance(entry[0], str)):
        return False
    if not all(map(_number(0.01, 1), entry[1:])):
        return False
    return len(entry) == 2 or entry[2] <= entry[1] <= entry[3]


_RULES: dict[str, tuple[Callable[[Any], bool], str]] = {
    "label": _TEXT,
    "pair": (_pair, f"one of {', '.join(map(str, _PAIRS))}, or two of the label's own channels"),
    "reference_channel": _TEXT,
    "scans": (_number(0, 10_000, Integral), "a whole number from 0 to 10000"),
    "ppm": (_number(0.01, 5000), "a number from 0.01 to 5000"),
    "max_ppm": (_number(1e-9), "a number over 0"),
    "max_mz": (_number(1e-9), "a number over 0"),
    "min_probability": (_number(0, 1), "a number from 0 to 1"),
    "min_localisation": (_number(0, 1), "a number from 0 to 1"),
    "max_q": (_number(0, 1), "a number from 0 to 1"),
    "min_scans": (_number(0, kind=Integral), "a whole number"),
    "min_isotopes": (_number(0, kind=Integral), "a whole number"),
    "pool_charges": _SWITCH,
    "separate_elution": _SWITCH,
    "stated_incorporation": (
        lambda value: isinstance(value, tuple) and all(map(_stated, value)),
        'pairs of a name and a share from 0.01 to 1, such as (("K", 0.97), ("R", 0.95))',
    ),
    "alone": _SWITCH,
    "decoy_prefix": _TEXT,
    "decoy_suffix": _TEXT,
    "enrichment": (_number(0.05, 1), "a number from 0.05 to 1"),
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


def unused_settings(settings: Settings) -> list[str]:
    return [
        f"The setting {name}={getattr(settings, name)} has no effect: only the {method} method uses it."
        for name, method in METHOD_SETTINGS.items()
        if getattr(settings, name) not in (getattr(Settings, name), "off") and settings.method != method
    ]


def checked_study_settings(study: StudySettings) -> StudySettings:
    if isinstance(study.normalise_on, str):
        study = replace(study, normalise_on=(study.normalise_on,))
    if isinstance(study.blocks, str):
        study = replace(study, blocks=(study.blocks,))
    if not (isinstance(study.blocks, tuple | list) and all(isinstance(name, str) for name in study.blocks)):
        raise TppquantError("blocks must be names of the design's columns")
    if not isinstance(study.keep_offset, bool):
        raise TppquantError("keep_offset must be true or false")
    if study.normalise_on and study.normalise == "median":
        study = replace(study, normalise="proteins")
    for name, kind in (("normalise", Normalisation), ("quantity", Quantity)):
        if getattr(study, name) not in get_args(kind):
            raise TppquantError(f"{name} must be one of {', '.join(get_args(kind))}")
    if bool(study.normalise_on) != (study.normalise == "proteins"):
        raise TppquantError("normalising on proteins needs their names, and names need that normalisation")
    if not (isinstance(study.transfer_fdr, float) and 0 < study.transfer_fdr < 1):
        raise TppquantError("transfer_fdr must lie between 0 and 1")
    for pair in study.contrasts:
        if not isinstance(pair, tuple | list) or [type(name) for name in pair] != [str, str]:
            raise TppquantError("each contrast must be a pair of conditions, the numerator first")
    return study


def check_turnover_settings(chosen: TurnoverSettings) -> None:
    doubling, is_hours = chosen.doubling_hours, _number(0.01)
    listed = isinstance(doubling, tuple) and all(
        isinstance(each, tuple) and len(each) == 2 and isinstance(each[0], str) and is_hours(each[1])
        for each in doubling
    )
    if chosen.new not in ("heavy", "light"):
        raise TppquantError(f"new must be heavy or light, not {chosen.new!r}")
    if not (doubling is None or listed or is_hours(doubling)):
        raise TppquantError(f"doubling_hours must be a number over 0, or (condition, hours) pairs, not {doubling!r}")
    if chosen.reference not in (None, *CHANNELS):
        raise TppquantError(f"reference must be one of {', '.join(CHANNELS)}, not {chosen.reference!r}")
    if not isinstance(chosen.correct_recycling, bool):
        raise TppquantError(f"correct_recycling must be true or false, not {chosen.correct_recycling!r}")
