"""The arithmetic on the direct sound. ``_sources.direct`` says what it means.

Frames come first here, since they are kept in a ring and read a few at a time:

    phases         (n_frames, n_tiles, n_mics, 2, WIDTH)
    values         (n_frames, n_tiles, WIDTH)
    cross-spectra  (n_tiles, n_pairs, 2, WIDTH), with the pairs in the order of ``np.triu_indices``
"""

import math

import numpy as np

from streamsep._kernels.jit import kernel, step
from streamsep._kernels.lanes import (
    WIDTH,
    Lanes,
    above,
    abs2,
    conj,
    load,
    make_complex,
    maximum,
    spread,
    sqrt,
    store,
    total,
)
from streamsep._types import Floats, Integers

_LEAST_SIZE = 1e-9  # keeps digital silence finite
_LEAST_MISFIT = 0.03  # so that no one arrival is certain


@kernel
def split(spectra: Floats, phases: Floats, power: Floats) -> None:
    """From tiled spectra to their phases, and their mean power over the microphones."""
    n_tiles, n_frames, n_mics = spectra.shape[:3]
    for tile in range(n_tiles):
        for frame in range(n_frames):
            energy = spread(0)
            for mic in range(n_mics):
                value = load(spectra, (tile, frame, mic))
                size = sqrt(abs2(value)) + _LEAST_SIZE
                store(phases, (frame, tile, mic), value * (1 / size))
                energy += size * size
            store(power, (frame, tile), energy / n_mics)


@kernel
def trail_behind(power: Floats, pace: float, recent: Floats, before: Floats) -> None:
    """The smoothed power two frames ``before`` each. ``recent`` has it as of the last two frames, and is updated."""
    for frame in range(len(power)):
        for tile in range(power.shape[1]):
            last = load(recent, (1, tile))
            store(before, (frame, tile), load(recent, (0, tile)))
            store(recent, (0, tile), last)
            store(recent, (1, tile), last + (load(power, (frame, tile)) - last) * pace)


@kernel
def add_cross_spectra(phases: Floats, frames: Integers, weights: Floats, out: Floats) -> None:
    """Of some frames of ``phases``. ``weights`` holds only those."""
    n_mics = phases.shape[2]
    for i, frame in enumerate(frames):
        for tile in range(phases.shape[1]):
            weight, pair = load(weights, (i, tile)), 0
            if not total(weight * weight):
                continue
            for first in range(n_mics):
                weighed = load(phases, (frame, tile, first)) * weight
                for second in range(first + 1, n_mics):
                    store(
                        out, (tile, pair), load(out, (tile, pair)) + weighed * conj(load(phases, (frame, tile, second)))
                    )
                    pair += 1


@kernel
def likelihoods(
    phases: Floats, frames: Integers, whitener: Floats, radians: Floats, bearings: Floats, strength: float, out: Floats
) -> None:
    """(n_bearings, len(frames), n_tiles, WIDTH), for plane waves of ``strength`` times a diffuse field.

    Args:
        whitener: Of that field, (n_tiles, n_mics, n_mics, WIDTH).
        radians: Per sample, in evenly spaced bins.
    """
    n_bearings, n_mics = bearings.shape
    waves = np.empty((n_bearings + 1, n_mics, 2, WIDTH), np.float32)
    whitened = np.empty_like(waves)  # the last is the frame's own
    steps, gains = np.empty((n_bearings, n_mics, 2), np.float32), np.empty((n_bearings, WIDTH), np.float32)
    for k in range(n_bearings):
        for mic in range(n_mics):
            start, angle = -radians[0] * bearings[k, mic], (radians[0] - radians[1]) * bearings[k, mic]
            wave, turn = complex(math.cos(start), math.sin(start)), complex(math.cos(angle), math.sin(angle))
            for lane in range(WIDTH):
                waves[k, mic, 0, lane], waves[k, mic, 1, lane] = wave.real, wave.imag
                wave *= turn
            steps[k, mic, 0], steps[k, mic, 1] = math.cos(WIDTH * angle), math.sin(WIDTH * angle)
    for tile in range(phases.shape[1]):
        for k in range(n_bearings):
            store(gains, (k,), 1 + strength * _whiten(whitener[tile], waves[k], whitened[k]))
            for mic in range(n_mics):
                store(waves, (k, mic), load(waves, (k, mic)) * make_complex(steps[k, mic, 0], steps[k, mic, 1]))
        for i, frame in enumerate(frames):
            scale = strength / maximum(_whiten(whitener[tile], phases[frame, tile], whitened[n_bearings]), _LEAST_SIZE)
            for k in range(n_bearings):
                along, gain = make_complex(0, 0), load(gains, (k,))
                for mic in range(n_mics):
                    along += conj(load(whitened, (n_bearings, mic))) * load(whitened, (k, mic))
                misfit = maximum(1 - abs2(along) * scale / gain, _LEAST_MISFIT)
                for _ in range(n_mics):
                    gain *= misfit
                store(out, (k, i, tile), 1 / gain)


@step
def _whiten(matrix: Floats, vector: Floats, out: Floats) -> Lanes:
    """Gives the squared length of ``out``."""
    squared = spread(0)
    for i in range(len(vector)):
        row = make_complex(0, 0)
        for j in range(len(vector)):
            row += load(vector, (j,)) * load(matrix, (i, j))
        store(out, (i,), row)
        squared += abs2(row)
    return squared


@kernel
def count_arrivals(likelihoods: Floats, weights: Floats, n_steps: int, counts: Floats) -> float:
    """Steps of EM on the ``counts`` of a mixture of bearings and a diffuse field. Gives the latter's count."""
    sums, diffuse = np.empty((len(counts), WIDTH), np.float32), 1.0
    for _ in range(n_steps):
        sums[:], of_diffuse = 0, spread(0)
        for frame in range(len(weights)):
            for tile in range(weights.shape[1]):
                whole = spread(diffuse)
                for k in range(len(counts)):
                    whole += load(likelihoods, (k, frame, tile)) * counts[k]
                scaled = load(weights, (frame, tile)) / whole
                of_diffuse += scaled
                for k in range(len(counts)):
                    store(sums, (k,), load(sums, (k,)) + scaled * load(likelihoods, (k, frame, tile)))
        for k in range(len(counts)):
            counts[k] *= total(load(sums, (k,)))
        diffuse = diffuse * total(of_diffuse) + 1e-6
    return diffuse


@kernel
def hold(values: Floats, weights: Floats, held: Floats) -> None:
    """Where a bin has no weight, put its last value that had. ``held`` (n_tiles, WIDTH) carries those on."""
    for frame in range(len(values)):
        for tile in range(len(held)):
            last = load(held, (tile,))
            last += (load(values, (frame, tile)) - last) * above(load(weights, (frame, tile)), 0)
            store(held, (tile,), last)
            store(values, (frame, tile), last)
