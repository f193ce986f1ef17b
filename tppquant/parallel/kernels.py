"""How the array kernels are compiled."""

import inspect
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN and infinity carry meaning in our arrays, so the fast-math flags that assume them away stay off.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "arcp", "nsz", "reassoc"}}


class _RuntimeOnlyCache(FunctionCache):
    """Before it loads machine code, numba sets up its whole compiler and imports scipy.linalg. A kernel needs neither.

    The compiler still sets itself up when there is something to compile.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(AttributeError, TypeError, OSError):  # another version of numba, or a file in use
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        return super().load_overload(sig, target_context)


def kernel(function: Function) -> Function:
    """Compile on first use and keep the machine code on disk. A kernel releases the GIL, so threads can share it."""
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder can be written to: compile in every process
        compiled._cache = _RuntimeOnlyCache(function)
    return cast(Function, compiled)


def package_kernel(function: Function) -> Function:
    """A kernel with parts in the files beside its own. numba watches one file only, so the others go into its name."""
    sources = sorted(Path(inspect.getfile(function)).parent.glob("*.py"))
    parts = [text for path in sources if b"_kernel" in (text := path.read_bytes()) or b"np.dtype" in text]
    function.__qualname__ += f"_{zlib.crc32(b''.join(parts)):08x}"
    return kernel(function)


def inner_kernel(function: Function) -> Function:
    """A part that is compiled into the kernels that call it. It may allocate no array, and so counts no references.

    It is always inlined. A call would go to another copy, rounded differently, in the process that compiled it.
    """
    return cast(Function, register_jitable(_nrt=False, forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(function))
