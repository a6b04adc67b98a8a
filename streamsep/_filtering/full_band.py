"""Giving the speakers the sound above the analysis band.

Speech up there is mostly hisses and bursts, which are also loud just below 8 kHz. So the reference microphone's high
band goes to each speaker by their momentary share of the power at the top of the analysis band.

The high band is what the reference loses on a trip to the analysis rate and back. That is exactly what the speakers
lack, the resamplers' slopes and aliases included, and it needs no input that the speakers did not need.
"""

import math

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
    """For rates above the analysis rate.

    Args:
        reach: Of the resamplers that the speakers have passed and will pass, in samples at the analysis rate.
    """

    def __init__(self, rate: int, reach: int) -> None:
        self._rate, self._n_ahead = rate, reach * rate // RATE
        self._down = Resampler(rate, RATE, 1, reach / RATE)
        self._n_read = self._n_made = 0
        self._constants = _high_pass(TOP_HZ / rate), 1 / (SMOOTHING_S * rate), 1 + 1 / (FLOOR_RISE_S * rate)
        self._states = np.zeros((1, N_STATES))
        self._noise = np.ones(2)  # the floor falls at once and rises slowly, so it starts high

    def change(self, rows: Integers) -> None:
        """``rows`` says where each speaker was before, or -1 for a new one. The last is the low band's."""
        self._states = tiles.take(self._states, rows, 0)

    def low_band(self, held: Backlog, reference: int, n_samples: int) -> Floats:
        """The reference's next (1, n_samples) at the analysis rate, to be resampled along with the speakers."""
        if not n_samples:
            return np.zeros((1, 0), np.float32)
        self._n_made += n_samples
        start, self._n_read = self._n_read, (self._n_made - 1) * self._rate // RATE + self._n_ahead + 1
        return self._down.process(held.read(reference, start, self._n_read)[None])

    def widen(self, streams: Floats, reference: Floats) -> Floats:
        """From the speakers and then the low band (n_speakers + 1, n_samples) to the speakers with their high band."""
        share_out(streams, reference, *self._constants, self._states, self._noise)
        return streams[:-1]


def _high_pass(cycles_per_sample: float) -> Floats:
    """(b0, a1, a2) of a second-order Butterworth filter, whose b1 is -2 * b0, and whose b2 is b0."""
    warped = math.tan(math.pi * cycles_per_sample)
    a0 = 1 + math.sqrt(2) * warped + warped**2
    return np.array([each / a0 for each in (1, 2 * (warped**2 - 1), 1 - math.sqrt(2) * warped + warped**2)])
