"""What one search gave: its tables, and what was learnt about its runs.

In every table a ratio is heavy/light with a 95% interval (`RATIO_COLUMNS`), and `status` is a `Status.text`. Without
one partner the ratio is NaN and the interval holds the bound. A triplex adds the same four columns for its other two
pairs, named by `ratio_columns`. Below, `<channel>` stands for each of `Quantification.channels`.

psms, in the order of the pepXML
    run, spectrum, query, peptide (the bare sequence), modified_peptide (without the label), charge, proteins (joined
    by ";"), decoy, probability, expect, identified_as (a channel), sites, RATIO_COLUMNS, quality, interference,
    peak (equal for PSMs on one chromatographic peak; -1 if not measured), retention_seconds, apex_seconds,
    fwhm_seconds, raw_error_ppm and error_ppm (before and after calibration), incorporation, then <channel>_ + mz, area,
    area_low, area_high, height, apex_seconds, first_seconds, last_seconds, apex_scan, first_scan, last_scan

peptides, one for each modified_peptide over all runs and charges, sorted by it
    peptide, modified_peptide, proteins, decoy, RATIO_COLUMNS, normalised_heavy_to_light, outlier, quality, psms, peaks,
    <channel>_area, then from its best PSM: sites, run, spectrum, charge, apex_seconds, <channel>_mz

proteins, in the order of the protXML, or sorted by name without one
    protein, indistinguishable, description, group, probability, decoy, RATIO_COLUMNS, normalised_heavy_to_light,
    p_value, q_value, peptides and psms (those that count, bounds included), outliers, log2_spread (between its
    peptides), <channel>_area
"""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tppquant.engine.measurement import Evidence, RunResult
from tppquant.rollup.grouping import Members
from tppquant.settings import Settings
from tppquant.table import Table


@dataclass(frozen=True, kw_only=True)
class PeptideResult:
    """What the peptide step measured."""

    pepxml: Path
    label: str  # its name in the catalogue
    label_description: str
    channels: tuple[str, ...]  # in order of mass; label-free work has only "light", and no ratios
    settings: Settings  # with the label and the method that were used
    runs: list[RunResult]
    psms: Table = field(repr=False)
    notes: list[str]  # warnings for the user


@dataclass(frozen=True, kw_only=True)
class ProteinResult:
    """What the protein step made of the ratios in annotated pepXML files."""

    protxml: Path
    pepxmls: list[Path]
    pair: tuple[str, str]  # the channels that the table calls heavy and light, as `Settings.pair` chose them
    proteins: Table = field(repr=False)
    notes: list[str]


@dataclass(frozen=True, kw_only=True)
class Quantification(PeptideResult):
    """The ratios of one search. `pandas.DataFrame(result.proteins)` takes any of the three tables as it is."""

    protxml: Path | None
    peptides: Table = field(repr=False)
    proteins: Table = field(repr=False)
    peptide_of_psm: np.ndarray = field(repr=False)  # rows of the peptides table
    members: Members = field(repr=False)
    # By row of the psms table, for the best PSM of a chromatographic peak. Other PSMs with that `peak` share it.
    evidence: dict[int, Evidence] = field(default_factory=dict, repr=False)
    peaks_without_evidence: int = 0  # measured, but left out to keep within the limit that was asked for
