"""Algebra on small Hermitian matrices, a tile of bins at a time. ``tiles`` gives the layouts."""

import math

import numpy as np

from streamsep._kernels import cores, tiles
from streamsep._kernels.jit import kernel, step
from streamsep._kernels.lanes import (
    WIDTH,
    Lanes,
    above,
    abs2,
    conj,
    imag,
    load,
    load_interleaved,
    make_complex,
    maximum,
    minimum,
    real,
    spread,
    sqrt,
    store,
    store_interleaved,
    total,
)
from streamsep._types import Complexes, Floats, Integers

TINY = 1e-30  # keeps divisions finite in digital silence
SILENCE = 1e-14  # a bin's least power: below 24-bit rounding, and far above denormal numbers
_PIVOT_FLOOR = 1e-7  # of the largest diagonal entry: below it a float32 pivot is only rounding error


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
    """The trace of a product, if one factor went through ``for_traces``. Four sums hide the adder's latency."""
    first = second = third = fourth = spread(0)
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
    """Leaves zero in its place."""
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


def for_traces(matrices: Floats) -> Floats:
    """Double the entries off the diagonal, which packing holds once and a trace counts twice."""
    counts = counts_in_traces(math.isqrt(matrices.shape[2]))
    doubled: Floats = np.multiply(matrices, counts, out=tiles.empty(*matrices.shape[:-1]))
    return doubled


def counts_in_traces(n_mics: int) -> Floats:
    """(n_mics * n_mics, 1), for each packed entry."""
    return np.asarray(2 - np.eye(n_mics, dtype=np.float32)).reshape(-1, 1)


def mean_diagonal_of(a: Floats, b: Floats) -> Floats:
    """That of ``a @ b``, (n_tiles, n_classes, WIDTH)."""
    twice, on_diagonal = (
        np.einsum("tkil,tkil->tkl", *pair) for pair in ((a, b), (tiles.diagonal(a), tiles.diagonal(b)))
    )
    return np.asarray((2 * twice - on_diagonal) / math.isqrt(a.shape[2]))


def normalised(matrices: Floats, loading: float) -> Floats:
    """Scale each matrix to a mean diagonal of 1, and add ``loading`` to the diagonal. Zero becomes the identity."""
    level = tiles.diagonal(matrices).mean(axis=2, keepdims=True)
    is_zero = level < TINY
    scaled: Floats = np.multiply(matrices, 1 / (level + is_zero), out=tiles.zeros(*matrices.shape[:-1]))
    tiles.diagonal(scaled)[:] += np.float32(loading) + is_zero
    return scaled


def positive(matrices: Floats, loading: float) -> Floats:
    """As ``normalised``, with more loading wherever rounding has left a matrix that is not positive definite.

    One such matrix is enough to blow up EM or a filter. What no loading mends becomes the identity.
    """
    scaled = tiles.copy(matrices)
    _positive(scaled, loading, *scratch_for(matrices))
    return scaled


def scratch_for(matrices: Floats) -> tuple[Floats, Floats]:
    """Room for two of these matrices, and for two vectors."""
    return tiles.zeros(2, matrices.shape[2]), tiles.zeros(2, math.isqrt(matrices.shape[2]), 2)


@kernel
def _positive(matrices: Floats, loading: float, spare: Floats, vectors: Floats) -> None:
    for tile in range(matrices.shape[0]):
        for k in range(matrices.shape[1]):
            make_positive(matrices[tile, k], loading, spare[0], vectors)


@step
def make_positive(matrix: Floats, loading: float, spare: Floats, vectors: Floats) -> None:
    """``positive`` for one matrix, in place."""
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


def invert(matrices: Floats) -> tuple[Floats, Floats]:
    """Inverses, and the least pivots (n_tiles, n_classes, WIDTH), which are tiny where a matrix is not positive."""
    inverses, pivots = tiles.empty(*matrices.shape[:3]), tiles.empty(*matrices.shape[:2])
    _invert(np.ascontiguousarray(matrices, np.float32), scratch_for(matrices)[1], inverses, pivots)
    return inverses, pivots


@kernel
def _invert(matrices: Floats, vectors: Floats, inverses: Floats, pivots: Floats) -> None:
    for tile in range(matrices.shape[0]):
        for k in range(matrices.shape[1]):
            inverse = inverses[tile, k]
            for i in range(len(inverse)):
                store(inverse, (i,), load(matrices, (tile, k, i)))
            store(pivots, (tile, k), sweep(inverse, vectors))
            for i in range(len(inverse)):
                store(inverse, (i,), load(inverse, (i,)) * -1)


def sandwich(bread: Floats, filling: Floats) -> Floats:
    """``bread @ filling @ bread`` for each class and bin. A ``bread`` of one class serves them all."""
    out = tiles.empty(*filling.shape[:-1])
    cores.share(lambda part: _sandwich(bread[part], filling[part], scratch_for(bread)[1], out[part]), len(out))
    return out


@kernel
def _sandwich(bread: Floats, filling: Floats, vectors: Floats, out: Floats) -> None:
    for tile in range(len(out)):
        for k in range(filling.shape[1]):
            put_round(bread[tile, min(k, bread.shape[1] - 1)], filling[tile, k], vectors, out[tile, k])


def scatter(spectra: Floats, weights: Floats, frames: Integers | None = None) -> Floats:
    """For each class, the sum of ``weight * x x^H``. With ``frames``, ``weights`` holds those frames only."""
    n_entries = spectra.shape[2] ** 2
    out = tiles.zeros(len(weights), weights.shape[2], n_entries)
    frames = np.arange(spectra.shape[1]) if frames is None else frames
    _scatter(spectra, frames, np.ascontiguousarray(weights, np.float32), tiles.zeros(n_entries), out)
    return out


@kernel
def _scatter(spectra: Floats, frames: Integers, weights: Floats, product: Floats, out: Floats) -> None:
    for tile in range(weights.shape[0]):
        for i in range(len(frames)):
            outer(spectra[tile, frames[i]], product)
            for k in range(weights.shape[2]):
                add_scaled(out[tile, k], product, load(weights, (tile, i, k)))


def power(spectra: Floats, frames: Integers | None = None) -> Floats:
    """The mean over microphones of each bin's power, (n_tiles, n_frames, WIDTH), for ``frames`` only if given."""
    frames = np.arange(spectra.shape[1]) if frames is None else frames
    out = tiles.zeros(len(spectra), len(frames))
    _power(spectra, frames, out)
    return out


@kernel
def _power(spectra: Floats, frames: Integers, out: Floats) -> None:
    for tile in range(len(spectra)):
        for i in range(len(frames)):
            store(out, (tile, i), mean_power(spectra[tile, frames[i]]))


def quadratic(matrices: Floats, spectra: Floats, frames: Integers) -> Floats:
    """``x^H A x``, (n_tiles, len(frames), WIDTH), where ``matrices`` holds one class."""
    out = tiles.zeros(len(matrices), len(frames))
    _quadratic(for_traces(matrices), spectra, frames, tiles.zeros(matrices.shape[2]), out)
    return out


@kernel
def _quadratic(doubled: Floats, spectra: Floats, frames: Integers, product: Floats, out: Floats) -> None:
    for tile in range(len(doubled)):
        for i in range(len(frames)):
            outer(spectra[tile, frames[i]], product)
            store(out, (tile, i), maximum(dot(doubled[tile, 0], product), SILENCE))


def transform(matrices: Floats, spectra: Floats) -> Floats:
    """``A x`` for each frame, where ``matrices`` holds one class. Tiles beyond its last are left out."""
    out, frames = tiles.empty(len(matrices), *spectra.shape[1:-1]), np.arange(spectra.shape[1])
    _transform(matrices, spectra, frames, out, frames)
    return out


def transform_into(matrices: Floats, spectra: Floats, frames: Integers, out: Floats, slots: Integers) -> None:
    """``transform`` some frames, into some slots of another array."""
    cores.share(
        lambda part: _transform(matrices[part], spectra[part], frames, out[part], slots),
        len(matrices),
        cores.LIGHT_PIECE,
    )


@kernel
def _transform(matrices: Floats, spectra: Floats, frames: Integers, out: Floats, slots: Integers) -> None:
    for tile in range(len(matrices)):
        for i in range(len(frames)):
            apply(matrices[tile, 0], spectra[tile, frames[i]], out[tile, slots[i]])


def transform_plain(matrices: Floats, spectra: Complexes) -> Complexes:
    """``transform`` for spectra that are not tiled, (n_frames, n_mics, n_bins). Bins beyond the tiles become zero."""
    out = np.zeros_like(spectra, order="C")
    _transform_plain(matrices, np.ascontiguousarray(spectra), tiles.zeros(2, spectra.shape[1], 2), out)
    return out


@kernel
def _transform_plain(matrices: Floats, spectra: Complexes, vectors: Floats, out: Complexes) -> None:
    for tile in range(len(matrices)):
        for frame in range(len(spectra)):
            for mic in range(spectra.shape[1]):
                store(vectors, (0, mic), load_interleaved(spectra, (frame, mic, tile * WIDTH)))
            apply(matrices[tile, 0], vectors[0], vectors[1])
            for mic in range(spectra.shape[1]):
                store_interleaved(out, (frame, mic, tile * WIDTH), load(vectors, (1, mic)))
