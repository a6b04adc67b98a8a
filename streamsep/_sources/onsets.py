"""Which bins show where a talker is: those in which speech has just begun.

Echo tails and steady noise have spatial patterns too, and pass for extra talkers. Neither gets louder from one
frame to the next, so a weight on rising power leaves them out.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamsep._kernels.matrix import SILENCE
from streamsep._types import Floats

RISE = 1.5  # a bin counts from this many times its last frame's power
ABOVE_FLOOR = 6.0  # steady noise seldom gets this far above the least power of its band
FLOOR_FRAMES = 32  # 2 s: speech pauses within it, and a new fan is soon part of the floor
ABOVE_NOISE, NOISE_FRAMES = 20.0, 128  # a machine's strongest bins get further. In overlap, 8 s reach a far lower floor
FRAME_RISE = 1.8  # 2.5 dB: in steady noise the chosen bins' bands are barely louder than two frames before
LEAST_BINS = 8.0  # a frame with less weight says too little about its direction


class Onsets:
    """Weighs the bins of consecutive frames."""

    def __init__(self) -> None:
        self._last: Floats | None = None
        self._bands = np.zeros(0, np.float32)  # (n_tiles, NOISE_FRAMES), the last mean powers

    def weigh(self, power: Floats) -> tuple[Floats, Floats]:
        """From power (n_tiles, n_frames, WIDTH) to two weights of that shape: for onsets, and for decaying echoes."""
        bands = power.mean(axis=2)
        if self._last is None:
            self._last, self._bands = power[:, :1], np.repeat(bands[:, :1], NOISE_FRAMES, axis=1)
        before = np.concatenate([self._last, power[:, :-1]], axis=1)
        self._last = power[:, -1:]
        history = np.concatenate([self._bands, bands], axis=1)
        self._bands, earlier = history[:, -NOISE_FRAMES:], history[:, NOISE_FRAMES - 2 : -2]
        spans = sliding_window_view(history[:, 1:], NOISE_FRAMES, axis=1)
        floors = ABOVE_FLOOR * spans[..., -FLOOR_FRAMES:].min(axis=2, keepdims=True)
        threshold = np.maximum(floors, ABOVE_NOISE * spans.min(axis=2, keepdims=True))
        onsets = np.maximum(1 - np.maximum(RISE * before, threshold) / power, 0)
        per_band = onsets.sum(axis=2)
        mass = per_band.sum(axis=0)
        rise = np.sum(per_band * np.log(bands / (earlier + SILENCE)), axis=0)
        onsets[:, (mass < LEAST_BINS) | (rise < mass * np.log(FRAME_RISE))] = 0
        return onsets, ((power < before) & (power > floors)).astype(np.float32)
