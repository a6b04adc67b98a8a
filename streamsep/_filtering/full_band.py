"""Giving the speakers the sound above the analysis band.

Speech up there is mostly fricatives and plosives, which are also loud just below 8 kHz. So the reference microphone's
high band goes to each speaker by their momentary share of the power at the top of the analysis band.

The high band is what the reference loses on a trip to the analysis rate and back. That is exactly what the speakers
lack, the resamplers' slopes and aliases included, and it needs no input that the speakers did not need.
"""

import math

import numpy as np

from streamsep._kernels import tiles
from streamsep._kernels.sharing import N_STATES
from streamsep._kernels.streams import FullBandState
from streamsep._signal.resampler import Resampler
from streamsep._signal.stft import RATE
from streamsep._types import Floats, Integers

TOP_HZ = 6500  # shares are measured above this; from 4 kHz, vowels claim another's fricatives, costing 1 dB in overlap
SMOOTHING_S = 0.002  # the powers' time constant, short enough to follow a plosive; 12 ms loses 0.8 dB
FLOOR_RISE_S = 0.5  # the time in which the noise floor can grow by a factor of e: too slow to follow a fricative


class FullBand(FullBandState):
    """For rates above the analysis rate. Either all speakers share one microphone's high band, or each has their own.

    Args:
        reach: The half-length of the speakers' resamplers, down and up, in samples at the analysis rate.
        n_most: The most samples that are made in one call, including that reach, at the input's rate.
    """

    def __init__(self, rate: int, reach: int, n_most: int) -> None:
        self.rate, self.analysis_rate, self.n_ahead = rate, RATE, reach * rate // RATE
        self.down = Resampler(rate, RATE, 1, reach / RATE)
        self.high_pass = _high_pass(TOP_HZ / rate)
        self.smoothing, self.rise = 1 / (SMOOTHING_S * rate), 1 + 1 / (FLOOR_RISE_S * rate)
        self.states = np.zeros((1, N_STATES))
        self.noise = np.ones((1, 2))  # the floor falls at once and rises slowly, so it starts high
        self.heard = np.zeros((1, n_most), np.float32)

    def change(self, rows: Integers, bands: Integers) -> None:
        """Rearrange by old indices, -1 if new: ``rows`` for speakers then low bands, ``bands`` for low bands."""
        self.states = tiles.take(self.states, rows, 0)
        self.down.held = tiles.take(self.down.held, bands, 0)
        self.noise = tiles.take(self.noise, bands, 0) + (bands < 0)[:, None]
        self.heard = tiles.take(self.heard, bands, 0)


def _high_pass(cycles_per_sample: float) -> Floats:
    """(b0, a1, a2) of a second-order Butterworth filter, whose b1 is -2 * b0, and whose b2 is b0."""
    warped = math.tan(math.pi * cycles_per_sample)
    a0 = 1 + math.sqrt(2) * warped + warped**2
    return np.array([each / a0 for each in (1, 2 * (warped**2 - 1), 1 - math.sqrt(2) * warped + warped**2)])
