"""What one test has made, for the later ones in any of pytest's processes. Nothing outlasts the session."""

import atexit
import hashlib
import os
import pickle
import shutil
import tempfile
from functools import cache
from pathlib import Path
from types import SimpleNamespace

from filelock import FileLock

_VARIABLE = "TPPQUANT_TEST_STORE"


@cache
def store():
    """The first process to ask makes the folder and removes it at its end. Those that it starts share it."""
    if _VARIABLE not in os.environ:
        os.environ[_VARIABLE] = tempfile.mkdtemp(prefix="tppquant-tests-")
        atexit.register(shutil.rmtree, os.environ[_VARIABLE], ignore_errors=True)
    return Path(os.environ[_VARIABLE])


def digest(*values):
    """Different values never share one. Equal ones nearly always do."""
    found = hashlib.sha256()
    pickler = pickle.Pickler(SimpleNamespace(write=found.update), 5)
    pickler.fast = True  # or it would matter which equal parts are one object
    pickler.dump(values)
    return found.hexdigest()[:24]


def written_once(write, *arguments):
    """The folder that `write(*arguments, folder)` fills. It is shared between tests: never write in it."""
    folder = store() / f"simulated-{digest(write, arguments)}"
    done = folder.with_suffix(".done")
    with FileLock(folder.with_suffix(".lock")):
        if not done.exists():
            shutil.rmtree(folder, ignore_errors=True)  # of an attempt that failed
            folder.mkdir()
            write(*arguments, folder)
            done.touch()
    return folder


def calculated_once(calculate, *depends_on):
    """What `calculate()` gives, or a copy of what it gave when it depended on the same."""
    path = store() / f"{digest(*depends_on)}.pickle"
    if path.exists():
        return pickle.loads(path.read_bytes())
    result = calculate()
    partial = path.with_suffix(f".{os.getpid()}")
    partial.write_bytes(pickle.dumps(result, 5))
    partial.replace(path)
    return result
