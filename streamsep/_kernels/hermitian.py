"""Algebra on whole tiled arrays of small Hermitian matrices. ``tiles`` gives the layouts."""

import math

import numpy as np

from streamsep._kernels import cores, tiles
from streamsep._kernels.jit import kernel
from streamsep._kernels.lanes import (
    WIDTH,
    load,
    load_interleaved,
    maximum,
    store,
    store_interleaved,
    total,
)
from streamsep._kernels.matrix import (
    SILENCE,
    TINY,
    add_scaled,
    apply,
    dot,
    make_positive,
    mean_power,
    outer,
    put_round,
    sweep,
)
from streamsep._types import Complexes, Floats, Integers


def for_traces(matrices: Floats) -> Floats:
    """Double the entries off the diagonal, which packing holds once and a trace counts twice."""
    counts = counts_in_traces(math.isqrt(matrices.shape[2]))
    doubled: Floats = np.multiply(matrices, counts, out=tiles.empty(*matrices.shape[:-1]))
    return doubled


def counts_in_traces(n_mics: int) -> Floats:
    """How often each packed entry counts in the trace of a product, (n_mics * n_mics, 1)."""
    return np.asarray(2 - np.eye(n_mics, dtype=np.float32)).reshape(-1, 1)


def mean_diagonal_of(a: Floats, b: Floats) -> Floats:
    """The mean diagonal of ``a @ b``, (n_tiles, n_classes, WIDTH)."""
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

    One such matrix is enough to blow up EM or a filter. A matrix that loading cannot repair becomes the identity.
    """
    scaled = tiles.copy(matrices)
    _positive(scaled, loading, *scratch_for(matrices))
    return scaled


def scratch_for(matrices: Floats) -> tuple[Floats, Floats]:
    """Scratch space for two matrices of this size, and for two vectors."""
    return tiles.zeros(2, matrices.shape[2]), tiles.zeros(2, math.isqrt(matrices.shape[2]), 2)


@kernel
def _positive(matrices: Floats, loading: float, spare: Floats, vectors: Floats) -> None:
    for tile in range(matrices.shape[0]):
        for k in range(matrices.shape[1]):
            make_positive(matrices[tile, k], loading, spare[0], vectors)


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


def tile_covariances(spectra: Floats, weights: Floats, frames: Integers) -> Floats:
    """For each tile and frame, the sum over its bins of ``weight * x x^H``: (n_tiles, len(frames), n_mics**2)."""
    out = np.empty((len(weights), len(frames), spectra.shape[2] ** 2), np.float32)
    _tile_covariances(spectra, frames, np.ascontiguousarray(weights, np.float32), tiles.zeros(out.shape[2]), out)
    return out


@kernel
def _tile_covariances(spectra: Floats, frames: Integers, weights: Floats, product: Floats, out: Floats) -> None:
    for tile in range(len(weights)):
        for i in range(len(frames)):
            outer(spectra[tile, frames[i]], product)
            weight = load(weights, (tile, i))
            for entry in range(len(product)):
                out[tile, i, entry] = total(load(product, (entry,)) * weight)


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
