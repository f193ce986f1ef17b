"""q-values, and which PSMs pass."""

from math import nan
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyteomics.auxiliary import qvalues

from tests.support import documents as xml
from tppquant import Settings
from tppquant.formats.searches import read_search
from tppquant.identifications.filtering import filter_psms, unfiltered_notes
from tppquant.identifications.q_values import target_decoy_q_values, with_q_values
from tppquant.identifications.table import Identifications, Search


def table(**columns):
    count = len(next(iter(columns.values())))
    return with_q_values(
        Identifications.of(Path("a"), [Search("run")], sequence=["AK"] * count, charge=[2] * count, **columns)
    )


def passing(psms, **settings):
    return filter_psms(psms, Settings(**settings))[0].tolist()


@given(st.lists(st.tuples(st.integers(0, 12), st.booleans()), max_size=40))
def test_q_values_are_those_of_pyteomics(hits):
    hits = [(13, False), *hits]  # which spares pyteomics a division by zero
    theirs = qvalues(
        hits, key=lambda hit: hit[0], is_decoy=lambda hit: hit[1], reverse=True, remove_decoy=False, formula=1
    )
    expected = dict(zip(theirs["score"], theirs["q"].clip(max=1), strict=True))
    score, decoy = map(np.array, zip(*hits, strict=True))
    assert target_decoy_q_values(score, decoy) == pytest.approx([expected[each] for each in score])


def test_one_decoy_is_allowed_in_a_hundred_targets():
    decoy = np.isin(np.arange(110), (40, 101))
    passed, applied = filter_psms(table(expect=np.arange(110.0), decoy=decoy), Settings())
    assert np.flatnonzero(passed).tolist() == list(range(101))
    assert applied.text == "100 of 108 PSMs passed: q-value at most 0.01, from decoys and expect"
    assert all(passing(table(expect=np.arange(110.0), decoy=decoy), max_q=0.02))


def test_the_scores_of_two_engines_are_ranked_apart():
    psms = table(score=[3, 2, 90, 80], score_name=["xcorr", "xcorr", "mvh", "mvh"], decoy=[False, True, False, True])
    assert psms.q_value.tolist() == [0, 1, 0, 1]


def test_probabilities_are_judged_alone_unless_a_q_value_is_asked_for():
    psms = table(
        probability=[0.99, 0.99, 0.9, 0.4, nan], expect=[5, 5, 5, 5, 5], decoy=[False, False, True, False, False]
    )
    assert passing(psms) == [True, True, True, False, True]
    assert passing(psms, max_q=0.01) == [True, True, False, False, True]  # the third brings the mean error to 0.04
    assert passing(psms, max_q=0.04) == passing(psms)


def test_a_q_value_goes_before_a_probability_unless_a_probability_is_asked_for():
    psms = table(q_value=[0.01, 0.011], probability=[0.3, 0.99])
    assert (passing(psms), passing(psms, min_probability=0.4)) == ([True, False], [False, False])


@pytest.mark.parametrize(
    ("columns", "lacking"), [({"expect": [1, 9]}, "no decoys"), ({"decoy": [False, True]}, "no known score")]
)
def test_a_search_that_cannot_be_filtered_says_why(columns, lacking):
    assert all(passing(psms := table(**columns))) and filter_psms(psms, Settings())[1].text == "none"
    assert lacking in unfiltered_notes(psms)[0] and "nothing was filtered" in unfiltered_notes(psms)[0]


@pytest.mark.parametrize(
    ("scores", "probability", "passed"),
    [
        ({"xcorr": (3, 2, 1)}, None, [True, False, False]),
        ({"xcorr": (3, 2, 1), "expect": (3, 2, 1)}, None, [False, False, True]),
        ({"QValue": (0.5, 0, 0), "PepQValue": (0, 1, 1), "EValue": (1, 2, 3)}, None, [False, True, True]),
        ({"QValue": (0.5, 0, 0), "expect": (1, 2, 3)}, 0.99, [True, True, True]),
    ],
)
def test_what_a_pepxml_is_filtered_by(tmp_path, scores, probability, passed):
    queries = ""
    for at, protein in enumerate(("P1", "DECOY_P2", "P3")):
        children = "".join(f'<search_score name="{name}" value="{values[at]}"/>' for name, values in scores.items())
        queries += xml.query(at + 1, xml.hit(protein=protein, probability=probability, children=children))
    assert passing(read_search(xml.saved(tmp_path, xml.pepxml(queries)))) == passed
