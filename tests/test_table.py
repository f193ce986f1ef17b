from dataclasses import dataclass

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tppquant.table import Rows, along_last_axis, rank_in_group, rows_by_group


@dataclass(frozen=True)
class Inner(Rows):
    pair: np.ndarray


@dataclass(frozen=True)
class Outer(Rows):
    title: str
    number: np.ndarray
    inner: Inner


def table(numbers):
    numbers = np.array(numbers, np.int64)
    return Outer("all rows", numbers, Inner(np.column_stack([numbers, -numbers])))


def plain(rows):
    return rows.title, len(rows), rows.number.tolist(), rows.inner.pair.tolist()


@given(st.lists(st.integers(-9, 9)))
def test_rows_are_taken_joined_and_put_in_every_column(numbers):
    whole, odd = table(numbers), np.array(numbers, np.int64) % 2 == 1
    parted = [n for n in numbers if n % 2] + [n for n in numbers if not n % 2]
    assert plain(Outer.joined([whole.take(odd), whole.take(np.flatnonzero(~odd))])) == plain(table(parted))
    whole.put(odd, table([0] * odd.sum()))
    assert plain(whole) == plain(table([0 if n % 2 else n for n in numbers]))


@given(st.lists(st.integers(0, 4)))
def test_rank_in_group_counts_the_earlier_rows(group):
    assert rank_in_group(np.array(group, np.int64)).tolist() == [group[:at].count(g) for at, g in enumerate(group)]


def test_there_are_as_many_lists_of_rows_as_groups():
    assert [rows.tolist() for rows in rows_by_group(np.array([2, 0, 2]), 4)] == [[1], [], [0, 2], []]
    assert rows_by_group(np.zeros(0, int), 0) == []


@given(st.integers(0, 2**32 - 1))
def test_along_last_axis_takes_what_numpy_does(seed):
    rng = np.random.default_rng(seed)
    values, index = rng.random((3, 5, 2)).transpose(0, 2, 1), rng.integers(0, 5, (3, 2, 7))
    assert np.array_equal(along_last_axis(values, index), np.take_along_axis(values, index, axis=-1))
