"""Degradation and synthesis against a constant reference, on made-up amounts whose answers follow from arithmetic."""

import numpy as np
import pytest

from tests.kinetics.test_curves import ratios_of
from tppquant.kinetics.amounts import protein_amounts
from tppquant.kinetics.half_lives import half_life_table
from tppquant.kinetics.points import Peptides, Points
from tppquant.kinetics.pool import pure_pool
from tppquant.kinetics.reference import fit_balance
from tppquant.kinetics.reference_checks import mixing_cautions, reference_findings, steady_state_findings
from tppquant.kinetics.reference_tables import balance_columns
from tppquant.kinetics.series import Series
from tppquant.kinetics.triplex_pool import with_triplex_enrichment

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
CHANNELS = ("light", "medium", "heavy")
HALF_LIVES = np.geomspace(6, 60, 30)
LEVELS = np.resize([0.5, 1, 2, 1, 1], 30)
RISING = np.resize([3, 1, 1], 30)


class Pulse:
    """Amounts are (proteins, peptides, samples). Each protein's last peptide has two label sites."""

    def __init__(self, hours=(3, 8, 24, 48), synthesis=RISING, half_lives=HALF_LIVES, mixing=1.0, enrichment=1.0):
        hours, self.sites = np.array(hours, float), np.array([1, 1, 1, 2])
        zeros, names = np.zeros(len(hours), int), hours.astype(str).astype(object)
        self.series = Series(None, np.arange(len(hours)), names, [""], zeros, names, hours, zeros + 2, zeros, [0])
        left = 0.5 ** (hours / half_lives[:, None, None])
        made = np.resize(synthesis, len(left))[:, None, None] * (1 - left)
        self.old = left + made * (1 - enrichment) ** self.sites[:, None]
        self.new = made * enrichment ** self.sites[:, None]
        self.reference = np.ones(self.old.shape) / LEVELS[: len(left), None, None] / mixing

    def arrays(self):
        """NaN in the old form is a point that was not identified."""
        proteins, each, samples = self.old.shape
        seen = np.isfinite(self.old)
        protein, sites = np.repeat(np.arange(proteins), each), np.tile(self.sites, proteins)[:, None]
        peptides = Peptides(None, np.arange(len(protein)), protein, sites, 0 * protein)
        ratios = ratios_of((self.new / self.old)[seen], 1.03)
        return peptides, proteins, Points(*np.nonzero(seen.reshape(-1, samples)), None, np.ones(seen.sum()), ratios)

    def totals(self, channel):
        amounts = np.array([self.old, self.reference, self.new])[:, np.isfinite(self.old)]
        return ratios_of(amounts.sum(axis=0) / amounts[channel] - 1, 1.03)

    def amounts(self, channel=1):
        return protein_amounts(self.series, *self.arrays(), self.totals(channel))

    def fit(self, pool=None, growth_per_hour=0.0):
        pool, conversion = pool or pure_pool(len(self.series), 1), np.zeros(len(self.series))
        curves, balance = fit_balance(self.series, *self.arrays(), pool, conversion, self.totals(1))
        table = half_life_table(curves.protein_rates, np.array(growth_per_hour))
        return table | balance_columns(balance, table["status"])


@pytest.mark.parametrize("hours", [(3, 8, 24, 48), (6, 20), (0, 16), (0, 6, 6, 20, 20)])
def test_both_rates_are_found_whatever_the_mixing_and_the_levels(hours):
    pulse = Pulse(hours, mixing=np.resize([1.5, 0.7, 1], len(hours)))
    found = pulse.fit()
    assert found["half_life_hours"] == pytest.approx(HALF_LIVES, rel=0.02)
    assert found["synthesis_to_loss"] == pytest.approx(RISING, rel=0.02)
    level = found["start_to_reference"]
    assert level / level[1] == pytest.approx(LEVELS, rel=0.02)
    assert found["synthesis_per_hour"] / level == pytest.approx(RISING * np.log(2) / HALF_LIVES, rel=0.02)
    mixing = pulse.amounts().cells_to_reference
    assert mixing[0] / mixing[1] == pytest.approx(1.5 / 0.7, rel=0.005)


def test_growth_is_taken_out_of_the_loss_but_must_be_made_up_for():
    found = Pulse(synthesis=1).fit(growth_per_hour=np.log(2) / 200)
    assert found["half_life_hours"] == pytest.approx(1 / (1 / HALF_LIVES - 1 / 200), rel=0.02)
    assert found["synthesis_to_loss"] == pytest.approx(1, rel=0.02)


def test_peptides_that_are_off_in_the_reference_and_come_and_go_change_no_half_life():
    pulse = Pulse()
    pulse.reference[:, 0] *= 1.4
    pulse.old[:, 1:3, 0] = pulse.old[:, 0, 3] = np.nan
    assert pulse.fit()["half_life_hours"] == pytest.approx(HALF_LIVES, rel=0.03)


def test_what_cannot_be_known_has_a_reason_or_a_bound():
    half_lives = HALF_LIVES.copy()
    half_lives[[1, 2, 4]] = 0.1, 1, 1e5
    pulse = Pulse(half_lives=half_lives, synthesis=np.r_[1, 1, 1, 1, 2000, 1e-6, np.ones(24)])
    pulse.reference[0] = 1e-9
    pulse.old[3, :, 1:] = np.nan
    found = {name: column[:6] for name, column in pulse.fit().items()}
    statuses = ["not_in_reference", "no_old_protein", "too_fast", "too_few_times", "too_slow", "quantified"]
    assert list(found["status"]) == statuses and np.isnan(found["half_life_hours"][:5]).all()
    assert 1 < found["ci_high"][2] < 3 and 100 < found["ci_low"][4] < 1e5
    assert list(found["synthesis_status"]) == ["not_in_reference", *["at_least"] * 3, "quantified", "at_most"]
    true = LEVELS[:6] * np.array([1, 1, 1, 1, 2000, 1e-6]) * np.log(2) / half_lives[:6]
    assert ((found["synthesis_ci_low"] < true) & (true < found["synthesis_ci_high"]))[1:].all()


@pytest.mark.parametrize("enrichment", [1, 0.9, 0.75])
def test_two_site_peptides_give_the_pool(enrichment):
    pulse = Pulse(enrichment=enrichment)
    peptides, _, points = pulse.arrays()
    pool = with_triplex_enrichment(pulse.series, peptides, points, pure_pool(4, 1), pulse.amounts(), np.ones(4, bool))
    assert pool.enrichment.share == pytest.approx(enrichment, abs=0.003)
    assert pulse.fit(pool)["half_life_hours"] == pytest.approx(HALF_LIVES, rel=0.03)


def titles(check, pulse, channel):
    over_each = [pulse.amounts(each) for each in range(3)]
    return [(found.title, found.text) for found in check(pulse.series, CHANNELS, channel, over_each)]


def test_only_proteins_that_change_contradict_a_steady_state():
    mixing = np.array([0.5, 1, 1.5, 2])
    assert titles(steady_state_findings, Pulse(synthesis=1, mixing=mixing), 1) == []
    ((title, text),) = titles(steady_state_findings, Pulse(mixing=mixing), 1)
    assert title == "No steady state" and "10 of 30" in text and "--reference medium" in text


@pytest.mark.parametrize("check", [steady_state_findings, reference_findings])
@pytest.mark.parametrize("wrong", [0, 2])
def test_the_constant_channel_is_named_if_another_is_taken_for_it(check, wrong):
    ((_, text),) = titles(check, Pulse(), wrong)
    assert "--reference medium" in text and titles(reference_findings, Pulse(), 1) == []


def test_an_empty_third_channel_or_one_time_says_nothing():
    assert titles(steady_state_findings, Pulse(mixing=1e9), 1) == titles(steady_state_findings, Pulse((9,)), 1) == []
    assert set(Pulse(mixing=1e9).fit()["status"]) == {"not_in_reference"}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"mixing": np.array([1, 2, 0.5, 1.8])}, []),
        ({"mixing": np.array([1, 0.8, 0.6, 0.4])}, ["The cells drift against the reference"]),
        ({"half_lives": HALF_LIVES[:5]}, ["The mixing was not measured"]),
    ],
)
def test_mixing_that_may_hide_a_change_is_a_warning(changes, expected):
    pulse = Pulse(**changes)
    assert [caution.title for caution in mixing_cautions(pulse.series, pulse.amounts())] == expected
