"""A study's layout: which sample is in which file."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class DesignRow:
    """One sample in one run, as the user's table states it."""

    row: int  # as a spreadsheet numbers it
    file: Path  # a pepXML
    condition: str
    replicate: str = ""  # empty if not stated, as for `channel`
    fraction: int = 1
    channel: str = ""  # "light", "medium" or "heavy"
    technical_replicate: str = ""
    run: str = ""  # the stem of one spectra file, where the pepXML holds several


@dataclass(frozen=True)
class Design:
    path: Path
    rows: list[DesignRow]
    label_free: bool = False  # the table itself says so
