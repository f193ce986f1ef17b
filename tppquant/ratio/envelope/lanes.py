"""A number type for kernels that is sixteen float32 values at once, one ion in each lane.

The fit is a long chain of small dependent steps, which no compiler vectorises; sixteen fits side by side vectorise
whole. Kernels read like scalar code, with `where` in place of `if`. A comparison gives 1 or 0 in each lane. LLVM
maps the type to whatever vector unit the machine has.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model

from tppquant.parallel.kernels import inner_kernel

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


def _bits(value: Lanes) -> Lanes:
    """The bit pattern, read as an integer. Like `where` and `_from_bits`, only a name for `_define` to fill."""


def _from_bits(value: Lanes) -> Lanes:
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
_define(_bits, 1, lambda builder, a: builder.sitofp(builder.bitcast(a, _INTEGERS), _FLOATS))
_define(_from_bits, 1, lambda builder, a: builder.bitcast(builder.fptosi(a, _INTEGERS), _FLOATS))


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


@inner_kernel
def clip(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return min(max(value, low), high)


@inner_kernel
def exp(value: Lanes) -> Lanes:
    """To a few parts in a million, from 1e-13 to 1e26: small numbers stay clear of the slow denormal range."""
    value = clip(value, -30.0, 60.0)
    power = math.floor(value * (1 / math.log(2.0)) + 0.5)
    rest = value - power * math.log(2.0)
    series = 1 + rest * (1 + rest * (1 / 2 + rest * (1 / 6 + rest * (1 / 24 + rest * (1 / 120)))))
    return series * _from_bits((power + 127) * 2.0**23)


@inner_kernel
def log(value: Lanes) -> Lanes:
    """Of a positive number, to about 1e-6."""
    power = math.floor(_bits(value) * 2.0**-23 - 126.5)
    rest = value * _from_bits((127 - power) * 2.0**23)
    ratio = (rest - 1) / (rest + 1)
    return power * math.log(2.0) + ratio * (2 + ratio * ratio * (2 / 3 + ratio * ratio * (2 / 5)))
