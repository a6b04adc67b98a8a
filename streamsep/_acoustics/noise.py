"""The level of steady noise in each bin."""

import numpy as np

from streamsep._types import Floats

SMOOTHING = 0.25  # per frame
WARM_UP_FRAMES = 5  # the first frames are partly padding
SPAN_FRAMES, N_SPANS = 32, 4  # the least of the last 6 to 8 s: speech pauses within that, and a new fan does not
NEAR_FLOOR = 2.0  # a band of steady noise stays within this many times its least smoothed power
STEADINESS_FRAMES = 100
# While people talk without pause the least power is only their echo, which the sound seldom comes down to. So the
# least power counts as noise by the share of the time that its band spends near it.
TIME_NEAR_FLOOR, BELIEF = (0.15, 0.4), (0.02, 1.0)


class _Minimum:
    """The least smoothed value of the last few seconds (minimum statistics)."""

    def __init__(self) -> None:
        self.smoothed: Floats = np.zeros(1, np.float32)
        self._minima: list[Floats] = []  # since the start of each span

    def update(self, values: Floats, n_before: int) -> Floats:
        self.smoothed = self.smoothed + SMOOTHING * (values - self.smoothed)
        if n_before < WARM_UP_FRAMES:
            self.smoothed, self._minima = np.maximum(self.smoothed, values), []
        if not self._minima or n_before % SPAN_FRAMES == 0:
            self._minima = [*self._minima[1 - N_SPANS :], self.smoothed.copy()]
        for minimum in self._minima:
            np.minimum(minimum, self.smoothed, out=minimum)
        return self._minima[0]


class NoiseFloor:
    def __init__(self) -> None:
        self._bins, self._bands = _Minimum(), _Minimum()
        self._time_near: Floats = np.zeros(1, np.float32)  # per tile
        self._n_frames = 0

    def follow(self, power: Floats) -> Floats:
        """The floor under each of some consecutive frames of power, (n_tiles, n_frames, WIDTH)."""
        floors, bands = np.empty_like(power), power.mean(axis=2)
        for frame in range(power.shape[1]):
            floor = self._bins.update(power[:, frame], self._n_frames)
            band_floor = self._bands.update(bands[:, frame], self._n_frames)
            self._n_frames += 1
            if self._n_frames > 2 * WARM_UP_FRAMES:  # before, even a word is near its own floor
                is_near = self._bands.smoothed < NEAR_FLOOR * band_floor
                self._time_near = self._time_near + (is_near - self._time_near) / min(self._n_frames, STEADINESS_FRAMES)
            floors[:, frame] = floor * np.interp(self._time_near, TIME_NEAR_FLOOR, BELIEF)[:, None]
        return floors
