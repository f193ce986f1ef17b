"""The envelope method over a whole series of scans, where each fitted ion helps to explain its neighbours' cells."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from tppquant.engine.neighbours import Elutions, Neighbours, Traces, distinct_ions
from tppquant.extract.clusters import Clusters, Extractor
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors
from tppquant.parallel.threads import in_threads
from tppquant.ratio.areas import Areas
from tppquant.ratio.envelope.areas import to_areas
from tppquant.ratio.envelope.batch import Fits, Known, fit_batch
from tppquant.ratio.methods import clusters_for
from tppquant.settings import Settings
from tppquant.table import Rows

_BATCH = 1024  # ions; fixed, so that the number of threads cannot change a result


@dataclass(frozen=True)
class FittedIons(Rows):
    ions: Precursors
    areas: Areas
    elutions: Elutions
    score: np.ndarray  # the log posterior of all the ion's cells
    settled: np.ndarray  # bool
    round: np.ndarray  # the one that gave this fit: 0 alone, and from 1 beside neighbours


@dataclass(frozen=True)
class JointFit:
    extractor: Extractor
    model: RunModel
    settings: Settings
    threads: int = 1
    rounds: list[Neighbours] = field(default_factory=list)  # the ions as they stood before each round from 1

    def fit(self, ions: Precursors) -> FittedIons:
        """A batch, as in the latest round."""
        rounds = np.full(len(ions), len(self.rounds))
        clusters, _, fits = self.explain(ions, rounds)
        areas = to_areas(clusters, fits, self.model, self.settings)
        score = fits.result["score"].copy()
        return FittedIons(ions, areas, Elutions.of(clusters, fits, areas), score, fits.settled(), rounds)

    def explain(self, ions: Precursors, rounds: np.ndarray, detailed: bool = False) -> tuple[Clusters, Known, Fits]:
        """Each ion as in its own round."""
        clusters = clusters_for("envelope", self.extractor, ions, self.model, self.settings)
        known = Known.nothing(clusters)
        for number in np.unique(rounds[rounds > 0]):
            for whole, part in zip(known, self.rounds[number - 1].around(clusters, ions, self.model), strict=True):
                whole[rounds == number] = part[rounds == number]
        return clusters, known, fit_batch(clusters, self.model, known, detailed=detailed, two_humps=rounds > 0)

    def improve(self, fitted: FittedIons) -> None:
        """Fits the doubtful ions again beside the others, and keeps each new fit that explains its cells better."""
        if self.settings.scans is not None:  # a few scans say too little of an elution to draw it elsewhere
            return
        self.rounds.append(self._neighbours(fitted))
        rows = np.flatnonzero(~fitted.settled)
        parts = batches(rows[np.argsort(fitted.ions.seconds[rows], kind="stable")])
        for part, new in zip(parts, in_threads(self.fit, map(fitted.ions.take, parts), self.threads), strict=True):
            better = new.score > fitted.score[part]
            fitted.put(part[better], new.take(better))
            fitted.settled[part] |= new.settled

    def _neighbours(self, fitted: FittedIons) -> Neighbours:
        rows = distinct_ions(fitted.ions, fitted.elutions, self.model.peak_fwhm_seconds)
        # With none, the first ion stands in without any signal.
        kept = rows if len(rows) else np.arange(1)
        ions, elutions = fitted.ions.take(kept), fitted.elutions.take(kept)
        elutions.height[len(rows) :] = 0
        trace = partial(Traces.of, self.extractor, ions, elutions, model=self.model)
        traces = Traces.joined(list(in_threads(trace, batches(np.arange(len(ions))), self.threads)))
        return Neighbours(ions, elutions, traces.take(np.argsort(traces.mz, kind="stable")))


def batches(rows: np.ndarray) -> list[np.ndarray]:
    return [rows[start : start + _BATCH] for start in range(0, len(rows), _BATCH)]
