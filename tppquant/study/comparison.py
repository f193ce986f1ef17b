"""What a study of several runs gave.

A sample is one condition's material in one injection, or in one set of fractions. Below, `<sample>` stands for each
name in `samples["sample"]`. Missing values are NaN.

proteins, a row for each contrast and protein
    protein, indistinguishable, contrast (a `Contrast.name`), status ("quantified", "only_in_numerator",
    "only_in_denominator", "not_linked" or "no_signal"), log2_fold_change, ci_low and ci_high (95%, in log2), p_value,
    q_value, test (a `Contrast.test`), raw_log2_fold_change (before normalisation), log2_intensity, peptides,
    numerator_replicates, denominator_replicates

protein_matrix, a row for each protein
    protein, indistinguishable, peptides, log2_<sample> (normalised), raw_log2_<sample>

peptide_matrix, a row for each ion (a modified peptide in one charge; with FAIMS, at one `faims_volts`)
    peptide, modified_peptide, charge, mz, retention_seconds, protein (empty if shared), proteins (joined by ";"),
    log2_<sample>, raw_log2_<sample>

measurements, a row for each ion that was identified in a run or transferred to it
    run, ion (a row of peptide_matrix, from 0), peptide, modified_peptide, charge, source ("identified" or
    "transferred"), status, flags (joined by ";": "peak_width", "mass_error", "envelope", "retention_time"), used,
    transfer_q_value, apex_seconds, fwhm_seconds, error_ppm, quality, interference, <channel>_area, <channel>_height

samples
    sample, condition, replicate, channel, mixture (samples that were measured together), runs (joined by ";"), ions,
    log2_shift (what normalisation subtracted; the median, if it depends on intensity)

runs
    run, file, spectra, mixture, fraction, identified (ions), flagged, transfer_candidates, transferred,
    decoy_transfers (the false ones to expect among those, from decoys), offset_ppm, alignment_sd_seconds
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from tppquant.engine.measurement import RunResult
from tppquant.results.cautions import Caution
from tppquant.settings import Settings, StudySettings
from tppquant.study.alignment import Alignment
from tppquant.study.contrasts import Contrast
from tppquant.table import Table


class SearchedModification(NamedTuple):
    name: str  # Unimod's, or the signed mass
    site: str  # a residue, or "n" / "c" for a terminus
    variable: bool


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The changes between a study's conditions. `pandas.DataFrame(result.proteins)` takes any table as it is."""

    design: Path
    label: str
    label_description: str
    channels: tuple[str, ...]
    settings: Settings
    study_settings: StudySettings
    contrasts: list[Contrast]
    proteins: Table
    protein_matrix: Table
    peptide_matrix: Table
    measurements: Table
    samples: Table
    runs: Table
    models: list[RunResult]
    alignments: list[Alignment]  # of the runs that could be aligned
    notes: list[str]
    modifications: list[SearchedModification] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list, repr=False)  # as the report shows them
