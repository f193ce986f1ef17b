"""A sample of a search's trusted hits, read site by site, as evidence of the label."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tppquant.identifications.confidence import trusted
from tppquant.identifications.table import Identifications, Search
from tppquant.labels.label import Label
from tppquant.labels.peptide_forms import count_readings
from tppquant.labels.site_reading import SiteReading

_SAMPLE = 3000
_MAX_KINDS_OF_SEARCH = 12


def sample_hits(psms: Identifications, searches: list[Search]) -> Identifications:
    """Evenly spread over mass, whatever the order of the rows. `searches` stand in for the table's own."""
    rows = np.flatnonzero(trusted(psms))
    rows = rows[np.lexsort((psms.scan[rows], psms.precursor_mass_da[rows], psms.calculated_mass_da[rows]))]
    chosen = rows[np.linspace(0, len(rows) - 1, min(len(rows), _SAMPLE)).astype(int)]
    return replace(psms.take(chosen), searches=tuple(searches))


def read_hits(psms: Identifications, label: Label) -> Iterator[tuple[np.ndarray, list[SiteReading], np.ndarray]]:
    """For each kind of search: its rows, the distinct readings of their sites, and how often each row has each."""
    kinds: dict[Search, list[np.ndarray]] = {}
    for search, rows in psms.by_search():
        kinds.setdefault(search._replace(spectra="", spectra_format=""), []).append(rows)
    for search, parts in list(kinds.items())[:_MAX_KINDS_OF_SEARCH]:
        rows = np.concatenate(parts)
        calculated_da = np.nan_to_num(psms.calculated_mass_da[rows]).tolist()
        hits = list(zip(psms.sequence[rows], psms.site_masses_da[rows], calculated_da, strict=True))
        yield rows, *count_readings(hits, search, label)
