"""The envelope method over a whole series of scans, where each fitted ion helps to explain its neighbours' cells."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tppquant.engine.evidence import fitted_drawings
from tppquant.engine.neighbours import Elutions, Neighbours, Traces, distinct_ions
from tppquant.extract.clusters import Clusters, Extractor
from tppquant.extract.run_model import RunModel
from tppquant.labels.precursors import Precursors
from tppquant.parallel.threads import in_threads
from tppquant.ratio.areas import Areas
from tppquant.ratio.envelope.areas import to_areas
from tppquant.ratio.envelope.batch import Known, fit_batch
from tppquant.ratio.methods import clusters_for
from tppquant.settings import Settings
from tppquant.status import Status
from tppquant.table import Rows

_BATCH = 1024  # ions; fixed, so that the number of threads cannot change a result
_NOTABLE_CHANGE = 0.05  # in its neighbours, as a share of a channel's own height


@dataclass(frozen=True)
class FittedIons(Rows):
    ions: Precursors
    areas: Areas
    elutions: Elutions
    score: np.ndarray  # the log posterior of all the ion's cells
    settled: np.ndarray  # bool, as is the next
    poorly_shaped: np.ndarray
    beside: np.ndarray  # (ions, channels): the `_known_height` when it was last fitted
    drawings: np.ndarray  # of objects: bytes, or None if the fits are not drawn


@dataclass
class JointFit:
    extractor: Extractor
    model: RunModel
    settings: Settings
    threads: int = 1
    drawn: bool = False
    round: int = 0  # 0 alone, and from 1 beside neighbours
    neighbours: Neighbours | None = None  # the ions as they stood before this round

    def fit(self, ions: Precursors) -> FittedIons:
        """A batch, as in the latest round."""
        return self._fitted(ions, *self._cells(ions), two_humps=self.round > 0)

    def improve(self, fitted: FittedIons) -> None:
        """Fits the doubtful ions again beside the others, and keeps each new fit that explains its cells better."""
        if self.settings.scans is not None:  # a few scans say too little of an elution to draw it elsewhere
            return
        self.round, self.neighbours = self.round + 1, None  # the last round's are freed first
        self.neighbours = self._neighbours(fitted)
        rows = np.flatnonzero(~fitted.settled)
        parts = batches(rows[np.argsort(fitted.ions.seconds[rows], kind="stable")])
        for part, (changed, new) in zip(
            parts, in_threads(self._refit, map(fitted.take, parts), self.threads), strict=True
        ):
            rows, better = part[changed], new.score > fitted.score[part[changed]]
            fitted.put(rows[better], new.take(better))
            fitted.settled[rows] |= new.settled
            fitted.beside[rows] = new.beside

    def _refit(self, old: FittedIons) -> tuple[np.ndarray, FittedIons]:
        """Those whose cells have come to look otherwise, and their new fits."""
        clusters, known = self._cells(old.ions)
        first = self.round == 1  # the round in which a second hump is tried
        change = np.abs(_known_height(clusters, known, self.model) - old.beside)
        changed = ~(change <= _NOTABLE_CHANGE * old.elutions.height).all(axis=1) | (first & old.poorly_shaped)
        if not changed.any():
            return changed, old.take(changed)
        old, clusters, known = old.take(changed), clusters.take(changed), Known(*(each[changed] for each in known))
        return changed, self._fitted(old.ions, clusters, known, first | old.elutions.two_humps)

    def _cells(self, ions: Precursors) -> tuple[Clusters, Known]:
        clusters = clusters_for("envelope", self.extractor, ions, self.model, self.settings)
        known = self.neighbours.around(clusters, ions, self.model) if self.neighbours else Known.nothing(clusters)
        return clusters, known

    def _fitted(self, ions: Precursors, clusters: Clusters, known: Known, two_humps: np.ndarray | bool) -> FittedIons:
        fits = fit_batch(clusters, self.model, known, detailed=self.drawn, two_humps=two_humps)
        areas = to_areas(clusters, fits, self.model, self.settings)
        return FittedIons(
            ions=ions,
            areas=areas,
            elutions=Elutions.of(clusters, fits, areas),
            score=fits.result["score"].copy(),
            settled=fits.settled(),
            # Where an ion may well be absent and one hump finds nothing, a second finds only strangers.
            poorly_shaped=fits.poorly_shaped() & (ions.trusted | (areas.status != Status.NO_SIGNAL)),
            beside=_known_height(clusters, known, self.model),
            drawings=fitted_drawings(clusters, known, fits, areas) if self.drawn else np.empty(len(ions), object),
        )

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


def _known_height(clusters: Clusters, known: Known, model: RunModel) -> np.ndarray:
    """(ions, channels): the neighbours near the precursor's time, as the height of an envelope that they amount to."""
    near = np.exp(-(((clusters.seconds - clusters.seen_seconds[:, None]) / model.peak_fwhm_seconds) ** 2))
    by_column = (known.intensity @ near.astype(np.float32)[..., None])[..., 0] / np.maximum(
        near.sum(axis=1, keepdims=True), 1e-9
    )
    return np.einsum("ick,ik->ic", clusters.envelope, by_column) / np.maximum((clusters.envelope**2).sum(axis=2), 1e-9)
