"""Between ordinary arrays and the tiled ones that kernels take.

A tile is WIDTH adjacent bins, which kernels process as one SIMD vector. Tiled arrays are float32, with the frequency
axis cut in two: tiles come first, and the bins of a tile last.

    spectra    (n_tiles, n_frames, n_mics, 2, WIDTH)       real and imaginary parts
    matrices   (n_tiles, n_classes, n_mics * n_mics, WIDTH)  Hermitian: real parts on and below the diagonal, and
                                                           the imaginary part of entry (i, j), i > j, at (j, i)
    values     (n_tiles, n_frames, n_classes, WIDTH)       one real number per frame, class and bin

The bin at half the sample rate does not fill a tile, and holds no speech, so it is left out.
"""

import ctypes
import math
from collections.abc import Sequence
from typing import Any, TypeVar, cast

import numpy as np

from streamsep._kernels.jit import kernel
from streamsep._kernels.lanes import WIDTH, load, load_interleaved, store, store_interleaved
from streamsep._types import Complexes, Floats, Integers

_Array = TypeVar("_Array", bound=np.ndarray[Any, Any])


def zeros(*shape: int) -> Floats:
    """An array of lanes that starts on a cache line, since a vector that straddles two costs double."""
    return _aligned(np.zeros(math.prod(shape) * WIDTH + WIDTH, np.float32), shape)


def empty(*shape: int) -> Floats:
    """As ``zeros``, for a kernel that fills all of it."""
    return _aligned(np.empty(math.prod(shape) * WIDTH + WIDTH, np.float32), shape)


def copy(lanes: Floats) -> Floats:
    """A contiguous copy that starts on a cache line."""
    copied = empty(*lanes.shape[:-1])
    copied[:] = lanes
    return copied


def _aligned(memory: Floats, shape: tuple[int, ...]) -> Floats:
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))  # numpy's own ways take five times as long
    start = -address // memory.itemsize % WIDTH
    return memory[start : start + len(memory) - WIDTH].reshape(*shape, WIDTH)


def tile(values: Floats) -> Floats:
    """(..., n_bins) to (n_tiles, ..., WIDTH)."""
    n_tiles = values.shape[-1] // WIDTH
    tiled = zeros(n_tiles, *values.shape[:-1])
    tiled[:] = np.moveaxis(values[..., : n_tiles * WIDTH].reshape(*values.shape[:-1], n_tiles, WIDTH), -2, 0)
    return tiled


def untile(tiled: Floats) -> Floats:
    """(n_tiles, ..., WIDTH) to (..., n_bins)."""
    return np.moveaxis(tiled, 0, -2).reshape(*tiled.shape[1:-1], len(tiled) * tiled.shape[-1])


def tile_spectra(spectra: Complexes) -> Floats:
    """(n_frames, n_channels, n_bins) to tiled spectra."""
    n_frames, n_channels, n_bins = spectra.shape
    tiled = empty(n_bins // WIDTH, n_frames, n_channels, 2)
    put_spectra(np.ascontiguousarray(spectra, np.complex64), 0, tiled)
    return tiled


@kernel
def put_spectra(spectra: Complexes, first_frame: int, tiled: Floats) -> None:
    """``tile_spectra`` into some frames of an array."""
    for frame in range(len(spectra)):
        for tile in range(len(tiled)):
            for channel in range(spectra.shape[1]):
                value = load_interleaved(spectra, (frame, channel, tile * WIDTH))
                store(tiled, (tile, first_frame + frame, channel), value)


def untile_spectra(tiled: Floats) -> Complexes:
    """Tiled spectra to (n_frames, n_channels, n_bins), with the last bin put back as zero."""
    spectra = np.empty((*tiled.shape[1:3], len(tiled) * WIDTH + 1), np.complex64)
    _untile_spectra(np.ascontiguousarray(tiled, np.float32), spectra)
    return spectra


@kernel
def _untile_spectra(tiled: Floats, spectra: Complexes) -> None:
    for frame in range(len(spectra)):
        for channel in range(spectra.shape[1]):
            for tile in range(len(tiled)):
                store_interleaved(spectra, (frame, channel, tile * WIDTH), load(tiled, (tile, frame, channel)))
            spectra[frame, channel, -1] = 0


def pack(matrices: Complexes) -> Floats:
    """Hermitian (n_classes, n_mics, n_mics, n_bins) to tiled matrices."""
    n_classes, n_mics, _, n_bins = matrices.shape
    lower = np.tri(n_mics, dtype=bool)[:, :, None]
    return tile(np.where(lower, matrices.real, -matrices.imag).reshape(n_classes, n_mics**2, n_bins))


def unpack(tiled: Floats) -> Complexes:
    """Tiled matrices to (n_classes, n_mics, n_mics, n_bins)."""
    n_mics = math.isqrt(tiled.shape[2])
    row, column = np.indices((n_mics, n_mics))
    high, low = np.maximum(row, column), np.minimum(row, column)
    flat = untile(tiled)
    matrices = flat[:, high * n_mics + low].astype(np.complex64)
    matrices.imag = flat[:, low * n_mics + high] * np.sign(row - column).astype(np.float32)[:, :, None]
    return matrices


def pack_plain(matrices: Complexes) -> Floats:
    """Hermitian (..., n_mics, n_mics) to packed matrices without lanes, (..., n_mics**2)."""
    packed = np.where(np.tri(matrices.shape[-1], dtype=bool), matrices.real, -matrices.imag)
    return packed.reshape(*matrices.shape[:-2], -1).astype(np.float32)


def unpack_plain(packed: Floats) -> Complexes:
    """The inverse of ``pack_plain``."""
    n_mics = math.isqrt(packed.shape[-1])
    square = packed.reshape(*packed.shape[:-1], n_mics, n_mics)
    above = np.triu(square, 1)
    return np.asarray(np.tril(square) + np.tril(square, -1).mT + 1j * (above.mT - above), np.complex64)


def in_all_lanes(packed: Floats) -> Floats:
    """From one packed matrix for each tile, (n_tiles, n_mics**2), to tiled matrices of one class."""
    return copy(np.broadcast_to(packed[:, None, :, None], (len(packed), 1, packed.shape[1], WIDTH)))


def per_bin(values: Floats) -> Floats:
    """(n_tiles, WIDTH), as a factor for tiled matrices."""
    return values[:, None, None]


def per_class(values: Floats) -> Floats:
    """(n_classes,), as a factor for tiled matrices."""
    return values[:, None, None]


def per_matrix(values: Floats) -> Floats:
    """(n_tiles, n_classes, WIDTH), as a factor for tiled matrices."""
    return values[:, :, None]


def smoother(reach: int, *, is_flat: bool = False) -> Floats:
    """A matrix that smooths over ``reach`` bins each way within a tile, with triangular or flat weights."""
    nearness = reach + 1 - np.abs(np.subtract.outer(np.arange(WIDTH), np.arange(WIDTH)))
    weights = np.clip(nearness, 0, 1 if is_flat else None)
    return np.asarray(weights / weights.sum(axis=0), np.float32)


def diagonal(matrices: Floats) -> Floats:
    """A writable view of the diagonals of tiled matrices: (n_tiles, n_classes, n_mics, WIDTH)."""
    return matrices[:, :, :: math.isqrt(matrices.shape[2]) + 1]


def select_mics(matrices: Floats, mics: Integers) -> Floats:
    """The matrices for some of the microphones, in ascending order. A mic of -1 is new, and unrelated to the others."""
    n_mics = math.isqrt(matrices.shape[2])
    is_new = mics < 0
    selected = zeros(*matrices.shape[:2], len(mics) ** 2)
    selected[:] = matrices[:, :, (mics[:, None] * n_mics + mics).ravel()]
    selected[:, :, (is_new[:, None] | is_new).ravel()] = 0
    diagonal(selected)[:, :, is_new] = diagonal(matrices).mean(axis=2, keepdims=True)
    return selected


def column(matrices: Floats, mic: int) -> Complexes:
    """One column of tiled matrices, as an ordinary array (n_classes, n_mics, n_bins)."""
    n_mics = math.isqrt(matrices.shape[2])
    rows = np.arange(n_mics)
    high, low = np.maximum(rows, mic), np.minimum(rows, mic)
    values = untile(matrices[:, :, high * n_mics + low]).astype(np.complex64)
    values.imag = untile(matrices[:, :, low * n_mics + high]) * np.sign(rows - mic)[:, None]
    return values


def rows_of(wanted: Sequence[int], present: Sequence[int]) -> Integers:
    """Where each of ``wanted`` stands in ``present``, or -1 for a new one, as ``take`` and ``select_mics`` expect."""
    return np.array([present.index(each) if each in present else -1 for each in wanted], int)


def take(values: _Array, rows: Integers, axis: int) -> _Array:
    """Select ``rows`` along an axis, like ``np.take``, except that a row of -1 is new and filled with zeros."""
    shape = (*values.shape[:axis], len(rows), *values.shape[axis + 1 :])
    is_lanes = values.dtype == np.float32 and shape[-1] == WIDTH
    taken = zeros(*shape[:-1]) if is_lanes else np.zeros(shape, values.dtype)
    new, old = np.moveaxis(taken, axis, 0), np.moveaxis(values, axis, 0)
    for row in np.flatnonzero(rows >= 0).tolist():
        new[row] = old[rows[row]]
    return cast(_Array, taken)
