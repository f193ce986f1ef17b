"""The isotope envelopes of a typical peptide of each mass, tallest isotope first."""

import numpy as np

from tppquant.chemistry.envelopes import LABEL_MASS_DA, isotope_envelopes

MASS_STEP_DA = 20.0
HEAVIEST_DA = 8000.0
ISOTOPES = 12
TEMPLATE_MASSES_DA = np.arange(MASS_STEP_DA / 2, HEAVIEST_DA, MASS_STEP_DA)
# `share` is relative to the tallest isotope, and `offset_da` to the monoisotopic mass, with every label atom heavy.
# `variance` is that of the logarithm of `share` among real peptides.
ISOTOPE = np.dtype([("share", "f8"), ("offset_da", "f8"), ("variance", "f8")])
_BINS = 64


def envelope_templates(atoms: np.ndarray, purity: float = 1.0) -> np.ndarray:
    """ISOTOPE (masses, ISOTOPES) for the compositions of `TEMPLATE_MASSES_DA`."""
    share, extra_da = isotope_envelopes(atoms, purity, _BINS)
    tallest = np.argsort(-share, axis=1, kind="stable")[:, :ISOTOPES]
    templates = np.zeros(tallest.shape, ISOTOPE)
    templates["share"] = np.take_along_axis(share, tallest, axis=1) / share.max(axis=1, keepdims=True)
    templates["offset_da"] = np.take_along_axis(extra_da, tallest, axis=1) - (atoms @ LABEL_MASS_DA)[:, None]
    # Compositions differ most in the weak isotopes.
    templates["variance"] = 0.01 + 0.015 * np.log(np.maximum(templates["share"], 1e-9)) ** 2
    return templates


def template_rows(mass_da: np.ndarray) -> np.ndarray:
    return np.clip(mass_da / MASS_STEP_DA, 0, len(TEMPLATE_MASSES_DA) - 1).astype(np.int64)
