"""What the XPRESS blocks say beyond the ratios themselves."""

from dataclasses import dataclass
from typing import Literal

from tppquant.settings import Settings


@dataclass(frozen=True, kw_only=True)
class XpressStyle:
    """XPRESS's choices that change only how results are written."""

    held_at_one: Literal["larger", "light", "heavy"] = "larger"  # in the texts `ratio` and `heavy2light_ratio`
    intensities: bool = False  # add the apex attributes


@dataclass(frozen=True, kw_only=True)
class PeptideAnalysis:
    """How a pepXML's PSMs were measured."""

    label: str
    channels: tuple[str, ...]  # a single one is label-free work
    # The heavy minus the light mass of `settings.pair`, by site: a residue, "n" or "c"; or per atom, "N15" or "C13".
    shifts_da: dict[str, float]
    method: str
    tolerance_ppm: float  # the widest of any run
    settings: Settings
