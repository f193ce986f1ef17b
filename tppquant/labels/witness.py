"""Lets the spectra decide what a search's masses leave open: the true partner of a peptide elutes with it."""

from collections.abc import Callable, Sequence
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


# Looks for the partners of these PSMs under this label. None if there are no spectra to look in.
Witness = Callable[[Identifications, Label], Partners | None]


def best_fitting(witness: Witness, psms: Identifications, labels: Sequence[Label]) -> tuple[Label, Partners] | None:
    """The label that pairs the most ions, if the spectra confirm any. One that claims ions in vain loses by it."""
    found = [(label, seen) for label in labels if (seen := witness(psms, label)) and seen.confirm(0.25)]
    return max(found, key=lambda each: each[1].beyond_chance - 0.1 * each[1].strong, default=None)


def clearly_better(challenger: Partners | None, holder: Partners | None) -> bool:
    if challenger is None or holder is None or not challenger.confirm(0.1):
        return False
    return challenger.beyond_chance > _CLEARLY_MORE * holder.beyond_chance + _FEW_IONS
