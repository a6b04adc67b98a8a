"""Kernels of the acoustic echo canceller: predicting a loudspeaker's echo, and adapting the echo path.

Complex spectra are ordinary arrays, as the FFT gives them, of whole tiles and one last bin. The echo path and its input
have a partition in each lane instead, so that all partitions are transformed at once.
"""

import numpy as np

from streamsep._kernels.jit import kernel, step
from streamsep._kernels.lanes import (
    WIDTH,
    abs2,
    conj,
    imag,
    load,
    load_interleaved,
    make_complex,
    real,
    spread,
    store,
    store_interleaved,
    total,
)
from streamsep._kernels.short_fft import N_BINS, N_PAIRS, backward, forward, into_lanes
from streamsep._kernels.transposition import transpose
from streamsep._types import Complexes, Floats

N_STRIDE = 4 * WIDTH  # samples of echo that are summed side by side, which hides the latency of each sum
TINY = 1e-20  # far below the power of any real signal, and far above where float32 turns slow
_LEAST_SHARE = 1e-3  # the floor on the error's power, relative to the noise: errors of exactly zero are no evidence
_SEED = 1e-15  # keeps decaying sums out of the subnormal range, where float32 is slow


@step
def _distort(played: Floats, start: int, peaks: Floats, weights: Floats, terms: Floats, shifted: Floats) -> None:
    """Apply the loudspeaker's nonlinearity. ``terms`` gets its output, x u, x |u| and x u^2, with u = x / peak."""
    n_hop = terms.shape[2] // 2
    for channel in range(len(played)):
        for i in range(played.shape[1]):
            x, at = played[channel, i], start + i
            peaks[channel] = max(peaks[channel], abs(x))
            u = x / peaks[channel]
            even, odd, cubic = x * u, x * abs(u), x * u * u
            distorted = x + weights[channel, 1] * even + weights[channel, 2] * odd + weights[channel, 3] * cubic
            terms[0, channel, at], terms[1, channel, at] = distorted, even
            terms[2, channel, at], terms[3, channel, at] = odd, cubic
            for lane in range(WIDTH):
                shifted[channel, WIDTH + at - n_hop - lane, lane] = distorted


@step
def _add_head(head: Floats, shifted: Floats, first: int, echo: Floats) -> None:
    """Filter by the path's first taps, adding N_STRIDE samples from ``first`` in the hop to ``echo`` (4, WIDTH)."""
    a, b, c, d = load(echo, (0,)), load(echo, (1,)), load(echo, (2,)), load(echo, (3,))
    for row in range(1, first + N_STRIDE + 1):
        sound, tap = load(shifted, (row,)), np.uintp(N_STRIDE + first + WIDTH - row)
        a += sound * head[tap]
        b += sound * head[tap + np.uintp(WIDTH)]
        c += sound * head[tap + np.uintp(2 * WIDTH)]
        d += sound * head[tap + np.uintp(3 * WIDTH)]
    store(echo, (0,), a)
    store(echo, (1,), b)
    store(echo, (2,), c)
    store(echo, (3,), d)


@kernel
def subtract_echo(
    audio: Floats, played: Floats, start: int, peaks: Floats, weights: Floats, head: Floats, most: float,
    terms: Floats, shifted: Floats, heard: Floats, echo: Floats, out: Floats,
) -> None:  # fmt: skip
    """Append blocks of N_STRIDE samples to a frame's second hop, complete their echo estimate, and subtract it.

    Args:
        audio: (n_mics, n_samples), as is ``out``.
        played: (n_played, n_samples).
        start: Where the blocks start in the frame.
        peaks: (n_played,), the largest magnitude so far. Updated.
        weights: (n_played, 4), the coefficients of the nonlinear terms. The first of each row is not read.
        head: (n_mics, n_played, N_STRIDE + n_hop), the path's first taps after some zeros.
        most: A block whose energy would grow by more than this factor is left as it was.
        terms: (4, n_played, n_frame), as ``_distort`` gives them. Written.
        shifted: (n_played, WIDTH + n_hop, WIDTH): row WIDTH + n has this hop's distorted signal from sample n on.
            Written.
        heard: (n_mics, n_frame). Written.
        echo: (n_mics, n_frame), the echo of what was played before this hop. This hop's own echo is added.
    """
    n_mics, n_frame = heard.shape
    n_hop, by_tile = n_frame // 2, echo.reshape(n_mics, -1, WIDTH)
    _distort(played, start, peaks, weights, terms, shifted)
    for done in range(0, audio.shape[1], N_STRIDE):
        first = start + done
        for channel in range(len(played)):
            sound, n_sounding = terms[0, channel, n_hop : first + N_STRIDE], 0
            for i in range(len(sound)):
                n_sounding += sound[i] != 0
            for mic in range(n_mics if n_sounding else 0):
                _add_head(head[mic, channel], shifted[channel], first - n_hop, by_tile[mic, first // WIDTH :])
        before = after = np.float32(0)
        for mic in range(n_mics):
            new, kept, own = audio[mic, done:], heard[mic, first:], echo[mic, first:]
            for i in range(N_STRIDE):
                kept[i] = new[i]
                before += new[i] * new[i]
                after += (new[i] - own[i]) * (new[i] - own[i])
        share = np.float32(after <= most * before)
        for mic in range(n_mics):
            new, left, own = audio[mic, done:], out[mic, done:], echo[mic, first:]
            for i in range(N_STRIDE):
                left[i] = new[i] - share * own[i]


@kernel
def sum_products(filters: Floats, older: Floats, newer: Floats, first: int, stop: int, out: Complexes) -> None:
    """Partitioned convolution for two blocks, summed over the channels from ``first`` to ``stop``.

    Args:
        filters: (n_rows, n_played, N_BINS, 2, WIDTH). A single row serves for all.
        older, newer: Shaped like ``filters``: the input spectra of the frames that end with each of the two blocks.
        out: (n_rows, 2, N_BINS).
    """
    for row in range(len(out)):
        own, signal = min(row, len(filters) - 1), min(row, len(older) - 1)
        for k in range(N_BINS):
            early = late = make_complex(0, 0)
            for channel in range(first, stop):
                taps = load(filters, (own, channel, k))
                early += load(older, (signal, channel, k)) * taps
                late += load(newer, (signal, channel, k)) * taps
            out[row, 0, k] = complex(total(real(early)), total(imag(early)))
            out[row, 1, k] = complex(total(real(late)), total(imag(late)))


@kernel
def add_steps(
    volumes: Floats, gains: Complexes, errors: Complexes, in_lanes: Floats, work: Floats, squares: Floats,
    taps: Floats, spectra: Floats, head: Floats,
) -> None:  # fmt: skip
    """Scale the echo path by ``volumes``, and add the update ``gains`` times ``errors``. See ``Path.change``.

    Args:
        in_lanes: Scratch, (N_BINS, 2, WIDTH). ``work`` and ``squares`` are a ``Transformer``'s.
        taps: (n_mics, n_played, n_hop, WIDTH). Updated, and ``spectra`` and ``head`` are made from them.
    """
    samples, spectrum = work[0], work[1]
    # An update's taps from before the start of its partition wrap into its second hop, and belong one lane earlier.
    early = samples.reshape(-1)[N_PAIRS * WIDTH :]
    for channel in range(len(gains)):
        into_lanes(gains[channel], squares, in_lanes)
        for mic in range(len(errors)):
            for k in range(N_BINS):
                store(spectrum, (k,), load(in_lanes, (k,)) * make_complex(errors[mic, k].real, errors[mic, k].imag))
            backward(spectrum, samples)
            for n in range(N_PAIRS + 1):
                early[n * WIDTH] = 0
            for i in range(N_PAIRS * WIDTH):
                early[i] = early[i + 1]
            for n in range(N_PAIRS):
                after, before = (n >> 1, n & 1), ((N_PAIRS + n) >> 1, n & 1)
                tap = load(taps, (mic, channel, n)) * volumes[channel] + load(samples, after) + load(samples, before)
                store(taps, (mic, channel, n), tap)
                store(samples, after, tap)
                store(samples, before, spread(0))
                head[mic, channel, N_STRIDE + n] = taps[mic, channel, n, 0]
            forward(samples, spectra[mic, channel])


@kernel
def normal_equations(rows: Complexes, target: Complexes, weights: Floats, information: Floats, pull: Floats) -> None:
    """The least-squares normal equations for a real mix of (n_rows, n_bins) to fit ``target``, by bin ``weights``."""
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
        keep: The forgetting factor of the sums, per frame.
        sums: (n_lags, n_tiles, n_mics, 2, WIDTH), the correlations. Updated.
        totals: (n_lags, n_tiles, 2, WIDTH): the squared correlation expected by chance, and the correlation that a path
            of unit gain would give. Updated.
        out: (2, n_lags, n_tiles): the squared correlation over its chance level, and what a unit path would add.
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
    played: Complexes, noise: Floats, share: float, variances: Floats, left: Floats, gains: Complexes
) -> None:
    """One step of a Kalman filter in each bin, with a diagonal covariance that all microphones share.

    Args:
        played: (n_lags, n_bins).
        noise: (n_tiles, WIDTH), the power of all that is not echo.
        share: The fraction of the usual Kalman reduction of the variances that is applied.
        variances: (n_lags, n_tiles, WIDTH), the uncertainty of the echo path. Updated.
        left: Out, (n_tiles, WIDTH), the residual echo power that those variances predict.
        gains: Out, (n_lags, n_bins), the Kalman gains. The last bin is not written.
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
            size = variance / (load(left, (tile,)) + load(noise, (tile,)))
            store(variances, (lag, tile), variance - variance * (size * abs2(source) * share))
            store_interleaved(gains, (lag, tile * WIDTH), conj(source) * size)


@kernel
def add_process_noise(
    volumes: Floats, path: Floats, drift: float, uncertainties: Floats, square: Floats, variances: Floats
) -> None:
    """Scale ``variances`` (n_lags, n_tiles, WIDTH) by the squares of ``volumes`` (n_played,), and add process noise.

    The noise is ``drift`` times the power of ``path`` (n_played, N_BINS, 2, WIDTH), plus ``uncertainties`` (n_lags,
    n_tiles). ``square`` is scratch, (WIDTH, WIDTH).
    """
    for channel in range(len(path)):
        for tile in range(uncertainties.shape[1]):
            for i in range(WIDTH):
                store(square, (i,), abs2(load(path, (channel, tile * WIDTH + i))) * drift)
            transpose(square)
            for partition in range(WIDTH):
                lag = channel * WIDTH + partition
                kept = load(variances, (lag, tile)) * volumes[channel] * volumes[channel]
                store(variances, (lag, tile), kept + load(square, (partition,)) + uncertainties[lag, tile])
