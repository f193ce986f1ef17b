"""A study's settings.json: that of a single search, with the study's own choices beside the others."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from tppquant import __version__
from tppquant.data.comparison import Comparison, StudySettings
from tppquant.errors import TppquantError
from tppquant.formats.atomic import replace_file
from tppquant.formats.settings_file import FORMAT_VERSION, _plain, _run


def write_study_settings(path: Path, result: Comparison) -> None:
    document = {
        "format_version": FORMAT_VERSION,
        "tppquant_version": __version__,
        "design": str(result.design.absolute()),
        "label": {"name": result.label, "description": result.label_description, "channels": result.channels},
        "settings": asdict(result.settings),
        "study_settings": asdict(result.study_settings),
        "runs": [_run(run) for run in result.models],
        "notes": result.notes,
    }
    with replace_file(path) as file:
        file.write(json.dumps(_plain(document), indent=2, ensure_ascii=False).encode("utf-8", "replace") + b"\n")


def read_study_settings(path: Path) -> StudySettings:
    """The defaults, if the file is that of a single search."""
    given = json.loads(path.read_bytes()).get("study_settings", {})
    if not isinstance(given, dict) or given.keys() - StudySettings.__dataclass_fields__.keys():
        raise TppquantError(f"{path}: study_settings may hold only {', '.join(StudySettings.__dataclass_fields__)}")
    return StudySettings(**{name: _tuples(value) for name, value in given.items()})


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
