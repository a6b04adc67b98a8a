"""The inner loop of ``_filtering.remixer``. Here the lanes are frequency bands, and matrices are real and whole."""

import numpy as np

from streamsep._kernels.hermitian import SILENCE, TINY, add_scaled, dot
from streamsep._kernels.jit import kernel, step
from streamsep._kernels.lanes import load, maximum, spread, sqrt, store, total
from streamsep._types import Floats


@step
def _split_bands(streams: Floats, first: int, band_filters: Floats, bands: Floats) -> None:
    for stream in range(len(streams)):
        for i in range(0, bands.shape[1], 4):
            samples = streams[stream, first + i :]
            a = b = c = d = spread(0)
            for tap in range(len(band_filters)):
                taps = load(band_filters, (tap,))
                a += taps * samples[tap]
                b += taps * samples[tap + 1]
                c += taps * samples[tap + 2]
                d += taps * samples[tap + 3]
            store(bands, (stream, i), a)
            store(bands, (stream, i + 1), b)
            store(bands, (stream, i + 2), c)
            store(bands, (stream, i + 3), d)


@step
def _invert_model(models: Floats, variances: Floats, n: int, out: Floats, loading: float) -> None:
    """The inverse of the classes' covariances, each scaled by its variance. Gauss-Jordan, in place."""
    for i in range(len(out)):
        store(out, (i,), 0)
    for k in range(len(models)):
        add_scaled(out, models[k], load(variances, (k,)))
    floor = spread(SILENCE)
    for i in range(n):
        floor += load(out, (i * n + i,)) * loading
    for i in range(n):
        store(out, (i * n + i,), load(out, (i * n + i,)) + floor)
    for k in range(n):
        gain = 1 / maximum(load(out, (k * n + k,)), floor)
        store(out, (k * n + k,), 1)
        for j in range(n):
            store(out, (k * n + j,), load(out, (k * n + j,)) * gain)
        for i in range(n):
            if i != k:
                factor = load(out, (i * n + k,))
                store(out, (i * n + k,), 0)
                for j in range(n):
                    store(out, (i * n + j,), load(out, (i * n + j,)) - load(out, (k * n + j,)) * factor)


@step
def _multiply(a: Floats, b: Floats, n: int, out: Floats) -> None:
    for i in range(n):
        for j in range(n):
            value = spread(0)
            for k in range(n):
                value += load(a, (i * n + k,)) * load(b, (k * n + j,))
            store(out, (i * n + j,), value)


@kernel
def remix_blocks(
    streams: Floats, band_filters: Floats, models: Floats, shares: Floats, P: Floats, observed: Floats, variances: Floats,
    levels: Floats, gains: Floats, bands: Floats, scratch: Floats, used: Floats, out: Floats, heard: Floats,
) -> None:
    n, n_block = bands.shape[:2]
    n_speakers = n - 1
    inverse, half, whitened, target = scratch[0], scratch[1], scratch[2], scratch[3]
    for block in range(out.shape[1] // n_block):
        _split_bands(streams, block * n_block, band_filters, bands)
        for i in range(n):
            for j in range(i + 1):
                value = load(observed, (i * n + j,)) * (1 - P[0]) + dot(bands[i], bands[j]) * (P[0] / n_block) + TINY
                store(observed, (i * n + j,), value)
                store(observed, (j * n + i,), value)
        _invert_model(models, variances, n, inverse, P[1])
        _multiply(inverse, observed, n, half)
        _multiply(half, inverse, n, whitened)
        for k in range(len(models)):
            ratio = dot(whitened, models[k]) / maximum(dot(inverse, models[k]), TINY)
            v = maximum(load(variances, (k,)) * ratio, P[2] if k != n_speakers else P[3])
            if k == n_speakers:
                v = 0 - maximum(0 - v, -P[13])
            v = 0 - maximum(0 - v, -1e6)
            store(variances, (k,), v)
            level = total(sqrt(v) * load(shares, (k,))) ** 2
            levels[0, k] = level
            levels[1, k] += (level - levels[1, k]) * (P[4] if level > levels[1, k] else P[5])
            if k < n_speakers:
                store(used, (k,), v * P[6] + level * P[7] + levels[1, k] * P[8])
            elif k == n_speakers:
                store(used, (k,), v)
            else:
                store(used, (k,), v * P[9] + level * P[10] + levels[1, k] * P[11])
        _invert_model(models, used, n, inverse, P[12])
        for k in range(n_speakers):
            for j in range(n):
                value = spread(0)
                for i in range(n):
                    value += load(models, (k, j * n + i))
                store(half, (j,), value * load(used, (k,)))
            for j in range(n):
                store(target, (j,), dot(half[:n], inverse[j * n : (j + 1) * n]))
            for i in range(n_block):
                old = new = spread(0)
                for j in range(n):
                    old += load(gains, (k, j)) * load(bands, (j, i))
                    new += load(target, (j,)) * load(bands, (j, i))
                out[k, block * n_block + i] = total(old + (new - old) * ((i + 1) / n_block))
            for j in range(n):
                store(gains, (k, j), load(target, (j,)))
            heard[block, k] = levels[0, k]
