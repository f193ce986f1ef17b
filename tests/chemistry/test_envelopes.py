import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics import mass

from tests.support.exact_pairs import Pair, envelope
from tppquant.chemistry.envelopes import isotope_envelopes
from tppquant.extract.clusters import channel_envelopes
from tppquant.extract.run_model import RunModel
from tppquant.labels.catalogue import named_label

COUNTS = st.tuples(*(st.integers(0, most) for most in (200, 300, 50, 60, 4, 12, 12, 12, 2)))


@given(COUNTS, st.floats(0.6, 1.0))
def test_shares_are_those_of_multiplying_out_the_abundances(atoms, purity):
    expected = np.pad(envelope(atoms, purity), (0, 64))[:64]
    assert isotope_envelopes(np.array(atoms), purity, 64)[0] == pytest.approx(expected, abs=2e-5)


def test_the_mean_mass_is_the_average_mass():
    share, extra_da = isotope_envelopes(np.array([100, 160, 27, 30, 2, 0, 0, 0, 0]), 1.0, 32)
    formula = "C100H160N27O30S2"
    expected = mass.calculate_mass(formula=formula, average=True) - mass.calculate_mass(formula=formula)
    assert share @ extra_da == pytest.approx(expected, abs=1e-4)


def test_each_converted_proline_moves_its_share_six_masses_up():
    ion, labelling = Pair("silac", (1, 1), "APGPAR").ion(), named_label("silac").labelling
    found = channel_envelopes(ion, labelling, RunModel(proline_conversion=0.2))
    light, heavy = found.share[0, :, found.below :]
    assert heavy[[6, 12]] / heavy[0] == pytest.approx([2 * 0.2 * 0.8 / 0.8**2, 0.2**2 / 0.8**2], rel=1e-3)
    assert light[6] < 1e-4
