"""Python's own formatting is the reference."""

import numpy as np
import pytest

from tppquant.formats.tables.number_text import numbers_as_text
from tppquant.formats.tables.tsv import write_table
from tppquant.table import text_column


def hard_numbers():
    random = np.random.default_rng(1)
    powers = np.array([float(f"1e{power}") for power in range(-323, 309)])
    ties = (random.integers(10**5, 10**6, 2000) + 0.5, random.integers(10**8, 10**9, 2000) + 0.5)
    edges = np.concatenate([powers, powers * 0.9999995, powers * 0.9999999995, *ties, *(tie / 1000 for tie in ties)])
    sizes = np.concatenate(
        [
            *(edges, np.nextafter(edges, 0), np.nextafter(edges, np.inf), [0, np.inf, np.nan]),
            10 ** random.uniform(-110, 110, 10_000),
            random.integers(0, 2000, 10_000) * 10.0 ** random.integers(-9, 10, 10_000),
        ]
    )
    return np.concatenate([sizes, -sizes])


@pytest.mark.filterwarnings("error")
def test_every_number_is_written_as_python_writes_it():
    values = hard_numbers()
    lines = numbers_as_text(np.array([values, values]), np.array([6, 9]), ",\n").splitlines()
    assert lines == [f"{value:.6g},{value:.9g}".replace("nan", "") for value in values.tolist()]


def test_numbers_and_texts_keep_their_places_and_whole_numbers_their_digits(tmp_path):
    table = {
        "scan": np.array([999_999_999, -7]),
        "ratio": np.array([np.nan, 1234567.0], np.float32),
        "name": text_column(["a", " =b"]),
        "count": np.array([-1_000_000_001, 0]),
        "mz": np.array([1234.567891, np.nan]),
        "decoy": np.array([True, False]),
    }
    write_table(tmp_path / "table.csv", table, delimiter=",")
    assert (tmp_path / "table.csv").read_text().splitlines()[1:] == [
        "999999999,,a,-1000000001,1234.56789,true",
        "-7,1.23457e+06,' =b,0,,false",
    ]
