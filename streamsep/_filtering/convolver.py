"""Long filters with a short delay: uniformly partitioned convolution.

Spectra are taken at frequencies half a bin up. Overlap-save works there just as well, and a real block then has
exactly ``N_BLOCK`` complex bins, which fill whole tiles.
"""

from functools import cache

import numpy as np

from streamsep._filtering.plan import N_BLOCK, N_TAPS
from streamsep._kernels import tiles
from streamsep._kernels.convolution import convolve_blocks
from streamsep._kernels.lanes import WIDTH
from streamsep._types import Floats

N_FADE = 8 * N_BLOCK  # 32 ms: slow enough that a change of filters makes no click
_N_TILES = N_BLOCK // WIDTH
_N_PARTITIONS = N_TAPS // N_BLOCK


@cache
def _tables() -> tuple[Floats, Floats]:
    turns = np.exp(-1j * np.pi * np.outer(np.arange(2 * N_BLOCK), np.arange(N_BLOCK) + 0.5) / N_BLOCK)
    forward = tiles.tile(np.stack([turns.real, turns.imag], axis=1))
    by_part = forward[:, N_BLOCK:].transpose(0, 2, 3, 1).reshape(2 * N_BLOCK, N_BLOCK)
    return forward, tiles.tile(by_part / N_BLOCK)


def partition(taps: Floats) -> Floats:
    """Taps (n_outputs, n_mics, at most N_TAPS) as the spectra that ``Convolver`` takes."""
    n_outputs, n_mics, n_taps = taps.shape
    blocks = np.pad(taps, ((0, 0), (0, 0), (0, N_TAPS - n_taps))).reshape(-1, N_BLOCK)
    spectra = blocks @ _tables()[0][:, :N_BLOCK].reshape(_N_TILES, N_BLOCK, 2 * WIDTH)
    filters = tiles.zeros(n_outputs, _N_TILES, _N_PARTITIONS, n_mics, 2)
    filters[:] = spectra.reshape(_N_TILES, n_outputs, n_mics, _N_PARTITIONS, 2, WIDTH).transpose(1, 0, 3, 2, 4, 5)
    return filters


class Convolver:
    """Filters all microphones into one output per speaker."""

    def __init__(self, n_mics: int) -> None:
        self.filters = partition(np.zeros((0, n_mics, N_TAPS), np.float32))
        self._both = self.filters  # the new filters, then the old, while one fades into the other
        self._n_faded = N_FADE
        self._history = tiles.zeros(_N_TILES, _N_PARTITIONS, n_mics, 2)
        self._spectrum = tiles.zeros(_N_TILES, 2)
        self._last = np.zeros((n_mics, N_BLOCK), np.float32)
        self._n_done = 0

    @property
    def is_fading(self) -> bool:
        return self._n_faded < N_FADE

    def change(self, filters: Floats, old: Floats | None) -> None:
        """Fade to ``filters`` from ``old``, which has the same shape. With ``None``, switch at once."""
        self.filters, self._n_faded = filters, N_FADE
        if old is not None:
            self._both = tiles.zeros(2 * len(filters), *filters.shape[1:-1])
            self._both[: len(filters)], self._both[len(filters) :] = filters, old
            self._n_faded = 0

    def process(self, audio: Floats) -> Floats:
        """Whole blocks (n_mics, n_samples) to (n_outputs, n_samples)."""
        n_samples = audio.shape[1]
        filters = self._both if self.is_fading else self.filters
        out = np.empty((len(filters), n_samples // WIDTH, WIDTH), np.float32)
        padded = np.concatenate((self._last, audio), axis=1)
        convolve_blocks(padded, filters, *_tables(), self._history, self._n_done, self._spectrum, out)
        self._last = padded[:, -N_BLOCK:]
        self._n_done += n_samples // N_BLOCK
        out = out.reshape(len(filters), n_samples)
        if not self.is_fading:
            return out
        new, old = out[: len(self.filters)], out[len(self.filters) :]
        left = np.maximum(1 - np.arange(self._n_faded, self._n_faded + n_samples, dtype=np.float32) / N_FADE, 0)
        self._n_faded += n_samples
        faded: Floats = new + (old - new) * left
        return faded
