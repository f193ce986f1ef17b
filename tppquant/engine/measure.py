"""Measures precursors in one series of scans."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.engine import unidentified
from tppquant.engine.any_enrichment import for_any_enrichment
from tppquant.engine.apexes import Apexes, at_strongest_channel, with_known_apexes, within_limits
from tppquant.engine.drawings import Drawn, Evidence, envelope_drawings, spread_drawings
from tppquant.engine.estimation import estimate_model
from tppquant.engine.measurement import Measurement
from tppquant.engine.mobilograms import with_mobilograms
from tppquant.engine.neighbours import Elutions, Neighbours, Traces, distinct_ions
from tppquant.engine.peaks import (
    fitted_rows,
    other_charges,
    peak_numbers,
    pool_charges,
    same_elution,
    shows_tallest_isotopes,
)
from tppquant.engine.window_shares import with_shared_channels
from tppquant.extract.clusters import Clusters, Extractor
from tppquant.extract.mobility.placing import placed
from tppquant.extract.mobility.windows import conformer_numbers
from tppquant.extract.run_model import RunModel
from tppquant.labels.label import Labelling
from tppquant.labels.precursors import Precursors
from tppquant.parallel.threads import batches, in_threads
from tppquant.ratio import tuning
from tppquant.ratio.areas import Areas
from tppquant.ratio.envelope.areas import to_areas
from tppquant.ratio.envelope.batch import Known, fit_batch
from tppquant.ratio.envelope.intervals import with_spray_error, without_poor_fits
from tppquant.ratio.envelope.review.tall_isotopes import Fitted
from tppquant.ratio.methods import clusters_for, fit_function, method_name
from tppquant.settings import Settings
from tppquant.spectra.scans import Scans
from tppquant.status import Status
from tppquant.table import Rows

_OTHER_CHARGES_AT_ONCE = 2048  # a fifth of them are fitted, and fewer at a time would leave many lanes empty


def measure(
    scans: Scans,
    precursors: Precursors,
    labelling: Labelling,
    settings: Settings,
    *,
    model: RunModel | None = None,
    threads: int = 1,
    progress: Callable[[int], None] | None = None,
    drawn: bool = False,
    refine: Callable[[Extractor, RunModel], RunModel] | None = None,
    apexes: Apexes | None = None,
    leftovers: unidentified.Leftovers | None = None,
) -> Measurement:
    """Every row's channel areas and, if `drawn`, their evidence.

    The model is estimated unless one is given, and `refine` adds what only the caller can find out. With `apexes`,
    the times are those of the peaks' tops. With `leftovers`, ions that nobody identified become neighbours too.
    """
    method = method_name(settings)
    if not len(precursors) or not len(scans.mz) or not len(scans.seconds):
        nothing = Areas.empty(len(precursors), len(labelling.channels))
        return Measurement(nothing, np.arange(len(precursors)), model or RunModel(), method)
    extractor = Extractor(scans, labelling)
    of_search, model = model is None, model or estimate_model(extractor, precursors, settings)
    model = refine(extractor, model) if refine else model
    precursors = placed(extractor, precursors, model, of_search=of_search, threads=threads)
    fitted, position = fitted_rows(precursors, model, settings)
    ions = precursors.take(fitted)
    fitter = _Fitter(extractor, model, settings, threads, drawn, np.bincount(position), progress or (lambda rows: None))
    fitter.leftovers = None if scans.frames else leftovers  # mobility keeps most such ions out of the cells
    if apexes:
        apexes, fitter.model = apexes.take(fitted), with_known_apexes(model)
        ions = at_strongest_channel(extractor, ions, apexes, model)
    areas, peak, drawings = fitter.jointly(ions) if method == "envelope" else fitter.singly(ions)
    areas = within_limits(areas, ions, apexes, model) if apexes else areas
    areas = for_any_enrichment(areas, ions, extractor, model)
    if scans.frames:
        for cause in np.unique(ions.mobility_status[ions.mobility_status > 0]).tolist():
            rows = np.flatnonzero(ions.mobility_status == cause)
            areas.put(rows, Areas.empty(len(rows), areas.area.shape[1], Status(cause)))
        areas.mobility[:], areas.mobility_window[:] = ions.mobility, ions.mobility_window

    def with_data(batch: np.ndarray) -> list[Evidence]:
        clusters = clusters_for(extractor, ions.take(batch), model, settings)
        return with_mobilograms(drawings[batch], clusters, extractor, model)

    def evidence(rows: np.ndarray) -> list[Evidence]:
        wanted, place = np.unique(position[rows], return_inverse=True)
        found = list(chain.from_iterable(in_threads(with_data, batches(wanted, 512), threads)))
        return [found[at] for at in place.tolist()]

    found = Measurement(areas.take(position), peak[position], model, method)
    if not drawn:
        return found
    channel_mz = precursors.mass_da / precursors.charge[:, None] + PROTON_DA
    return replace(found, evidence=evidence, drawn=Drawn.of(evidence, fitted[position], channel_mz))


@dataclass(frozen=True)
class _FittedIons(Rows):
    ions: Precursors
    areas: Areas
    elutions: Elutions
    score: np.ndarray  # the log posterior of all the ion's cells
    settled: np.ndarray  # bool, as is the next
    poorly_shaped: np.ndarray
    beside: np.ndarray  # (ions, channels): the `_known_height` when it was last fitted
    drawings: np.ndarray  # of objects: bytes, or None if the fits are not drawn


@dataclass
class _Fitter:
    """Fits the ions of a series of scans, and gives their areas, their peaks and their drawings."""

    extractor: Extractor
    model: RunModel
    settings: Settings
    threads: int
    drawn: bool
    rows_per_ion: np.ndarray
    progress: Callable[[int], None]  # is given counts of rows as they finish
    leftovers: unidentified.Leftovers | None = None
    strangers: Neighbours | None = None  # what `leftovers` has found
    heights: np.ndarray | None = None  # those that the ions had as neighbours in the last round
    round: int = 0  # 0 alone, and from 1 beside neighbours
    neighbours: Neighbours | None = None  # the ions as they stood before this round

    def singly(self, ions: Precursors) -> tuple[Areas, np.ndarray, np.ndarray]:
        """By a method that knows of no neighbours."""
        areas, drawings = Areas.empty(*ions.mass_da.shape), np.empty(len(ions), object)

        def fit(batch: np.ndarray) -> int:
            clusters = clusters_for(self.extractor, ions.take(batch), self.model, self.settings)
            found = fit_function(self.settings.method)(clusters, self.model, self.settings)
            areas.put(batch, found)
            # Only the envelope method can leave out the cells in which the detector was full.
            full = batch[clusters.clipped.any(axis=(1, 2))]
            areas.put(full, Areas.empty(len(full), areas.area.shape[1], Status.POOR_FIT))
            drawings[batch] = spread_drawings(clusters, found) if self.drawn else None
            return int(self.rows_per_ion[batch].sum())

        for rows in in_threads(fit, batches(np.arange(len(ions))), self.threads):
            self.progress(rows)
        return areas, peak_numbers(ions, areas, self.model.peak_fwhm_seconds), drawings

    def jointly(self, ions: Precursors) -> tuple[Areas, np.ndarray, np.ndarray]:
        """By the envelope method: alone, beside the neighbours that help to explain cells, and with other charges."""
        parts, alone = batches(np.arange(len(ions))), []
        for batch, part in zip(parts, in_threads(self._fit_new, map(ions.take, parts), self.threads), strict=True):
            alone.append(part)
            self.progress(int(self.rows_per_ion[batch][part.settled].sum()))
        fitted = _FittedIons.joined(alone)
        alone.clear()  # or the run's fits would be held twice
        waiting = int(self.rows_per_ion[~fitted.settled].sum())
        self._improve(fitted)
        self.progress(waiting // 2)

        pooling = ions.mass_da.shape[1] > 1 and self.settings.pool_charges and self.settings.scans is None
        if pooling:
            fitted, sources = self._with_other_charges(fitted)
        if ions.trusted.any():  # else there is no neighbour, and nothing new
            self._improve(fitted)
        if self.leftovers and self.neighbours:
            self._improve(fitted)
            self.strangers = self._strangers(self.leftovers, self._neighbours(fitted))
            fitted.beside[:], fitted.settled[:] = np.nan, False  # so every ion is fitted beside them
            for _ in range(unidentified.LAST_ROUNDS):
                self._improve(fitted)
        self.progress(waiting - waiting // 2)

        identified, areas = np.arange(len(fitted)) < len(ions), fitted.areas
        if self.model.mobility_sd and ions.mass_da.shape[1] > 1:
            areas = with_shared_channels(areas, fitted.ions, self.model)
        peak = peak_numbers(ions, areas.take(identified), self.model.peak_fwhm_seconds)
        if pooling:
            peaks, charge = np.r_[peak, peak[sources]], fitted.ions.charge
            # Conformers of one charge have cells of their own too.
            state = charge + (charge.max() + 1) * conformer_numbers(fitted.ions.mobility_window, peaks, charge)
            areas = pool_charges(areas, peaks, state, identified)
        areas = unidentified.judged_by_one_ratio(areas) if self.leftovers else areas
        areas = with_spray_error(without_poor_fits(areas.take(identified)), peak, self.model)
        return areas, peak, fitted.drawings[identified]

    def _fit_new(self, ions: Precursors) -> _FittedIons:
        """A batch, as in the latest round."""
        return self._fitted(ions, *self._cells(ions), two_humps=self.round > 0)

    def _improve(self, fitted: _FittedIons) -> None:
        """Fits the doubtful ions again beside the others, and keeps each new fit that explains its cells better."""
        if self.settings.scans is not None:  # a few scans say too little of an elution to draw it elsewhere
            return
        self.round, self.neighbours = self.round + 1, None  # the last round's are freed first
        self.neighbours = self._neighbours(fitted)
        rows = np.flatnonzero(~fitted.settled)
        parts = batches(rows[np.argsort(fitted.ions.seconds[rows], kind="stable")])
        refitted = in_threads(self._refit, map(fitted.take, parts), self.threads)
        for part, (changed, new) in zip(parts, refitted, strict=True):
            rows = part[changed]
            # An old score was earned beside neighbours that have changed since, which only more rounds can follow.
            better = (new.score > fitted.score[rows]) | (self.leftovers is not None and self.round > 1)
            fitted.put(rows[better], new.take(better))
            fitted.settled[rows] |= new.settled
            fitted.beside[rows] = new.beside

    def _refit(self, old: _FittedIons) -> tuple[np.ndarray, _FittedIons]:
        """Those whose cells have come to look otherwise, and their new fits."""
        clusters, known = self._cells(old.ions)
        first = self.round == 1  # the round in which a second hump is tried
        change = np.abs(_known_height(clusters, known, self.model) - old.beside)
        notable = unidentified.NOTABLE_CHANGE if self.leftovers else tuning.NOTABLE_CHANGE
        changed = ~(change <= notable * old.elutions.height).all(axis=1) | (first & old.poorly_shaped)
        if not changed.any():
            return changed, old.take(changed)
        old, clusters, known = old.take(changed), clusters.take(changed), Known(*(each[changed] for each in known))
        return changed, self._fitted(old.ions, clusters, known, first | old.elutions.two_humps)

    def _with_other_charges(self, fitted: _FittedIons) -> tuple[_FittedIons, np.ndarray]:
        """The fits followed by those of unidentified charge states, and the ion that each of these came from."""
        peak = peak_numbers(fitted.ions, fitted.areas, self.model.peak_fwhm_seconds)
        others, source = other_charges(fitted.ions, fitted.areas, peak)

        def look_for(rows: np.ndarray) -> tuple[_FittedIons, np.ndarray]:
            ions = placed(self.extractor, others.take(rows), self.model)
            shown = shows_tallest_isotopes(self.extractor, ions, self.model) & (ions.mobility_status == 0)
            ions, rows = ions.take(shown), rows[shown]
            if not len(rows):
                return fitted.take(rows), rows
            found = self._fit_new(ions)
            same = same_elution(found.areas, fitted.areas.take(source[rows]), found.ions, self.model)
            return found.take(same), source[rows[same]]

        parts = batches(np.arange(len(others)), _OTHER_CHARGES_AT_ONCE)
        found = [(fitted, source[:0]), *in_threads(look_for, parts, self.threads)]
        self.neighbours = None  # they have served, and the join needs room
        return _FittedIons.joined([part for part, _ in found]), np.concatenate([rows for _, rows in found])

    def _cells(self, ions: Precursors) -> tuple[Clusters, Known]:
        clusters = clusters_for(self.extractor, ions, self.model, self.settings)
        clusters = unidentified.without_resolved_peaks(clusters, self.model) if self.leftovers else clusters
        known = self.neighbours.around(clusters, ions, self.model) if self.neighbours else Known.nothing(clusters)
        if self.leftovers:
            known.variance[:] *= unidentified.SETTLED_DOUBT
        return clusters, known

    def _fitted(self, ions: Precursors, clusters: Clusters, known: Known, two_humps: np.ndarray | bool) -> _FittedIons:
        # A few scans say too little of an elution to tell a partner's from another ion's.
        reviewed = ions.mass_da.shape[1] > 1 and self.settings.scans is None
        fits = fit_batch(clusters, self.model, known, detailed=self.drawn or reviewed, two_humps=two_humps)
        review = Fitted(clusters, known, self.extractor.scans, ions.charge, self.model, fits) if reviewed else None
        areas = to_areas(clusters, fits, self.model, self.settings, review)
        elutions = Elutions.of(clusters, fits, areas)
        if self.leftovers:
            elutions = unidentified.with_faint_channels(elutions, clusters, fits, self.model)
        return _FittedIons(
            ions=ions,
            areas=areas,
            elutions=elutions,
            score=fits.result["score"].copy(),
            settled=fits.settled(),
            # Where an ion may well be absent and one hump finds nothing, a second finds only strangers.
            poorly_shaped=fits.poorly_shaped() & (ions.trusted | (areas.status != Status.NO_SIGNAL)),
            beside=_known_height(clusters, known, self.model) if self.neighbours else np.zeros(ions.mass_da.shape),
            drawings=envelope_drawings(clusters, known, fits, areas) if self.drawn else np.empty(len(ions), object),
        )

    def _neighbours(self, fitted: _FittedIons) -> Neighbours | None:
        if self.leftovers:
            before, self.heights = self.heights, fitted.elutions.height.copy()
            if before is not None:  # other charge states may have been added since
                self.heights[: len(before)] += unidentified.KEPT_SHARE * (before - self.heights[: len(before)])
            fitted = replace(fitted, elutions=replace(fitted.elutions, height=self.heights))
        rows = distinct_ions(fitted.ions, fitted.elutions, self.model.peak_fwhm_seconds)
        if not len(rows):
            return None
        ions, elutions = fitted.ions, deepcopy(fitted.elutions)  # the round will change the elutions
        least_floors = unidentified.LEAST_TRACE_FLOORS if self.leftovers else tuning.LEAST_TRACE
        trace = partial(Traces.of, self.extractor, ions, elutions, model=self.model, least_floors=least_floors)
        traces = Traces.joined(list(in_threads(trace, batches(rows), self.threads)))
        return Neighbours(ions, elutions, traces.take(np.argsort(traces.mz)), self.strangers)

    def _strangers(self, leftovers: unidentified.Leftovers, identified: Neighbours | None) -> Neighbours | None:
        """What the identified ions leave of the run, each fitted as a peptide of one channel beside them."""
        if identified is None:
            return None
        ions = leftovers(self.extractor.scans, identified.explained(self.extractor, self.model), self.model)
        if not len(ions):
            return None
        extractor, model = (
            self.extractor.with_labelling(Labelling(("any",))),
            unidentified.without_compositions(self.model),
        )
        beside = replace(identified, twins_by_trace=True)
        fitter = replace(self, extractor=extractor, model=model, drawn=False, round=0, neighbours=beside, heights=None)
        parts = in_threads(fitter._fit_new, map(ions.take, batches(np.arange(len(ions)))), self.threads)
        found = fitter._neighbours(_FittedIons.joined(list(parts)))
        return found and replace(found, twins_by_trace=True)


def _known_height(clusters: Clusters, known: Known, model: RunModel) -> np.ndarray:
    """(ions, channels): the neighbours near the precursor's time, as the height of an envelope that they amount to."""
    near = np.exp(-(((clusters.seconds - clusters.seen_seconds[:, None]) / model.peak_fwhm_seconds) ** 2))
    by_column = (known.intensity @ near.astype(np.float32)[..., None])[..., 0]
    by_column = by_column / np.maximum(near.sum(axis=1, keepdims=True), 1e-9)
    return np.einsum("ick,ik->ic", clusters.envelope, by_column) / np.maximum((clusters.envelope**2).sum(axis=2), 1e-9)
