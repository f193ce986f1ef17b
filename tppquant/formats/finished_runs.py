"""The measurements of a study's runs, kept so that an interrupted study resumes. They hold data, never code."""

import hashlib
import json
import re
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tppquant.engine.measurement import Evidence, RunResult
from tppquant.extract.run_model import Incorporation, RunModel
from tppquant.formats.atomic import replace_file
from tppquant.formats.find import files_of
from tppquant.labels.standards import Spike
from tppquant.ratio.areas import Areas
from tppquant.results.cautions import Caution
from tppquant.results.label_check import LabelCheck, ResidueShare
from tppquant.results.measured_run import MeasuredRun, Refit
from tppquant.sources import code_digest
from tppquant.study.transfers import Sought

# All that a stored run may be made of, apart from numbers, text, arrays and plain containers.
_KINDS: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        MeasuredRun, Areas, RunResult, RunModel, Incorporation, Caution, LabelCheck, ResidueShare, Evidence, Refit,
        Sought, Spike,
    )
}  # fmt: skip
_CONTAINERS = {"dict": dict, "list": list, "tuple": tuple}
_OUR_NAME = re.compile(r"([a-z]+-[0-9a-f]{12}-)?[0-9a-f]{24}\.npz")  # at first a name was the fingerprint alone


@dataclass(frozen=True)
class FinishedRuns:
    """Those of one command in a folder of results. What other code has measured is never taken."""

    results: Path
    command: str

    def path(self, fingerprint: str) -> Path:
        return self._folder / f"{self._prefix}{fingerprint}.npz"

    def remove_others(self) -> None:
        """Those of another command or of other code, and the folder if that leaves it empty."""
        with suppress(OSError):
            for path in self._folder.iterdir():
                if _OUR_NAME.fullmatch(path.name) and not path.name.startswith(self._prefix):
                    path.unlink()
                    with suppress(OSError):
                        self._folder.rmdir()

    @property
    def _folder(self) -> Path:
        return self.results / "finished_runs"

    @property
    def _prefix(self) -> str:
        return f"{self.command}-{code_digest()}-"


def fingerprint(*parts: object) -> str:
    """Names a result by the data that it depends on. A file counts by its path, size and time of change."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, Path):
            part = [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files_of(part)]
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else ascii(part).encode())
    return digest.hexdigest()[:24]


def write_finished(path: Path, result: object) -> None:
    """An outline in JSON, which points into one block of all arrays' bytes."""
    block = bytearray()
    outline = json.dumps(_stored(result, block)).encode()
    path.parent.mkdir(exist_ok=True)
    with replace_file(path) as file:
        np.savez(file, outline=np.frombuffer(outline, np.uint8), block=np.frombuffer(block, np.uint8))


def read_finished(path: Path) -> Any:
    """None if the file is missing or damaged, in which case the run is simply measured again."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
            return _restored(json.loads(saved["outline"].tobytes()), saved["block"])
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
        return None


def _stored(value: Any, block: bytearray) -> Any:
    """A number, a text or None stands for itself. Anything else is a list that starts with its kind."""
    match value:
        case np.generic():
            return value.item()
        case None | int() | float() | str():
            return value
        case Path():
            return ["path", str(value)]
        case np.ndarray() if value.dtype == object:
            return ["texts", *value.tolist()]
        case np.ndarray():
            return ["array", _stored(value.tobytes(), block), value.dtype.str, value.shape]
        case bytes():
            block += value
            return ["bytes", len(block) - len(value), len(block)]
        case dict():
            return ["dict", *(_stored(item, block) for item in value.items())]
        case list() | tuple():
            return [type(value).__name__, *(_stored(each, block) for each in value)]
    return [type(value).__name__, _stored(vars(value), block)]


def _restored(value: Any, block: np.ndarray) -> Any:
    match value:
        case ["path", text]:
            return Path(text)
        case ["texts", *texts]:
            return np.array(texts, object)
        case ["array", [_, start, stop], dtype, shape]:
            return np.frombuffer(block[start:stop], dtype).reshape(shape).copy()
        case ["bytes", start, stop]:
            return block[start:stop].tobytes()
        case [kind, *stored]:
            parts = [_restored(each, block) for each in stored]
            if kind in _CONTAINERS:
                return _CONTAINERS[kind](parts)
            if issubclass(_KINDS[kind], tuple):
                return _KINDS[kind](*parts)
            whole = object.__new__(_KINDS[kind])  # its fields as they were, also where they are still packed
            vars(whole).update(*parts)
            return whole
    return value
