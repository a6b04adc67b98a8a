"""Algebra on small Hermitian matrices, a tile of bins at a time. ``tiles`` gives the layouts."""

import math

import numpy as np

from streamsep._kernels import tiles
from streamsep._kernels.jit import kernel, step
from streamsep._kernels.lanes import (
    WIDTH,
    Lanes,
    abs2,
    conj,
    imag,
    load,
    load_interleaved,
    make_complex,
    maximum,
    real,
    spread,
    store,
    store_interleaved,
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
def invert_in_place(matrix: Floats, column: Floats, pivots: Floats) -> None:
    """The sweep operator. ``column`` is scratch; the product of ``pivots`` is the determinant."""
    n_mics = len(column)
    floor = spread(TINY)
    for i in range(n_mics):
        floor = maximum(load(matrix, (i * n_mics + i,)) * _PIVOT_FLOOR, floor)
    for k in range(n_mics):
        pivot = maximum(load(matrix, (k * n_mics + k,)), floor)
        store(pivots, (k,), pivot)
        gain = 1 / pivot
        for i in range(n_mics):
            store(column, (i,), entry(matrix, n_mics, i, k))
        for i in range(n_mics):
            scaled = load(column, (i,)) * gain
            if i == k:
                continue
            store(matrix, (i * n_mics + i,), load(matrix, (i * n_mics + i,)) - real(scaled * conj(load(column, (i,)))))
            for j in range(i):
                change = scaled * conj(load(column, (j,)))
                store(matrix, (i * n_mics + j,), load(matrix, (i * n_mics + j,)) - real(change))
                store(matrix, (j * n_mics + i,), load(matrix, (j * n_mics + i,)) - imag(change))
            high, low = max(i, k), min(i, k)
            store(matrix, (high * n_mics + low,), real(scaled))
            store(matrix, (low * n_mics + high,), imag(scaled) * (1 if i > k else -1))
        store(matrix, (k * n_mics + k,), gain * -1)
    for i in range(len(matrix)):
        store(matrix, (i,), load(matrix, (i,)) * -1)


def for_traces(matrices: Floats) -> Floats:
    """Double the entries off the diagonal, which packing holds once and a trace counts twice."""
    n_mics = math.isqrt(matrices.shape[2])
    counts = (2 - np.eye(n_mics, dtype=np.float32)).reshape(-1, 1)
    doubled: Floats = np.multiply(matrices, counts, out=tiles.zeros(*matrices.shape[:-1]))
    return doubled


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
    scaled = normalised(matrices, loading)
    for extra in (10 * loading, 100 * loading, None):
        is_bad = ~(invert(scaled)[1] > loading / 2)[:, :, None]
        if not is_bad.any():
            break
        if extra is None:
            np.copyto(scaled, 0, where=is_bad)
        diagonals = tiles.diagonal(scaled)
        np.add(diagonals, extra or 1, out=diagonals, where=is_bad)
    return scaled


def invert(matrices: Floats) -> tuple[Floats, Floats]:
    """Inverses, and the least pivots (n_tiles, n_classes, WIDTH), which are tiny where a matrix is not positive."""
    n_tiles, n_classes, n_entries, _ = matrices.shape
    n_mics = math.isqrt(n_entries)
    inverses, pivots = tiles.zeros(n_tiles, n_classes, n_entries), tiles.zeros(n_tiles, n_classes, n_mics)
    inverses[:] = matrices
    _invert(inverses, tiles.zeros(n_mics, 2), pivots)
    return inverses, pivots.min(axis=2)


@kernel
def _invert(matrices: Floats, column: Floats, pivots: Floats) -> None:
    for tile in range(matrices.shape[0]):
        for k in range(matrices.shape[1]):
            invert_in_place(matrices[tile, k], column, pivots[tile, k])


def sandwich(bread: Floats, filling: Floats) -> Floats:
    """``bread @ filling @ bread`` for each class and bin. A ``bread`` of one class serves them all."""
    out = tiles.zeros(*filling.shape[:-1])
    _sandwich(bread, filling, tiles.zeros(3, math.isqrt(bread.shape[2]), 2), out)
    return out


@kernel
def _sandwich(bread: Floats, filling: Floats, scratch: Floats, out: Floats) -> None:
    n_mics = scratch.shape[1]
    for tile in range(bread.shape[0]):
        for k in range(filling.shape[1]):
            outside = bread[tile, min(k, bread.shape[1] - 1)]
            for j in range(n_mics):
                for i in range(n_mics):
                    store(scratch, (0, i), entry(outside, n_mics, i, j))
                apply(filling[tile, k], scratch[0], scratch[1])
                apply(outside, scratch[1], scratch[2])
                for i in range(j, n_mics):
                    value = load(scratch, (2, i))
                    store(out, (tile, k, j * n_mics + i), imag(value))
                    store(out, (tile, k, i * n_mics + j), real(value))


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
            energy = spread(0)
            for mic in range(spectra.shape[2]):
                energy += abs2(load(spectra, (tile, frames[i], mic)))
            store(out, (tile, i), energy / spectra.shape[2] + SILENCE)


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
    out = tiles.zeros(len(matrices), *spectra.shape[1:-1])
    _transform(matrices, spectra, out)
    return out


@kernel
def _transform(matrices: Floats, spectra: Floats, out: Floats) -> None:
    for tile in range(out.shape[0]):
        for frame in range(out.shape[1]):
            apply(matrices[tile, 0], spectra[tile, frame], out[tile, frame])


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
