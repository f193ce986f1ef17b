from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tppquant.study.ions import Ions
from tppquant.study.matrix import Matrix
from tppquant.study.profiles import label_free_profiles

nan = np.nan


def profiles(values, protein=None, identified=True, set_aside=False, trust=1.0):
    """Each row is a peptide of its own."""
    values = np.array(values, float)
    protein, peptides = np.array(protein or [0] * len(values)), SimpleNamespace(peptide=np.arange(len(values)))
    ions = Ions([], [""] * len(values), np.zeros(0), peptides, [], protein, ["P"] * (protein.max() + 1))
    marks = (np.broadcast_to(each, values.shape) for each in (identified, set_aside))
    matrix = Matrix(values, np.zeros(values.shape), np.full(values.shape, 0.05), *marks)
    return label_free_profiles(ions, matrix, np.arange(values.shape[1]), np.broadcast_to(trust, len(values)))


def profile(values, **options):
    """The first protein's values, less its first known one."""
    (log2,) = profiles(values, **options).log2
    return log2 - log2[np.isfinite(log2)][0]


@given(st.integers(0, 10**6))
def test_missing_values_change_nothing_while_the_samples_stay_linked(seed):
    rng = np.random.default_rng(seed)
    true = np.r_[0, rng.uniform(-4, 4, 4)]
    values = rng.uniform(15, 30, (8, 1)) + true
    missing = rng.random(values.shape) < 0.6
    for link in range(4):  # at worst a chain, each ion joining two samples
        missing[link, link : link + 2] = False
    assert profile(np.where(missing, nan, values)) == pytest.approx(true, abs=0.02)


def test_a_deviant_peptide_is_outvoted_and_a_shared_one_has_no_vote():
    assert profile([[20, 21], [22, 23], [24, 25], [30, 26]]) == pytest.approx([0, 1], abs=0.02)
    assert profile([[20, 21], [25, 25], [26, 26]], protein=[0, -1, -1]) == pytest.approx([0, 1], abs=0.01)


@pytest.mark.parametrize(("trust", "expected"), [([1, 0.5], 0), ([0.5, 1], 1)])
def test_of_two_peptides_that_disagree_the_surer_is_followed(trust, expected):
    steady = [[20 + ion, 20 + ion] for ion in range(6)]  # another protein's, which show how little peptides scatter
    log2 = profiles([[20, 20], [22, 23], *steady], protein=[0, 0, *[1] * 6], trust=[*trust, *[1] * 6]).log2[0]
    assert log2[1] - log2[0] == pytest.approx(expected, abs=0.1)


def test_a_sample_that_shares_no_peptide_gets_no_value():
    assert profile([[20, 21, nan], [nan, nan, 30]]) == pytest.approx([0, 1, nan], abs=0.01, nan_ok=True)


def among_others(own, **options):
    """The first protein in three samples that hold 200 others, and see everything over 2**16 but a twentieth."""
    rng = np.random.default_rng(1)
    others = rng.normal(20, 2.5, (1200, 1)) + rng.normal(0, 0.1, (1200, 3))
    others[(others < 16) | (rng.random(others.shape) < 0.05)] = nan
    protein = [0] * len(own) + [1 + row // 6 for row in range(1200)]
    found = profiles(np.r_[own, others], protein, **options)
    return found.log2[0] - found.log2[0, 0], found.ceiling[0] - found.log2[0, 0], found.doubt[0]


def test_an_absent_protein_lies_under_the_level_at_which_its_peptides_would_show():
    log2, ceiling, doubt = among_others([[24, 24, nan], [24, 24, nan], [23, 23, nan], [18, 18, nan]])
    assert np.isnan(log2[2]) and np.isnan(ceiling[:2]).all()
    assert 16 - 24 < ceiling[2] < 16 - 22
    assert doubt[2] < 0.1**4


@pytest.mark.parametrize("identified", [True, False])
@pytest.mark.parametrize("strays", [1, 2])
def test_a_stray_signal_does_not_outvote_the_absences(strays, identified):
    own = [[23, 23, 21.5 if row < strays else nan] for row in range(29)]
    log2, ceiling, _ = among_others(own, identified=identified)
    assert np.isnan(log2[2]) and ceiling[2] < -5


def test_the_strongest_peptides_of_a_fading_protein_are_no_strays():
    own = [[level, level, level - 6 if level > 22 else nan] for level in (24, 23, *[20] * 20)]
    assert among_others(own, identified=False)[0][2] == pytest.approx(-6, abs=0.01)


def test_one_transfer_among_missing_peptides_is_only_a_ceiling():
    log2, ceiling, _ = among_others([[24, 24, 18], *[[19, 19, nan]] * 4], identified=False)
    assert np.isnan(log2[2]) and -6 < ceiling[2] < -5


def test_a_gap_that_has_another_cause_is_no_absence():
    assert np.isnan(among_others([[24, 24, nan]] * 4, set_aside=[False, False, True])[1]).all()
    assert np.isnan(among_others([[24, 24, nan], [nan, nan, 22]])[1]).all()
