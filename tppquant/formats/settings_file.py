"""settings.json: how a result was made and what was estimated on the way. It can be given back to repeat the run."""

import json
import math
import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from tppquant import __version__
from tppquant.engine.measurement import RunResult
from tppquant.errors import TppquantError
from tppquant.formats.atomic import replace_file
from tppquant.formats.opening import read_errors_named
from tppquant.formats.results_folder import KEPT
from tppquant.kinetics.turnover import Turnover
from tppquant.results.label_check import LabelCheck
from tppquant.results.proteins import Quantification
from tppquant.settings import Settings, StudySettings, TurnoverSettings, check_settings
from tppquant.study.comparison import Comparison

FORMAT_VERSION = 1
_OF_MOBILITY = ("mobility_", "offset_mz")  # how the names begin of the estimates that only a run with ion mobility has

Part = TypeVar("Part", StudySettings, TurnoverSettings)


_COMMANDS = {"study_settings": "compare", "turnover_settings": "turnover", "pepxml": "run"}  # by a key of its own
_FILES = ("design", "pepxml", "protxml", "fasta", "reject", "standards")


class Given(NamedTuple):
    """What a command was told that its result does not show. Its finished runs are found by the same."""

    label: str | None  # None if it was left to the search
    spectra_dirs: Sequence[Path]
    max_evidence: int | None = 0

    @property
    def entry(self) -> dict[str, Any]:
        return {"given": self._asdict() | {"spectra_dirs": [str(each.absolute()) for each in self.spectra_dirs]}}


class Recorded(NamedTuple):
    """The call that wrote a settings file."""

    command: str
    files: dict[str, Path]  # those that it was given, by their keys
    settings: Settings
    spectra: list[Path]
    spectra_dirs: list[Path]  # then those of `spectra`, which may have been found from the working directory
    max_evidence: int | None


def write_settings(path: Path, result: Quantification, given: Given | None = None) -> None:
    inputs = {
        "pepxml": str(result.pepxml.absolute()),
        "protxml": result.protxml and str(result.protxml.absolute()),
        "reject": result.rejections and _table_as_named_in(path, result.rejections.path),
        "fasta": result.fasta and str(result.fasta.absolute()),
        "label": {"name": result.label, "description": result.label_description, "channels": result.channels},
        "empty_channels": result.empty_channels,
        "filter": result.filter._asdict(),
        "settings": asdict(result.settings),
    }
    inputs |= _standards(result) | (given.entry if given else {})
    _write(
        path, inputs | _outcome(result, result.runs) | {"label_checks": list(map(_label_check, result.label_checks))}
    )


def _standards(result: Quantification | Comparison) -> dict[str, Any]:
    spiked = getattr(result, "spiked", None)
    if spiked is None:
        return {}
    return {"standards": spiked.path and str(spiked.path.absolute()), "standards_channel": spiked.channel}


def _label_check(check: LabelCheck) -> dict[str, Any]:
    return vars(check) | {"residues": {letter: share._asdict() for letter, share in check.residues.items()}}


def write_study_settings(path: Path, result: Comparison, given: Given | None = None) -> None:
    fasta = result.fasta and str(result.fasta.absolute())
    own = {"study_settings": asdict(result.study_settings)} | _standards(result)
    _write_of_design(path, result, given, fasta=fasta, **own)


def write_turnover_settings(path: Path, result: Turnover, given: Given | None = None) -> None:
    fasta = result.fasta and str(result.fasta.absolute())
    _write_of_design(path, result, given, fasta=fasta, turnover_settings=asdict(result.turnover_settings))


def _write_of_design(path: Path, result: Comparison | Turnover, given: Given | None, **own: object) -> None:
    inputs = {
        "design": str(result.design.absolute()),
        "reject": result.rejections and _table_as_named_in(path, result.rejections.path),
        "label": {"name": result.label, "description": result.label_description, "channels": result.channels},
        "settings": asdict(result.settings),
        "filter": result.filter._asdict(),
    }
    _write(path, inputs | _outcome(result, result.models) | own | (given.entry if given else {}))


def _outcome(result: Quantification | Comparison | Turnover, runs: Sequence[RunResult]) -> dict[str, Any]:
    records = []
    for run in runs:
        where = {"name": run.name, "spectra": str(run.spectra.absolute()), "faims_volts": run.faims_volts}
        estimates = asdict(run.model) | dict.fromkeys(run.model.assumed)
        if run.model.mobility_sd is None:
            estimates = {name: value for name, value in estimates.items() if not name.startswith(_OF_MOBILITY)}
        records.append(where | {"method": run.method, "psms": run.psms, "estimates": estimates})
    findings = [{"title": finding.title, "text": finding.text} for finding in result.findings]
    return {"runs": records, "notes": result.notes, "findings": findings}


def _write(path: Path, document: dict[str, Any]) -> None:
    document = {"format_version": FORMAT_VERSION, "tppquant_version": __version__} | document
    with replace_file(path) as file:
        file.write(json.dumps(_plain(document), indent=2, ensure_ascii=False).encode("utf-8", "replace") + b"\n")


def read_document(path: Path) -> dict[str, Any]:
    try:
        with read_errors_named(path):
            document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise TppquantError(f"{path}: not a settings file: {error}") from None
    if not isinstance(document, dict) or not isinstance(document.get("settings"), dict):
        raise TppquantError(f'{path}: not a settings file: it has no "settings" object')
    if (version := document.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        cause = f"has format version {version}, but this tppquant reads {FORMAT_VERSION}"
        raise TppquantError(f"{path}: {cause}; upgrade it")
    return document


def read_settings(path: Path) -> Settings:
    """The `settings` part. A setting that is left out keeps its default; the estimates are only a record."""
    stated = read_document(path)["settings"]
    given = {name: _tuples(value) for name, value in stated.items()}
    known = Settings.__dataclass_fields__
    if unknown := sorted(given.keys() - known.keys()):
        raise TppquantError(f"{path}: unknown setting {unknown[0]!r}; known: {', '.join(known)}")
    settings = Settings(**given)
    check_settings(settings, str(path))
    return settings


def read_input_files(path: Path) -> dict[str, Path]:
    """By their keys, whether or not they are still there."""
    document = read_document(path)
    return {key: path.parent / document[key] for key in _FILES if isinstance(document.get(key), str)}


def read_recorded(path: Path) -> Recorded:
    document, files, settings = read_document(path), read_input_files(path), read_settings(path)
    command = next((name for key, name in _COMMANDS.items() if key in document), None)
    if command is None or ("pepxml" if command == "run" else "design") not in files:
        raise TppquantError(f"{path}: it names no search or design, so run, compare or turnover did not write it")
    try:
        given = Given(**document.get("given", {"label": settings.label, "spectra_dirs": []}))
        spectra = list(dict.fromkeys(Path(run["spectra"]) for run in document["runs"]))
        folders = list(dict.fromkeys([*map(Path, given.spectra_dirs), *(each.parent for each in spectra)]))
        max_evidence = None if given.max_evidence is None else int(given.max_evidence)
    except (KeyError, TypeError, ValueError):
        raise TppquantError(f'{path}: its "runs" or "given" are not as tppquant wrote them') from None
    return Recorded(command, files, replace(settings, label=given.label), spectra, folders, max_evidence)


def read_reject_path(path: Path) -> Path | None:
    """The table of rejections that the run was given, if any."""
    stated = read_document(path).get("reject")
    if stated is None:
        return None
    if not isinstance(stated, str) or not os.path.isfile(path.parent / stated):  # noqa: PTH113 (it never raises)
        raise TppquantError(
            f'{path}: its table of rejections, {stated}, is not there. Name it with --reject, or remove "reject".'
        )
    return path.parent / stated


def _table_as_named_in(settings: Path, table: Path) -> str:
    """One that was kept in the folder of results is named from there, so that it moves with the folder."""
    if table.parent.name.startswith(KEPT) and table.parent.parent.resolve() == settings.parent.resolve():
        return f"{table.parent.name}/{table.name}"
    return str(table.absolute())


def _plain(value: Any) -> Any:
    """Without NumPy's types, and with null for the numbers that JSON lacks."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def read_study_settings(path: Path) -> StudySettings:
    """The defaults, if the file is that of a single search."""
    return _part(path, "study_settings", StudySettings)


def read_turnover_settings(path: Path) -> TurnoverSettings:
    return _part(path, "turnover_settings", TurnoverSettings)


def _part(path: Path, name: str, kind: type[Part]) -> Part:
    given = read_document(path).get(name, {})
    if not isinstance(given, dict) or given.keys() - kind.__dataclass_fields__.keys():
        raise TppquantError(f"{path}: {name} may hold only {', '.join(kind.__dataclass_fields__)}")
    return kind(**{field: _tuples(value) for field, value in given.items()})


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
