from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tppquant.study.matrix import Matrix
from tppquant.study.profiles import label_free_profiles

nan = np.nan


def profile(values, protein=None, identified=True):
    """The first protein's values, less its first known one."""
    values = np.array(values, float)
    ions = SimpleNamespace(proteins=["P"], protein=np.array(protein or [0] * len(values)))
    matrix = Matrix(
        values, np.zeros(values.shape), np.full(values.shape, 0.05), np.broadcast_to(identified, values.shape)
    )
    (log2,) = label_free_profiles(ions, matrix, np.arange(values.shape[1])).log2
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


def test_a_sample_that_shares_no_peptide_gets_no_value():
    assert profile([[20, 21, nan], [nan, nan, 30]]) == pytest.approx([0, 1, nan], abs=0.01, nan_ok=True)


def test_one_transfer_stands_for_a_sample_only_if_it_is_of_a_strong_ion():
    identified = [True, False]
    strong, weak = ([[27 - row, 21 if row == seen else nan] for row in range(6)] for seen in (0, 5))
    assert profile(strong, identified=identified) == pytest.approx([0, -6], abs=0.01)
    assert np.isnan(profile(weak, identified=identified)[1])
