"""A study's settings.json: that of a single search, with the study's own choices beside the others."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from tppquant.data.comparison import Comparison, StudySettings
from tppquant.errors import TppquantError
from tppquant.formats.settings_file import read_document, run_record, write_document


def write_study_settings(path: Path, result: Comparison) -> None:
    document = {
        "design": str(result.design.absolute()),
        "label": {"name": result.label, "description": result.label_description, "channels": result.channels},
        "settings": asdict(result.settings),
        "study_settings": asdict(result.study_settings),
        "runs": [run_record(run) for run in result.models],
        "notes": result.notes,
    }
    write_document(path, document)


def read_study_settings(path: Path) -> StudySettings:
    """The defaults, if the file is that of a single search."""
    given = read_document(path).get("study_settings", {})
    if not isinstance(given, dict) or given.keys() - StudySettings.__dataclass_fields__.keys():
        raise TppquantError(f"{path}: study_settings may hold only {', '.join(StudySettings.__dataclass_fields__)}")
    return StudySettings(**{name: _tuples(value) for name, value in given.items()})


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
