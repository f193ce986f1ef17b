"""Tells one state of the package's code from another, which its version number does not."""

import hashlib
import secrets
import time
from functools import cache
from pathlib import Path

from tppquant import _IMPORTED_NS

_PACKAGE = Path(__file__).parent


@cache
def code_digest() -> str:
    """The same for the same source files, wherever they are installed.

    After an upgrade under a running process the files are no longer the code that runs, and then nothing else has its
    digest.
    """
    paths = {path.relative_to(_PACKAGE).as_posix(): path for path in _PACKAGE.rglob("*.py")}
    digest = hashlib.sha256()
    for name, path in sorted(paths.items()):
        digest.update(name.encode() + hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).digest())
        if _IMPORTED_NS < path.stat().st_mtime_ns <= time.time_ns():  # a time in the future is a wrong clock's
            digest.update(secrets.token_bytes())
    return digest.hexdigest()[:12]
