"""Any search engine's results as `Identifications`. A format is a module in this folder and a line in `FORMATS`."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from tppquant.errors import TppquantError
from tppquant.formats.tpp.pepxml import read_pepxml
from tppquant.identifications.table import Identifications


class SearchFormat(NamedTuple):
    recognises: Callable[[Path], bool]  # by the content
    read: Callable[[Path], Identifications]


# pepXML is not listed: it is tried last, because its reader says best what is wrong with a file of no known format.
FORMATS: list[SearchFormat] = []


def is_pepxml(path: Path) -> bool:
    """Whether the file is taken for one, and so can be annotated."""
    return not any(known.recognises(path) for known in FORMATS)


def read_search(path: Path) -> Identifications:
    psms = next((known.read for known in FORMATS if known.recognises(path)), read_pepxml)(path)
    if not len(psms):
        raise TppquantError(f"{path}: none of its queries has a search hit, so there is nothing to quantify")
    return psms
