"""Streaming resampling whose delay is short and known. General-purpose resamplers hold back tens of milliseconds."""

import math

import numpy as np

from streamsep._kernels.resampling import ResamplerState, n_completed, resample_all
from streamsep._types import Floats

KAISER_BETA = 5.7  # 60 dB of rejection
N_BITE = 400  # input samples per pass: a whole block at the usual rates, and few enough for the L1 cache


class Resampler(ResamplerState):
    """A windowed sinc. Output sample i is the input at time ``(i - delay) / to_rate``.

    Args:
        reach_s: The filter's half-length. Output waits for that much input, unless ``delay`` covers it.
    """

    def __init__(self, from_rate: int, to_rate: int, n_channels: int, reach_s: float, delay: int = 0) -> None:
        common = math.gcd(from_rate, to_rate)
        n_phases, self.stride = to_rate // common, from_rate // common
        reach = math.floor(reach_s * from_rate + 1e-9)
        offsets = np.arange(1 - reach, reach + 1) - np.arange(n_phases)[:, None] / n_phases
        window = np.i0(KAISER_BETA * np.sqrt(np.maximum(1 - (offsets / reach) ** 2, 0)))
        table = np.sinc(offsets * min(1, to_rate / from_rate)) * window
        self.table = (table / table.sum(axis=1, keepdims=True)).astype(np.float32)
        self.n_held = reach - 1 + math.ceil(delay * from_rate / to_rate)
        self.held = np.zeros((n_channels, self.n_held + 2 * reach + N_BITE), np.float32)
        self.position = (self.n_held - reach + 1) * n_phases - delay * self.stride

    def process(self, audio: Floats) -> Floats:
        """Take (n_channels, n_samples), and return all the output samples that can now be computed."""
        if len(audio) != len(self.held):
            raise ValueError(f"expected {len(self.held)} channels, not {len(audio)}")
        audio = np.require(audio, np.float32, ["C", "W"])
        out = np.empty((len(audio), n_completed(self, audio.shape[1])), np.float32)
        resample_all(self, audio, out)
        return out
