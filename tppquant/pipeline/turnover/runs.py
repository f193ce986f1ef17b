"""What a worker does with one run of a series."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tppquant.chemistry.compositions import PROTON_DA
from tppquant.engine.measurement import MeasuredPsms
from tppquant.engine.psms import measure_psms
from tppquant.kinetics.pulse_runs import PulseIons, pulse_ions, with_mixed_identifications
from tppquant.labels.assignment import LabelledPsms
from tppquant.settings import Settings
from tppquant.spectra.scans import Spectra

_PEAKS_IN_A_REPORT, _EVIDENCE_BYTES = 30_000, 20_000_000


class EvidenceLimit(NamedTuple):
    """For one run. None keeps every peak."""

    peaks: int | None
    max_bytes: float

    @classmethod
    def of(cls, runs: int, report: bool, all_evidence: bool) -> "EvidenceLimit":
        if not report or all_evidence:
            return cls(None if report else 0, np.inf)
        return cls(_PEAKS_IN_A_REPORT // runs + 1, _EVIDENCE_BYTES / runs)


def measure_pulse(
    spectra: Spectra, name: str, labelled: LabelledPsms, rejected_psms: np.ndarray, settings: Settings,
    new: int, limit: EvidenceLimit, threads: int,
) -> PulseIons:  # fmt: skip
    labelled = with_mixed_identifications(labelled, new)
    measured = measure_psms(name, labelled, spectra, settings, threads=threads, max_evidence=limit.peaks)
    rows, ions = pulse_ions(spectra, labelled, measured, rejected_psms, new, settings, threads)
    blocks, shown = _packed(labelled, measured, rows, limit.max_bytes)
    return replace(ions, evidence_blocks=blocks, evidence_of_ion=[shown.get(peak, -1) for peak in measured.peak[rows]])


def _packed(
    labelled: LabelledPsms, measured: MeasuredPsms, ion_rows: np.ndarray, max_bytes: float
) -> tuple[list[str], dict[int, int]]:
    """The evidence is packed here, where it is small enough to send and to keep. Also gives each peak's place in it."""
    wanted = set(measured.peak[ion_rows].tolist())
    if not (rows := [row for row in measured.evidence if measured.peak[row] in wanted]):
        return [], {}
    from tppquant.report.evidence_blocks import PEAKS_PER_BLOCK, pack_peaks

    ions = labelled.precursors.take(np.array(rows))
    mz = ions.mass_da / ions.charge[:, None] + PROTON_DA
    blocks = pack_peaks([measured.evidence[row] for row in rows], mz, max_bytes)
    return blocks, {int(measured.peak[row]): at for at, row in enumerate(rows[: len(blocks) * PEAKS_PER_BLOCK])}
