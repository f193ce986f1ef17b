"""What a study of several runs gave. docs/compare.md describes the columns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from tppquant.engine.measurement import RunResult
from tppquant.results.answer import Answer
from tppquant.settings import StudySettings
from tppquant.study.alignment import Alignment
from tppquant.study.contrasts import Contrast
from tppquant.table import Table
from tppquant.wording import SIGNIFICANT_Q


class SearchedModification(NamedTuple):
    name: str  # Unimod's, or the signed mass
    site: str  # a residue, or "n" / "c" for a terminus
    variable: bool


@dataclass(frozen=True, kw_only=True)
class Comparison(Answer):
    """The changes between a study's conditions. `pandas.DataFrame(result.proteins)` takes any table as it is."""

    design: Path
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
    modifications: list[SearchedModification] = field(default_factory=list)
    fasta: Path | None = None
    sites: Table | None = field(default=None, repr=False)  # with a FASTA file, or positions in the searches


def count_calls(proteins: Table, contrast: Contrast) -> tuple[int, int]:
    """How many proteins went up and how many down. One that has only a bound is called by that."""
    called = (proteins["contrast"] == contrast.name) & (proteins["q_value"] < SIGNIFICANT_Q)
    return int((called & (proteins["ci_low"] > 0)).sum()), int((called & (proteins["ci_high"] < 0)).sum())
