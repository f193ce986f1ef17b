"""Why a protein has no rate, where the cause lies before the fit."""

import numpy as np

from tppquant.kinetics.half_lives import UNINFORMATIVE
from tppquant.kinetics.points import Points
from tppquant.kinetics.series import Series
from tppquant.rollup.ratios import has_evidence
from tppquant.status import Status
from tppquant.study.causes import has_own_ions
from tppquant.study.ions import Features, Ions, has_signal
from tppquant.table import Table


def with_causes(proteins: Table, series: Series, ions: Ions, features: Features, points: Points) -> Table:
    """The fit saw only the points of unshared peptides, and nothing that was rejected."""
    conditions, later = len(series.conditions), series.time_hours[series.sample_of_run[features.run]] > 0
    protein = ions.protein[features.ion]
    row = np.where(protein >= 0, protein * conditions + series.condition[series.sample_of_run[features.run]], -1)

    def has(chosen: np.ndarray) -> np.ndarray:
        return np.isin(np.arange(len(proteins["status"])), row[chosen])

    measured = points.feature[has_evidence(points.new_to_old.status)]
    rejected = has(features.rejected & has_signal(features.areas) & later) & ~has(measured[later[measured]])
    rejected |= has(features.rejected) & ~has(points.feature)
    causes = [rejected, np.repeat(~has_own_ions(ions), conditions)]
    texts = [Status.REJECTED.text, Status.SHARED_PEPTIDES.text, UNINFORMATIVE]
    return proteins | {
        name: np.select([*causes, (proteins[name] == Status.NO_SIGNAL.text) & has(measured)], texts, proteins[name])
        for name in ("status", "synthesis_status")
        if name in proteins
    }
