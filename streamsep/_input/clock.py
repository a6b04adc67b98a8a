"""When samples were captured, judged from when they arrive.

PortAudio's time stamps are wrong or zero on several back ends, and a pipe has none.
"""

import math

# Long enough to hold one punctual block, short enough that a crystal 100 ppm off drifts by only 0.2 ms.
MEMORY_S = 1.0
PAUSE_S = 0.5  # longer than any recorder's period: after such a silence the past says nothing


class SampleClock:
    """Audio can arrive late but never early, so the most punctual recent block tells when sample 0 was."""

    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._origin_s = math.inf
        self._next_origin_s = math.inf  # from newer blocks only; it takes over, so that the estimate can also rise
        self._handover_s = self._last_s = -math.inf

    def observe(self, n_samples: int, arrived_s: float) -> float:
        """Note that everything before sample ``n_samples`` had arrived at this time. Gives the time of sample 0."""
        if arrived_s - self._last_s > PAUSE_S:
            self._origin_s = self._next_origin_s = math.inf
        self._last_s = arrived_s
        if arrived_s >= self._handover_s:
            self._origin_s, self._next_origin_s = self._next_origin_s, math.inf
            self._handover_s = arrived_s + MEMORY_S
        origin_s = arrived_s - n_samples / self._rate
        if origin_s < self._next_origin_s:
            self._next_origin_s = origin_s
            self._origin_s = min(self._origin_s, origin_s)
        return self._origin_s

    def time_of(self, sample: int) -> float:
        """Infinite until something has been observed."""
        return self._origin_s + sample / self._rate
