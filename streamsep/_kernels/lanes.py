"""A SIMD type for numba that holds sixteen frequency bins, one in each lane, and acts as one number.

The analysis does the same small matrix algebra in every bin. Loops over 8 x 8 matrices are too short for a compiler
to vectorise, so kernels work on a tile of bins at once: a ``Lanes`` value is one LLVM vector, which becomes one
AVX-512 register, two AVX ones or four NEON ones. ``+``, ``-`` and ``*`` work between real lanes, complex lanes and
plain numbers; ``/`` needs a real divisor. Everything here can be called from compiled code only.

Arrays of lanes are C-contiguous float32 whose last axis has length ``WIDTH``. Complex ones end in (2, WIDTH).
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from streamsep._kernels.jit import FAST_MATH

WIDTH = 16

Lanes = Any  # exists only inside compiled code
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_FLAGS = sorted(FAST_MATH)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, is_complex: bool) -> None:
        self.is_complex = is_complex
        super().__init__("ComplexLanes" if is_complex else "Lanes")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _PAIR if kind.is_complex else _VECTOR)


register_model(_LanesType)(_LanesModel)
_REAL, _COMPLEX = _LanesType(False), _LanesType(True)


def _split(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """One vector for a real value, two for a complex one. A plain number is copied to every lane."""
    if kind == _COMPLEX:
        return [builder.extract_value(value, part) for part in (0, 1)]
    if kind == _REAL:
        return [value]
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return [builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))]


def _join(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts, _PAIR)


def _binary(build: Callable[[Any, list[Any], list[Any]], list[Any]], result: _LanesType | None = None) -> Any:
    def typer(_: Any, a: Any, b: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            left, right = (_split(context, builder, *pair) for pair in zip(signature.args, values, strict=True))
            return _join(builder, build(builder, left, right))

        return (result or (_COMPLEX if _COMPLEX in (a, b) else _REAL))(a, b), generate

    return intrinsic(typer)


def _unary(build: Callable[[Any, list[Any]], list[Any]], result: _LanesType) -> Any:
    def typer(_: Any, a: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _join(builder, build(builder, _split(context, builder, signature.args[0], values[0])))

        return result(a), generate

    return intrinsic(typer)


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fadd(x, y, flags=_FLAGS) for x, y in zip(a, b, strict=True)]


def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fsub(x, y, flags=_FLAGS) for x, y in zip(a, b, strict=True)]


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    products = [builder.fmul(x, y, flags=_FLAGS) for x in a for y in b]
    if len(products) < 4:
        return products
    return _subtract(builder, products[:1], products[3:]) + _add(builder, products[1:2], products[2:3])


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    (divisor,) = b
    return [builder.fdiv(x, divisor, flags=_FLAGS) for x in a]


def _larger(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.select(builder.fcmp_ordered(">", a[0], b[0]), a[0], b[0])]


def _smaller(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.select(builder.fcmp_ordered("<", a[0], b[0]), a[0], b[0])]


def _is_above(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.uitofp(builder.fcmp_ordered(">", a[0], b[0]), _VECTOR)]


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(order))(order))


def _root(builder: Any, a: list[Any]) -> list[Any]:
    root = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{WIDTH}f32")
    return [builder.call(root, a)]


def _squared(builder: Any, a: list[Any]) -> list[Any]:
    return _add(builder, _multiply(builder, a[:1], a[:1]), _multiply(builder, a[1:], a[1:]))


def _define(operators: tuple[Any, Any], operation: Any) -> None:
    def implementation(a: Any, b: Any) -> Any:
        return operation(a, b)

    def choose(a: Any, b: Any) -> Any:
        return implementation if isinstance(a, _LanesType) or isinstance(b, _LanesType) else None

    for each in operators:
        overload(each, jit_options={"forceinline": True})(choose)


_define((operator.add, operator.iadd), _binary(_add))
_define((operator.sub, operator.isub), _binary(_subtract))
_define((operator.mul, operator.imul), _binary(_multiply))
_define((operator.truediv, operator.itruediv), _binary(_divide))

maximum = _binary(_larger)  # gives its second argument where the first is NaN
minimum = _binary(_smaller)  # likewise
above = _binary(_is_above)  # 1 or 0
make_complex = _binary(lambda _, a, b: a + b, _COMPLEX)
spread = _unary(lambda _, a: a, _REAL)
real = _unary(lambda _, a: a[:1], _REAL)
imag = _unary(lambda _, a: a[1:], _REAL)
conj = _unary(lambda builder, a: [a[0], builder.fneg(a[1], flags=_FLAGS)], _COMPLEX)
abs2 = _unary(_squared, _REAL)
sqrt = _unary(_root, _REAL)


def _pointers(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Pointers to the vectors at an index: one, or two for a complex value, whose index leaves two axes open."""
    kind, index_kind = signature.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    index = cgutils.unpack_tuple(builder, values[1])
    index = [context.cast(builder, i, i_kind, types.intp) for i, i_kind in zip(index, index_kind, strict=True)]
    n_parts = kind.ndim - len(index)
    place = index[0]
    for size, i in zip(cgutils.unpack_tuple(builder, array.shape)[1:], index[1:], strict=False):
        place = builder.add(builder.mul(place, size), i)
    start = builder.mul(place, place.type(n_parts * WIDTH))
    places = (builder.add(start, place.type(part * WIDTH)) for part in range(n_parts))
    return [builder.bitcast(builder.gep(array.data, [each]), _VECTOR.as_pointer()) for each in places]


def _kind_at(array: Any, index: Any) -> _LanesType:
    if array.dtype != types.float32 or array.layout != "C":
        raise TypeError(f"lanes live in C-contiguous float32 arrays, not in {array}")
    return {1: _REAL, 2: _COMPLEX}[array.ndim - len(index)]


def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _join(builder, [builder.load(at, align=4) for at in _pointers(context, builder, signature, values)])

    return _kind_at(array, index)(array, index), generate


def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = _split(context, builder, signature.args[2], values[2])
        for part, at in zip(parts, _pointers(context, builder, signature, values), strict=True):
            builder.store(part, at, align=4)

    _kind_at(array, index)
    return types.none(array, index, value), generate


def _interleaved_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    if kind.dtype != types.complex64 or kind.layout != "C":
        raise TypeError(f"expected a C-contiguous complex64 array, not {kind}")
    array = context.make_array(kind)(context, builder, values[0])
    first = cgutils.get_item_pointer(context, builder, kind, array, cgutils.unpack_tuple(builder, values[1]))
    return builder.bitcast(first, ir.VectorType(ir.FloatType(), 2 * WIDTH).as_pointer())


def _load_interleaved(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        both = builder.load(_interleaved_pointer(context, builder, signature, values), align=4)
        return _join(builder, [_shuffle(builder, both, both, list(range(part, 2 * WIDTH, 2))) for part in (0, 1)])

    return _COMPLEX(array, index), generate


def _store_interleaved(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        re, im = _split(context, builder, _COMPLEX, values[2])
        both = _shuffle(builder, re, im, [lane + part * WIDTH for lane in range(WIDTH) for part in (0, 1)])
        builder.store(both, _interleaved_pointer(context, builder, signature, values), align=4)

    return types.none(array, index, value), generate


def _total(_: Any, a: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = ir.FunctionType(ir.FloatType(), [ir.FloatType(), _VECTOR])
        reduce = cgutils.get_or_insert_function(builder.module, shape, f"llvm.vector.reduce.fadd.v{WIDTH}f32")
        return builder.call(reduce, [ir.FloatType()(0), values[0]], fastmath=_FLAGS)

    return types.float32(a), generate


load = intrinsic(_load)  # load(array, (i, j)) is array[i, j]
store = intrinsic(_store)  # store(array, (i, j), value)
total = intrinsic(_total)  # the sum over lanes
load_interleaved = intrinsic(_load_interleaved)  # WIDTH numbers of an ordinary complex64 array, from an index on
store_interleaved = intrinsic(_store_interleaved)
