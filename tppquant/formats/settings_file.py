"""settings.json: how a result was made and what was estimated on the way. It can be given back to repeat the run."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tppquant import __version__
from tppquant.data.checks import check_settings
from tppquant.data.comparison import Comparison, StudySettings
from tppquant.data.results import Quantification, RunResult
from tppquant.errors import TppquantError
from tppquant.formats.atomic import replace_file
from tppquant.settings import Settings

FORMAT_VERSION = 1


def write_settings(path: Path, result: Quantification | Comparison) -> None:
    inputs: dict[str, Any]
    if isinstance(result, Comparison):
        runs, inputs = result.models, {"design": str(result.design.absolute())}
        inputs["study_settings"] = asdict(result.study_settings)
    else:
        runs, inputs = result.runs, {"pepxml": str(result.pepxml.absolute())}
        inputs["protxml"] = result.protxml and str(result.protxml.absolute())
    document = {
        "format_version": FORMAT_VERSION,
        "tppquant_version": __version__,
        **inputs,
        "label": {"name": result.label, "description": result.label_description, "channels": result.channels},
        "settings": asdict(result.settings),
        "runs": [_run(run) for run in runs],
        "notes": result.notes,
    }
    with replace_file(path) as file:
        file.write(json.dumps(_plain(document), indent=2, ensure_ascii=False).encode("utf-8", "replace") + b"\n")


def read_document(path: Path) -> dict[str, Any]:
    given = {name: _tuples(value) for name, value in _read_document(path)["settings"].items()}
    if unknown := sorted(given.keys() - Settings.__dataclass_fields__.keys()):
        raise TppquantError(
            f"{path}: unknown setting {unknown[0]!r}; known: {', '.join(Settings.__dataclass_fields__)}"
        )
    settings = Settings(**given)  # type: ignore[arg-type]
    check_settings(settings, str(path))
    return settings


def run_record(run: RunResult) -> dict[str, Any]:
    where = {"name": run.name, "spectra": str(run.spectra.absolute()), "faims_volts": run.faims_volts}
    return where | {"method": run.method, "psms": run.psms, "estimates": asdict(run.model)}


def _plain(value: Any) -> Any:
    """Without NumPy's types, and with null for the numbers that JSON lacks."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


_run = run_record
