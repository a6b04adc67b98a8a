"""The level of steady noise in each bin."""

import numpy as np

from streamsep._types import Floats

SMOOTHING = 0.25  # per frame
SPAN_FRAMES, N_SPANS = 32, 4  # the least of the last 6 to 8 s: speech pauses within that, and a new fan does not


class NoiseFloor:
    """Follows the least smoothed power of each bin (minimum statistics)."""

    def __init__(self) -> None:
        self._smoothed: Floats | None = None
        self._minima: list[Floats] = []  # of the last spans
        self._n_frames = 0

    def follow(self, power: Floats) -> Floats:
        """The floor under each of some consecutive frames of power, (n_tiles, n_frames, WIDTH)."""
        floors = np.empty_like(power)
        for frame in range(power.shape[1]):
            latest = power[:, frame]
            self._smoothed = latest.copy() if self._smoothed is None else self._smoothed + SMOOTHING * (latest - self._smoothed)
            if self._n_frames % SPAN_FRAMES == 0:
                self._minima = [*self._minima[1 - N_SPANS :], self._smoothed.copy()]
            self._n_frames += 1
            for minimum in self._minima:
                np.minimum(minimum, self._smoothed, out=minimum)
            floors[:, frame] = self._minima[0]
        return floors
