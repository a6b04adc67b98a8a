"""Long filters with a short delay: uniformly partitioned convolution.

Spectra are taken at frequencies half a bin up. Overlap-save works there just as well, and a real block then has
exactly ``N_BLOCK`` complex bins, which fill whole tiles.
"""

from functools import cache

import numpy as np

from streamsep._filtering.plan import N_BLOCK, N_TAPS
from streamsep._kernels import tiles
from streamsep._kernels.convolution import N_FADE, ConvolverState
from streamsep._kernels.lanes import WIDTH
from streamsep._types import Floats

_N_TILES = N_BLOCK // WIDTH
_N_PARTITIONS = N_TAPS // N_BLOCK
# Blocks for which the past input's contribution is computed in one pass over the filters. This number about minimises
# the reads from memory, and filters change no more often.
_N_FORESEEN = 8


@cache
def _tables() -> tuple[Floats, Floats, Floats]:
    """The DFT tables ``forward``, ``later`` and ``backward`` of ``ConvolverState``."""
    turns = np.exp(-1j * np.pi * np.outer(np.arange(2 * N_BLOCK), np.arange(N_BLOCK) + 0.5) / N_BLOCK)
    parts = np.stack([turns.real, turns.imag], axis=1)
    backward = parts[N_BLOCK:].T.reshape(_N_TILES, WIDTH, 2, N_BLOCK) / N_BLOCK
    return tiles.tile(parts[:N_BLOCK]), tiles.tile(parts[N_BLOCK]), tiles.tile(backward)


def partition(taps: Floats) -> Floats:
    """Taps (n_outputs, n_mics, at most N_TAPS) as the spectra that ``Convolver`` takes."""
    n_outputs, n_mics, n_taps = taps.shape
    blocks = np.pad(taps, ((0, 0), (0, 0), (0, N_TAPS - n_taps))).reshape(-1, N_BLOCK)
    spectra = blocks @ _tables()[0].reshape(_N_TILES, N_BLOCK, 2 * WIDTH)
    filters = tiles.zeros(n_outputs, _N_TILES, _N_PARTITIONS, n_mics, 2)
    filters[:] = spectra.reshape(_N_TILES, n_outputs, n_mics, _N_PARTITIONS, 2, WIDTH).transpose(1, 0, 3, 2, 4, 5)
    return filters


class Convolver(ConvolverState):
    """What ``convolve`` needs to filter all microphones into one output per class."""

    def __init__(self, n_mics: int) -> None:
        self.forward, self.later, self.backward = _tables()
        self.history, self.newest = tiles.zeros(_N_TILES, _N_PARTITIONS, n_mics, 2), tiles.zeros(_N_TILES, n_mics, 2)
        self.samples = np.zeros(N_BLOCK, np.float32)
        self.change(tiles.zeros(0, _N_TILES, _N_PARTITIONS, n_mics, 2), None)

    def change(self, filters: Floats, old: Floats | None) -> None:
        """Fade to ``filters`` from ``old``, which has the same shape. With ``None``, switch at once."""
        self.filters = filters
        self.old_filters, self.n_faded = (filters, N_FADE) if old is None else (old, 0)
        self.foreseen, self.old_foreseen = tiles.zeros(2, _N_FORESEEN, len(filters), _N_TILES, 2)
        self.foreseen_at = -_N_FORESEEN
        self.new, self.old = tiles.zeros(2, len(filters), _N_TILES)
