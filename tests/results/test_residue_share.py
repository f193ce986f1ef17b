"""A residue's labelled share from its peptides' light forms, on made-up numbers."""

import numpy as np
import pytest

from tppquant.results.label_check import ResidueShare, residue_share


def share_of(light, height_floors=1000.0, bound=np.nan, protein=None):
    light = np.asarray(light, float)
    protein = np.arange(len(light)) if protein is None else protein
    return residue_share(protein, height_floors * np.ones(len(light)), light, np.where(light > 0, light, bound))


def test_three_light_to_97_heavy_is_97_percent_whatever_a_minority_shows():
    share = share_of([3 / 97] * 40 + [5.0] * 5)
    assert share.incorporation == pytest.approx(0.97) and 0.968 < share.ci_low < 0.97 < share.ci_high < 0.972


def test_a_protein_has_one_vote():
    share = share_of([3 / 97] * 20 + [1.0] * 100, protein=np.minimum(np.arange(120), 20))
    assert share.incorporation == pytest.approx(0.97) and share.proteins == 21


def test_weak_peptides_that_noise_lifted_do_not_count():
    share = share_of([1 / 99] * 15 + [0.1] * 100, np.r_[[5000.0] * 15, [20.0] * 100])
    assert share.incorporation == pytest.approx(0.99) and share.proteins == 15


def test_without_a_light_form_there_is_a_lower_bound():
    # The sign test's interval for twelve values ends at the tenth.
    share = share_of([0] * 12, bound=np.arange(1, 13) / 1000)
    assert share == (None, pytest.approx(1 / 1.01), 1, 12) and share.value_text == "at least 99.00%"


@pytest.mark.parametrize("proteins", [0, 5])
def test_too_few_proteins_give_nothing(proteins):
    share = share_of([0.03] * proteins)
    assert share == (None, None, None, proteins) and share.value_text == "not measured"


def test_the_interval_holds_the_median_of_proteins_that_differ():
    rng = np.random.default_rng(1)
    shares = [share_of(3 / 97 * rng.lognormal(0, 0.4, 40), 1e5) for _ in range(400)]
    assert 0.93 < np.mean([share.ci_low < 0.97 < share.ci_high for share in shares]) < 0.99


def test_an_interval_is_rounded_outwards():
    assert ResidueShare(0.97, 0.96899, 0.97101, 9).detail_text == "95% interval 96.8 to 97.2"
