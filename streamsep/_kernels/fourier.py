"""Fourier transforms of sixteen real signals at once, one in each lane, between plain audio and tiled spectra.

A library's FFT takes one signal at a time, and its output would still have to be cut into tiles. A real signal of
2 n samples is transformed as a complex one of n, whose even and odd parts are then pulled apart.
"""

from functools import cache

import numpy as np

from streamsep._kernels import tiles
from streamsep._kernels.jit import kernel, step
from streamsep._kernels.lanes import WIDTH, Lanes, conj, imag, load, make_complex, real, store
from streamsep._kernels.transposition import transpose
from streamsep._types import Complexes, Floats, Integers


def spectra(audio: Floats, window: Floats, hop: int, first_bin: int, n_tiles: int) -> Floats:
    """Tiled spectra of every whole frame of ``audio`` (n_mics, n_samples). Lengths are multiples of WIDTH."""
    n_mics, n_samples = audio.shape
    out = tiles.empty(n_tiles, (n_samples - len(window)) // hop + 1, n_mics, 2)
    by_lanes = np.ascontiguousarray(audio, np.float32).reshape(n_mics, -1, WIDTH)
    work, squares = tiles.empty(len(window) // 2, 2), tiles.empty(2, WIDTH)
    _spectra(by_lanes, window.reshape(-1, WIDTH), hop // WIDTH, first_bin, *tables(len(window)), work, squares, out)
    return out


@cache
def tables(n_fft: int) -> tuple[Complexes, Integers]:
    """The roots ``exp(-2 pi j k / n_fft)``, and each index below n_fft // 2 with its bits reversed."""
    roots = np.exp(-2j * np.pi * np.arange(n_fft) / n_fft).astype(np.complex64)
    return roots, np.arange(n_fft // 2).reshape((2,) * (n_fft.bit_length() - 2)).T.flatten()


@step
def root(roots: Complexes, k: int) -> Lanes:
    return make_complex(roots[k].real, roots[k].imag)


@step
def butterflies(values: Floats, roots: Complexes) -> None:
    """The complex FFT of half as many values as there are roots, in place. It leaves them in bit-reversed order.

    It is radix 4 and depth first: each quarter of a block is finished while it is still in the L1 cache.
    """
    n = len(roots) // 2
    ends_in_pairs = n & 0xAAAAAAAA != 0  # an odd number of stages
    for first in range(0, n, 2 if ends_in_pairs else 4):
        size, stride = n, 2
        while size > 2:
            quarter = size >> 2
            for k in range(0 if first & (size - 1) else quarter):
                at = first + k
                a, b = load(values, (at,)), load(values, (at + quarter,))
                c, d = load(values, (at + 2 * quarter,)), load(values, (at + 3 * quarter,))
                even, odd, near, far = a + c, b + d, a - c, b - d
                far = make_complex(imag(far), 0 - real(far))
                store(values, (at,), even + odd)
                store(values, (at + quarter,), (even - odd) * root(roots, 2 * k * stride))
                store(values, (at + 2 * quarter,), (near + far) * root(roots, k * stride))
                store(values, (at + 3 * quarter,), (near - far) * root(roots, 3 * k * stride))
            size, stride = quarter, stride * 4
        if ends_in_pairs:
            a, b = load(values, (first,)), load(values, (first + 1,))
            store(values, (first,), a + b)
            store(values, (first + 1,), a - b)


@kernel
def _spectra(
    audio: Floats, window: Floats, hop: int, first_bin: int, roots: Complexes, order: Integers, work: Floats,
    squares: Floats, out: Floats,
) -> None:  # fmt: skip
    n, n_mics, n_signals = len(work), len(audio), out.shape[1] * len(audio)
    signals, starts = out.reshape(len(out), n_signals, 2, WIDTH), np.empty(WIDTH, np.int64)
    samples = audio.reshape(-1, WIDTH)
    for first in range(0, n_signals, WIDTH):
        for lane in range(WIDTH):
            frame, mic = divmod(min(first + lane, n_signals - 1), n_mics)
            starts[lane] = mic * audio.shape[1] + frame * hop
        for i in range(len(window)):
            for lane in range(WIDTH):
                store(squares, (0, lane), load(samples, (starts[lane] + i,)) * load(window, (i,)))
            transpose(squares[0])
            for row in range(WIDTH):
                store(work, ((i * WIDTH + row) >> 1, row & 1), load(squares, (0, row)))
        butterflies(work, roots)
        for tile in range(len(out)):
            for row in range(WIDTH):
                k = first_bin + tile * WIDTH + row
                own, mirrored = load(work, (order[k],)), conj(load(work, (order[-k],)))
                value = (own + mirrored + (own - mirrored) * root(roots, k + n // 2)) * 0.5
                store(squares, (0, row), real(value))
                store(squares, (1, row), imag(value))
            for part in range(2):
                transpose(squares[part])
                for lane in range(min(WIDTH, n_signals - first)):
                    store(signals, (tile, first + lane, part), load(squares, (part, lane)))
