"""MS1 quantification of isotope-labelled peptides for the Trans-Proteomic Pipeline.

Each name is imported when it is first used, so that the command starts quickly.
"""

import importlib
import time
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
_IMPORTED_NS = time.time_ns()  # a source file that is younger is not the code that runs

if TYPE_CHECKING:
    from tppquant.errors import TppquantError as TppquantError
    from tppquant.kinetics.turnover import Turnover as Turnover
    from tppquant.pipeline.check import Installation as Installation
    from tppquant.pipeline.check import check_installation as check_installation
    from tppquant.pipeline.compare import compare as compare
    from tppquant.pipeline.incorporation import incorporation_of as incorporation_of
    from tppquant.pipeline.incorporation import measure_incorporation as measure_incorporation
    from tppquant.pipeline.pairs import Pairs as Pairs
    from tppquant.pipeline.pairs import find_pairs as find_pairs
    from tppquant.pipeline.proteins import annotate_proteins as annotate_proteins
    from tppquant.pipeline.quantify import annotate_peptides as annotate_peptides
    from tppquant.pipeline.quantify import quantify as quantify
    from tppquant.pipeline.quantify import run as run
    from tppquant.pipeline.reopen import reopen as reopen
    from tppquant.pipeline.targets import Targets as Targets
    from tppquant.pipeline.targets import choose_targets as choose_targets
    from tppquant.pipeline.turnover import turnover as turnover
    from tppquant.report.figure import plot_evidence as plot_evidence
    from tppquant.report.volcano import plot_volcano as plot_volcano
    from tppquant.results.proteins import ProteinResult as ProteinResult
    from tppquant.results.proteins import Quantification as Quantification
    from tppquant.results.psms import PeptideResult as PeptideResult
    from tppquant.settings import Settings as Settings
    from tppquant.settings import StudySettings as StudySettings
    from tppquant.settings import TurnoverSettings as TurnoverSettings
    from tppquant.settings import XpressStyle as XpressStyle
    from tppquant.study.comparison import Comparison as Comparison
    from tppquant.study.mixture_ratios import ratio_matrix as ratio_matrix

_MODULES = {
    "TppquantError": "errors",
    "check_installation": "pipeline.check",
    "Installation": "pipeline.check",
    "compare": "pipeline.compare",
    "measure_incorporation": "pipeline.incorporation",
    "incorporation_of": "pipeline.incorporation",
    "Pairs": "pipeline.pairs",
    "find_pairs": "pipeline.pairs",
    "annotate_peptides": "pipeline.quantify",
    "annotate_proteins": "pipeline.proteins",
    "quantify": "pipeline.quantify",
    "run": "pipeline.quantify",
    "reopen": "pipeline.reopen",
    "Targets": "pipeline.targets",
    "choose_targets": "pipeline.targets",
    "plot_evidence": "report.figure",
    "plot_volcano": "report.volcano",
    "ProteinResult": "results.proteins",
    "Quantification": "results.proteins",
    "PeptideResult": "results.psms",
    "Settings": "settings",
    "StudySettings": "settings",
    "XpressStyle": "settings",
    "Comparison": "study.comparison",
    "ratio_matrix": "study.mixture_ratios",
    "turnover": "pipeline.turnover",
    "Turnover": "kinetics.turnover",
    "TurnoverSettings": "settings",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'tppquant' has no attribute {name!r}")
    return getattr(importlib.import_module(f"tppquant.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
