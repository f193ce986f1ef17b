"""The engine takes the number of channels from its precursors."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from tests.support.exact_pairs import AREA, LARGE, SMALL, Pair
from tppquant.chemistry.compositions import ATOMS, enrichment
from tppquant.engine.measure import measure
from tppquant.errors import TppquantError
from tppquant.labels.label import Labelling
from tppquant.settings import Settings


@dataclass(frozen=True)
class Multiplex(Pair):
    """Each channel has four 13C more than the one before, so that their envelopes overlap."""

    def ion(self):
        ion, step = super().ion(), np.arange(len(self.amounts))
        carbons = np.zeros(len(ATOMS), np.int32)
        carbons[[ATOMS.index("C"), ATOMS.index("13C")]] = -4, 4
        atoms = (ion.atoms[:, :1] + step[:, None] * carbons).astype(np.int32)
        return replace(ion, atoms=atoms, mass_da=ion.mass_da[:, :1] + step * enrichment("13C4").mass_da)


def measured(amounts, sequence=SMALL, seen=0, **options):
    peptide = Multiplex("silac", amounts, sequence, seen, floor=500.0)
    labelling = Labelling(tuple(f"plus {4 * step}" for step in range(len(amounts))))
    return measure(peptide.scans(), peptide.ion(), labelling, Settings(**options), drawn=True)


@pytest.mark.parametrize("method", ["envelope", "sum"])
@pytest.mark.parametrize("sequence", [SMALL, LARGE])
@pytest.mark.parametrize("amounts", [(1, 3, 0.5, 2), (2, 0.5, 1, 4, 1), (1, 2, 0.5, 1, 3, 0.7)])
def test_each_channel_gets_its_own_area(amounts, sequence, method):
    result = measured(amounts, sequence, seen=3, method=method)
    assert result.areas.area[0] / AREA == pytest.approx(amounts, rel=0.03)
    assert len(result.evidence(np.array([0]))[0].fitted) == len(amounts)


def test_ten_channels_get_their_own_areas():
    amounts = (1, 2, 0.5, 1, 3, 0.7, 1, 2, 0.5, 4)
    assert measured(amounts, LARGE, seen=3).areas.area[0] / AREA == pytest.approx(amounts, rel=0.03)


def test_overlapping_neighbours_err_against_each_other_and_their_ratio_allows_for_it():
    areas = measured((1, 1, 1, 1), LARGE).areas
    correlation = areas.correlation[0]
    assert correlation[0, 1] < -0.01
    one, other = np.log(areas.area_high[0, 1] / areas.area[0, 1]), np.log(areas.area[0, 0] / areas.area_low[0, 0])
    ratios = areas.ratios(1, 0)
    expected = np.sqrt(one**2 + other**2 - 2 * correlation[0, 1] * one * other)
    assert np.log(ratios.ci_high[0] / ratios.value[0]) == pytest.approx(expected)


def test_an_absent_channel_among_five_gets_a_bound():
    areas = measured((1, 2, 1, 0, 3)).areas
    assert areas.area[0] / AREA == pytest.approx([1, 2, 1, 0, 3], rel=0.03)
    assert 0 < areas.area_high[0, 3] < 0.05 * AREA


def test_more_channels_than_the_fit_has_room_for_are_refused():
    with pytest.raises(TppquantError, match="at most 10 channels, not 11"):
        measured((1,) * 11)
