"""A person's rejections in a study. A peak is known by a PSM, so it is marked when its run is measured."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tppquant.identifications.rejections import Rejections, joined_rows
from tppquant.labels.assignment import LabelledPsms
from tppquant.study.ions import Features, Ions, RunIons
from tppquant.study.layout import Layout
from tppquant.table import text_column


def rejected_psms(
    rejections: Rejections | None, layout: Layout, searched: Sequence[LabelledPsms]
) -> tuple[list[np.ndarray], list[str]]:
    """For each run, the rows of the PSMs that name a rejected peak; and notes for the user."""
    if rejections is None:
        return [joined_rows([]) for _ in searched], []
    peaks = [decision for decision in rejections.decisions if decision.spectrum]
    spectra = {decision.spectrum for decision in peaks}
    places = [
        (run, row)
        for run, labelled in enumerate(searched)
        for row, spectrum in enumerate(labelled.psms.spectrum.tolist())
        if spectrum in spectra
    ]
    table = {
        "run": text_column(layout.runs[run].name for run, _ in places),
        "spectrum": text_column(searched[run].psms.spectrum[row] for run, row in places),
        "peptide": text_column(searched[run].psms.sequence[row] for run, row in places),
        "modified_peptide": text_column(searched[run].forms[row] for run, row in places),
    }
    named = rejections.rows_named(table, peaks)
    run, row = np.array(places, np.int64).reshape(-1, 2)[np.unique(joined_rows(named))].T
    notes = rejections.notes + rejections.idle_notes(peaks, named)
    return [row[run == number] for number in range(len(searched))], notes


def reject_features(
    rejections: Rejections, layout: Layout, runs: Sequence[RunIons], ions: Ions, features: Features
) -> tuple[Features, list[str]]:
    """Reject the named peptides, and the transfers that found a rejected peak again in any charge."""
    peptides = [decision for decision in rejections.decisions if not decision.spectrum]
    table = {
        "run": text_column(run.name for run in layout.runs)[features.run],
        "peptide": text_column(ions.sequences)[features.ion],
        "modified_peptide": text_column(ions.forms)[features.ion],
    }
    named = rejections.rows_named(table, peptides)
    rejected, seconds, transferred = features.rejected.copy(), features.apex_seconds, features.transferred
    for run, rows in zip(runs, features.by_run(len(runs)), strict=True):
        transfers = rows[transferred[rows]]
        for row in rows[features.rejected[rows]]:
            same = transfers[table["modified_peptide"][transfers] == table["modified_peptide"][row]]
            rejected[same] |= np.abs(seconds[same] - seconds[row]) < run.models[0].model.peak_fwhm_seconds
    rejected[joined_rows(named)] = True
    features = replace(features, rejected=rejected, used=features.used & ~rejected)
    return features, rejections.idle_notes(peptides, named)
