"""The half-labelled form of the peptides with two label sites, which shows how much of the old label is recycled."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tppquant.engine.measurement import MeasuredPsms
from tppquant.engine.psms import measure_again
from tppquant.extract.run_model import RunModel
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.label import Labelling
from tppquant.labels.precursors import Precursors
from tppquant.ratio.areas import Areas
from tppquant.results.measured_run import Refit
from tppquant.settings import Settings
from tppquant.spectra.scans import Spectra
from tppquant.status import Status
from tppquant.study.ions import apex_of, has_signal, ion_volts, largest_peaks


def with_mixed_identifications(labelled: LabelledPsms, new: int) -> LabelledPsms:
    """A peptide with an old and a new label is new protein. Its own mass is no channel's, so it cannot calibrate."""
    mixed, ions = labelled.status == Status.MIXED_LABELS, labelled.precursors
    ions = replace(ions, channel=np.where(mixed, new, ions.channel), trusted=ions.trusted & ~mixed)
    return replace(labelled, status=np.where(mixed, 0, labelled.status).astype(np.uint8), precursors=ions)


def fit_mixed_forms(
    spectra: Spectra, labelled: LabelledPsms, measured: MeasuredPsms, new: int, settings: Settings, threads: int
) -> Refit | None:
    """Of the ions whose two label sites are of one residue, with the mixed form as a channel between the others."""
    label, rows = labelled.label, largest_peaks(labelled, measured)
    twice = np.array([2 in map(sequence.count, label.residues) for sequence in labelled.psms.sequence[rows]], bool)
    rows = rows[twice & (labelled.sites[rows] == 2) & has_signal(measured.areas)[rows]]
    if len(label.channels) != 2 or not len(rows):  # in a triplex, the mixed form has the third channel's mass
        return None
    forms = replace(_three_forms(labelled.precursors.take(rows)), seconds=apex_of(measured.areas)[rows])
    forms = replace(forms, mobility=measured.areas.mobility[rows])
    prolines = label.labelling.proline_13c_15n
    channels = (label.channels[0], "mixed", label.channels[1])
    labelling = Labelling(channels, proline_13c_15n=prolines and (prolines[0], prolines[new], prolines[1]))
    models = [replace(run, model=_with_mixed_channel(run.model)) for run in measured.models]
    plain = replace(settings, method="auto", scans=None)
    return Refit(rows, measure_again(spectra, forms, ion_volts(measured)[rows], models, labelling, plain, threads))


def mixed_features(refits: Sequence[Refit | None], run: np.ndarray, row: np.ndarray) -> Refit:
    """The runs' mixed forms, by the numbers of their features. Each of those has a `run` and a PSM's `row`."""
    feature_of = {place: feature for feature, place in enumerate(zip(run.tolist(), row.tolist(), strict=True))}
    found = [(number, refit) for number, refit in enumerate(refits) if refit]
    features = [feature_of[number, each] for number, refit in found for each in refit.rows.tolist()]
    return Refit(np.array(features, np.int64), Areas.joined([Areas.empty(0, 3), *(refit.areas for _, refit in found)]))


def _three_forms(ions: Precursors) -> Precursors:
    return replace(
        ions,
        atoms=np.insert(ions.atoms, 1, ions.atoms.sum(axis=1) // 2, axis=1),
        mass_da=np.insert(ions.mass_da, 1, ions.mass_da.mean(axis=1), axis=1),
        channel=2 * ions.channel,
    )


def _with_mixed_channel(model: RunModel) -> RunModel:
    """Beforehand, the mixed form is as likely to be there as not."""
    absent = model.absent_share
    return replace(model, absent_share=absent and (absent[0], 0.5, absent[1]))
