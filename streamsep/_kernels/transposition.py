"""A WIDTH x WIDTH transpose, for kernels that hold a signal in each lane while their arrays hold one in each row."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from streamsep._kernels.lanes import WIDTH

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_HALVES_DEALT = [
    ir.VectorType(ir.IntType(32), WIDTH)([start + lane // 2 + lane % 2 * WIDTH for lane in range(WIDTH)])
    for start in (0, WIDTH // 2)
]


def _transpose(_: Any, square: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        first = builder.bitcast(context.make_array(square)(context, builder, values[0]).data, _VECTOR.as_pointer())
        places = [builder.gep(first, [ir.IntType(32)(row)]) for row in range(WIDTH)]
        rows = [builder.load(place, align=4) for place in places]
        for _ in range(WIDTH.bit_length() - 1):  # each perfect shuffle moves one bit of the row to the lane
            pairs = zip(rows[: WIDTH // 2], rows[WIDTH // 2 :], strict=True)
            rows = [builder.shuffle_vector(a, b, order) for a, b in pairs for order in _HALVES_DEALT]
        for row, place in zip(rows, places, strict=True):
            builder.store(row, place, align=4)

    if square.dtype != types.float32 or square.layout != "C":
        raise TypeError(f"lanes live in C-contiguous float32 arrays, not in {square}")
    return types.none(square), generate


transpose = intrinsic(_transpose)  # transposes a (WIDTH, WIDTH) array in place
