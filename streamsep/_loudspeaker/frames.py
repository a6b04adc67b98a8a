"""The echo canceller's STFT frames, which are two hops long and overlap by half."""

import numpy as np

from streamsep._channels.intake import N_HOP
from streamsep._kernels.lanes import WIDTH
from streamsep._types import Complexes, Floats

N_FRAME = 2 * N_HOP
N_BINS = N_HOP + 1
N_TILES = N_HOP // WIDTH
N_PARTITIONS = WIDTH  # filter partitions of one hop each, enough for 200 ms of lag and 300 ms of reverberation
WINDOW = np.sin(np.pi * (np.arange(N_FRAME) + 0.5) / N_FRAME).astype(np.float32)  # a Hann window learns more slowly
NO_WINDOW = np.ones(N_FRAME, np.float32)
EMPHASIS = 0.9  # pre-emphasis flattens speech, whose low frequencies would otherwise leak into every bin


def powers_of(spectra: Complexes) -> Floats:
    """(n_channels, N_BINS) to the sum of their powers, (N_BINS,)."""
    parts = spectra.view(np.float32)
    squares: Floats = np.einsum("ck,ck->k", parts, parts)
    return squares[::2] + squares[1::2]
