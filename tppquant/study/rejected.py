"""The measurements of a study that lie on the peaks which a person rejected, whether identified or transferred."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tppquant.identifications.rejections import Rejections, joined_rows, on_same_peak
from tppquant.labels.assignment import LabelledPsms
from tppquant.results.measured_run import MeasuredRun
from tppquant.study.design import Layout
from tppquant.study.ions import Features, Ions, apex_of, names_of
from tppquant.table import text_column


class _Peak(NamedTuple):
    decision: int
    run: int
    peptide: np.ndarray  # as `Precursors` number them
    apex_seconds: np.ndarray  # as each of its fits has it
    psms: np.ndarray | None  # the rows of all PSMs on it; None if it was named by a transfer


class RejectedPeaks:
    """It is shown each run while its PSMs are at hand, because not every rejected peak becomes a feature."""

    def __init__(self, rejections: Rejections | None, layout: Layout, runs: Sequence[LabelledPsms]) -> None:
        self._rejections, self._layout, self._peaks = rejections, layout, list[_Peak]()
        self._named = named_psms(rejections, [run.name for run in layout.runs], runs)[0] if rejections else {}

    def note(self, number: int, labelled: LabelledPsms, run: MeasuredRun) -> None:
        for decision, named in self._named.get(number, {}).items():
            rows = np.flatnonzero(on_same_peak(named, run.peak))
            apex_seconds = apex_of(run.areas.take(rows))
            if run.refit:
                apex_seconds = np.r_[apex_seconds, apex_of(run.refit.areas.take(np.isin(run.refit.rows, rows)))]
            if np.isnan(apex_seconds).all():
                apex_seconds = run.seconds[named]
            self._peaks.append(_Peak(decision, number, labelled.precursors.peptide[named], apex_seconds, rows))

    def apply(
        self, runs: Sequence[MeasuredRun], ions: Ions, features: Features, other_peaks: Features
    ) -> tuple[Features, Features, list[np.ndarray]]:
        """Both without those peaks; and for each decision, also against a peptide, its rows of the measurements."""
        if not self._rejections:
            return features, other_peaks, []
        decisions, peaks, peptide = self._rejections.decisions, list(self._peaks), ions.precursors.peptide
        unnamed = [number for number, decision in enumerate(decisions) if not decision.spectrum]
        named = self._rejections.rows_named(names_of(self._layout, ions, features), [decisions[at] for at in unnamed])
        rows_of: list[list[np.ndarray]] = [[] for _ in decisions]
        for number, rows in zip(unnamed, named, strict=True):
            rows_of[number].append(rows)
            if decisions[number].of_transfer and len(rows):
                own = features.take(rows)
                peaks.append(_Peak(number, int(own.run[0]), peptide[own.ion], own.apex_seconds, None))
        on_peaks, on_other_peaks = (_on_peaks(peaks, runs, peptide, each) for each in (features, other_peaks))
        for peak, rows in zip(peaks, on_peaks, strict=True):
            rows_of[peak.decision].append(rows)
        in_table = np.argsort(features.table_order())
        return (
            features.rejecting(np.isin(np.arange(len(features)), joined_rows(on_peaks))),
            other_peaks.rejecting(np.isin(np.arange(len(other_peaks)), joined_rows(on_other_peaks))),
            [np.unique(in_table[joined_rows(parts)]) for parts in rows_of],
        )


def named_psms(
    rejections: Rejections, names: Sequence[str], runs: Sequence[LabelledPsms]
) -> tuple[dict[int, dict[int, np.ndarray]], list[str]]:
    """By the numbers of the run and of the decision, the rows of the PSMs that its spectrum names; and notes."""
    decisions = rejections.for_searches([run.psms for run in runs]).decisions
    numbers = [number for number, decision in enumerate(decisions) if decision.spectrum]
    starts = np.cumsum([0, *map(len, runs)])
    table = {
        "run": np.repeat(text_column(names), np.diff(starts)),
        "spectrum": np.concatenate([run.psms.spectrum for run in runs]),
        "peptide": np.concatenate([run.psms.sequence for run in runs]),
        "modified_peptide": np.concatenate([run.forms for run in runs]),
    }
    found: dict[int, dict[int, np.ndarray]] = {}
    named = rejections.rows_named(table, own := [decisions[at] for at in numbers])
    for number, rows in zip(numbers, named, strict=True):
        if len(rows):  # they are of one run
            run = int(np.searchsorted(starts, rows[0], "right")) - 1
            found.setdefault(run, {})[number] = rows - starts[run]
    return found, rejections.idle_notes(own, named)


def _on_peaks(
    peaks: list[_Peak], runs: Sequence[MeasuredRun], peptide_of_ion: np.ndarray, features: Features
) -> list[np.ndarray]:
    """For each peak, the features on it in any charge. A run knows which PSMs share a peak, and else the time tells."""
    found, rows_of = [], features.by_run(len(runs))
    for peak in peaks:
        rows, models = rows_of[peak.run], runs[peak.run].models
        rows = rows[np.isin(peptide_of_ion[features.ion[rows]], peak.peptide)]
        own, width_seconds = features.take(rows), models[0].model.peak_fwhm_seconds if models else 0.0
        near = (np.abs(own.apex_seconds[:, None] - peak.apex_seconds) < width_seconds).any(axis=1)
        if peak.psms is not None and own.origins:
            near = np.where(own.transferred, near, np.isin(own.origins.fit, peak.psms))
        elif peak.psms is None:
            near |= np.isin(own.peak, own.peak[near & ~own.transferred & own.used]) & (own.peak >= 0)
        found.append(rows[near])
    return found
