"""A number type of sixteen float32 values. LLVM maps them to whatever vector unit the machine has."""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model

LANES = 16
Lanes: TypeAlias = Any  # the type exists only inside kernels
Build: TypeAlias = Callable[..., ir.Value]

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_SCALARS = (types.Float, types.Integer, types.Boolean)
typed_intrinsic: Callable[..., Callable[[Any], Any]] = intrinsic  # callers leave out the first argument


class _LanesType(types.Type):
    bitwidth = 32 * LANES

    def can_convert_from(self, context: Any, other: types.Type) -> Conversion | None:
        return Conversion.safe if isinstance(other, _SCALARS) else None

    def unify(self, context: Any, other: types.Type) -> types.Type | None:
        return self if isinstance(other, _SCALARS) else None


LANES_TYPE = _LanesType("lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_type: types.Type) -> None:
        super().__init__(manager, front_type, _FLOATS)


def _in_every_lane(context: Any, builder: ir.IRBuilder, source: types.Type, _: Any, value: ir.Value) -> ir.Value:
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
            return signature(LANES_TYPE, *[LANES_TYPE] * operands) if fits and LANES_TYPE in arguments else None

    lower_builtin(function, *[_LanesType] * operands)(lambda context, builder, _, values: build(builder, *values))


def _call(builder: ir.IRBuilder, name: str, value: ir.Value) -> ir.Value:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    declared = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(declared, [value])


def _comparison(symbol: str) -> Build:
    ones, zeros = _FLOATS([1.0] * LANES), _FLOATS(None)
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), ones, zeros)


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


@typed_intrinsic
def in_any_lane(context: Any, condition: types.Type) -> Any:
    def build(context: Any, builder: ir.IRBuilder, _: Any, values: list[ir.Value]) -> ir.Value:
        flags = builder.bitcast(builder.fcmp_ordered(">", values[0], _FLOATS(None)), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", flags, flags.type(0))

    return types.boolean(LANES_TYPE), build
