"""From cross-spectra to cross-correlations, and from those to delays and directions.

Correlations are (n_groups, n_lags, WIDTH), with a pair of microphones in each lane and the negative lags last.
"""

import numpy as np

from streamsep._kernels import fourier
from streamsep._kernels.jit import kernel, step
from streamsep._kernels.lanes import WIDTH, above, load, maximum, spread, store
from streamsep._types import Complexes, Floats, Integers

_IMPLAUSIBLE = 0.3  # the say of a lag far beyond a pair's reach, which may have been misjudged; near ones have 1 more


@kernel
def correlate(cross_spectra: Floats, first_bin: int, roots: Complexes, order: Integers, out: Floats) -> None:
    """A correlation is 2 for each unit of weight that agrees on its lag."""
    squares = np.empty((2, WIDTH, WIDTH), np.float32)
    for group in range(len(out)):
        samples = out[group].reshape(-1, 2, WIDTH)
        fourier.invert(cross_spectra, group * WIDTH, first_bin, roots, order, squares, samples)


@kernel
def agree(curves: Floats, reaches: Floats, delays: Floats) -> float:
    """Each microphone's delay in lags, from the peak of each pair. Gives the pairs' mean correlation there.

    Args:
        reaches: (n_groups, WIDTH), the greatest lag that is plausible for each pair.
    """
    n_mics, n_lags = len(delays), curves.shape[1]
    peaks, between, ways = np.empty(reaches.shape, np.float32), np.zeros((n_mics, n_mics)), np.empty(n_mics)
    for group in range(len(curves)):
        scale, best, at = 1 / load(reaches, (group,)), spread(-1), spread(0)
        for i in range(n_lags):
            ratio = scale * min(i, n_lags - i)
            ratio *= ratio
            height = load(curves, (group, i)) * (_IMPLAUSIBLE + 1 / (1 + ratio * ratio))
            at, best = maximum(at, above(height, best) * i), maximum(height, best)
        store(peaks, (group,), at)
    pair = 0
    for first in range(n_mics):
        for second in range(first + 1, n_mics):
            peak = int(peaks[pair // WIDTH, pair % WIDTH])
            left, top, right = _at(curves, pair, peak - 1), _at(curves, pair, peak), _at(curves, pair, peak + 1)
            lag = peak - n_lags * (peak >= n_lags // 2) + 0.5 * (right - left) / (2 * top - left - right + 1e-20)
            between[first, second], between[second, first], pair = lag, -lag, pair + 1
    # A pair may peak on an echo. The median of the ways round by each third microphone outvotes it.
    for first in range(n_mics):
        delays[first] = 0
        for second in range(n_mics):
            for third in range(n_mics):
                way, i = between[first, third] + between[third, second], third
                while i and ways[i - 1] > way:
                    ways[i], i = ways[i - 1], i - 1
                ways[i] = way
            delays[first] += (ways[(n_mics - 1) // 2] + ways[n_mics // 2]) / (2 * n_mics)
    return _steered(curves, delays)


@kernel
def steer(curves: Floats, delays: Floats, out: Floats) -> None:
    """The pairs' mean correlation for each row of ``delays`` (n_rows, n_mics), in lags."""
    for row in range(len(delays)):
        out[row] = _steered(curves, delays[row])


@step
def _steered(curves: Floats, delays: Floats) -> float:
    power, pair = 0.0, 0
    for first in range(len(delays)):
        for second in range(first + 1, len(delays)):
            lag = delays[first] - delays[second]
            i = int(np.floor(lag))
            before, low, high = _at(curves, pair, i - 1), _at(curves, pair, i), _at(curves, pair, i + 1)
            x = lag - i  # cubic, or peaks would be drawn to whole lags, which lie 5 degrees apart on a small array
            power += low + x * (high - low) + x * (x - 1) / 4 * (before - low - high + _at(curves, pair, i + 2))
            pair += 1
    return power / pair


@step
def _at(curves: Floats, pair: int, lag: int) -> float:
    value: float = curves[pair // WIDTH, lag & (curves.shape[1] - 1), pair % WIDTH]
    return value
