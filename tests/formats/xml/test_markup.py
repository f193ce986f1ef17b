"""The matcher of repeated markup, held to regular expressions."""

import re

from hypothesis import given
from hypothesis import strategies as st

from tppquant.formats.xml.markup import ANY_VALUE, PLAIN_VALUE, SPACE, TEXT, Markups, Step

# Two kinds of element, of which the second reports its value together with the last two fixed bytes.
STEPS = (
    [Step(b'<a id="', PLAIN_VALUE, 1), Step(b'" x="', ANY_VALUE), Step(b'">', TEXT, 2), Step(b"</a>")],
    [Step(b'<b x="ms', ANY_VALUE, 1, 2), Step(b'"/>'), Step(b"", slot=2)],
)
PATTERNS = (
    re.compile(rb"""\s*+<a id="([ !#-%'-;=-~]*+)" x="[^"<]*+">([^<]*+)</a>"""),
    re.compile(rb'\s*+<b x="(ms[^"<]*+)"/>()'),
)
VALUES = st.one_of(st.sampled_from([b"", b"1.5", b"scan=2 a>b"]), st.binary(max_size=3))
TEXTS = st.builds(lambda length, end: b"Q" * length + end, st.integers(0, 200), VALUES)
ELEMENTS = st.one_of(
    st.builds(lambda *values: b'\n <a id="%s" x="%s">%s</a>' % values, VALUES, VALUES, TEXTS),
    st.builds(lambda value: b'<b x="ms%s"/>' % value, VALUES),
)


def markups():
    known = Markups()
    for steps in STEPS:
        known.add([Step(b"", SPACE), *steps])
    return known


def by_patterns(data):
    found, position = [], 0
    while matches := [(kind, each) for kind, pattern in enumerate(PATTERNS) if (each := pattern.match(data, position))]:
        ((kind, element),) = matches
        found.append([kind, position := element.end(), *element.span(1), *element.span(2)])
    return found


@given(st.lists(ELEMENTS, min_size=1, max_size=6), st.integers(0, 40))
def test_it_finds_what_patterns_find_and_stops_where_they_do(elements, cut):
    data = b"".join(elements)
    data = data[: max(len(data) - cut, 1)]
    assert markups().match(data, 0, len(data)) == by_patterns(data)


def test_no_element_begins_at_or_after_the_stop():
    element = b'<b x="ms1"/>'
    assert [len(markups().match(element * 3, 0, stop)) for stop in (1, len(element), len(element) + 1)] == [1, 1, 2]


def test_nothing_matches_before_a_markup_is_known():
    assert Markups().match(b'<b x="ms1"/>', 0, 1) == []
