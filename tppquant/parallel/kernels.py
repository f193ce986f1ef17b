"""How the array kernels are compiled."""

import inspect
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from tppquant.parallel.numba_internals import INLINED, keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN and infinity carry meaning in our arrays, so the fast-math flags that assume them away stay off.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "arcp", "nsz", "reassoc"}}


def kernel(function: Function) -> Function:
    """Compile on first use and keep the machine code on disk. A kernel releases the GIL, so threads can share it."""
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    keep_on_disk(compiled)
    return cast(Function, compiled)


def package_kernel(function: Function) -> Function:
    """A kernel with parts in its whole folder. numba watches one file only, so the others go into its name."""
    sources = sorted(Path(inspect.getfile(function)).parent.rglob("*.py"))
    parts = [text for path in sources if b"_kernel" in (text := path.read_bytes()) or b"np.dtype" in text]
    parts.append(Path(inspect.getfile(keep_on_disk)).read_bytes())
    function.__qualname__ += f"_{zlib.crc32(b''.join(parts)):08x}"
    return kernel(function)


def inner_kernel(function: Function) -> Function:
    """A part that is compiled into the kernels that call it. It may allocate no array, and so counts no references.

    It is always inlined. A call would go to another copy, rounded differently, in the process that compiled it.
    """
    return cast(Function, register_jitable(**INLINED, **_OPTIONS)(function))
