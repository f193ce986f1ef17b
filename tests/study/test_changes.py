"""Studies that are not a few symmetric changes, from made-up areas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.made_up_studies import ABSENT, changes
from tppquant.study.verdicts import STATUSES

LABEL_FREE, DUPLEX, SWAP = "A1 A2 A3 B1 B2 B3", "A1+B1 A2+B2 A3+B3", "A1+B1 B2+A2"
TRIPLEX, REFERENCE = "A1+B1+C1 A2+B2+C2 A3+B3+C3", "R+A1 R+A2 R+A3 R+B1 R+B2 R+B3"
every_kind = pytest.mark.parametrize("design", [LABEL_FREE, DUPLEX, TRIPLEX, REFERENCE])


def said(result):
    return " ".join(caution.text for caution in result.cautions if caution.warning)


def called(rows):
    return set(rows.index[rows["q_value"] < 0.05])


@every_kind
@pytest.mark.parametrize("normalise", ["median", "intensity"])
def test_changes_that_all_go_one_way_leave_the_others_at_zero(design, normalise):
    rows = changes(design, {"B": {range(36): 1}}, normalise=normalise)[1].loc["B/A"]
    assert abs(rows["log2_fold_change"][36:].median()) < 0.03
    assert set(range(36)) <= called(rows) and len(called(rows)) <= 37


def test_equal_populations_are_centred_alike_in_every_replicate():
    result, rows = changes(DUPLEX, {"B": {range(60): 3}})
    assert (rows["ci_high"] - rows["ci_low"]).max() < 1 and "two populations" in said(result)


@every_kind
def test_a_pull_down_is_a_warning_until_its_background_is_named(design):
    change = {"B": {range(84): 3}}
    text = said(changes(design, change)[0])
    assert "two populations of proteins in B/A: 36 of 120" in text and "--normalise-on" in text
    result, rows = changes(design, change, normalise_on=tuple(f"p{n}" for n in range(110, 120)))
    assert not said(result) and called(rows.loc["B/A"]) == set(range(84))
    assert not said(changes(design, {"B": {range(12): 3, range(12, 24): -3}})[0])


@pytest.mark.parametrize("named", [1, 6, 30])
def test_a_pull_down_without_replicates_is_judged_against_its_background(named):
    result, rows = changes("A1+B1", {"B": {range(84): 3}}, normalise_on=tuple(f"p{119 - n:03d}" for n in range(named)))
    assert (rows["ci_high"] - rows["ci_low"]).median() < 2 and "does not apply" not in said(result)
    assert set(range(84)) <= called(rows.loc["B/A"]) and len(called(rows.loc["B/A"])) <= 88


def test_the_error_of_the_centre_is_in_the_intervals():
    def width(spread):
        change = {"B": {(0, 1): spread, (3, 4): -spread}}
        rows = changes(DUPLEX, change, normalise_on=tuple(f"p00{n}" for n in range(5)))[1]
        return (rows["ci_high"] - rows["ci_low"]).median()

    assert width(0.5) > 2 * width(0)


def test_an_unreplicated_contrast_without_a_majority_is_a_warning():
    change = {"B": {range(20 * n, 20 * n + 20): log2 for n, log2 in enumerate((-3, -1.5, 1.5, 3))}}
    text = said(changes("A1+B1", change)[0])
    assert "does not apply in B/A" in text and "40 of 120" in text
    assert not changes(DUPLEX, change)[0].cautions


def test_a_contrast_that_could_not_be_tested_is_a_warning():
    result, _ = changes("A1+B1", unseen={0: range(40, 480)})
    assert result.contrasts[0].test == "none" and "No test was made for B/A" in said(result)


@pytest.mark.parametrize("design", [LABEL_FREE, DUPLEX, TRIPLEX, REFERENCE, "A1 B1", "A1+B1"])
def test_a_protein_that_one_condition_lacks_has_a_bound_and_is_called(design):
    rows = changes(design, {"A": {range(6): ABSENT}, "B": {range(6, 12): ABSENT}})[1].loc["B/A"]
    on, off = rows[:6], rows[6:12]
    assert set(on["status"]) == {"only_in_numerator"} and set(off["status"]) == {"only_in_denominator"}
    assert (on["ci_high"] == np.inf).all() and (off["ci_low"] == -np.inf).all()
    # The peptides lie about 2**6 over the limit of detection.
    assert on["ci_low"].between(1, 10).all() and off["ci_high"].between(-10, -1).all()
    assert called(rows) == set(range(12)) and rows["log2_fold_change"][:12].isna().all()


@every_kind
def test_one_peptide_is_too_little_to_call_an_absence(design):
    rows = changes(design, {"B": {0: ABSENT}}, unseen=dict.fromkeys(range(6), (1, 2, 3)))[1].loc["B/A"]
    assert (rows["status"][0], rows["peptides"][0]) == ("only_in_denominator", 1) and not called(rows)


@every_kind
def test_absence_from_some_replicates_is_evidence(design):
    gone = {(0, 1, 2): ABSENT}
    rows = changes(design, {"B1": {1: -2, 2: 2}, "B2": gone, "B3": gone})[1].loc["B/A"]
    assert rows["status"][:3].tolist() == ["replicates_disagree", "quantified", "replicates_disagree"]
    assert (rows["ci_low"][:3] == -np.inf).all() and called(rows) == {1}


def test_a_gap_that_may_be_chance_keeps_the_change_and_opens_its_interval():
    row = changes(LABEL_FREE, {"A": {0: -5}, "B": {0: -5}}, unseen={0: (1, 2, 3), 4: range(4), 5: range(4)})[1].iloc[0]
    assert (row["status"], row["ci_low"]) == ("quantified", -np.inf) and abs(row["log2_fold_change"]) < 0.5


def test_one_absence_among_many_replicates_only_widens_the_interval():
    rows = changes(" ".join(f"A{n}+B{n}" for n in range(8)), {"B": {(0, 1): 3}, "B0": {0: ABSENT}})[1].loc["B/A"]
    width = rows["ci_high"] - rows["ci_low"]
    assert rows["status"][0] == "quantified" and 3 * width[1] < width[0] < np.inf


@every_kind
def test_a_sample_that_failed_is_named_and_makes_no_protein_absent(design):
    result, rows = changes(design, {"B": {range(6): 2}, "B1": {range(120): ABSENT}})
    assert "measured in B_1 than" in said(result)
    assert set(rows["status"]) == {"quantified"} and called(rows.loc["B/A"]) == set(range(6))


@every_kind
def test_a_study_of_one_protein_gives_its_raw_change_and_a_note(design):
    result, rows = changes(design, unseen=dict.fromkeys(range(6), range(4, 480)))
    assert rows.loc["B/A"]["raw_log2_fold_change"].count() == 1 and "unsafe with so few" in result.notes[0]


def test_every_status_is_reached():
    change = {
        "A": {(1, 3): ABSENT},
        "B": {(2, 3): ABSENT},
        "B2": {4: ABSENT},
        "medium": {5: ABSENT},
        "heavy": {5: ABSENT},
    }
    triplex = changes("A1+B1+C1 B2+A2+C2", change)[1].loc["B/A"]
    expected = "quantified only_in_numerator only_in_denominator no_signal replicates_disagree contaminant"
    assert triplex["status"][:6].tolist() == expected.split()
    # Label-free with other peptides in each condition, and a reference that lacks the protein.
    apart = changes("A1 A2 B1 B2", unseen={0: (0, 1), 1: (0, 1), 2: (2, 3), 3: (2, 3)})[1].loc["B/A"]
    unlinked = changes(REFERENCE, {"R": {0: ABSENT}})[1].loc["B/A"]
    assert apart["status"][0] == unlinked["status"][0] == "not_linked"
    assert {*triplex["status"], *apart["status"]} == set(STATUSES)


def test_peptides_are_counted_for_each_contrast():
    rows = changes("A1 A2 B1 B2 C1 C2", unseen={2: (0,), 3: (0,)})[1]
    assert rows["peptides"][:, 0].tolist() == [3, 4]


def test_a_protein_seen_in_one_mixture_of_three_is_not_tested():
    row = changes(DUPLEX, unseen=dict.fromkeys((1, 2), range(4)))[1].loc["B/A", 0]
    assert (row["status"], row["test"], row["numerator_replicates"]) == ("quantified", "none", 1)


def test_replicates_of_a_third_condition_are_none_of_this_contrast():
    result, _ = changes("A1 B1 C1 C2")
    assert [contrast.test for contrast in result.contrasts] == ["empirical_null", "moderated_t"]
    assert "no biological replicates for B/A" in said(result) and "A has only one biological sample." in said(result)


def test_one_control_in_three_mixtures_counts_as_one():
    result, rows = changes("A1+B1 A1+B2 A1+B3", log2_sd=0.3)
    assert set(rows["denominator_replicates"]) == {1} and "although it is in 3 mixtures" in said(result)
    # The change's standard deviation is 0.3 * sqrt(1 + 1/3); three controls would make it 0.3 * sqrt(2/3).
    assert (rows["ci_high"] - rows["log2_fold_change"]).median() == pytest.approx(2 * 0.35, rel=0.2)
    assert ((rows["ci_low"] < 0) & (rows["ci_high"] > 0)).mean() > 0.9


def test_contaminants_stay_out_of_the_normalisation():
    rows = changes(DUPLEX, {"B": {range(80): -1}}, names=dict.fromkeys(range(80), "contam_"))[1].loc["B/A"]
    assert rows["contaminant"].tolist() == [True] * 80 + [False] * 40
    assert abs(rows["log2_fold_change"][80:].median()) < 0.05


def test_what_is_light_in_both_directions_or_by_name_is_a_contaminant_and_no_finding():
    light = {"heavy": {0: ABSENT, 1: -4}}
    swapped = changes(SWAP, light | {"B": {2: ABSENT}})[1].loc["B/A"]
    assert swapped["status"][:3].tolist() == ["contaminant", "contaminant", "only_in_denominator"]
    assert swapped["contaminant"].sum() == 2 and called(swapped) == {2}
    forward = changes(DUPLEX, light, names={0: "CON__"})[1].loc["B/A"]
    assert forward["status"][:2].tolist() == ["contaminant", "quantified"] and called(forward) == {1}


@pytest.mark.parametrize("design", [REFERENCE, "C1+A1 C1+A2 C1+B1 C1+B2", "C1+A1 C2+A2 C3+B1 C4+B2"])
@pytest.mark.parametrize("matrix", ["protein_matrix", "peptide_matrix"])
def test_the_matrices_agree_with_changes_that_go_through_a_third_condition(design, matrix):
    result, rows = changes(design, {"B": {range(12): 2}}, contrasts=(("B", "A"),))
    table = result.tables[matrix]
    a, b = (np.mean([table[name] for name in table if name.startswith(f"log2_{each}_")], axis=0) for each in "AB")
    expected = np.repeat(rows["log2_fold_change"], len(a) // len(rows))
    assert np.median(np.abs(b - a - expected)) < 0.06


@settings(max_examples=12)
@given(
    st.sampled_from([LABEL_FREE, SWAP, TRIPLEX, "R+A1 R+A2 R+B1", "A1 B1", "A1 A1 A2 B1 B2", "A1+B1 A1+B2 B2+A1"]),
    st.dictionaries(
        st.sampled_from(["A", "B", "A1", "B1", "B2", "C", "R", "heavy"]),
        st.dictionaries(
            st.builds(range, st.integers(1, 50), st.integers(51, 120)), st.sampled_from([ABSENT, -6, -4, 2]), max_size=2
        ),
        max_size=3,
    ),
    st.sampled_from(["median", "none"]),
)
def test_a_contrast_the_other_way_round_is_the_mirror_image_whatever_is_absent(design, change, normalise):
    rows = changes(design, change, contrasts=(("B", "A"), ("A", "B")), normalise=normalise)[1]
    forward, back = rows.loc["B/A"], rows.loc["A/B"]
    mirrored = {"only_in_numerator": "only_in_denominator", "only_in_denominator": "only_in_numerator"}
    assert forward["status"].replace(mirrored).tolist() == back["status"].tolist()
    np.testing.assert_allclose(forward["ci_low"], -back["ci_high"], atol=0.02)
    np.testing.assert_allclose(forward["q_value"], back["q_value"], atol=0.02)
    assert (forward["log2_fold_change"].notna() == (forward["status"] == "quantified")).all()
    assert ((forward["ci_low"] > 0) | (forward["ci_high"] < 0))[forward["q_value"] < 0.05].all()
