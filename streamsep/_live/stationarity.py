"""Whether a room has sounded the same for so long that there is nothing left to learn of it."""

import math

import numpy as np

from streamsep._signal.stft import RATE
from streamsep._types import Floats

STATIONARY_S = 13.0  # the noise's level and spatial covariance are known by then, and the last words are settled
SMOOTHING_S = 1.0  # steady noise varies by much less than CHANGE over so long
CHANGE = 1.5  # of the power, up or down


class StationarityGate:
    """Follows one microphone's power. High notes are lifted first, since rumble wavers and would hide a new hiss."""

    def __init__(self) -> None:
        self._power = self._power_at_reset = self._for_s = 0.0

    @property
    def is_stationary(self) -> bool:
        return self._for_s > STATIONARY_S

    def listen(self, samples: Floats) -> None:
        steps, duration_s = np.diff(samples), len(samples) / RATE
        self._power += (float(steps @ steps) / len(samples) - self._power) * -math.expm1(-duration_s / SMOOTHING_S)
        self._for_s += duration_s
        if not self._power_at_reset / CHANGE <= self._power <= self._power_at_reset * CHANGE:
            self.reset()

    def reset(self) -> None:
        """Something has happened, whether or not it shows in the power."""
        self._power_at_reset, self._for_s = self._power, 0.0
