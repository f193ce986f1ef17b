"""How the array kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from tppquant.parallel.numba_internals.compiler import FAST_MATH, KernelCompiler, StoredKernel, define_part

Function = TypeVar("Function", bound=Callable[..., Any])

KERNELS: dict[str, StoredKernel] = {}  # of the modules that were imported so far


def kernel(function: Function) -> Function:
    """Compile on first use and keep the machine code on disk. A kernel releases the GIL, so threads can share it."""
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": FAST_MATH, "no_cfunc_wrapper": True}
    compiled = numba.njit(nogil=True, pipeline_class=KernelCompiler, **options)(function)
    KERNELS[f"{function.__module__}.{function.__name__}"] = StoredKernel(compiled)
    return cast(Function, compiled)


def inner_kernel(function: Function) -> Function:
    """A part that is compiled into the kernels that call it. It may allocate no array, and so counts no references."""
    define_part(function)
    return function


def inline_kernel(function: Function) -> Function:
    """An `inner_kernel` that is optimised, and so rounded, only as a piece of its caller: for steps of a hot loop."""
    define_part(function, inline=True)
    return function
