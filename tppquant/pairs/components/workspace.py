"""What the kernels that take a run apart work with, and what they produce."""

from typing import NamedTuple

import numpy as np

from tppquant.pairs.components.templates import ISOTOPES

MIN_SCANS = 3

# `evidence` is the log odds of all isotopes but the best one, which any peak would supply; 0 marks a withdrawn row.
# `charge_margin` is its lead over the best other charge, and `gain` each isotope's height over the template's.
ION = np.dtype([
    ("mass_da", "f8"), ("charge", "i8"), ("kind", "i8"), ("height", "f8"), ("variance_ppm", "f8"), ("evidence", "f8"),
    ("charge_margin", "f8"), ("clean_isotopes", "i8"), ("first_scan", "i8"), ("scans", "i8"), ("gain", "f4", ISOTOPES),
])  # fmt: skip
# Of the last fit: each isotope's chance of being clean, and the log of its height over the expected one.
ISOTOPE_FIT = np.dtype([("clean", "f8"), ("excess", "f8"), ("sd", "f8")])
# Rows of `Workspace.scratch`, each as long as the widest elution. Two for each isotope follow them.
SHAPE, MOVED, ELUTION, SMOOTH, ROOM, ISOTOPE_ROWS = range(6)


class Workspace(NamedTuple):
    """The choices for one run, and room to work in."""

    templates: np.ndarray  # ISOTOPE (kinds, masses, isotopes): natural, then enriched if the label is uniform
    highest_charge: int
    reach_scans: int  # how far an elution is followed to each side
    smoothing: int  # rounds
    found: np.ndarray
    isotope_fits: np.ndarray  # ISOTOPE_FIT
    scratch: np.ndarray

    @classmethod
    def of(cls, templates: np.ndarray, highest_charge: int, width_scans: float) -> "Workspace":
        reach = max(int(3 * width_scans), 6)
        return cls(
            templates, highest_charge, reach, round(width_scans**2 / 32), np.zeros(2 * reach + 1, np.int64),
            np.zeros(ISOTOPES, ISOTOPE_FIT), np.zeros((ISOTOPE_ROWS + 2 * ISOTOPES, 2 * reach + 1)),
        )  # fmt: skip


class Components(NamedTuple):
    """A row for each ion."""

    ions: np.ndarray  # ION
    elution: np.ndarray  # float32 (ions, scans): the tallest isotope's height from `first_scan` on

    @classmethod
    def blank(cls, rows: int, work: Workspace) -> "Components":
        return cls(np.zeros(rows, ION), np.zeros((rows, len(work.found)), np.float32))

    @classmethod
    def join(cls, parts: list["Components"]) -> "Components":
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def take(self, rows: np.ndarray) -> "Components":
        return Components(self.ions[rows], self.elution[rows])

    def standing(self) -> "Components":
        """Those not withdrawn, in order of time."""
        rows = np.flatnonzero(self.ions["evidence"] > 0)
        return self.take(rows[np.argsort(self.ions["first_scan"][rows], kind="stable")])
