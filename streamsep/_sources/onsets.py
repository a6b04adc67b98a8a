"""Which bins show where a talker is: those in which speech has just begun.

Echo tails and steady noise have spatial patterns too, and pass for extra talkers. Neither gets louder from one
frame to the next, so a weight on rising power leaves them out.
"""

import numpy as np

from streamsep._kernels.hermitian import SILENCE
from streamsep._types import Floats

RISE = 1.5  # a bin counts from this many times its last frame's power
ABOVE_FLOOR = 6.0  # steady noise seldom gets this far above the least power of its band
FLOOR_FRAMES = 32  # 2 s: speech pauses within it, and a new fan is soon part of the floor
FRAME_RISE = 1.8  # 2.5 dB: in steady noise the chosen bins' bands are barely louder than two frames before
LEAST_BINS = 8.0  # a frame with less weight says too little about its direction


class Onsets:
    """Weighs the bins of consecutive frames."""

    def __init__(self) -> None:
        self._last: Floats | None = None
        self._bands = np.zeros(0, np.float32)  # (n_tiles, FLOOR_FRAMES), a ring of mean powers
        self._n_frames = 0

    def weigh(self, power: Floats) -> tuple[Floats, Floats]:
        """From power (n_tiles, n_frames, WIDTH) to two weights of that shape: for onsets, and for decaying echoes."""
        bands = power.mean(axis=2)
        if self._last is None:
            self._last, self._bands = power[:, :1], np.repeat(bands[:, :1], FLOOR_FRAMES, axis=1)
        before = np.concatenate([self._last, power[:, :-1]], axis=1)
        self._last = power[:, -1:]
        floors, earlier = np.empty_like(bands), np.empty_like(bands)
        for frame in range(bands.shape[1]):
            earlier[:, frame] = self._bands[:, (self._n_frames - 2) % FLOOR_FRAMES]
            self._bands[:, self._n_frames % FLOOR_FRAMES] = bands[:, frame]
            floors[:, frame] = self._bands.min(axis=1)
            self._n_frames += 1

        threshold = ABOVE_FLOOR * floors[:, :, None]
        onsets = np.maximum(1 - np.maximum(RISE * before, threshold) / power, 0)
        per_band = onsets.sum(axis=2)
        mass = per_band.sum(axis=0)
        rise = np.sum(per_band * np.log(bands / (earlier + SILENCE)), axis=0)
        onsets[:, (mass < LEAST_BINS) | (rise < mass * np.log(FRAME_RISE))] = 0
        return onsets, ((power < before) & (power > threshold)).astype(np.float32)
