"""The isotope envelope of a typical peptide of each mass, and where it puts an ion's peaks."""

from typing import NamedTuple

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.chemistry.envelopes import LABEL_MASS_DA, isotope_envelopes
from tppquant.parallel.kernels import inner_kernel

MASS_STEP_DA = 20.0
HEAVIEST_DA = 8000.0
ISOTOPES = 12
TEMPLATE_MASSES_DA = np.arange(MASS_STEP_DA / 2, HEAVIEST_DA, MASS_STEP_DA)
_TEMPLATE_ROWS = len(TEMPLATE_MASSES_DA)
# `share` is relative to the tallest isotope, and `offset_da` to the monoisotopic mass, with every label atom heavy.
# `variance` is that of the logarithm of `share` among real peptides.
ISOTOPE = np.dtype([("share", "f8"), ("offset_da", "f8"), ("variance", "f8")])
_BINS = 64


class Ion(NamedTuple):
    mass_da: float  # neutral and monoisotopic
    charge: int
    kind: int  # of envelope
    height: float  # of the tallest isotope at the apex
    mobility: float  # 0 in a run without


def envelope_templates(atoms: np.ndarray, purity: float) -> np.ndarray:
    """ISOTOPE (masses, ISOTOPES) for the compositions of `TEMPLATE_MASSES_DA`, the tallest isotope first."""
    share, extra_da = isotope_envelopes(atoms, purity, _BINS)
    tallest = np.argsort(-share, axis=1, kind="stable")[:, :ISOTOPES]
    templates = np.zeros(tallest.shape, ISOTOPE)
    templates["share"] = np.take_along_axis(share, tallest, axis=1) / share.max(axis=1, keepdims=True)
    templates["offset_da"] = np.take_along_axis(extra_da, tallest, axis=1) - (atoms @ LABEL_MASS_DA)[:, None]
    # Compositions differ most in the weak isotopes.
    templates["variance"] = 0.01 + 0.015 * np.log(np.maximum(templates["share"], 1e-9)) ** 2
    return templates


def template_rows(mass_da: np.ndarray) -> np.ndarray:
    return np.clip(mass_da / MASS_STEP_DA, 0, _TEMPLATE_ROWS - 1).astype(np.int64)


@inner_kernel
def template_row(mass_da: float) -> int:
    return min(max(int(mass_da / MASS_STEP_DA), 0), _TEMPLATE_ROWS - 1)


@inner_kernel
def isotope_mz(templates: np.ndarray, ion: Ion, isotope: int) -> float:
    offset_da = templates[ion.kind, template_row(ion.mass_da), isotope].offset_da
    return (ion.mass_da + offset_da) / ion.charge + PROTON_DA
