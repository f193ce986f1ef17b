"""What the kernels that take a run apart work with, and the components that they produce."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA, averagine_atoms
from tppquant.pairs.components.templates import ISOTOPES, TEMPLATE_MASSES_DA, envelope_templates, template_rows
from tppquant.spectra.scans import Scans
from tppquant.table import Rows

MIN_SCANS = 3

# `evidence` is the log odds of all isotopes but the best one, which any peak would supply; 0 marks a withdrawn row.
# `charge_margin` is its lead over the best other charge, and `gain` each isotope's height over the template's.
ION = np.dtype([
    ("mass_da", "f8"), ("charge", "i8"), ("kind", "i8"), ("height", "f8"), ("variance_ppm", "f8"), ("evidence", "f8"),
    ("charge_margin", "f8"), ("clean_isotopes", "i8"), ("first_scan", "i8"), ("scans", "i8"), ("gain", "f4", ISOTOPES),
    ("mobility", "f8"),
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
    def of(cls, highest_charge: int, width_scans: float) -> "Workspace":
        atoms = averagine_atoms(1000 * TEMPLATE_MASSES_DA) / 1000  # not rounded: most peptides have part of a sulphur
        templates, reach = envelope_templates(atoms, 1.0)[None], max(int(3 * width_scans), 6)
        found, scratch = np.zeros(2 * reach + 1, np.int64), np.zeros((ISOTOPE_ROWS + 2 * ISOTOPES, 2 * reach + 1))
        smoothing = round(width_scans**2 / 32)
        return cls(templates, highest_charge, reach, smoothing, found, np.zeros(ISOTOPES, ISOTOPE_FIT), scratch)

    def with_enriched(self, atoms: np.ndarray, impurity: float) -> "Workspace":
        return self._replace(templates=np.array([self.templates[0], envelope_templates(atoms, 1 - impurity)]))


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


@dataclass(frozen=True)
class Profiles(Rows):
    """A row for each component."""

    ions: np.ndarray  # ION
    apex_seconds: np.ndarray
    first_seconds: np.ndarray
    last_seconds: np.ndarray
    width_seconds: np.ndarray  # area over height, which is close to the width at half height
    area: np.ndarray  # of the whole envelope
    signal_to_noise: np.ndarray  # the tallest isotope's apex over the noise floor
    mobility: np.ndarray  # NaN in a run without

    @classmethod
    def of(cls, components: Components, work: Workspace, scans: Scans, floor: np.ndarray) -> "Profiles":
        ions, elution, seconds = components.ions.copy(), components.elution, scans.seconds
        ions["mass_da"] += (1 - scans.polarity) * PROTON_DA * ions["charge"]  # the kernels take every ion as protonated
        scan = np.minimum(ions["first_scan"][:, None] + np.arange(elution.shape[1]), len(seconds) - 1)
        duration = np.maximum(np.gradient(seconds), 1e-3).astype(np.float32)[scan]
        # The centre of the upper part is steadier than the highest scan, and does not depend on how much tail was seen.
        upper = np.maximum(elution - 0.4 * np.minimum(ions["height"], elution.max(axis=1))[:, None], 0) * duration
        area = (elution * duration).sum(axis=1)
        whole = work.templates["share"].sum(axis=-1)[ions["kind"], template_rows(ions["mass_da"])]
        return cls(
            ions=ions,
            apex_seconds=(upper * seconds[scan]).sum(axis=1) / upper.sum(axis=1),
            first_seconds=seconds[ions["first_scan"]],
            last_seconds=seconds[ions["first_scan"] + ions["scans"] - 1],
            width_seconds=area / ions["height"],
            area=area * whole,
            signal_to_noise=ions["height"] / floor[ions["first_scan"] + elution.argmax(axis=1)],
            mobility=ions["mobility"] if scans.frames else np.full(len(ions), np.nan),
        )
