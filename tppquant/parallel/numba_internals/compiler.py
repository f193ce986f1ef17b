"""Compiles a kernel and its parts as one program.

Left to itself, numba optimises each part and makes machine code of it, and does so again within every caller.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import binding, ir
from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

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
