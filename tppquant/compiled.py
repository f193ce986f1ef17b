"""How the array kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN and infinity carry meaning in our arrays, so the fast-math flags that assume them away stay off.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "arcp", "nsz", "reassoc"}}


def kernel(function: Function) -> Function:
    """Compile on first use and keep the machine code on disk. A kernel releases the GIL, so threads can share it."""
    return _compile(function)


def inner_kernel(function: Function) -> Function:
    """A kernel that allocates no array, and so is spared the reference counting."""
    return _compile(function, _nrt=False)


def _compile(function: Function, **options: Any) -> Function:
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # no folder can be written to: compile in every process
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))
