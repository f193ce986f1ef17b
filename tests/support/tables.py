"""Our tables as pandas reads them."""

import pandas as pd
from pandas.api.types import is_numeric_dtype


def read_table(path):
    frame = pd.read_csv(path, sep="," if path.suffix == ".csv" else "\t", keep_default_na=False, na_values=[""])
    return {name: (cells if is_numeric_dtype(cells) else cells.fillna("")).to_numpy() for name, cells in frame.items()}
