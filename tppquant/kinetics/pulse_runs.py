"""What is measured in one run of a series: its ions, and the half-labelled form of those with two label sites."""

from dataclasses import dataclass, field, replace

import numpy as np

from tppquant.engine.measurement import MeasuredPsms
from tppquant.extract.run_model import RunModel
from tppquant.labels.assignment import LabelledPsms
from tppquant.labels.label import Labelling
from tppquant.labels.precursors import Precursors
from tppquant.ratio.areas import Areas
from tppquant.results.checked_ions import PartialLabel
from tppquant.results.findings import run_findings
from tppquant.settings import CHANNELS, Settings
from tppquant.spectra.scans import Spectra
from tppquant.status import Status
from tppquant.study.ions import RunIons, apex_of, has_signal
from tppquant.study.runs import at_best_peaks, measure_again


@dataclass(frozen=True, kw_only=True)
class PulseIons(RunIons):
    spectra: list[str]  # the name of each ion's PSM
    mixed_rows: list[int]  # the ions whose two label sites are of one residue
    mixed: Areas  # of those, with the mixed form as a channel between the two others
    evidence_blocks: list[str] = field(default_factory=list)  # as the report packs them
    evidence_of_ion: list[int] = field(default_factory=list)  # among those; -1 if it has none


def with_mixed_identifications(labelled: LabelledPsms, new: int) -> LabelledPsms:
    """A peptide with an old and a new label is new protein. Its own mass is no channel's, so it cannot calibrate."""
    mixed, ions = labelled.status == Status.MIXED_LABELS, labelled.precursors
    ions = replace(ions, channel=np.where(mixed, new, ions.channel), trusted=ions.trusted & ~mixed)
    return replace(labelled, status=np.where(mixed, 0, labelled.status).astype(np.uint8), precursors=ions)


def pulse_ions(
    spectra: Spectra, labelled: LabelledPsms, measured: MeasuredPsms, rejected_psms: np.ndarray, new: int,
    settings: Settings, threads: int,
) -> tuple[np.ndarray, PulseIons]:  # fmt: skip
    """The row of each ion's PSM, and the ions."""
    rows, ions = at_best_peaks(spectra, labelled, measured, rejected_psms)
    label, areas = labelled.label, ions.areas
    twice = np.array([2 in map(sequence.count, label.residues) for sequence in ions.sequences], bool)
    # In a triplex the mixed form of light and heavy is the third channel's mass.
    chosen = np.flatnonzero((labelled.sites[rows] == 2) & twice & has_signal(areas) & (len(label.channels) == 2))
    chosen = np.setdiff1d(chosen, np.array(ions.rejected, np.int64))
    mixed = Areas.empty(0, 3)
    if len(chosen):
        forms = replace(_three_forms(ions.precursors.take(chosen)), seconds=apex_of(areas)[chosen])
        prolines = label.labelling.proline_13c_15n
        labelling = Labelling(CHANNELS, proline_13c_15n=prolines and (prolines[0], prolines[new], prolines[1]))
        plain = replace(settings, method="auto", scans=None)
        models = [replace(run, model=_with_mixed_channel(run.model)) for run in ions.models]
        mixed = measure_again(spectra, forms, ions.faims_volts[chosen], models, labelling, plain, threads)
    partial = PartialLabel(label.residues, bool(label.labelling.proline_13c_15n))
    found = vars(replace(ions, findings=run_findings(labelled, measured, partial)))
    return rows, PulseIons(
        **found, spectra=labelled.psms.spectrum[rows].tolist(), mixed_rows=chosen.tolist(), mixed=mixed
    )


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
