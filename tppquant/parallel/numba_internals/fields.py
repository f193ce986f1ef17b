"""Views of a numpy record whose array fields are bare addresses of a fixed shape.

numba would describe a whole array at each use of such a field, which is most of what it then has to compile.
An index must name every axis, and cannot be negative.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from tppquant.parallel.numba_internals.lanes import LANES_TYPE, typed_intrinsic


class _Field(types.Type):
    def __init__(self, element: types.Type, shape: tuple[int, ...]) -> None:
        self.element, self.shape = element, shape
        self.index = types.UniTuple(types.intp, len(shape)) if len(shape) > 1 else types.intp
        super().__init__(f"field({element}, {shape})")


class _View(types.Type):
    def __init__(self, record: Any, in_lanes: bool) -> None:
        self.offsets = {name: field.offset for name, field in record.fields.items()}
        self.members = {name: _member(field.type, in_lanes) for name, field in record.fields.items()}
        super().__init__(f"view{record._code}{'_in_lanes' * in_lanes}")


def _member(field: types.Type, in_lanes: bool) -> types.Type:
    if not isinstance(field, types.NestedArray):
        return field
    if not in_lanes:
        return _Field(field.dtype, field.shape)
    return _Field(LANES_TYPE, field.shape[:-1]) if field.ndim > 1 else LANES_TYPE


register_model(_Field)(models.OpaqueModel)
register_model(_View)(models.OpaqueModel)


@typed_intrinsic
def as_lanes(context: Any, record: types.Record) -> Any:
    """The same memory, with each float32 field's last axis read as lanes."""
    return _View(record, True)(record), _same_address


@typed_intrinsic
def as_floats(context: Any, record: types.Record) -> Any:
    """The same memory, with the lane as each field's last index."""
    return _View(record, False)(record), _same_address


def _same_address(context: Any, builder: ir.IRBuilder, _: Any, values: list[ir.Value]) -> ir.Value:
    return builder.bitcast(values[0], cgutils.voidptr_t)


@infer_getattr
class _Members(AttributeTemplate):
    key = _View

    def generic_resolve(self, view: _View, name: str) -> types.Type | None:  # type: ignore[override]
        return view.members.get(name)


@lower_getattr_generic(_View)
def _get_member(context: Any, builder: ir.IRBuilder, view: _View, record: ir.Value, name: str) -> ir.Value:
    address, member = builder.gep(record, [cgutils.intp_t(view.offsets[name])], inbounds=True), view.members[name]
    return address if isinstance(member, _Field) else builder.load(_pointer(context, builder, address, member))


@lower_setattr_generic(_View)
def _set_member(context: Any, builder: ir.IRBuilder, call: Any, values: list[ir.Value], name: str) -> None:
    view, given = call.args
    address, member = builder.gep(values[0], [cgutils.intp_t(view.offsets[name])], inbounds=True), view.members[name]
    builder.store(context.cast(builder, values[1], given, member), _pointer(context, builder, address, member))


def _pointer(context: Any, builder: ir.IRBuilder, address: ir.Value, element: types.Type) -> ir.Value:
    return builder.bitcast(address, context.get_value_type(element).as_pointer())


def _element(context: Any, builder: ir.IRBuilder, field: _Field, address: ir.Value, index: ir.Value) -> ir.Value:
    place = cgutils.intp_t(0)
    for axis, along in enumerate(cgutils.unpack_tuple(builder, index) if len(field.shape) > 1 else [index]):
        place = builder.add(place, builder.mul(along, cgutils.intp_t(math.prod(field.shape[axis + 1 :]))))
    return builder.gep(_pointer(context, builder, address, field.element), [place], inbounds=True)


def _declare(function: Callable[..., Any], signature_for: Callable[[_Field], Any]) -> None:
    """Gives `function` a signature when its first operand is a field."""

    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, arguments: tuple[types.Type, ...], keywords: Any) -> Any:
            return signature_for(arguments[0]) if isinstance(arguments[0], _Field) else None


_declare(operator.getitem, lambda field: signature(field.element, field, field.index))
_declare(operator.setitem, lambda field: signature(types.none, field, field.index, field.element))
_declare(len, lambda field: signature(types.intp, field))


@lower_builtin(operator.getitem, _Field, types.Any)
def _get(context: Any, builder: ir.IRBuilder, call: Any, values: list[ir.Value]) -> ir.Value:
    return builder.load(_element(context, builder, call.args[0], *values))


@lower_builtin(operator.setitem, _Field, types.Any, types.Any)
def _set(context: Any, builder: ir.IRBuilder, call: Any, values: list[ir.Value]) -> ir.Value:
    builder.store(values[2], _element(context, builder, call.args[0], *values[:2]))
    return context.get_dummy_value()


@lower_builtin(len, _Field)
def _length(context: Any, builder: ir.IRBuilder, call: Any, values: list[ir.Value]) -> ir.Value:
    return cgutils.intp_t(call.args[0].shape[0])
