"""The one table of PSMs. Every reader of a search makes it, and nothing after them knows the file's format."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import nan
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from tppquant.identifications.catalogue import Catalogue
from tppquant.identifications.decoys import NO_MARKS, DecoyMarks
from tppquant.table import Rows, rows_by_group

# (position, mass): residues count from 1, the N-terminus is 0 and the C-terminus len(sequence) + 1.
# The mass is the whole residue's, with H or OH on a terminus; a declared modification's shift alone will do too.
SiteMasses = tuple[tuple[int, float], ...]
# (shift, position, probability) for each place where a modification may be. NaN stands for any shift, and -1 for
# wherever the hit has it.
Localisation = tuple[tuple[float, int, float], ...]
TaggedSites = tuple[tuple[int, str], ...]  # (position, the search's name of the channel)


class DeclaredModification(NamedTuple):
    """One modification of a search's header."""

    site: str  # a residue, or "n" / "c" for a terminus
    shift_da: float  # a variable one comes on top of the site's static ones
    variable: bool
    protein_terminus: bool = False


def declared_channels(added_da: Sequence[Mapping[str, float]]) -> list[DeclaredModification]:
    """From all that each channel adds to each site. As in a pepXML, the lightest is static and the others on top."""
    declared = []
    for site in sorted({site for each in added_da for site in each}):
        lightest_da, *others_da = sorted({each[site] for each in added_da if site in each})
        declared += [DeclaredModification(site, lightest_da, variable=False)] * bool(lightest_da)
        declared += [DeclaredModification(site, round(da - lightest_da, 6), variable=True) for da in others_da]
    return declared


class UnweighedTag(NamedTuple):
    """A label whose channels the search only names. No mass includes it until the user's label has told its own."""

    name: str
    sites: str
    reagent_da: float | None  # what it adds in every channel, if that is known
    cause: str  # for the message: "neither ... tells"
    remedy: str  # besides naming the label


class Search(NamedTuple):
    """One engine's pass over one spectrum file. A file may have been searched more than once."""

    spectra: str  # the file as recorded, perhaps with a folder or without an ending
    spectra_format: str = ""  # a hint, such as ".mzXML"
    modifications: tuple[DeclaredModification, ...] = ()  # if there are none, the PSMs show the label
    average_masses: bool = False
    unknown_time_unit: bool = False  # its times are in seconds or in minutes, and the run has to tell
    at_apex: bool = False  # its times are those of the peaks' apexes, as in DIA, and not of spectra that were picked


_BLANK: Any = None  # stands for a column of missing values


@dataclass(frozen=True)
class Identifications(Rows):
    """A row for the best hit of each spectrum, in any order. A missing number is NaN."""

    path: Path
    searches: tuple[Search, ...]

    search: np.ndarray  # which of `searches`
    position: np.ndarray  # among the file's entries, from 0, for the user to find the PSM by
    spectrum: np.ndarray  # the search's name for it
    native_id: np.ndarray  # the spectrum file's name for it, or ""
    scan: np.ndarray  # or 0
    retention_seconds: np.ndarray
    faims_volts: np.ndarray
    charge: np.ndarray
    precursor_mass_da: np.ndarray  # neutral, as is the calculated mass
    sequence: np.ndarray
    site_masses_da: np.ndarray  # SiteMasses, ascending
    calculated_mass_da: np.ndarray
    proteins: np.ndarray  # tuples of names
    ends_protein: np.ndarray  # bool: the peptide is its protein's C-terminus
    decoy: np.ndarray  # bool
    probability: np.ndarray  # that the identification is right
    expect: np.ndarray
    q_value: np.ndarray = _BLANK
    score: np.ndarray = _BLANK  # higher is better; what q-values are to be estimated from
    score_name: np.ndarray = _BLANK
    below_threshold: np.ndarray = _BLANK  # bool: the engine itself does not accept it
    unreadable: np.ndarray = _BLANK  # the peptide as written, if a modification could not be read
    localisation: np.ndarray = _BLANK  # Localisation
    starts: np.ndarray = _BLANK  # tuples: the peptide's position, from 1, in the first few of `proteins`; or 0
    first_seconds: np.ndarray = _BLANK  # the limits of its peak, where the search has looked for one
    last_seconds: np.ndarray = _BLANK
    channel_seconds: np.ndarray = _BLANK  # (rows, `channel_names`): its apex in each channel in which it is sure
    tagged: np.ndarray = _BLANK  # TaggedSites: those of the `unweighed` tag
    # What else the search says of the spectrum, mostly in its title. The spectra decide whether to believe it.
    title_id: np.ndarray = _BLANK  # a native id, or ""
    other_runs: np.ndarray = _BLANK  # tuples: names of its spectrum file that differ from its search's, the best first

    protein_groups: tuple[tuple[str, ...], ...] = ()  # that the file itself reports, each with its leader first
    channel_shifts_da: tuple[dict[str, float], ...] = ()  # by site, for each channel, if the search tells them apart
    channel_names: tuple[str, ...] = ()  # the search's own, in the same order
    unweighed: UnweighedTag | None = None
    decoy_marks: DecoyMarks = NO_MARKS
    notes: tuple[str, ...] = ()  # for the user
    catalogue: Catalogue = field(default_factory=Catalogue, repr=False)
    ion_mobility: np.ndarray = _BLANK  # a column: the precursor's, as the search states it; 1/K0 on a timsTOF

    def __post_init__(self) -> None:
        if self.channel_seconds is None:
            object.__setattr__(self, "channel_seconds", np.empty((len(self.search), 0)))
        for name, missing in _MISSING.items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.full(len(self.search), missing, _TYPES[type(missing)]))

    @classmethod
    def of(cls, path: Path, searches: Iterable[Search], **columns: Sequence[Any] | np.ndarray) -> Self:
        """From the columns that a format has, which must include `sequence` and `charge`."""
        count = len(columns["sequence"])
        blank = {name: [value] * count for name, value in _MISSING.items() if name not in columns}
        whole: dict[str, Any] = blank | {"position": range(count)} | columns
        arrays: dict[str, Any] = {name: _array(values, _TYPES[type(_MISSING[name])]) for name, values in whole.items()}
        return cls(path, tuple(searches), **arrays)

    def apart_from_catalogue(self) -> tuple[Self, Catalogue]:
        """Or it would be sent to a worker, and kept, with the PSMs of every run."""
        return replace(self, catalogue=Catalogue()), self.catalogue

    def of_searches(self, numbers: Sequence[int]) -> Self:
        """Only these of `searches`, ascending."""
        psms = self.take(np.isin(self.search, numbers))
        searches = tuple(self.searches[number] for number in numbers)
        return replace(psms, searches=searches, search=np.searchsorted(numbers, psms.search))

    def by_search(self) -> Iterator[tuple[Search, np.ndarray]]:
        """Each search that has PSMs, with their rows."""
        groups = zip(self.searches, rows_by_group(self.search, len(self.searches)), strict=False)
        return ((search, rows) for search, rows in groups if len(rows))


_TYPES = {int: np.int64, float: np.float64, bool: np.bool_, str: object, tuple: object}
_MISSING: dict[str, Any] = {
    "search": 0, "position": 0, "spectrum": "", "native_id": "", "scan": 0, "retention_seconds": nan,
    "faims_volts": nan, "charge": 0, "precursor_mass_da": nan, "sequence": "", "site_masses_da": (),
    "calculated_mass_da": nan, "proteins": ("",), "ends_protein": False, "decoy": False, "probability": nan,
    "expect": nan, "q_value": nan, "score": nan, "score_name": "", "below_threshold": False, "unreadable": "",
    "localisation": (), "starts": (), "title_id": "", "other_runs": (), "first_seconds": nan, "last_seconds": nan,
    "tagged": (), "ion_mobility": nan,
}  # fmt: skip


def _array(values: Sequence[Any] | np.ndarray, kind: type) -> np.ndarray:
    return values.astype(kind) if isinstance(values, np.ndarray) else np.fromiter(values, kind, len(values))
