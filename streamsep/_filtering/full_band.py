"""Giving the speakers the sound above the analysis band.

Speech up there is mostly hisses and bursts, which are also loud just below 8 kHz. So the reference microphone's high
band goes to each speaker by their momentary share of the power at the top of the analysis band.

The high band is what the reference loses on a trip to the analysis rate and back. That is exactly what the speakers
lack, the resamplers' slopes and aliases included, and it needs no input that the speakers did not need.
"""

import math
from collections.abc import Sequence

import numpy as np

from streamsep._kernels import tiles
from streamsep._kernels.sharing import N_STATES, share_out
from streamsep._signal.backlog import Backlog
from streamsep._signal.resampler import Resampler
from streamsep._signal.stft import RATE
from streamsep._types import Floats, Integers

TOP_HZ = 6500  # from 4 kHz, one talker's vowels claim another's hisses, which costs 1 dB in overlap
SMOOTHING_S = 0.002  # follows a burst; 12 ms loses 0.8 dB
FLOOR_RISE_S = 0.5  # for the noise floor to grow by a factor of e: too slow for a hiss to pass for noise


class FullBand:
    """For rates above the analysis rate. Either all speakers share one microphone's high band, or each has their own.

    Args:
        reach: Of the resamplers that the speakers have passed and will pass, in samples at the analysis rate.
    """

    def __init__(self, rate: int, reach: int) -> None:
        self._rate, self._n_ahead = rate, reach * rate // RATE
        self._down = Resampler(rate, RATE, 1, reach / RATE)
        self._n_read = self._n_made = 0
        self._constants = _high_pass(TOP_HZ / rate), 1 / (SMOOTHING_S * rate), 1 + 1 / (FLOOR_RISE_S * rate)
        self._states = np.zeros((1, N_STATES))
        self._noise = np.ones((1, 2))  # the floor falls at once and rises slowly, so it starts high

    def change(self, rows: Integers, bands: Integers) -> None:
        """Say where each was before, or -1 for a new one: the rows that ``widen`` takes, and the low bands alone."""
        self._states = tiles.take(self._states, rows, 0)
        self._down.held = tiles.take(self._down.held, bands, 0)
        self._noise = tiles.take(self._noise, bands, 0) + (bands < 0)[:, None]

    def low_band(self, held: Backlog, mics: Sequence[int], n_samples: int) -> Floats:
        """The next (len(mics), n_samples) at the analysis rate, to be resampled along with the speakers."""
        if not n_samples:
            return np.zeros((len(mics), 0), np.float32)
        self._n_made += n_samples
        start, self._n_read = self._n_read, (self._n_made - 1) * self._rate // RATE + self._n_ahead + 1
        return self._down.process(np.array([held.read(mic, start, self._n_read) for mic in mics]))

    def widen(self, streams: Floats, mics: Floats) -> Floats:
        """From the speakers and then the low bands of ``mics`` to the speakers with their high band."""
        mics = np.atleast_2d(mics)
        if len(mics) == 1:
            share_out(streams, mics[0], *self._constants, self._states, self._noise[0])
            return streams[:-1]
        for k, mic in enumerate(mics):
            pair, states = streams[k :: len(mics)].copy(), self._states[k :: len(mics)].copy()
            share_out(pair, mic, *self._constants, states, self._noise[k])
            streams[k], self._states[k :: len(mics)] = pair[0], states
        return streams[: len(mics)]


def _high_pass(cycles_per_sample: float) -> Floats:
    """(b0, a1, a2) of a second-order Butterworth filter, whose b1 is -2 * b0, and whose b2 is b0."""
    warped = math.tan(math.pi * cycles_per_sample)
    a0 = 1 + math.sqrt(2) * warped + warped**2
    return np.array([each / a0 for each in (1, 2 * (warped**2 - 1), 1 - math.sqrt(2) * warped + warped**2)])
