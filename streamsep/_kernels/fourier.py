"""Fourier transforms of sixteen real signals at once, one in each lane, between plain audio and tiled spectra.

A library's FFT takes one signal at a time, and its output would still have to be cut into tiles. A real signal of
2 n samples is transformed as a complex one of n, whose even and odd parts are then pulled apart.
"""

from functools import cache

import numpy as np

from streamsep._kernels import tiles
from streamsep._kernels.jit import kernel, step
from streamsep._kernels.lanes import WIDTH, conj, evens, imag, load, make_complex, odds, real, store
from streamsep._types import Floats, Integers


def spectra(audio: Floats, window: Floats, hop: int, first_bin: int, n_tiles: int) -> Floats:
    """Tiled spectra of every whole frame of ``audio`` (n_mics, n_samples). Lengths are multiples of WIDTH."""
    n_mics, n_samples = audio.shape
    out = tiles.zeros(n_tiles, (n_samples - len(window)) // hop + 1, n_mics, 2)
    by_lanes = np.ascontiguousarray(audio, np.float32).reshape(n_mics, -1, WIDTH)
    work, blocks = tiles.zeros(len(window) // 2, 2), tiles.zeros(3, WIDTH)
    _spectra(by_lanes, window.reshape(-1, WIDTH), hop // WIDTH, first_bin, *tables(len(window)), work, blocks, out)
    return out


@cache
def tables(n_fft: int) -> tuple[Floats, Integers]:
    """Half a turn of ``exp(-2 pi j k / n_fft)`` as (n_fft // 2, 2), and the order that reverses each index's bits."""
    angles = -2 * np.pi * np.arange(n_fft // 2) / n_fft
    order = np.zeros(1, np.int64)
    while len(order) < n_fft // 2:
        order = np.concatenate([2 * order, 2 * order + 1])
    return np.stack([np.cos(angles), np.sin(angles)], axis=1).astype(np.float32), order


@step
def invert(
    spectra: Floats, first_signal: int, first_bin: int, turns: Floats, order: Integers, blocks: Floats, work: Floats
) -> None:
    """From up to WIDTH signals of (n_tiles, n_signals, 2, WIDTH) to twice the sum of their bins' waves.

    The bins lie between 0 and half the rate, both excluded. ``work`` (n_fft // 2, 2, WIDTH) then holds the samples.
    """
    n = len(work)
    for i in range(n):
        store(work, (i,), make_complex(0, 0))
    for tile in range(len(spectra)):
        for part in range(2):
            for lane in range(WIDTH):
                store(blocks, (part, lane), load(spectra, (tile, min(first_signal + lane, spectra.shape[1] - 1), part)))
            _transpose(blocks[part], blocks[2])
        for lane in range(WIDTH):
            k = first_bin + tile * WIDTH + lane
            value = make_complex(load(blocks, (0, lane)), load(blocks, (1, lane)))
            odd = value * make_complex(turns[k, 1], turns[k, 0])
            # A forward transform of the mirrored spectrum is the inverse one.
            store(work, (order[n - k],), load(work, (order[n - k],)) + value + odd)
            store(work, (order[k],), load(work, (order[k],)) + conj(value - odd))
    _transform(work, turns)


@kernel
def _spectra(
    audio: Floats, window: Floats, hop: int, first_bin: int, turns: Floats, order: Integers, work: Floats,
    blocks: Floats, out: Floats,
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
                store(blocks, (0, lane), load(samples, (starts[lane] + i,)) * load(window, (i,)))
            _transpose(blocks[0], blocks[2])
            for row in range(WIDTH):
                store(work, (order[(i * WIDTH + row) // 2], row % 2), load(blocks, (0, row)))
        _transform(work, turns)
        for tile in range(len(out)):
            for row in range(WIDTH):
                k = first_bin + tile * WIDTH + row
                own, mirrored = load(work, (k,)), conj(load(work, ((n - k) & (n - 1),)))
                value = (own + mirrored + (own - mirrored) * make_complex(turns[k, 1], -turns[k, 0])) * 0.5
                store(blocks, (0, row), real(value))
                store(blocks, (1, row), imag(value))
            for part in range(2):
                _transpose(blocks[part], blocks[2])
                for lane in range(min(WIDTH, n_signals - first)):
                    store(signals, (tile, first + lane, part), load(blocks, (part, lane)))


@step
def _transform(work: Floats, turns: Floats) -> None:
    """In place, from the order of reversed bits to the natural one. Two stages share each pass over the memory."""
    n, size = len(work), 1
    if n & 0xAAAAAAAA:  # an odd number of stages
        for i in range(0, n, 2):
            a, b = load(work, (i,)), load(work, (i + 1,))
            store(work, (i,), a + b)
            store(work, (i + 1,), a - b)
        size = 2
    while size < n:
        stride = n // (2 * size)
        for start in range(0, n, 4 * size):
            for k in range(size):
                inner = make_complex(turns[2 * k * stride, 0], turns[2 * k * stride, 1])
                outer = make_complex(turns[k * stride, 0], turns[k * stride, 1])
                i = start + k
                a, b = load(work, (i,)), load(work, (i + size,)) * inner
                c, d = load(work, (i + 2 * size,)), load(work, (i + 3 * size,)) * inner
                upper, lower = (c + d) * outer, (c - d) * outer
                lower = make_complex(imag(lower), real(lower) * -1)
                store(work, (i,), a + b + upper)
                store(work, (i + size,), a - b + lower)
                store(work, (i + 2 * size,), a + b - upper)
                store(work, (i + 3 * size,), a - b - lower)
        size *= 4


@step
def _transpose(block: Floats, spare: Floats) -> None:
    """Of (WIDTH, WIDTH), in place. Each unshuffle moves one bit of a number's place from its column to its row."""
    for _ in range(2):
        _unshuffle(block, spare)
        _unshuffle(spare, block)


@step
def _unshuffle(block: Floats, out: Floats) -> None:
    for i in range(WIDTH // 2):
        a, b = load(block, (2 * i,)), load(block, (2 * i + 1,))
        store(out, (i,), evens(a, b))
        store(out, (i + WIDTH // 2,), odds(a, b))
