"""Tables as named columns."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

# Columns of equal length, in display order; `pandas.DataFrame(table)` takes one as it is.
# A missing number is NaN, and text is an object array of str.
Table: TypeAlias = dict[str, np.ndarray]


def text_column(values: Iterable[str]) -> np.ndarray:
    return np.fromiter(values, object)


def first_of_each(*keys: np.ndarray) -> np.ndarray:
    """The first row with each combination of keys, in the order of the rows."""
    order = np.lexsort(keys)
    new = np.ones(len(order), bool)
    new[1:] = np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0)
    return np.sort(order[new])
