"""Tables in Parquet, as Sage writes them. Only the columns that are asked for are read."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from tppquant.errors import TppquantError
from tppquant.formats.opening import opened
from tppquant.formats.tables.cells import Kind, checked_numbers, tidy, values_of
from tppquant.table import text_column

SIGNATURE = b"PAR1"
_MOST_ROWS = 200_000_000  # a few bytes can stand for any number of equal rows


class ParquetTable:
    def __init__(self, path: Path, file: Any) -> None:
        self._file = file
        self.names: list[str] = file.schema_arrow.names
        self.rows: int = file.metadata.num_rows
        if self.rows > _MOST_ROWS:
            raise TppquantError(f"{path}: over the limit of {_MOST_ROWS:,} rows")

    def column(self, place: int, kind: Kind) -> np.ndarray:
        """As a text table's column would be. A value that does not fit the kind is a `CellError`."""
        import pyarrow as pa

        values = self._file.read([self.names[place]], use_threads=False).column(0)
        if kind not in ("text", "flag") and (pa.types.is_integer(values.type) or pa.types.is_floating(values.type)):
            return checked_numbers(values.cast(pa.float64(), safe=False).to_numpy().copy(), kind)
        if pa.types.is_list(values.type) or pa.types.is_large_list(values.type):  # such as proteins
            cells = text_column(tidy(";".join(map(str, each or ()))) for each in values.to_pylist())
        else:
            coded = values.cast(pa.large_string()).fill_null("").combine_chunks().dictionary_encode()
            cells = text_column(map(tidy, coded.dictionary.to_pylist()))[coded.indices.to_numpy()]
        return cells if kind == "text" else values_of(cells.tolist(), kind)


@contextmanager
def parquet_table(path: Path) -> Iterator[ParquetTable]:
    """The library is handed an open file, so that it cannot take a name for an address."""
    import pyarrow as pa  # late: it is large
    from pyarrow.parquet import ParquetFile

    with opened(path) as file:
        try:
            yield ParquetTable(path, ParquetFile(file, pre_buffer=False))
        except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
            cause = str(error).partition("\n")[0][:200]
            raise TppquantError(f"{path}: the Parquet file is damaged or cut short: {cause}") from None
