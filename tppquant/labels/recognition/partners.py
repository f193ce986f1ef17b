"""Lets the spectra decide what a search's masses leave open: the true partner of a peptide elutes with it."""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple

from tppquant.identifications.table import Identifications
from tppquant.labels.label import Label

_FEW_IONS = 5
_CLEARLY_MORE = 1.1


class Partners(NamedTuple):
    """Counts of strong identified ions."""

    strong: int
    paired: int  # with an ion where the label puts another channel, eluting with them
    by_chance: int  # with one at a mass that no label gives

    @property
    def beyond_chance(self) -> int:
        return self.paired - self.by_chance

    def confirm(self, least_share: float) -> bool:
        needed = max(least_share * self.strong, 3.5 * sqrt(self.by_chance + 1))
        return self.strong >= _FEW_IONS and self.beyond_chance >= needed


# Counts the co-eluting partners that this label gives these PSMs. None if there are no spectra to look in.
PartnerCounter = Callable[[Identifications, Label], Partners | None]


def no_spectra(psms: Identifications, label: Label) -> None:
    """The `PartnerCounter` of a search that is read alone."""


def clearly_better(challenger: Partners | None, holder: Partners | None) -> bool:
    if challenger is None or holder is None or not challenger.confirm(0.1):
        return False
    return challenger.beyond_chance > _CLEARLY_MORE * holder.beyond_chance + _FEW_IONS
