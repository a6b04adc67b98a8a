"""The level of steady noise in each bin."""

import numpy as np

from streamsep._types import Floats

SMOOTHING = 0.25  # per frame
WARM_UP_FRAMES = 5  # the first frames are partly padding
SPAN_FRAMES, N_SPANS = 32, 4  # the least of the last 6 to 8 s: speech pauses within that, and a new fan does not
NEAR_FLOOR = 3.0  # steady noise stays within this many times its least smoothed power
STEADINESS_FRAMES = 100
# While people talk without pause the least power is only their echo, which the sound seldom comes down to. So the
# least power counts as noise by the share of the time that is spent near it.
TIME_NEAR_FLOOR, BELIEF = (0.3, 0.6), (0.02, 1.0)


class NoiseFloor:
    """Follows the least smoothed power of each bin (minimum statistics)."""

    def __init__(self) -> None:
        self._smoothed: Floats = np.zeros(1, np.float32)
        self._minima: list[Floats] = []  # since the start of each span
        self._time_near: Floats = np.zeros(1, np.float32)  # per tile
        self._n_frames = 0

    def follow(self, power: Floats) -> Floats:
        """The floor under each of some consecutive frames of power, (n_tiles, n_frames, WIDTH)."""
        floors = np.empty_like(power)
        for frame in range(power.shape[1]):
            floor = self._step(power[:, frame])
            floors[:, frame] = floor * np.interp(self._time_near, TIME_NEAR_FLOOR, BELIEF)[:, None]
        return floors

    def _step(self, power: Floats) -> Floats:
        self._smoothed = self._smoothed + SMOOTHING * (power - self._smoothed)
        if self._n_frames < WARM_UP_FRAMES:
            self._smoothed, self._minima = np.maximum(self._smoothed, power), []
        if not self._minima or self._n_frames % SPAN_FRAMES == 0:
            self._minima = [*self._minima[1 - N_SPANS :], self._smoothed.copy()]
        self._n_frames += 1
        for minimum in self._minima:
            np.minimum(minimum, self._smoothed, out=minimum)
        if self._n_frames > 2 * WARM_UP_FRAMES:  # before, even a word is near its own floor
            is_near = np.mean(self._smoothed < NEAR_FLOOR * self._minima[0], axis=1, dtype=np.float32)
            self._time_near = self._time_near + (is_near - self._time_near) / min(self._n_frames, STEADINESS_FRAMES)
        return self._minima[0]
