"""Correlations of frames with each other, and with speakers' signatures. ``tiles`` gives the layouts."""

import numpy as np

from streamsep._kernels import tiles
from streamsep._kernels.hermitian import dot, outer
from streamsep._kernels.jit import kernel
from streamsep._kernels.lanes import abs2, conj, load, make_complex, store, total
from streamsep._types import Floats, Integers


def correlate(spectra: Floats, rows: Integers, columns: Integers, edges: Integers) -> Floats:
    """The sum of ``|a^H b|^2`` over the tiles between ``edges``, (n_bands, n_rows, n_columns), for frames a and b."""
    out = np.zeros((len(edges) - 1, len(rows), len(columns)), np.float32)
    _correlate(spectra, rows, columns, edges, tiles.zeros(len(columns), 2), out)
    return out


@kernel
def _correlate(spectra: Floats, rows: Integers, columns: Integers, edges: Integers, sums: Floats, out: Floats) -> None:
    for band in range(len(out)):
        for i in range(0, len(rows), 2):  # two rows share each load of a column
            other = min(i + 1, len(rows) - 1)
            for tile in range(edges[band], edges[band + 1]):
                for j in range(len(columns)):
                    first = second = make_complex(0, 0)
                    for mic in range(spectra.shape[2]):
                        value = conj(load(spectra, (tile, columns[j], mic)))
                        first += load(spectra, (tile, rows[i], mic)) * value
                        second += load(spectra, (tile, rows[other], mic)) * value
                    store(sums, (j, 0), load(sums, (j, 0)) + abs2(first))
                    store(sums, (j, 1), load(sums, (j, 1)) + abs2(second))
            for j in range(len(columns)):
                out[band, i, j] = total(load(sums, (j, 0)))
                out[band, other, j] = total(load(sums, (j, 1)))
                store(sums, (j, 0), 0)
                store(sums, (j, 1), 0)


def project(spectra: Floats, frames: Integers, doubled: Floats) -> Floats:
    """The sum over bins of ``x^H A x``, (n_frames, n_classes), for matrices that went through ``for_traces``."""
    out = np.zeros((len(frames), doubled.shape[1]), np.float32)
    _project(spectra, frames, doubled, tiles.zeros(doubled.shape[2]), out)
    return out


@kernel
def _project(spectra: Floats, frames: Integers, doubled: Floats, product: Floats, out: Floats) -> None:
    for tile in range(spectra.shape[0]):
        for i in range(len(frames)):
            outer(spectra[tile, frames[i]], product)
            for k in range(doubled.shape[1]):
                out[i, k] += total(dot(doubled[tile, k], product))
