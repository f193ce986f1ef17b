"""MS1 quantification of isotope-labelled peptides for the Trans-Proteomic Pipeline.

Each name is imported when it is first used, so that the command starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from tppquant.data.comparison import Comparison as Comparison
    from tppquant.data.comparison import StudySettings as StudySettings
    from tppquant.data.results import PeptideResult as PeptideResult
    from tppquant.data.results import ProteinResult as ProteinResult
    from tppquant.data.results import Quantification as Quantification
    from tppquant.errors import TppquantError as TppquantError
    from tppquant.report.figure import plot_evidence as plot_evidence
    from tppquant.settings import Settings as Settings
    from tppquant.workflow.compare import compare as compare
    from tppquant.workflow.incorporation import measure_incorporation as measure_incorporation
    from tppquant.workflow.pairs import Pairs as Pairs
    from tppquant.workflow.pairs import find_pairs as find_pairs
    from tppquant.workflow.peptide_step import annotate_peptides as annotate_peptides
    from tppquant.workflow.protein_step import annotate_proteins as annotate_proteins
    from tppquant.workflow.quantify import quantify as quantify
    from tppquant.workflow.run import run as run
    from tppquant.workflow.targets import Targets as Targets
    from tppquant.workflow.targets import choose_targets as choose_targets

_MODULES = {
    "Comparison": "data.comparison",
    "StudySettings": "data.comparison",
    "compare": "workflow.compare",
    "PeptideResult": "data.results",
    "ProteinResult": "data.results",
    "annotate_peptides": "workflow.peptide_step",
    "annotate_proteins": "workflow.protein_step",
    "measure_incorporation": "workflow.incorporation",
    "plot_evidence": "report.figure",
    "quantify": "workflow.quantify",
    "run": "workflow.run",
    "Quantification": "data.results",
    "Settings": "settings",
    "TppquantError": "errors",
    "Pairs": "workflow.pairs",
    "find_pairs": "workflow.pairs",
    "Targets": "workflow.targets",
    "choose_targets": "workflow.targets",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'tppquant' has no attribute {name!r}")
    return getattr(importlib.import_module(f"tppquant.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
