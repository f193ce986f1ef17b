"""Opens a spectrum file of any supported kind."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

from tppquant.data.spectra import Spectrum
from tppquant.formats.mzml_tuned import read_mzml_tuned

Result = TypeVar("Result")


def read_spectrum_file(path: Path, consume: Callable[[Iterable[Spectrum]], Result]) -> Result:
    with path.open("rb") as file:
        return consume(read_mzml_tuned(file))
