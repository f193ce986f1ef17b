"""The fits that a study adds to a run's own, with the run's model: from the apex, and of other runs' ions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tppquant.engine.any_enrichment import for_any_enrichment
from tppquant.engine.drawings import Drawn
from tppquant.engine.incorporation import corrected
from tppquant.engine.measurement import MeasuredPsms, RunResult
from tppquant.engine.peaks import shows_tallest_isotopes
from tppquant.engine.psms import measure_again
from tppquant.extract.clusters import Extractor
from tppquant.extract.mobility.placing import nearest_tops, placed
from tppquant.extract.run_model import RunModel
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.label import Labelling
from tppquant.labels.precursors import Precursors
from tppquant.parallel.threads import batches
from tppquant.ratio.areas import Areas
from tppquant.ratio.envelope.areas import to_areas
from tppquant.ratio.envelope.batch import Known, fit_batch
from tppquant.ratio.envelope.intervals import channel_amounts
from tppquant.ratio.envelope.review.tall_isotopes import Fitted
from tppquant.ratio.envelope.review.unclaimed import unclaimed
from tppquant.ratio.methods import clusters_for, method_name
from tppquant.results.measured_run import Refit
from tppquant.settings import FEW_CHANNELS, Settings
from tppquant.spectra.scans import Spectra
from tppquant.study.covered import SAME_PEAK_WIDTHS, at_strongest_channel, has_covered_channel
from tppquant.study.ions import has_signal, ion_volts, largest_peaks
from tppquant.study.transfers import Candidates, Sought, decoys_of, fit_numbers, in_one_channel

# Of the strongest channel. A fit never asks whether the channel that it starts from is another ion's.
_FAINT_SHARE = 0.5


def fit_from_apex(
    spectra: Spectra, labelled: LabelledPsms, measured: MeasuredPsms, settings: Settings, threads: int,
    drawn: Drawn | None = None,
) -> Refit:  # fmt: skip
    """Where in its peak an ion was fragmented differs from run to run. From the apex it has the same limits in each.

    In `drawn`, which has a row for each PSM, the new fits take the place of the first.
    """
    rows = largest_peaks(labelled, measured)
    rows = rows[has_signal(measured.areas)[rows]]
    ions = replace(labelled.precursors.take(rows), seconds=measured.areas.apex_seconds[rows, 0])
    ions = replace(ions, mobility=measured.areas.mobility[rows])
    labelling, volts, fits = labelled.label.labelling, ion_volts(measured)[rows], drawn and drawn.take(rows)
    again = measure_again(spectra, ions, volts, measured.models, labelling, settings, threads, fits)
    if drawn and fits:
        drawn.put(rows[has_signal(again)], fits.take(has_signal(again)))
    return Refit(rows[has_signal(again)], again.take(has_signal(again)))


def seek_transfers(
    spectra: Spectra,
    threads: int,
    wanted: Candidates,
    models: list[RunResult],
    labelling: Labelling,
    settings: Settings,
    drawn: list[tuple[np.ndarray, Drawn]] | None = None,
) -> Sought:
    """Targets and each copy of the decoys are measured apart, so that neither can explain away the other's signal.

    The fits that found a target are added to `drawn`, with their `fit_numbers`.
    """
    seeker, lacking = _Seeker(spectra, threads, models, labelling, settings), wanted.take(~wanted.identified)
    targets = seeker.fit(lacking, drawn)
    retries = seeker.from_other_channels(lacking, targets, drawn)

    ceilings = np.full(wanted.precursors.mass_da.shape, np.nan)
    ceilings[wanted.identified] = seeker.ceilings(wanted.take(wanted.identified))
    for rows, areas in [(np.arange(len(lacking)), targets), *retries]:
        covered = has_covered_channel(areas)
        at, ions = np.flatnonzero(~wanted.identified)[rows[covered]], lacking.take(rows[covered])
        ceilings[at] = np.fmax(ceilings[at], seeker.ceilings(_as_found(ions, areas.take(covered))))

    decoys, start = [Areas.empty(0, len(labelling.channels))], len(targets)
    for copy in decoys_of(lacking) if len(lacking) else ():
        decoys.append(seeker.fit(copy))
        retries += [(start + rows, areas) for rows, areas in seeker.from_other_channels(copy, decoys[-1])]
        start += len(copy)
    return Sought(targets, Areas.joined(decoys), tuple(retries), ceilings)


def _as_found(ions: Candidates, areas: Areas) -> Candidates:
    return replace(ions, precursors=at_strongest_channel(ions.precursors, areas))


@dataclass(frozen=True)
class _Seeker:
    """Looks for ions in one run's spectra."""

    spectra: Spectra
    threads: int
    models: list[RunResult]
    labelling: Labelling
    settings: Settings

    def fit(self, ions: Candidates, drawn: list[tuple[np.ndarray, Drawn]] | None = None, turns: int = 0) -> Areas:
        fits = None if drawn is None else Drawn.nothing(*ions.precursors.mass_da.shape)
        how = self.models, self.labelling, self.settings, self.threads
        areas = measure_again(self.spectra, ions.precursors, ions.faims_volts, *how, fits)
        if drawn is not None and fits:
            found = has_signal(areas)
            drawn.append((fit_numbers(ions.ion[found], turns, len(self.labelling.channels)), fits.take(found)))
        rows = np.flatnonzero(has_signal(areas) & np.isfinite(areas.mobility))
        areas.mobility[rows] = self._tops(_as_found(ions.take(rows), areas.take(rows)))
        return areas

    def from_other_channels(
        self, ions: Candidates, first: Areas, drawn: list[tuple[np.ndarray, Drawn]] | None = None
    ) -> list[tuple[np.ndarray, Areas]]:
        """Where the `first` fit found no sound pair: the rows that a fit from each other channel finds, and those fits.

        A fit needs the channel that it starts from. But that was identified in another run, and this one may lack it.
        """
        area, channel, channels = np.nan_to_num(first.area), ions.precursors.channel, first.area.shape[1]
        faint = area[np.arange(len(ions)), channel] < _FAINT_SHARE * area.max(axis=1)
        lost = ~has_signal(first) | in_one_channel(first)
        doubtful, found = np.flatnonzero(lost | faint), []
        for step in range(1, channels):
            turned = replace(ions, precursors=replace(ions.precursors, channel=(channel + step) % channels))
            rows = doubtful
            if channels > FEW_CHANNELS:  # of so many, only the strongest is worth a fit once the peak is found
                rows = rows[lost[rows] | (turned.precursors.channel[rows] == area[rows].argmax(axis=1))]
            rows = rows[self._shown(turned.take(rows))]
            again = self.fit(turned.take(rows), drawn, step)
            found.append((rows[has_signal(again)], again.take(has_signal(again))))
        return found

    def ceilings(self, ions: Candidates) -> np.ndarray:
        """Only the envelope method, over whole peaks, can tell how much of a covered cell may be the peptide's."""
        found = np.full(ions.precursors.mass_da.shape, np.nan)
        if method_name(self.settings) == "envelope" and self.settings.scans is None:
            for rows, extractor, model in self._batches(ions):
                own = placed(extractor, ions.precursors.take(rows), model, of_search=False)
                found[rows] = _area_ceilings(extractor, own, model, self.settings)
        return found

    def _shown(self, ions: Candidates) -> np.ndarray:
        """Spares most decoys their second fit."""
        shown = np.zeros(len(ions), bool)
        for rows, extractor, model in self._batches(ions):
            own = placed(extractor, ions.precursors.take(rows), model, of_search=False)
            shown[rows] = shows_tallest_isotopes(extractor, own, model)
        return shown

    def _tops(self, ions: Candidates) -> np.ndarray:
        tops = ions.precursors.mobility.copy()
        for rows, extractor, model in self._batches(ions):
            tops[rows] = nearest_tops(extractor, ions.precursors.take(rows), model)
        return tops

    def _batches(self, ions: Candidates) -> Iterator[tuple[np.ndarray, Extractor, RunModel]]:
        """Each of rows from one series of scans."""
        for run, extractor in self._series:
            rows = np.flatnonzero(np.isclose(ions.faims_volts, run.faims_volts, equal_nan=True))
            for batch in batches(rows[np.argsort(ions.precursors.seconds[rows], kind="stable")]) if len(rows) else ():
                yield batch, extractor, run.model

    @cached_property
    def _series(self) -> list[tuple[RunResult, Extractor]]:
        """Those that have centroids. The main one comes last, and has the last word as in `measure_again`."""
        found = []
        for run in reversed(self.models):
            scans = next(s for s in self.spectra.series if np.isclose(s.faims_volts, run.faims_volts, equal_nan=True))
            if len(scans.mz):
                found.append((run, Extractor(scans, self.labelling)))
        return found


def _area_ceilings(extractor: Extractor, ions: Precursors, model: RunModel, settings: Settings) -> np.ndarray:
    """(ions, channels): the most that the cells allow of each channel but the seen one, whose apex is at `seconds`.

    NaN where the fit does not find that peak again.
    """
    clusters = clusters_for(extractor, ions, model, settings)
    known = Known.nothing(clusters)
    fits = fit_batch(clusters, model, known, detailed=True, two_humps=False)
    amount, seen = channel_amounts(clusters, fits, model), np.arange(ions.mass_da.shape[1]) == ions.channel[:, None]
    alike = unclaimed(Fitted(clusters, known, extractor.scans, ions.charge, model, fits), amount, seen)[0]
    fitted = to_areas(clusters, fits, model, settings)
    most = np.maximum(amount.bound, alike) * (fitted.area[seen] / amount.best[seen])[:, None]
    bounded = replace(
        fitted, channel_status=np.zeros_like(fitted.channel_status), area=np.where(seen, fitted.area, 0),
        area_low=np.where(seen, fitted.area_low, 0), area_high=np.where(seen, fitted.area_high, most),
    )  # fmt: skip
    bounded = corrected(for_any_enrichment(bounded, ions, extractor, model), ions, extractor.labelling, model)
    same_peak = np.abs(fitted.apex_seconds[seen] - ions.seconds) < SAME_PEAK_WIDTHS * model.peak_fwhm_seconds
    return np.where(~seen & (same_peak & has_signal(fitted))[:, None], bounded.area_high, np.nan)
