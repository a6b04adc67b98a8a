"""Between ordinary arrays and the tiled ones that kernels take.

Tiled arrays are float32, with the frequency axis cut in two: tiles come first, and the bins of a tile last.

    spectra    (n_tiles, n_frames, n_mics, 2, WIDTH)       real and imaginary parts
    matrices   (n_tiles, n_classes, n_mics * n_mics, WIDTH)  Hermitian: real parts on and below the diagonal, and
                                                           the imaginary part of entry (i, j), i > j, at (j, i)
    values     (n_tiles, n_frames, n_classes, WIDTH)       one real number per frame, class and bin

The bin at half the sample rate does not fill a tile, and holds no speech, so it is left out.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeVar, cast

import numpy as np

from streamsep._kernels.lanes import WIDTH
from streamsep._types import Complexes, Floats, Integers

_Array = TypeVar("_Array", bound=np.ndarray[Any, Any])


def zeros(*shape: int) -> Floats:
    """An array of lanes that starts on a cache line, since a vector that straddles two costs double."""
    size = math.prod(shape) * WIDTH
    memory = np.zeros(size + WIDTH, np.float32)
    start = -memory.__array_interface__["data"][0] // memory.itemsize % WIDTH
    return memory[start : start + size].reshape(*shape, WIDTH)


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
    n_tiles = n_bins // WIDTH
    by_tile = spectra[..., : n_tiles * WIDTH].reshape(n_frames, n_channels, n_tiles, WIDTH).transpose(2, 0, 1, 3)
    tiled = zeros(n_tiles, n_frames, n_channels, 2)
    tiled[..., 0, :], tiled[..., 1, :] = by_tile.real, by_tile.imag
    return tiled


def untile_spectra(tiled: Floats) -> Complexes:
    """Tiled spectra to (n_frames, n_channels, n_bins), with the last bin put back as zero."""
    spectra = np.zeros((*tiled.shape[1:3], len(tiled) * WIDTH + 1), np.complex64)
    spectra.real[..., :-1], spectra.imag[..., :-1] = untile(tiled[..., 0, :]), untile(tiled[..., 1, :])
    return spectra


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


def per_bin(values: Floats) -> Floats:
    """(n_tiles, WIDTH), as a factor for tiled matrices."""
    return values[:, None, None]


def per_class(values: Floats) -> Floats:
    """(n_classes,), as a factor for tiled matrices."""
    return values[:, None, None]


def per_matrix(values: Floats) -> Floats:
    """(n_tiles, n_classes, WIDTH), as a factor for tiled matrices."""
    return values[:, :, None]


def smoother(reach: int) -> Floats:
    """A matrix that averages each bin with those near it in its tile, the nearer the more."""
    weights = np.maximum(reach + 1 - np.abs(np.subtract.outer(np.arange(WIDTH), np.arange(WIDTH))), 0)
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
    """Of tiled matrices, (n_classes, n_mics, n_bins)."""
    n_mics = math.isqrt(matrices.shape[2])
    rows = np.arange(n_mics)
    high, low = np.maximum(rows, mic), np.minimum(rows, mic)
    values = untile(matrices[:, :, high * n_mics + low]).astype(np.complex64)
    values.imag = untile(matrices[:, :, low * n_mics + high]) * np.sign(rows - mic)[:, None]
    return values


def first_column(matrices: Floats) -> Complexes:
    return column(matrices, 0)


def rows_of(wanted: Sequence[int], present: Sequence[int]) -> Integers:
    """Where each of ``wanted`` stands in ``present``, or -1 for a new one, as ``take`` and ``select_mics`` expect."""
    return np.array([present.index(each) if each in present else -1 for each in wanted], int)


def take(values: _Array, rows: Integers, axis: int) -> _Array:
    """Choose along an axis. A row of -1 is new, and zero."""
    shape = (*values.shape[:axis], len(rows), *values.shape[axis + 1 :])
    is_lanes = values.dtype == np.float32 and shape[-1] == WIDTH
    taken = zeros(*shape[:-1]) if is_lanes else np.zeros(shape, values.dtype)
    np.moveaxis(taken, axis, 0)[rows >= 0] = np.moveaxis(values, axis, 0)[rows[rows >= 0]]
    return cast(_Array, taken)
