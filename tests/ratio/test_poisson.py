import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.exact_pairs import LARGE, SMALL, Pair
from tppquant.engine.estimation import average_incorporation, measure_incorporation
from tppquant.errors import TppquantError
from tppquant.labels.catalogue import named_label
from tppquant.settings import Settings
from tppquant.status import Status


@pytest.mark.parametrize("ratio", [1 / 9, 1 / 3, 1.0, 3.0, 9.0])
@pytest.mark.parametrize("sequence", [SMALL, LARGE])
@pytest.mark.parametrize(("label", "incorporation"), [("o18", 1.0), ("o18", 0.9), ("o18", 0.7), ("o18-2", 0.9)])
def test_exact_envelopes(label, incorporation, sequence, ratio):
    """True envelopes are binomial, so a Poisson model cannot meet them exactly, least of all in a long tail."""
    areas = Pair(label, (1, ratio), sequence, seen=int(ratio > 1), purity=incorporation).fit("poisson")
    assert areas.ratios().value[0] == pytest.approx(ratio, rel=0.05 if sequence == LARGE else 0.02)
    assert areas.incorporation[0] == pytest.approx(incorporation, abs=0.015)


@given(st.floats(0.5, 3), st.floats(0.65, 0.98))
def test_a_strong_pair_shows_its_own_incorporation_whatever_the_runs(ratio, incorporation):
    areas = Pair("o18", (1, ratio), purity=incorporation, run_purity=0.85).fit("poisson")
    assert areas.incorporation[0] == pytest.approx(incorporation, abs=0.025)
    assert areas.ratios().value[0] == pytest.approx(ratio, rel=0.06)


def test_a_weak_heavy_partner_is_shrunk_toward_the_runs_average():
    weak = Pair("o18", (1, 0.05), LARGE, purity=0.7, run_purity=0.9).fit("poisson")
    strong = Pair("o18", (1, 2), LARGE, purity=0.7, run_purity=0.9).fit("poisson")
    assert 0.8 < weak.incorporation[0] <= 0.9
    assert strong.incorporation[0] < 0.75


def test_the_filter_drops_a_peptide_under_0_6():
    poor, good = (Pair("o18", (1, 2), purity=purity, run_purity=0.75) for purity in (0.5, 0.65))
    assert poor.fit("poisson").status[0] == good.fit("poisson", incorporation="filtered").status[0] == Status.QUANTIFIED
    filtered = poor.fit("poisson", incorporation="filtered")
    assert filtered.status[0] == Status.LOW_INCORPORATION
    assert np.isnan(filtered.area).all()


@pytest.mark.parametrize(("sequence", "incorporation"), [("ELVISLIVEK", 0.7), ("ELVISLIVER", 0.9)])
def test_predetermined_values_go_by_the_last_residue(sequence, incorporation):
    pair = Pair("o18", (1, 0.3), sequence, purity=incorporation, run_purity=0.8)
    areas = pair.fit("poisson", incorporation="predetermined", incorporation_k_r=(0.7, 0.9))
    assert areas.incorporation[0] == pytest.approx(incorporation, abs=1e-4)
    assert areas.ratios().value[0] == pytest.approx(0.3, rel=0.02)
    assert pair.fit("poisson", incorporation="predetermined").incorporation[0] == pytest.approx(0.8, abs=1e-4)


def ions_of(pair):
    return measure_incorporation(pair.scans(), pair.ion(), named_label(pair.label).labelling, Settings(ppm=10.0))


def test_incorporation_from_a_heavy_only_run():
    lysine = ions_of(Pair("o18", (0, 1), "ELVISLIVEK", seen=1, purity=0.72, floor=100))
    arginine = ions_of(Pair("o18", (0, 1), "ELVISLIVER", seen=1, purity=0.93, floor=100))
    assert average_incorporation(np.concatenate([lysine, arginine])) == pytest.approx((0.72, 0.93), abs=0.01)
    assert average_incorporation(lysine) == pytest.approx((0.72, 0.72), abs=0.01)


def test_other_runs_cannot_predetermine_it():
    with pytest.raises(TppquantError, match="not a run of the 18O sample alone"):
        average_incorporation(ions_of(Pair("o18", (1, 1), purity=0.9, floor=100)))
    with pytest.raises(TppquantError, match="18O labels only"):
        ions_of(Pair("silac", (0, 1)))
    with pytest.raises(TppquantError, match="No peptide"):
        average_incorporation(np.empty((0, 3)))
