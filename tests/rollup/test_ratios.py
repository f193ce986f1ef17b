import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tppquant.ratio.areas import Estimates
from tppquant.results.columns import MAIN_PAIR
from tppquant.results.proteins import join_peptides
from tppquant.rollup.ratios import roll_up, roll_up_peaks
from tppquant.status import Status


def measured(ratio, factor=1.1):
    return Status.QUANTIFIED, ratio, ratio / factor, ratio * factor


def under(bound):
    return Status.LIGHT_ONLY, np.nan, 0.0, bound


def over(bound):
    return Status.HEAVY_ONLY, np.nan, bound, np.inf


def failed(status):
    return status, np.nan, np.nan, np.nan


def ratios_of(members):
    status, *numbers = zip(*members, strict=True)
    return Estimates(np.array(status, np.uint8), *(np.array(column, float) for column in numbers))


def first(ratios):
    return Estimates(*(column[0] for column in ratios))


def protein(*members, **options):
    options = {name: np.array(values) for name, values in options.items()}
    result = roll_up(np.zeros(len(members), int), 1, ratios_of(members), **options)
    return first(result.ratios), result.outlier.tolist()


def peptide(members, peaks, charges):
    group, trust = np.zeros(len(members), int), np.ones(len(members))
    return first(roll_up_peaks(group, 1, ratios_of(members), trust, np.array(peaks), np.array(charges)))


def width(ratios):
    return np.log(ratios.ci_high / ratios.ci_low)


@pytest.mark.parametrize("bound", [20, 60, np.nan])
def test_five_peptides_at_1_to_100_two_without_light(bound):
    result, outliers = protein(measured(95), measured(100), measured(106), over(bound), over(bound))
    assert result.value == pytest.approx(100, rel=0.03)
    assert result.ci_low < 100 < result.ci_high
    assert not any(outliers)


def test_bounds_pull_a_vague_ratio_to_their_side():
    assert protein(measured(40, 3), over(60), over(70))[0].value > 70


def test_light_only_heavy_only_and_no_signal_stay_apart():
    light, _ = protein(under(0.05), failed(Status.NO_SIGNAL))
    heavy, _ = protein(over(20), over(30))
    nothing, _ = protein(failed(Status.NO_SIGNAL), failed(Status.NO_LABEL_SITE))
    assert (light.status, light.ci_low, light.ci_high) == (Status.LIGHT_ONLY, 0, pytest.approx(0.05))
    assert (heavy.status, heavy.ci_low, heavy.ci_high) == (Status.HEAVY_ONLY, pytest.approx(30), np.inf)
    assert nothing.status == Status.NO_SIGNAL
    assert np.isnan([light.value, heavy.value, *nothing[1:]]).all()


def test_one_stray_ratio_does_not_hide_an_absent_partner():
    result, outliers = protein(under(0.02), under(0.03), under(0.05), measured(1.2))
    assert result.status == Status.LIGHT_ONLY
    assert outliers == [False, False, False, True]


def test_opposite_bounds_give_no_answer():
    assert protein(under(0.1), over(10))[0].status == Status.CONFLICTING_EVIDENCE


def test_a_group_without_members():
    result = roll_up(np.array([1]), 3, ratios_of([measured(2)]))
    assert result.ratios.status.tolist() == [Status.NO_USABLE_PEPTIDE, Status.QUANTIFIED, Status.NO_USABLE_PEPTIDE]
    assert result.ratios.value[1] == pytest.approx(2)


@pytest.mark.parametrize("stray", [measured(9, 1.01), measured(0.1), under(0.01), over(50)])
def test_a_deviant_peptide_is_flagged_and_has_no_say(stray):
    result, outliers = protein(measured(1.96), measured(2.0), measured(2.04), stray)
    assert result.value == pytest.approx(2, rel=0.005)
    assert outliers == [False, False, False, True]


def test_two_peptides_that_disagree_give_an_interval_over_both():
    result, _ = protein(measured(1), measured(6))
    assert result.ci_low < 1 and result.ci_high > 6


def test_the_narrower_the_surer_and_the_less_shared_peptide_leads():
    midway = np.sqrt(1.3)
    assert protein(measured(1, 1.05), measured(1.3, 1.6))[0].value < 1.05
    assert protein(measured(1), measured(6), trust=[0.6, 1.0])[0].value == pytest.approx(6, rel=0.01)
    assert protein(measured(1, 1.4), measured(1.3, 1.4), weight=[0.6, 1.0])[0].value > midway * 1.02
    assert protein(measured(1, 1.4), measured(1.3, 1.4))[0].value == pytest.approx(midway, rel=1e-3)


def test_scattered_peptides_widen_the_interval_beyond_their_own():
    ratios = np.exp(np.linspace(-0.6, 0.6, 9))
    result, _ = protein(*(measured(ratio, 1.02) for ratio in ratios))
    standard_error = np.log(ratios).std(ddof=1) / 3
    assert width(result) > 3 * standard_error


def test_a_peak_counts_once_however_many_psms_hit_it():
    three_peaks = [measured(2.0), measured(2.1), measured(8)]
    once = peptide(three_peaks, [0, 1, 2], [2, 2, 2])
    repeated = peptide(three_peaks + [measured(8)] * 20, [0, 1] + [2] * 21, [2, 2] + [2, 3, 4] * 7)
    assert repeated == once
    assert once.value == pytest.approx(2.05, rel=0.01)


def test_charges_of_one_peak_are_as_sure_as_one_and_separate_peaks_surer():
    members = [measured(4.9), measured(4.95), measured(5.0), measured(5.05)]
    alone = 2 * np.log(1.1)
    assert 0.95 * alone < width(peptide(members, [0] * 4, [2, 3, 4, 5])) < 1.5 * alone
    assert width(peptide(members, range(4), [2] * 4)) < 0.75 * alone


@pytest.mark.parametrize("member", [measured(3, 1.2), under(0.1), failed(Status.INTERFERENCE)])
def test_a_single_measurement_is_kept_as_it_is(member):
    np.testing.assert_equal(tuple(peptide([member] * 2, [0, 0], [2, 2])), member)


@pytest.mark.parametrize("scatter", [0.0, 0.2])
def test_intervals_hold_the_truth_among_strays(scatter):
    rng = np.random.default_rng(5)
    truth = rng.normal(0, 1.2, 1500)
    group = np.repeat(np.arange(1500), rng.geometric(0.2, 1500))
    error = rng.lognormal(np.log(0.08), 0.6, len(group))
    value = rng.normal(truth[group], np.hypot(error, scatter))
    value = np.where(rng.random(len(group)) < 0.03, rng.normal(0, 1.5, len(group)), value)
    members = Estimates(np.zeros(len(group), np.uint8), *np.exp([value, value - 1.96 * error, value + 1.96 * error]))
    result = roll_up(group, 1500, members).ratios
    assert 0.92 < np.mean((result.ci_low < np.exp(truth)) & (np.exp(truth) < result.ci_high)) < 0.98


RATIOS = st.floats(-5, 5).map(np.exp)
MEMBER = st.one_of(st.builds(measured, RATIOS, st.floats(1, 30)), st.builds(under, RATIOS), st.builds(over, RATIOS))


@given(st.lists(MEMBER, min_size=1, max_size=9), st.randoms())
def test_order_changes_nothing_and_a_ratio_lies_in_its_interval(members, random):
    result, _ = protein(*members)
    np.testing.assert_equal(tuple(protein(*random.sample(members, len(members)))[0]), tuple(result))
    if result.status == Status.QUANTIFIED:
        assert 0 < result.ci_low < result.value < result.ci_high < np.inf


@given(st.integers(0, 10_000))
def test_swapping_the_channels_inverts_the_ratio(seed):
    rng = np.random.default_rng(seed)
    ratios, factors = np.exp(rng.normal(1, 0.5, rng.integers(2, 9))), rng.uniform(1.05, 2, 9)
    forward, _ = protein(over(ratios[0]), *map(measured, ratios[1:], factors))
    back, _ = protein(under(1 / ratios[0]), *map(measured, 1 / ratios[1:], factors))
    with np.errstate(divide="ignore"):
        np.testing.assert_allclose(forward[1:], 1 / np.array([back.value, back.ci_high, back.ci_low]), 1e-6)


ENDS = st.sampled_from([0.0, 5e-324, 1e-300, 0.5, 2.0, 1e60, 1e308, np.inf, np.nan])
EXTREME = st.one_of(
    st.tuples(st.just(Status.QUANTIFIED), st.sampled_from([1e-99, 1.0, 1e99]), ENDS, ENDS),
    st.builds(under, ENDS),
    st.builds(over, ENDS),
)


@pytest.mark.filterwarnings("error")
@given(st.lists(EXTREME, min_size=1, max_size=4))
def test_the_widest_intervals_that_a_file_can_store_give_no_warning(members):
    zeros, each = np.zeros(len(members), int), np.arange(len(members))
    result = roll_up_peaks(zeros, 1, ratios_of(members), np.full(len(members), 0.9), each, zeros)
    assert result.status[0] != Status.QUANTIFIED or 0 < result.value[0] < np.inf


@given(st.floats(0.01, 100), st.floats(0.01, 1), st.floats(0, 2), st.floats(0, 2), st.sampled_from([0, 1, 2]))
def test_a_shared_error_can_be_taken_off_again(value, half_width, down, up, status):
    low, high = value * np.exp([-half_width, half_width])
    columns = ([value, low, high], [np.nan, 0, high], [np.nan, low, np.inf])[status]
    own, error = Estimates(np.array([status], np.uint8), *np.array(columns)[:, None]), np.array([[down, up]])
    np.testing.assert_allclose(own.widened(error).narrowed(error)[1:], own[1:], rtol=1e-6)


def test_a_shared_error_does_not_shrink_with_the_number_of_peptides():
    count, half_width = 200, np.hypot(0.1, 0.3)
    peptides = {"status": np.full(count, "quantified"), "heavy_to_light": np.ones(count)}
    peptides |= {"ci_low": np.full(count, np.exp(-0.1)), "ci_high": np.full(count, np.exp(half_width))}
    peptides |= {"shared_low": np.ones(count), "shared_high": np.full(count, np.exp(0.3))}
    ratios = join_peptides(np.zeros(count, int), 1, peptides, MAIN_PAIR, np.arange(count), np.ones(count)).ratios
    assert ratios.ci_low > 0.97 and ratios.ci_high == pytest.approx(np.exp(0.3), rel=0.01)


def test_many_peptides_do_not_average_away_the_bias_of_a_weak_partner():
    def half_width(ratio):
        peptides = {"status": np.full(400, "quantified"), "heavy_to_light": np.full(400, ratio)}
        peptides |= {"ci_low": np.full(400, ratio / 1.05), "ci_high": np.full(400, ratio * 1.05)}
        return width(join_peptides(np.zeros(400, int), 1, peptides, MAIN_PAIR, np.arange(400), np.ones(400)).ratios) / 2

    assert half_width(1.0) < 0.006 and 0.02 < half_width(10.0) < 0.03
    assert half_width(0.1) == pytest.approx(half_width(10.0))
