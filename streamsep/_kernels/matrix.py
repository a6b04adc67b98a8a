"""Building blocks for kernels: operations on one small Hermitian matrix, in a tile of bins at once. See ``tiles``."""

from streamsep._kernels.jit import step
from streamsep._kernels.lanes import (
    WIDTH,
    Lanes,
    above,
    abs2,
    conj,
    imag,
    load,
    make_complex,
    maximum,
    minimum,
    real,
    spread,
    sqrt,
    store,
    total,
)
from streamsep._types import Floats

TINY = 1e-30  # keeps divisions finite in digital silence
SILENCE = 1e-14  # a bin's least power: below 24-bit rounding, and far above denormal numbers
_PIVOT_FLOOR = 1e-7  # relative to the largest diagonal entry: a smaller float32 pivot is only rounding error


@step
def entry(matrix: Floats, n_mics: int, i: int, j: int) -> Lanes:
    if i == j:
        return make_complex(load(matrix, (i * n_mics + i,)), 0)
    if i > j:
        return make_complex(load(matrix, (i * n_mics + j,)), load(matrix, (j * n_mics + i,)))
    return conj(make_complex(load(matrix, (j * n_mics + i,)), load(matrix, (i * n_mics + j,))))


@step
def outer(vector: Floats, out: Floats) -> None:
    n_mics = len(vector)
    for i in range(n_mics):
        left = load(vector, (i,))
        store(out, (i * n_mics + i,), abs2(left))
        for j in range(i):
            product = left * conj(load(vector, (j,)))
            store(out, (i * n_mics + j,), real(product))
            store(out, (j * n_mics + i,), imag(product))


@step
def apply(matrix: Floats, vector: Floats, out: Floats) -> None:
    n_mics = len(vector)
    for i in range(n_mics):
        own = load(vector, (i,))
        row = own * load(matrix, (i * n_mics + i,))
        for j in range(i):
            value = make_complex(load(matrix, (i * n_mics + j,)), load(matrix, (j * n_mics + i,)))
            row += value * load(vector, (j,))
            store(out, (j,), load(out, (j,)) + conj(value) * own)
        store(out, (i,), row)


@step
def dot(a: Floats, b: Floats) -> Lanes:
    """The trace of a product, if one factor went through ``hermitian.for_traces``."""
    first = second = third = fourth = spread(0)  # four sums hide the adder's latency
    n_whole = len(a) // 4 * 4
    for i in range(0, n_whole, 4):
        first += load(a, (i,)) * load(b, (i,))
        second += load(a, (i + 1,)) * load(b, (i + 1,))
        third += load(a, (i + 2,)) * load(b, (i + 2,))
        fourth += load(a, (i + 3,)) * load(b, (i + 3,))
    for i in range(n_whole, len(a)):
        first += load(a, (i,)) * load(b, (i,))
    return first + second + third + fourth


@step
def add_scaled(out: Floats, matrix: Floats, scale: Lanes) -> None:
    for i in range(len(out)):
        store(out, (i,), load(out, (i,)) + load(matrix, (i,)) * scale)


@step
def sweep(matrix: Floats, columns: Floats) -> Lanes:
    """Turn a matrix into minus its inverse. Gives the least pivot, which is tiny where it was not positive definite.

    Storing the entries costs more than the arithmetic, so each pass over them serves two pivots.

    Args:
        columns: Scratch, (2, n_mics, 2, WIDTH).
    """
    n_mics = columns.shape[1]
    largest = spread(TINY)
    for i in range(n_mics):
        largest = maximum(load(matrix, (i * n_mics + i,)), largest)
    floor, least = maximum(largest * _PIVOT_FLOOR, TINY), largest
    for k in range(0, n_mics, 2):
        pivot = maximum(load(matrix, (k * n_mics + k,)), floor)
        least, gain = minimum(pivot, least), 1 / sqrt(pivot)
        for i in range(n_mics):
            store(columns, (0, i), _take_entry(matrix, n_mics, i, k) * gain)
            store(columns, (1, i), make_complex(0, 0))
        store(columns, (0, k), make_complex(gain * -1, 0))
        if k + 1 < n_mics:
            shared = load(columns, (0, k + 1))
            pivot = maximum(load(matrix, ((k + 1) * (n_mics + 1),)) - abs2(shared), floor)
            least, gain = minimum(pivot, least), 1 / sqrt(pivot)
            for i in range(n_mics):
                swept = _take_entry(matrix, n_mics, i, k + 1) - load(columns, (0, i)) * conj(shared)
                store(columns, (1, i), swept * gain)
            store(columns, (0, k + 1), make_complex(0, 0))
            store(columns, (1, k + 1), make_complex(gain * -1, 0))
        for i in range(n_mics):
            a, b = load(columns, (0, i)), load(columns, (1, i))
            store(matrix, (i * n_mics + i,), load(matrix, (i * n_mics + i,)) - abs2(a) - abs2(b))
            for j in range(i):
                change = a * conj(load(columns, (0, j))) + b * conj(load(columns, (1, j)))
                store(matrix, (i * n_mics + j,), load(matrix, (i * n_mics + j,)) - real(change))
                store(matrix, (j * n_mics + i,), load(matrix, (j * n_mics + i,)) - imag(change))
    return least


@step
def _take_entry(matrix: Floats, n_mics: int, i: int, j: int) -> Lanes:
    """Return an entry, and set it to zero in the matrix."""
    value = entry(matrix, n_mics, i, j)
    store(matrix, (i * n_mics + j,), spread(0))
    store(matrix, (j * n_mics + i,), spread(0))
    return value


@step
def mean_diagonal(matrix: Floats, n_mics: int) -> Lanes:
    trace = spread(0)
    for i in range(n_mics):
        trace += load(matrix, (i * n_mics + i,))
    return trace / n_mics


@step
def mean_power(vector: Floats) -> Lanes:
    energy = spread(0)
    for mic in range(len(vector)):
        energy += abs2(load(vector, (mic,)))
    return energy / len(vector) + SILENCE


@step
def put_round(bread: Floats, filling: Floats, vectors: Floats, out: Floats) -> None:
    """``bread @ filling @ bread``. ``vectors`` is scratch, (2, n_mics, 2, WIDTH)."""
    n_mics = vectors.shape[1]
    for j in range(n_mics):
        for i in range(n_mics):
            store(vectors, (0, i), entry(bread, n_mics, i, j))
        apply(filling, vectors[0], vectors[1])
        for i in range(j, n_mics):
            value = make_complex(0, 0)
            for k in range(n_mics):
                value += entry(bread, n_mics, i, k) * load(vectors, (1, k))
            store(out, (j * n_mics + i,), imag(value))
            store(out, (i * n_mics + j,), real(value))


@step
def make_positive(matrix: Floats, loading: float, spare: Floats, vectors: Floats) -> None:
    """``hermitian.positive`` for one matrix, in place."""
    n_mics = vectors.shape[1]
    level = mean_diagonal(matrix, n_mics)
    is_zero = above(TINY, level)
    scale, extra = 1 / (level + is_zero), is_zero + loading
    for i in range(len(matrix)):
        store(matrix, (i,), load(matrix, (i,)) * scale)
    for n_tried in range(3):
        for i in range(n_mics):
            store(matrix, (i * n_mics + i,), load(matrix, (i * n_mics + i,)) + extra)
        for i in range(len(matrix)):
            store(spare, (i,), load(matrix, (i,)))
        is_bad = 1 - above(sweep(spare, vectors), loading / 2)
        if not total(is_bad):
            return
        extra = is_bad * (loading * 10 ** (n_tried + 1))
    store(spare, (0,), is_bad)
    for lane in range(WIDTH):
        for i in range(len(matrix) if spare[0, lane] else 0):
            matrix[i, lane] = i % (n_mics + 1) == 0
