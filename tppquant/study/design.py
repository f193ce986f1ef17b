"""A study's layout: which sample is in which file."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from tppquant.errors import TppquantError

_MISTAKES_SHOWN = 10


@dataclass(frozen=True)
class DesignRow:
    """One sample in one run, as the user's table states it."""

    row: int  # as a spreadsheet numbers it
    file: Path  # a search
    condition: str
    replicate: str = ""  # empty if not stated, as for `channel`
    fraction: int = 1
    channel: str = ""  # "light", "medium" or "heavy"; or a reagent such as "DIMETHYL4", until the label is known
    technical_replicate: str = ""
    run: str = ""  # the stem of one spectra file, where the search holds several
    time_hours: float | None = None  # since the label was changed; only in a time series


@dataclass(frozen=True)
class Design:
    path: Path
    rows: list[DesignRow]
    label_free: bool = False  # the table itself says so
    notes: list[str] = field(default_factory=list)

    @property
    def conditions(self) -> list[str]:
        """As the rows first name them."""
        return list(dict.fromkeys(row.condition for row in self.rows))

    @property
    def files(self) -> list[Path]:
        """The table and its searches."""
        return [self.path, *dict.fromkeys(row.file for row in self.rows)]

    def refuse(self, mistakes: Iterable[str]) -> None:
        """Raise one error that names the mistakes, if there are any."""
        if found := list(dict.fromkeys(mistakes)):
            more = len(found) - _MISTAKES_SHOWN
            raise TppquantError(
                f"{self.path}: " + "\n  ".join(found[:_MISTAKES_SHOWN] + [f"and {more} more"] * (more > 0))
            )
