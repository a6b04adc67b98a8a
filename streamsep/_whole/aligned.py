"""A recording with all its channels on the reference's timeline."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from streamsep._channels.intake import cleaned
from streamsep._kernels.resampling import resample
from streamsep._types import Floats
from streamsep._whole.reader import Recording, View

REACH = 24  # the interpolating sinc's half-length in samples: accurate to 70 dB over nine tenths of the band
KAISER_BETA = 7.0
N_PHASES = 8192
N_BLOCK = 128  # samples per block, over which rounding the stride to a phase errs by under a hundredth of a sample


@dataclass(frozen=True)
class Clock:
    """The clock of some microphones, relative to the reference's.

    Attributes:
        offset_s: How much later they were started.
        drift_ppm: How many more samples they take in a million.
    """

    mics: tuple[int, ...]
    offset_s: float
    drift_ppm: float

    def faster(self, ppm: float, at_s: float) -> "Clock":
        """A clock that runs ``ppm`` faster than this one, and agrees with it at the time ``at_s``."""
        return replace(self, offset_s=self.offset_s + 1e-6 * ppm * at_s, drift_ppm=self.drift_ppm + ppm)


@cache
def _table() -> Floats:
    offsets = np.arange(1 - REACH, REACH + 1) - np.arange(N_PHASES)[:, None] / N_PHASES
    window = np.i0(KAISER_BETA * np.sqrt(1 - (offsets / REACH) ** 2)) / np.i0(KAISER_BETA)
    return np.asarray(np.sinc(offsets) * window, np.float32)


class Aligned(View):
    """Resamples channels onto the reference's clock. A channel is silent where its recorder did not run."""

    def __init__(self, recording: Recording, clocks: Sequence[Clock]) -> None:
        super().__init__(recording)
        self._clocks = clocks

    def read(self, start: int, stop: int) -> Floats:
        audio = self._padded(start, stop)
        for clock in self._clocks:
            audio[:, clock.mics] = self._resampled(clock, start, stop - start).T
        return audio

    def _resampled(self, clock: Clock, start: int, n_samples: int) -> Floats:
        rate_ratio = 1 + 1e-6 * clock.drift_ppm
        places = (start + np.arange(0, n_samples, N_BLOCK)) * rate_ratio - clock.offset_s * self.rate
        if not clock.drift_ppm:
            return self._padded(round(places[0]), round(places[0]) + n_samples)[:, clock.mics].T
        first = int(np.floor(places[0]))
        audio = cleaned(self._padded(first + 1 - REACH, int(places[-1]) + N_BLOCK + REACH + 3)[:, clock.mics])[0]
        blocks = np.empty((len(places), len(audio), N_BLOCK), np.float32)
        for position, block in zip(np.round((places - first) * N_PHASES).astype(int).tolist(), blocks, strict=True):
            resample(audio, _table(), position, round(rate_ratio * N_PHASES), block)
        return blocks.transpose(1, 0, 2).reshape(len(audio), -1)[:, :n_samples]
