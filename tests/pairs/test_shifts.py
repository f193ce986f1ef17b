import numpy as np
import pytest

from tppquant.chemistry.compositions import ATOMS
from tppquant.labels.catalogue import named_label
from tppquant.pairs.shifts import averagine_ions, site_kinds


def test_an_unidentified_ion_is_averagine_with_its_sites_enriched():
    label = named_label("silac")
    assert [kind.site for kind in site_kinds(label)] == ["K", "R"]
    atoms, mass_da = averagine_ions(np.array([1110.543]), np.array([[2, 1]]), label)
    assert mass_da[0] == pytest.approx([1110.543, 1110.543 + 2 * 8.014199 + 10.008269])
    assert atoms[0].tolist() == [[49, 78, 14, 15, 0, 0, 0, 0, 0], [31, 78, 6, 15, 0, 18, 0, 8, 0]]


def test_under_15n_the_shift_counts_the_nitrogens():
    atoms, mass_da = averagine_ions(np.array([1110.543]), np.array([11]), named_label("n15"))
    assert atoms[0, :, ATOMS.index("N")].tolist() == [11, 0]
    assert mass_da[0, 1] - mass_da[0, 0] == pytest.approx(11 * 0.997035)
