"""Our tables as pandas reads them."""

import pandas as pd


def read_table(path):
    frame = pd.read_csv(path, sep="," if path.suffix == ".csv" else "\t", keep_default_na=False, na_values=[""])
    return {name: column.to_numpy() for name, column in frame.items()}
