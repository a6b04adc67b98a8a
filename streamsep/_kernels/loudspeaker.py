"""Predicting a loudspeaker's echo, and learning its path.

Spectra here are ordinary complex64 arrays, as the FFT gives them, of whole tiles and one last bin.
"""

import numpy as np

from streamsep._kernels.jit import kernel
from streamsep._kernels.lanes import (
    WIDTH,
    abs2,
    conj,
    load,
    load_interleaved,
    make_complex,
    spread,
    store,
    store_interleaved,
    total,
)
from streamsep._types import Complexes, Floats

TINY = 1e-20  # far below the power of any real signal, and far above where float32 turns slow
_LEAST_SHARE = 1e-3  # of the noise, that an error counts as: errors of exactly zero are no evidence
_SEED = 1e-15  # keeps sums that decay from reaching the numbers at which float32 turns slow


@kernel
def bend(played: Floats, start: int, peaks: Floats, weights: Floats, terms: Floats) -> None:
    """Put (n_played, n_samples) through each loudspeaker's curve.

    Args:
        peaks: (n_played,), the largest magnitude so far. Updated.
        weights: (n_played, 4). The first of each row is not read.
        terms: (n_played, 4, n_frame), written from ``start`` on: the bent signal, and the three terms whose weighted
            sum bends it. They are the signal times u, |u| and u * u, where u is the signal over its peak.
    """
    for channel, i in np.ndindex(played.shape):
        bent = x = played[channel, i]
        peaks[channel] = max(peaks[channel], abs(x))
        u = x / peaks[channel]
        for k, term in enumerate((x * u, x * abs(u), x * u * u), 1):
            terms[channel, k, start + i] = term
            bent += weights[channel, k] * term
        terms[channel, 0, start + i] = bent


@kernel
def subtract_echo(
    heard: Floats, start: int, terms: Floats, head: Floats, echo: Floats, n_block: int, most: float, out: Floats
) -> None:
    """Complete the echo of some blocks in the second hop of a frame, and take it from them.

    Args:
        heard: (n_mics, n_frame).
        start: Of the blocks, in the frame.
        terms: As ``bend`` gives them.
        head: (n_mics, n_played, n_hop), the path's first taps, in reverse.
        echo: (n_mics, n_frame), of what was played before this hop. The echo of the rest is added.
        most: A block whose energy would grow by more than this factor is left as it was.
        out: (n_mics, n_samples).
    """
    n_mics, n_played, n_hop = head.shape
    for first in range(start, start + out.shape[1], n_block):
        before = after = 0.0
        for mic in range(n_mics):
            for channel in range(n_played):
                block, sound = echo[mic, first : first + n_block], terms[channel, 0, n_hop:]
                for i in range(n_block):
                    taps, value = head[mic, channel, 2 * n_hop - 1 - first - i :], np.float32(0)
                    for tap in range(len(taps)):
                        value += taps[tap] * sound[tap]
                    block[i] += value
            for i in range(first, first + n_block):
                before += heard[mic, i] ** 2
                after += (heard[mic, i] - echo[mic, i]) ** 2
        for mic in range(n_mics):
            for i in range(first, first + n_block):
                out[mic, i - start] = heard[mic, i] - echo[mic, i] if after <= most * before else heard[mic, i]


@kernel
def sum_products(filters: Complexes, history: Complexes, out: Complexes) -> None:
    """Partitioned convolution of some signals, for each of the latest few blocks.

    Args:
        filters: (n_mics, n_played, n_partitions, n_bins).
        history: (n_played, n_signals, n_partitions + n_blocks - 1, n_bins), newest first.
        out: (n_mics, n_signals, n_blocks, n_bins), oldest first.
    """
    n_mics, n_played, n_partitions, n_bins = filters.shape
    n_signals, n_blocks, last = out.shape[1], out.shape[2], n_bins - 1
    out[:] = 0
    for mic, signal, channel, partition, block in np.ndindex(n_mics, n_signals, n_played, n_partitions, n_blocks):
        age = partition + n_blocks - 1 - block
        for k in range(0, last, WIDTH):
            past, at = load_interleaved(history, (channel, signal, age, k)), (mic, signal, block, k)
            product = past * load_interleaved(filters, (mic, channel, partition, k))
            store_interleaved(out, at, load_interleaved(out, at) + product)
        out[mic, signal, block, last] += history[channel, signal, age, last] * filters[mic, channel, partition, last]


@kernel
def add_steps(volumes: Floats, steps: Floats, taps: Floats) -> None:
    """Scale a path by ``volumes`` (n_played,), and add filters that reach one partition each way from each's start.

    Args:
        steps: (n_mics, n_played, n_partitions, 2 * n_hop), with the taps before the start in their second half.
        taps: Of the same shape, with nothing in their second half. Updated.
    """
    n_mics, n_played, n_partitions, n_frame = taps.shape
    n_hop = n_frame // 2
    for mic, channel, partition in np.ndindex(n_mics, n_played, n_partitions):
        own, after, volume = taps[mic, channel, partition], steps[mic, channel, partition], volumes[channel]
        for i in range(n_hop):
            own[i] = volume * own[i] + after[i]
        if partition + 1 < n_partitions:
            before = steps[mic, channel, partition + 1, n_hop:]
            for i in range(n_hop):
                own[i] += before[i]


@kernel
def emphasise(frames: Floats, emphasis: float, window: Floats, out: Floats) -> None:
    """Take ``emphasis`` times the sample before from each of (n_frames, n_samples), and apply a window."""
    factor = np.float32(emphasis)
    for row in range(len(frames)):
        out[row, 0] = 0
        for i in range(len(window) - 1):
            out[row, i + 1] = (frames[row, i + 1] - factor * frames[row, i]) * window[i + 1]


@kernel
def normal_equations(rows: Complexes, target: Complexes, weights: Floats, information: Floats, pull: Floats) -> None:
    """Of the real weights with which (n_rows, n_bins) best give ``target``, over the bins that ``weights`` covers."""
    for i in range(len(rows)):
        for j in range(-1, i + 1):
            other, value = target if j < 0 else rows[j], 0.0
            for k in range(len(weights)):
                value += np.float64(weights[k]) * (rows[i, k].real * other[k].real + rows[i, k].imag * other[k].imag)
            if j < 0:
                pull[i] = value
            else:
                information[i, j] = information[j, i] = value


@kernel
def gather_evidence(
    played: Complexes, errors: Complexes, weights: Floats, keep: float, sums: Floats, totals: Floats, out: Floats
) -> None:
    """Correlate the errors with what was played at each lag, over the last few frames.

    Args:
        played: (n_lags, n_bins).
        errors: (n_mics, n_bins).
        weights: (n_tiles, WIDTH), one over the errors' power.
        keep: The share of the sums that outlasts a frame.
        sums: (n_lags, n_tiles, n_mics, 2, WIDTH), the correlations. Updated.
        totals: (n_lags, n_tiles, 2, WIDTH): the square that chance gives a correlation, and the size that a path of 1
            gives it. Updated.
        out: (2, n_lags, n_tiles): the squared correlation in units of chance, and what a path of 1 would add to that.
    """
    n_lags, n_tiles, n_mics = sums.shape[:3]
    for tile in range(n_tiles):
        weight, power = load(weights, (tile,)), spread(0)
        for mic in range(n_mics):
            power += abs2(load_interleaved(errors, (mic, tile * WIDTH)))
        for lag in range(n_lags):
            source = load_interleaved(played, (lag, tile * WIDTH))
            factor, square = conj(source) * weight, spread(0)
            for mic in range(n_mics):
                new = factor * load_interleaved(errors, (mic, tile * WIDTH))
                each = load(sums, (lag, tile, mic)) * keep + new + make_complex(_SEED, _SEED)
                store(sums, (lag, tile, mic), each)
                square += abs2(each)
            information = abs2(source) * weight + TINY
            chance = load(totals, (lag, tile, 0)) * (keep * keep) + information * (power * weight + _LEAST_SHARE)
            size = load(totals, (lag, tile, 1)) * keep + information
            store(totals, (lag, tile, 0), chance)
            store(totals, (lag, tile, 1), size)
            out[0, lag, tile] = total(square / chance) / WIDTH
            out[1, lag, tile] = total(size / chance * size) / WIDTH


@kernel
def kalman_step(
    played: Complexes,
    errors: Complexes,
    noise: Floats,
    share: float,
    variances: Floats,
    left: Floats,
    change: Complexes,
) -> None:
    """One step of a Kalman filter in each bin, with a diagonal covariance that all microphones share.

    Args:
        played: (n_lags, n_bins).
        errors: (n_mics, n_bins).
        noise: (n_tiles, WIDTH), the power of all that is not echo.
        share: Of the usual fall of the variances, that is made.
        variances: (n_lags, n_tiles, WIDTH), of the path. Updated.
        left: Out, (n_tiles, WIDTH), the power of echo that they expect in the errors.
        change: Out, (n_mics, n_lags, n_bins), to the path. The last bin is not written.
    """
    n_lags, n_tiles = variances.shape[:2]
    for tile in range(n_tiles):
        expected = spread(0)
        for lag in range(n_lags):
            expected += load(variances, (lag, tile)) * abs2(load_interleaved(played, (lag, tile * WIDTH)))
        store(left, (tile,), expected)
    for lag in range(n_lags):
        for tile in range(n_tiles):
            source, variance = load_interleaved(played, (lag, tile * WIDTH)), load(variances, (lag, tile))
            step = variance / (load(left, (tile,)) + load(noise, (tile,)))
            store(variances, (lag, tile), variance - variance * (step * abs2(source) * share))
            gain = conj(source) * step
            for mic in range(len(errors)):
                error = load_interleaved(errors, (mic, tile * WIDTH))
                store_interleaved(change, (mic, lag, tile * WIDTH), gain * error)


@kernel
def add_doubt(scales: Floats, path: Complexes, drift: float, doubts: Floats, variances: Floats) -> None:
    """Scale ``variances`` (n_lags, n_tiles, WIDTH) by (n_lags,), and add process noise.

    That is ``drift`` times the power of ``path`` (n_lags, n_bins), and ``doubts`` (n_lags, n_tiles).
    """
    for lag, tile in np.ndindex(doubts.shape):
        added = abs2(load_interleaved(path, (lag, tile * WIDTH))) * drift + doubts[lag, tile]
        store(variances, (lag, tile), load(variances, (lag, tile)) * scales[lag] + added)
