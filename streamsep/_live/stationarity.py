"""Whether a room has sounded the same for so long that there is nothing left to learn of it."""

import math

import numpy as np

from streamsep._signal.stft import RATE
from streamsep._types import Floats

STATIONARY_S = 13.0  # the noise's level and spatial covariance are known by then, and the last words are settled
SMOOTHING_S = 1.0  # the power's time constant: smoothed over this long, steady noise varies by much less than CHANGE
CHANGE = 1.5  # the factor on the power, up or down, that ends a stationary stretch


class StationarityGate:
    """Follows one microphone's power after pre-emphasis, since rumble fluctuates and would hide a new hiss."""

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
        """Restart the stationary stretch. Callers use this for changes that need not show in the power."""
        self._power_at_reset, self._for_s = self._power, 0.0
