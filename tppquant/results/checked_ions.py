"""The confidently identified ions of one run, which its checks are made on."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from tppquant.engine.measurement import MeasuredPsms
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.biological_forms import biological_forms
from tppquant.ratio.areas import Areas
from tppquant.table import Rows, first_of_each, numbered


@dataclass(frozen=True)
class CheckedIons(Rows):
    """A row for each peak, charge and identified channel, so that PSMs which share a measurement count once."""

    sequence: np.ndarray
    form: np.ndarray  # as `LabelledPsms.forms`
    protein: np.ndarray  # int64: equal for equal lists of proteins
    channel: np.ndarray  # the identified one
    sites: np.ndarray
    charge: np.ndarray
    seconds: np.ndarray
    areas: Areas

    @classmethod
    def of(cls, labelled: LabelledPsms, measured: MeasuredPsms) -> Self:
        psms, ions = labelled.psms, labelled.precursors
        rows = np.flatnonzero(ions.trusted & (labelled.status == 0) & (measured.peak >= 0))
        rows = rows[np.argsort(measured.seconds[rows], kind="stable")]
        rows = rows[first_of_each(measured.peak[rows], ions.charge[rows], ions.channel[rows])]
        return cls(
            psms.sequence[rows], labelled.forms[rows], numbered(psms.proteins[rows]), ions.channel[rows],
            labelled.sites[rows], ions.charge[rows], measured.seconds[rows], measured.areas.take(rows),
        )  # fmt: skip

    @cached_property
    def biological_form(self) -> np.ndarray:
        """Empty for a peptide that should have its protein's ratio."""
        return biological_forms(self.form.tolist(), self.channel.tolist())

    @property
    def present(self) -> np.ndarray:
        """(rows, channels)"""
        return (self.areas.area > 0) & (self.areas.status == 0)[:, None]

    @property
    def height(self) -> np.ndarray:
        """Of the tallest channel, which unlike a sum does not follow the ratio's error; 0 if there is none."""
        return np.nan_to_num(self.areas.height).max(axis=1)

    @property
    def alone(self) -> np.ndarray:
        """Only the identified channel is there, and the others were looked for."""
        own = self.present[np.arange(len(self)), self.channel]
        return np.asarray(own & ((self.areas.area == 0).sum(axis=1) == self.present.shape[1] - 1))

    @property
    def strong(self) -> np.ndarray:
        """The taller half of those that were measured."""
        measured = self.present.any(axis=1)
        return np.asarray(measured & (self.height >= (np.median(self.height[measured]) if measured.any() else 0)))

    def residues(self, letters: str) -> np.ndarray:
        """(rows, letters): whether the sequence has each."""
        width = max(map(len, self.sequence), default=1)
        codes = self.sequence.astype(f"U{width}").view(np.uint32).reshape(len(self), width)
        return np.column_stack([(codes == ord(letter)).any(axis=1) for letter in letters])


class PartialLabel(NamedTuple):
    """Of a sample that was run alone, or a pulse: each site is labelled by chance, so ratios depend on the sites."""

    residues: str  # the labelled ones
    converted: bool  # whether prolines may have been made from labelled arginine

    def comparable(self, ions: CheckedIons) -> np.ndarray:
        """The ions whose ratio is their residue's.

        A newly made light form has converted prolines too, and an old one has not: no correction fits both.
        """
        return np.asarray((ions.sites == 1) & ~(self.converted & ions.residues("P")[:, 0]))
