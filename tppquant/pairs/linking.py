"""Which identification belongs to a pair or a singlet."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from tppquant.identifications.confidence import credible
from tppquant.labels.assignment import LabelledPsms
from tppquant.pairs.components.neighbours import NeighbourIndex, Places
from tppquant.pairs.discover import Discovery
from tppquant.spectra.locate import Located
from tppquant.status import Status
from tppquant.table import Table, text_column

_SEARCH_PPM = 50.0  # wider than a usable instrument is miscalibrated


_LINK_PPM = 5.0  # allowed on top of the run's tolerance, for the drift of its calibration


class Identified(NamedTuple):
    """Identified spectra, the best first."""

    mass_da: np.ndarray  # (rows, channels), calculated
    channel: np.ndarray
    seconds: np.ndarray

    @property
    def seen_da(self) -> np.ndarray:
        return self.mass_da[np.arange(len(self.channel)), self.channel]


@dataclass(frozen=True)
class Linker:
    """The PSMs that are good enough to name an ion, the best first."""

    psms: LabelledPsms
    located: Located

    @classmethod
    def of(cls, labelled: LabelledPsms, located: Located) -> Self:
        # A peptide without a site is kept: finding it in a pair is a disagreement worth a flag.
        good = np.isin(labelled.status, (Status.QUANTIFIED, Status.NO_LABEL_SITE)) & credible(labelled.psms)
        rows = np.lexsort((np.nan_to_num(labelled.psms.expect), -np.nan_to_num(labelled.psms.probability)))
        return cls(labelled.take(rows[good[rows]]), located.take(rows[good[rows]]))

    def columns(self, series: int, found: Discovery, table: Table, mass_da: np.ndarray) -> Table:
        """For a table whose rows have the masses `mass_da` (rows, channels); a singlet has one channel."""
        here = self.located.series == series
        psms = self.psms.take(here)
        identified = Identified(psms.precursors.mass_da, psms.precursors.channel, self.located.seconds[here])
        profiles, width_seconds = found.profiles, found.elution.width_seconds
        offset_ppm = mass_offset_ppm(identified, profiles.ions["mass_da"], profiles.apex_seconds, width_seconds)
        # An ion is often picked as it first appears, and a short file may hold only part of its peak.
        window = table["first_seconds"] - width_seconds / 2, table["last_seconds"] + width_seconds / 2
        linked, conflict = link(identified, mass_da, *window, offset_ppm, found.tolerance_ppm + _LINK_PPM)
        sites = psms.sites
        if found.shifts.uniform:  # atoms, as in the pairs, and not residues
            sites = np.rint(np.ptp(identified.mass_da, axis=1) * found.shifts.counts[0, 0] / found.shifts.da[0, -1])
        texts = {
            "peptide": psms.psms.sequence,
            "modified_peptide": psms.forms,
            "proteins": text_column(map(";".join, psms.psms.proteins)),
            "spectrum": psms.psms.spectrum,
            "identified_as": text_column(psms.label.channels)[identified.channel],
        }
        # A row that is linked to -1 gets the blank at the end.
        columns = {name: np.append(column, "")[linked] for name, column in texts.items()}
        columns["identified_sites"] = np.append(sites, np.nan)[linked]
        return columns | {"sites_disagree": conflict} if mass_da.shape[1] > 1 else columns


def mass_offset_ppm(identified: Identified, mass_da: np.ndarray, seconds: np.ndarray, width_seconds: float) -> float:
    """Observed minus calculated, from components that lie near an identification."""
    rows, seen = _near(identified, mass_da, seconds, 0.0, _SEARCH_PPM, width_seconds)
    return float(np.median(mass_da[rows] / identified.seen_da[seen] - 1) * 1e6) if len(rows) else 0.0


def link(
    identified: Identified, mass_da: np.ndarray, first_seconds: np.ndarray, last_seconds: np.ndarray, offset_ppm: float,
    tolerance_ppm: float,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """For each row of `mass_da` (rows, channels): its identification or -1, and whether the two disagree on the label.

    Any charge state counts. Of several identifications one that agrees is preferred, and then the best.
    """
    count, channels = mass_da.shape
    middle, half = (first_seconds + last_seconds) / 2, (last_seconds - first_seconds) / 2
    cells, seen = _near(
        identified, mass_da.ravel(), middle.repeat(channels), offset_ppm, tolerance_ppm, half.max(initial=1.0)
    )
    inside = np.abs(identified.seconds[seen] - middle[cells // channels]) <= half[cells // channels]
    rows, seen = cells[inside] // channels, seen[inside]
    disagree = np.zeros(len(rows), bool)
    if channels > 1:
        disagree = (np.abs(identified.mass_da[seen] - mass_da[rows]) > 0.5).any(axis=1)
    order = np.lexsort((seen, disagree, rows))
    best = order[np.unique(rows[order], return_index=True)[1]]
    linked, conflict = np.full(count, -1), np.zeros(count, bool)
    linked[rows[best]], conflict[rows[best]] = seen[best], disagree[best]
    return linked, conflict


def _near(
    identified: Identified,
    mass_da: np.ndarray,
    seconds: np.ndarray,
    offset_ppm: float,
    ppm: float,
    reach_seconds: float,
) -> tuple[np.ndarray, np.ndarray]:
    seen = Places(np.zeros(len(identified.channel)), identified.seen_da * (1 + 1e-6 * offset_ppm), identified.seconds)
    return NeighbourIndex(seen, ppm, reach_seconds).near(Places(np.zeros(len(mass_da)), mass_da, seconds))
