"""Which PSMs keep their chromatograms when not all can."""

from collections.abc import Sequence

import numpy as np

from tppquant.engine.measurement import Measurement
from tppquant.identifications.table import Psm
from tppquant.labels.precursors import Precursors
from tppquant.rollup.ratios import best_first
from tppquant.table import first_of_each


def choose_evidence(psms: Sequence[Psm], ions: Precursors, measurement: Measurement, limit: int | None) -> np.ndarray:
    """The best row of each chromatographic peak, the most wanted first.

    Each protein's first peptide comes before any protein's second, and every peptide before any repeat or decoy.
    """
    areas = measurement.areas
    rows = best_first(areas.ratios(), np.nan_to_num(areas.quality) + 0.5, -np.nansum(areas.area, axis=1), ions.seconds)
    rows = rows[first_of_each(measurement.peak[rows])]
    protein = np.unique([min(psms[row].proteins) for row in rows.tolist()], return_inverse=True)[1]
    tier = np.ones(len(rows), np.int64)
    tier[first_of_each(ions.peptide[rows])] = 0
    tier[[psms[row].decoy for row in rows.tolist()]] = 2
    return rows[np.lexsort((_turns(3 * protein + tier), tier))][:limit]


def _turns(group: np.ndarray) -> np.ndarray:
    """How many earlier rows have the same group."""
    order = np.argsort(group, kind="stable")
    turns = np.empty(len(group), np.int64)
    turns[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return turns
