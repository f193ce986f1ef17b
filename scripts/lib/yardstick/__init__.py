"""Simulated LC-MS runs and studies with known ratios, and their scorers. The product never imports this package."""

from .folders import write_dia_run, write_run, write_study
from .pair_scores import score_pairs
from .runs import Run, simulate
from .scenarios import MIXTURE, SCENARIOS, STUDIES, TIMS_SCENARIOS, TIMS_STUDIES, Scenario, Study, Tims
from .scores import score, score_ions, score_tables
from .study_scores import score_study

__all__ = [
    "MIXTURE",
    "SCENARIOS",
    "STUDIES",
    "TIMS_SCENARIOS",
    "TIMS_STUDIES",
    "Run",
    "Scenario",
    "Study",
    "Tims",
    "score",
    "score_ions",
    "score_pairs",
    "score_study",
    "score_tables",
    "simulate",
    "write_dia_run",
    "write_run",
    "write_study",
]
