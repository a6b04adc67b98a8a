"""Onset weighting: the bins in which a sound has just begun show best where its source is.

Echo tails and steady noise have spatial patterns too, and would pass for talkers. Neither gets louder from one frame to
the next, so a weight on rising power leaves them out.
"""

import math
from typing import NamedTuple

from streamsep._diarization.steady_noise import NoiseWhitener
from streamsep._kernels import hermitian, tiles
from streamsep._kernels.features import LEAST, LEAST_BEFORE, SMOOTHED, weigh_onsets
from streamsep._signal.stft import RATE
from streamsep._types import Floats

RECENT_S, RISE = 0.05, 2.5  # a bin's power is new as far as it exceeds RISE times its mean over the last RECENT_S
# Steady noise mostly stays under ABOVE_FLOOR times the minimum of its power, smoothed over SMOOTHING_S.
SMOOTHING_S, ABOVE_FLOOR = 0.2, 2.4
# The floor is the minimum over the last one or two such spans: speech pauses in them, a fan does not.
FLOOR_SPAN_S = 4.0


class Onsets(NamedTuple):
    """Each is (n_tiles, n_frames, WIDTH)."""

    new: Floats  # the share of each bin's power that has just arrived
    audible: Floats  # the share that is above the noise
    floor: Floats  # the least smoothed power of the last seconds (minimum statistics)
    power: Floats  # after whitening by the steady noise; the three above are found from it
    plain_power: Floats  # the mean over the microphones


class OnsetDetector:
    """Weighs the bins of consecutive frames that are ``hop`` samples apart."""

    def __init__(self, n_tiles: int, n_mics: int, hop: int) -> None:
        self._noise = NoiseWhitener(n_tiles, n_mics, hop)
        self._rates = (-math.expm1(-hop / RATE / RECENT_S), -math.expm1(-hop / RATE / SMOOTHING_S))
        self._span_frames, self._n_in_span = FLOOR_SPAN_S * RATE / hop, 0
        self._state: Floats | None = None

    def weigh(self, spectra: Floats) -> Onsets:
        """Weigh the bins of the next frames, given as tiled spectra."""
        power, plain_power = self._noise.power(spectra), hermitian.power(spectra)
        if self._state is None:
            self._state = tiles.zeros(4, len(power))
            # The first frame is partly padding, so the floor starts above it and comes down.
            self._state[:] = ABOVE_FLOOR * power[:, 0].mean(axis=1, keepdims=True)
        if self._n_in_span >= self._span_frames:
            self._state[LEAST_BEFORE], self._state[LEAST], self._n_in_span = (
                self._state[LEAST],
                self._state[SMOOTHED],
                0,
            )
        self._n_in_span += power.shape[1]
        out = tiles.empty(3, *power.shape[:2])
        weigh_onsets(power, self._rates, (RISE, ABOVE_FLOOR), self._state, out)
        new, audible, floor = out
        self._noise.learn(spectra, plain_power, power / floor)
        return Onsets(new, audible, floor, power, plain_power)
