"""Rows formatted in bulk are, to the character, those that Python formats one by one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tppquant.formats.row_text import format_rows


def assert_as_python(template, *columns):
    rows = zip(*(column.tolist() for column in columns), strict=True)
    assert format_rows(template, columns) == [template % row for row in rows]


@pytest.mark.parametrize("field", ["%.0f", "%.4f", "%f", "%.0e", "%.5e", "%.0g", "%.1g", "%.7g", "%.11g", "%.15g"])
def test_numbers_of_every_size_and_those_at_the_edge_of_rounding(field):
    rng = np.random.default_rng(1)
    powers = 10.0 ** np.arange(-35, 36)
    ties = (rng.integers(0, 10 ** rng.integers(1, 9, 3000)) + 0.5) * 10.0 ** rng.integers(-12, 6, 3000)
    edges = np.concatenate([ties, *(powers * (1 - near) for near in (0, 4e-8, 5e-8, 4e-7, 5e-7, 6e-7, 0.05))])
    odd = [0.0, -0.0, -1.5, 5e-324, 1e308, np.inf, np.nan]
    values = [10 ** rng.uniform(-35, 35, 5000), edges, np.nextafter(edges, 0), np.nextafter(edges, np.inf), odd]
    assert_as_python(f"<{field}>", np.concatenate(values))


TEXTS = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=50)
ROWS = st.tuples(TEXTS, st.integers(-5, 2**62), st.floats(0, 1e9), st.integers(0, 25), st.floats(), TEXTS)


@given(st.lists(ROWS, min_size=1, max_size=5))
def test_rows_of_texts_and_numbers(rows):
    types = (object, np.int64, float, np.int64, float, object)
    assert_as_python('%s é="%d"%d\n%.*f %s', *map(np.array, zip(*rows, strict=True), types))
