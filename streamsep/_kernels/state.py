"""Objects whose fields both Python and kernels can use.

The audio thread wakes with cold caches, so its cost lies in the objects that Python touches rather than in arithmetic.
A ``State`` goes into a kernel as one address, however many arrays and other states it holds:

    class Ring(State):
        audio = floats(2)
        stop = integer()

Kernels read any field, and assign to numbers. They cannot replace an array or a part, nor keep one after they return.
"""

from itertools import pairwise
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    overload,
    register_model,
    unbox,
)
from numba.np.arrayobj import populate_array

from streamsep._types import Floats, Integers

_State = TypeVar("_State", bound="State")
_WORD = ir.IntType(64)


class _Field:
    """A field, which takes ``n_words`` 64-bit words of its state's table, from index ``place`` on."""

    def __init__(self, kind: Any, n_words: int = 1) -> None:
        self.kind, self.n_words, self.place = kind, n_words, 0

    def __set_name__(self, _: type, name: str) -> None:
        self.name = name


class _Integer(_Field):
    def __get__(self, state: "State", _: type) -> int:
        return state._words[self.place]

    def __set__(self, state: "State", value: int) -> None:
        state._words[self.place] = value


class _Real(_Field):
    def __get__(self, state: "State", _: type) -> float:
        return state._words.cast("B").cast("d")[self.place]

    def __set__(self, state: "State", value: float) -> None:
        state._words.cast("B").cast("d")[self.place] = value


class _Array(_Field):
    """An array, stored as its address and shape. Python reads it as a plain attribute, which also keeps it alive."""

    def __init__(self, dtype: type, n_axes: int) -> None:
        self._dtype = np.dtype(dtype)
        super().__init__(types.Array(from_dtype(self._dtype), n_axes, "C"), 1 + n_axes)

    def __set__(self, state: "State", array: Floats) -> None:
        if array.dtype != self._dtype or array.ndim != self.n_words - 1 or not array.flags.c_contiguous:
            raise TypeError(f"{self.name} must be {self.kind}, not {array.dtype} {array.shape} by {array.strides}")
        for place, word in enumerate((array.__array_interface__["data"][0], *array.shape), self.place):
            state._words[place] = word
        vars(state)[self.name] = array


class _Part(_Field):
    def __set__(self, state: "State", part: "State | None") -> None:
        if part is not None and part._numba_type_ != self.kind:
            raise TypeError(f"{self.name} must be {self.kind}, not {part._numba_type_}")
        state._words[self.place] = 0 if part is None else part._address
        vars(state)[self.name] = part


def integer() -> int:
    """A field that starts at 0. It also serves as a flag."""
    return cast(int, _Integer(types.int64))


def real_number() -> float:
    return cast(float, _Real(types.float64))


def floats(n_axes: int, dtype: type = np.float32) -> Floats:
    """A field for a C-contiguous array. Kernels find it empty until one is assigned."""
    return cast(Floats, _Array(dtype, n_axes))


def integers(n_axes: int) -> Integers:
    return cast(Integers, _Array(np.int64, n_axes))


def part(kind: type[_State]) -> _State:
    """A field for another state, which must be assigned before a kernel runs."""
    return cast(_State, _Part(kind._numba_type_))


def optional_part(kind: type[_State]) -> _State | None:
    """A field for another state or ``None``. Kernels test for it with a plain ``if``."""
    return part(kind)


class State:
    """One class declares the fields. Its subclasses may add methods and ordinary attributes, which kernels do not see.

    No field may be assigned while another thread runs a kernel on it.
    """

    _numba_type_: ClassVar[Any]
    _fields: ClassVar[tuple[_Field, ...]]
    _words: memoryview
    _address: int

    def __init_subclass__(cls) -> None:
        if fields := tuple(each for each in vars(cls).values() if isinstance(each, _Field)):
            for before, field in pairwise(fields):
                field.place = before.place + before.n_words
            layout = tuple((field.name, field.kind, field.place) for field in fields)
            cls._fields, cls._numba_type_ = fields, _StateType(cls.__name__, layout)

    def __new__(cls, *_: object, **__: object) -> Self:
        state, table = super().__new__(cls), np.zeros(sum(field.n_words for field in cls._fields), np.int64)
        state._words, state._address = table.data, table.__array_interface__["data"][0]
        return state

    def __getstate__(self) -> dict[str, object]:
        """Leave out the table and its address, since a copy needs a table of its own."""
        numbers = {each.name: getattr(self, each.name) for each in self._fields if isinstance(each, _Integer | _Real)}
        return numbers | {name: value for name, value in vars(self).items() if name not in ("_words", "_address")}

    def __setstate__(self, values: dict[str, object]) -> None:
        for name, value in values.items():
            setattr(self, name, value)


class _StateType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, layout: tuple[tuple[str, Any, int], ...]) -> None:
        self.layout = layout
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self.name, self.layout

    def find(self, name: str) -> tuple[Any, int]:
        """A field's type and place."""
        return next(((kind, place) for each, kind, place in self.layout if each == name), (None, 0))


@register_model(_StateType)
class _StateModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _StateType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _FieldTypes(AttributeTemplate):  # type: ignore[misc]
    key = _StateType

    def generic_resolve(self, state: _StateType, name: str) -> Any:
        return state.find(name)[0]


def _pointer(builder: Any, table: Any, place: int, to: Any) -> Any:
    return builder.bitcast(builder.gep(table, [_WORD(place)]), to.as_pointer())


def _get(context: Any, builder: Any, state: _StateType, table: Any, name: str) -> Any:
    kind, place = state.find(name)
    if not isinstance(kind, types.Array):
        return builder.load(_pointer(builder, table, place, context.get_value_type(kind)))
    item = context.get_data_type(kind.dtype)
    shape = [builder.load(_pointer(builder, table, place + 1 + axis, _WORD)) for axis in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(item))]
    for size in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], size))
    array, data = context.make_array(kind)(context, builder), _pointer(builder, table, place, item.as_pointer())
    populate_array(array, builder.load(data), shape, strides, strides[-1], meminfo=None)
    return array._getvalue()


def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    kind, place = signature.args[0].find(name)
    if not isinstance(kind, types.Number):
        raise TypeError(f"a kernel cannot replace {name}")
    value = context.cast(builder, values[1], signature.args[1], kind)
    builder.store(value, _pointer(builder, values[0], place, value.type))


def _unbox(_: _StateType, state: Any, unboxer: Any) -> Any:
    python = unboxer.pyapi
    address = python.object_getattr_string(state, "_address")
    table = unboxer.builder.bitcast(python.long_as_voidptr(address), _WORD.as_pointer())
    python.decref(address)
    return NativeValue(table)


def _is_there(_: Any, state: Any) -> Any:
    return types.boolean(state), lambda _, builder, __, values: cgutils.is_not_null(builder, values[0])


def _truth(state: Any) -> Any:
    def implementation(state: Any) -> Any:
        return is_there(state)

    return implementation if isinstance(state, _StateType) else None


is_there = intrinsic(_is_there)
lower_getattr_generic(_StateType)(_get)
lower_setattr_generic(_StateType)(_set)
unbox(_StateType)(_unbox)
overload(bool, inline="always")(_truth)
