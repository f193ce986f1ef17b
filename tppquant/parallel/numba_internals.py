"""Every use of numba's private parts: a quicker cache, options for inlining, and a number type of sixteen lanes.

pyproject.toml bounds numba to the versions that this was tested on.
"""

import math
import operator
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model

# For a function that counts no references, is always inlined, and is never called from Python.
INLINED = {"_nrt": False, "forceinline": True, "no_cfunc_wrapper": True}


class _RuntimeOnlyCache(FunctionCache):
    """Before it loads machine code, numba sets up its whole compiler and imports scipy.linalg. A kernel needs neither.

    The compiler still sets itself up when there is something to compile.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(AttributeError, TypeError, OSError):  # another version of numba, or a file in use
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        return super().load_overload(sig, target_context)


def keep_on_disk(compiled: Any) -> None:
    with suppress(RuntimeError):  # no folder can be written to: compile in every process
        compiled._cache = _RuntimeOnlyCache(compiled.py_func)


# Sixteen float32 values at once. LLVM maps them to whatever vector unit the machine has.
LANES = 16
Lanes: TypeAlias = Any  # the type exists only inside kernels
Build: TypeAlias = Callable[..., ir.Value]

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_SCALARS = (types.Float, types.Integer, types.Boolean)
_intrinsic: Callable[..., Callable[[Any], Any]] = intrinsic  # callers leave out the first argument


class _LanesType(types.Type):
    bitwidth = 32 * LANES

    def can_convert_from(self, context: Any, other: types.Type) -> Conversion | None:
        return Conversion.safe if isinstance(other, _SCALARS) else None

    def unify(self, context: Any, other: types.Type) -> types.Type | None:
        return self if isinstance(other, _SCALARS) else None


_LANES = _LanesType("lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: types.Type) -> None:
        super().__init__(manager, front_type, _FLOATS)


def _in_every_lane(
    context: Any, builder: ir.IRBuilder, source: types.Type, target: types.Type, value: ir.Value
) -> ir.Value:
    number = context.cast(builder, value, source, types.float32)
    first = builder.insert_element(_FLOATS(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


for _scalar in (*_SCALARS, types.IntegerLiteral):
    lower_cast(_scalar, _LanesType)(_in_every_lane)


def _define(function: Callable[..., Any], operands: int, build: Build) -> None:
    """Gives `function` a meaning when one of its operands is lanes."""

    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, arguments: tuple[types.Type, ...], keywords: Any) -> Any:
            fits = len(arguments) == operands and all(isinstance(one, (_LanesType, *_SCALARS)) for one in arguments)
            return signature(_LANES, *[_LANES] * operands) if fits and _LANES in arguments else None

    lower_builtin(function, *[_LanesType] * operands)(lambda context, builder, _, values: build(builder, *values))


def _call(builder: ir.IRBuilder, name: str, value: ir.Value) -> ir.Value:
    declared = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.{name}.v{LANES}f32"
    )
    return builder.call(declared, [value])


def _comparison(symbol: str) -> Build:
    return lambda builder, a, b: builder.select(
        builder.fcmp_ordered(symbol, a, b), _FLOATS([1.0] * LANES), _FLOATS(None)
    )


def where(condition: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    """`then` in the lanes where the condition holds."""


def bits(value: Lanes) -> Lanes:
    """The bit pattern, read as an integer. Like `where` and `from_bits`, only a name for `_define` to fill."""


def from_bits(value: Lanes) -> Lanes:
    """The number whose bit pattern is this integer."""


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), 2, getattr(ir.IRBuilder, _instruction))
for _name, _symbol in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "==")):
    _define(getattr(operator, _name), 2, _comparison(_symbol))
_define(operator.neg, 1, ir.IRBuilder.fneg)
_define(abs, 1, lambda builder, a: _call(builder, "fabs", a))
_define(math.sqrt, 1, lambda builder, a: _call(builder, "sqrt", a))
_define(math.floor, 1, lambda builder, a: _call(builder, "floor", a))
_define(max, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(min, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(where, 3, lambda builder, test, a, b: builder.select(builder.fcmp_ordered(">", test, _FLOATS(None)), a, b))
_define(bits, 1, lambda builder, a: builder.sitofp(builder.bitcast(a, _INTEGERS), _FLOATS))
_define(from_bits, 1, lambda builder, a: builder.bitcast(builder.fptosi(a, _INTEGERS), _FLOATS))


@_intrinsic
def in_any_lane(context: Any, condition: types.Type) -> Any:
    def build(context: Any, builder: ir.IRBuilder, _: Any, values: list[ir.Value]) -> ir.Value:
        flags = builder.bitcast(builder.fcmp_ordered(">", values[0], _FLOATS(None)), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", flags, flags.type(0))

    return types.boolean(_LANES), build


class _LanesRecord(types.Record):
    @property
    def dtype(self) -> np.dtype:
        return np.dtype(("V", self.size))  # numpy has no name for lanes


register_model(_LanesRecord)(models.RecordModel)


@_intrinsic
def as_lanes(context: Any, record: types.Record) -> Any:
    """The same memory, with each float32 field's last axis read as lanes."""

    def in_lanes(field: types.Type) -> types.Type:
        if not isinstance(field, types.NestedArray):
            return field
        if field.ndim == 1:
            return _LANES
        return types.NestedArray(_LANES, field.shape[:-1])

    fields: list[Any] = [
        (name, {"type": in_lanes(field.type), "offset": field.offset}) for name, field in record.fields.items()
    ]
    return _LanesRecord(fields, record.size, True)(record), lambda context, builder, _, values: values[0]
