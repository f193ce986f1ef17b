"""The peptides that a site is held against."""

from hypothesis import given
from hypothesis import strategies as st

from tppquant.results.sample import _others


@given(st.integers(1, 400), st.data())
def test_they_are_an_even_choice_of_those_without_its_residues(count, data):
    own = data.draw(st.sets(st.integers(0, count - 1), min_size=1))
    listed = [7 * place for place in range(count)]
    others = [peptide for place, peptide in enumerate(listed) if place not in own]
    assert _others(listed, sorted(own)) == tuple(others[:: len(others) // 60 + 1])
    assert _others(listed, []) == tuple(listed)
