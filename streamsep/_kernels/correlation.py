"""Correlations of frames with each other and with signatures, and of signatures. ``tiles`` gives the layouts."""

import numpy as np

from streamsep._kernels import tiles
from streamsep._kernels.jit import kernel
from streamsep._kernels.lanes import WIDTH, abs2, conj, load, make_complex, spread, sqrt, store, total
from streamsep._kernels.matrix import TINY, apply, dot, outer
from streamsep._types import Floats, Integers


@kernel
def make_features(
    spectra: Floats, frames: Integers, whitener: Floats, weights: Floats, slots: Integers, out: Floats
) -> None:
    """Whiten some frames into some slots of ``out``, which may be ``spectra``, with squared lengths of ``weights``."""
    vector = np.empty(spectra.shape[2:], np.float32)
    for tile in range(len(spectra)):
        for i, slot in enumerate(slots):
            apply(whitener[tile, 0], spectra[tile, frames[i]], vector)
            squared = spread(TINY)
            for mic in range(len(vector)):
                squared += abs2(load(vector, (mic,)))
            scale = sqrt(load(weights, (tile, slot)) / squared)
            for mic in range(len(vector)):
                store(out, (tile, slot, mic), load(vector, (mic,)) * scale)


def correlate(spectra: Floats, rows: Integers, columns: Integers, edges: Integers) -> Floats:
    """The sum of ``|a^H b|^2`` over the tiles between ``edges``, (n_bands, n_rows, n_columns), for frames a and b."""
    out = np.empty((len(edges) - 1, len(rows), len(columns)), np.float32)
    _correlate(spectra, rows, columns, edges, out)
    return out


@kernel
def _correlate(spectra: Floats, rows: Integers, columns: Integers, edges: Integers, out: Floats) -> None:
    """Two rows by two columns at a time, which share their loads."""
    for band in range(len(out)):
        for j in range(0, len(columns), 2):
            right = min(j + 1, len(columns) - 1)
            for i in range(0, len(rows), 2):
                below = min(i + 1, len(rows) - 1)
                sum_ac = sum_ad = sum_bc = sum_bd = spread(0)
                for tile in range(edges[band], edges[band + 1]):
                    ac = ad = bc = bd = make_complex(0, 0)
                    for mic in range(spectra.shape[2]):
                        a, b = load(spectra, (tile, rows[i], mic)), load(spectra, (tile, rows[below], mic))
                        c, d = load(spectra, (tile, columns[j], mic)), load(spectra, (tile, columns[right], mic))
                        ac, ad, bc, bd = ac + a * conj(c), ad + a * conj(d), bc + b * conj(c), bd + b * conj(d)
                    sum_ac, sum_ad = sum_ac + abs2(ac), sum_ad + abs2(ad)
                    sum_bc, sum_bd = sum_bc + abs2(bc), sum_bd + abs2(bd)
                out[band, i, j], out[band, i, right] = total(sum_ac), total(sum_ad)
                out[band, below, j], out[band, below, right] = total(sum_bc), total(sum_bd)


@kernel
def centre(matrices: Floats, scales: Floats, k: int, out: Floats) -> None:
    """Set class k of ``out`` to the one of ``matrices`` less its mean diagonal, scaled and as from ``for_traces``."""
    n_mics = round(np.sqrt(matrices.shape[2]))
    for tile in range(len(out)):
        scale, mean = load(scales, (tile,)), spread(0)
        for i in range(n_mics * n_mics):
            store(out, (tile, k, i), load(matrices, (tile, 0, i)) * (scale * 2))
        for i in range(0, n_mics * n_mics, n_mics + 1):
            mean += load(matrices, (tile, 0, i)) / n_mics
        for i in range(0, n_mics * n_mics, n_mics + 1):
            store(out, (tile, k, i), (load(matrices, (tile, 0, i)) - mean) * scale)


def project(spectra: Floats, weights: Floats, frames: Integers, doubled: Floats) -> Floats:
    """The sum over bins of ``x^H A x``, (n_frames, n_classes), for matrices that went through ``for_traces``.

    A frame is taken to be zero in the tiles where its ``weights`` are.
    """
    out = tiles.zeros(len(frames), doubled.shape[1])
    _project(spectra, weights, frames, doubled, tiles.zeros(doubled.shape[2]), out)
    return np.asarray(out.sum(axis=2))


@kernel
def _project(spectra: Floats, weights: Floats, frames: Integers, doubled: Floats, product: Floats, out: Floats) -> None:
    for tile in range(len(spectra)):
        for i, frame in enumerate(frames):
            if total(load(weights, (tile, frame))):
                outer(spectra[tile, frame], product)
                for k in range(doubled.shape[1]):
                    store(out, (i, k), load(out, (i, k)) + dot(doubled[tile, k], product))


def inner(first: Floats, second: Floats) -> Floats:
    """The trace of the product of two matrices of one class, each less its mean diagonal, (n_tiles, WIDTH)."""
    out = np.empty((len(first), WIDTH), np.float32)
    _inner(first, second, out)
    return out


@kernel
def _inner(first: Floats, second: Floats, out: Floats) -> None:
    n_mics = round(np.sqrt(first.shape[2]))
    for tile in range(len(out)):
        diagonals = first_trace = second_trace = spread(0)
        for i in range(0, n_mics * n_mics, n_mics + 1):
            a, b = load(first, (tile, 0, i)), load(second, (tile, 0, i))
            diagonals, first_trace, second_trace = diagonals + a * b, first_trace + a, second_trace + b
        store(out, (tile,), 2 * dot(first[tile, 0], second[tile, 0]) - diagonals - first_trace * second_trace / n_mics)
