"""Compiles a kernel and its parts as one program, unless `kernel_cache` has it, and stores it there.

Left to itself, numba optimises each part and makes machine code of it, and does so again within every caller. Its own
cache watches one source file, ignores a folder that is read-only, and numbers its files, so that two processes or two
processors can mix them up.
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
from llvmlite import binding, ir
from numba.core import compiler, types
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompileResult
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from tppquant.parallel import kernel_cache

# NaN and infinity carry meaning in our arrays, so the fast-math flags that assume them away stay off.
FAST_MATH = {"contract", "arcp", "nsz", "reassoc"}


class _PartLibrary(JITCodeLibrary):
    """Holds a part's code as it was written, until a kernel links it."""

    def add_llvm_module(self, module: binding.ModuleRef) -> None:
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> binding.ModuleRef:
        return self._final_module


class _KernelLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """A part is private to its kernel: it cannot be mixed up with another kernel's copy, or be kept unused."""
        for library in set(self._linking_libraries):
            for function in library._final_module.functions if isinstance(library, _PartLibrary) else ():
                if not function.is_declaration and function.linkage == binding.Linkage.external:
                    self._final_module.get_function(function.name).linkage = "internal"
        super()._optimize_final_module()


class KernelCompiler(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.library.enable_object_caching()
        return super().define_pipelines()


def define_part(function: Callable[..., Any], inline: bool = False) -> None:
    """Lets kernels call `function`, with arguments by position."""

    @cache
    def compiled(arguments: tuple[types.Type, ...]) -> Any:
        flags: Any = compiler.Flags()
        target = cpu_target.target_context
        flags.no_rewrites = flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model, flags.fastmath = False, "numpy", FastMathOptions(FAST_MATH)
        flags.forceinline = inline
        library = _PartLibrary(target.codegen(), function.__qualname__)
        return compiler.compile_extra(cpu_target.typing_context, target, function, arguments, None, flags, {}, library)

    @infer_global(function, typing_key=compiled)  # the function itself is not in its module yet
    class Typing(AbstractTemplate):
        def generic(self, arguments: tuple[types.Type, ...], keywords: Any) -> Any:
            return None if keywords else compiled(tuple(map(types.unliteral, arguments))).signature

    @lower_builtin(compiled, types.VarArg(types.Any))
    def call(context: Any, builder: ir.IRBuilder, signature: Any, values: list[ir.Value]) -> ir.Value:
        part = compiled(signature.args)
        context.add_linking_libs([part.library, *part.library._linking_libraries])
        return context.call_internal(builder, part.fndesc, signature, values)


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
        rtsys.initialize(context)  # all that stored code needs; numba's own `refresh` would import all it can compile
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
