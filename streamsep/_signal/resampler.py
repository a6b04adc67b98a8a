"""Streaming resampling whose delay is short and known. General-purpose resamplers hold back tens of milliseconds."""

import math

import numpy as np

from streamsep._kernels.convolution import resample
from streamsep._types import Floats

KAISER_BETA = 5.7  # 60 dB of rejection


class Resampler:
    """A windowed sinc. Output sample i is the input at time ``(i - delay) / to_rate``.

    Args:
        reach_s: How far the filter sees each way. Output waits for that much input, unless ``delay`` covers it.
    """

    def __init__(self, from_rate: int, to_rate: int, n_channels: int, reach_s: float, delay: int = 0) -> None:
        common = math.gcd(from_rate, to_rate)
        self._n_phases, self._stride = to_rate // common, from_rate // common
        reach = math.floor(reach_s * from_rate + 1e-9)
        offsets = np.arange(1 - reach, reach + 1) - np.arange(self._n_phases)[:, None] / self._n_phases
        window = np.i0(KAISER_BETA * np.sqrt(np.maximum(1 - (offsets / reach) ** 2, 0)))
        table = np.sinc(offsets * min(1, to_rate / from_rate)) * window
        self._table = (table / table.sum(axis=1, keepdims=True)).astype(np.float32)
        n_before = reach - 1 + math.ceil(delay * from_rate / to_rate)
        self.held = np.zeros((n_channels, n_before), np.float32)  # the input that later outputs still need
        self._position = (n_before - reach + 1) * self._n_phases - delay * self._stride

    def process(self, audio: Floats) -> Floats:
        """(n_channels, n_samples) to all the output that it completes."""
        audio = np.concatenate((self.held, audio), axis=1)
        last_position = (audio.shape[1] - self._table.shape[1] + 1) * self._n_phases - 1
        out = np.empty((len(audio), max((last_position - self._position) // self._stride + 1, 0)), np.float32)
        resample(np.ascontiguousarray(audio), self._table, self._position, self._stride, out)
        n_used, self._position = divmod(self._position + out.shape[1] * self._stride, self._n_phases)
        self.held = audio[:, n_used:]
        return out
