"""Loads a kernel from `kernel_cache`, or compiles it and stores it there.

numba's own cache watches one source file, ignores a folder that is read-only, and numbers its files, so that two
processes or two processors can mix them up.
"""

import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from tppquant.parallel import kernel_cache


class StoredKernel(NullCache):
    """Takes the place of a compiled function's cache, and never misses."""

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled
        self.files: list[str] = []  # of the signatures that were asked for
        compiled._cache = self

    def load_overload(self, arguments: Any, context: Any) -> Any:
        function = self._compiled.py_func
        machine = sys.version_info[:2], numba.__version__, llvmlite.__version__, context.codegen().magic_tuple()
        code = _compiler_digest(), _sources(function, set())
        made_of = machine, code, str(arguments), os.environ.get("NUMBA_BOUNDSCHECK")
        name = f"{function.__name__.strip('_')}-{_digest(repr(made_of).encode())}.kernel"
        self.files.append(name)
        if not (found := kernel_cache.read(name)):
            with kernel_cache.turn_to_compile(name):
                if not (found := kernel_cache.read(name)):
                    result = self._compiled._compiler.compile(tuple(arguments), None)
                    kernel_cache.write(name, dumps(result._reduce()))
                    return result
        context.refresh()
        return CompileResult._rebuild(context, *pickle.loads(found[0]))


def _sources(function: Callable[..., Any], seen: set[Any]) -> list[str]:
    """A digest of the function's file, the constants that it names, and the same for each part that it calls."""
    seen.add(function)
    found = [function.__module__, _file_digest(inspect.getfile(function))]
    for name, value in _named(function):
        if inspect.isfunction(value) and value not in seen:
            found += _sources(value, seen)
        elif isinstance(value, int | float | tuple | str):
            found.append(f"{name}={value!r}")
        elif hasattr(value, "tobytes") and not inspect.isclass(value):
            found.append(_digest(value.tobytes()))
    return found


def _named(function: Callable[..., Any]) -> Iterator[tuple[str, Any]]:
    """The globals that a function names, and what it may take from a module as `module.NAME`, but for functions."""
    names = function.__code__.co_names
    for name in names:
        value = function.__globals__.get(name)
        yield name, value
        if inspect.ismodule(value):
            members = vars(value)
            yield from ((each, members[each]) for each in names if each in members and not callable(members[each]))


@cache
def _compiler_digest() -> list[str]:
    folder = Path(__file__).parent
    return [_file_digest(str(path)) for path in (*sorted(folder.glob("*.py")), folder.with_name("kernels.py"))]


@cache
def _file_digest(path: str) -> str:
    return _digest(Path(path).read_bytes())


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:20]
