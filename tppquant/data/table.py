"""Tables as named columns."""

from typing import TypeAlias

import numpy as np

# Columns of equal length, in display order; `pandas.DataFrame(table)` takes one as it is.
# A missing number is NaN, and text is an object array of str.
Table: TypeAlias = dict[str, np.ndarray]
