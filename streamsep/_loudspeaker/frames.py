"""The frames in which the echo is studied: two hops long, one for each hop."""

import numpy as np
from scipy import fft

from streamsep._channels.intake import N_HOP
from streamsep._kernels.lanes import WIDTH
from streamsep._kernels.loudspeaker import emphasise
from streamsep._types import Complexes, Floats

N_FRAME = 2 * N_HOP
N_BINS = N_HOP + 1
N_TILES = N_HOP // WIDTH
N_PARTITIONS = 16  # of one hop: 200 ms of lag, and 300 ms in which a room's echo dies away
WINDOW = np.sin(np.pi * (np.arange(N_FRAME) + 0.5) / N_FRAME).astype(np.float32)  # a Hann window learns more slowly
EMPHASIS = 0.9  # flattens speech, whose low notes would otherwise leak through the window into every bin


def spectra_of(frames: Floats) -> Complexes:
    """(..., N_FRAME) to (..., N_BINS), with the highs emphasised."""
    flat = np.empty(frames.shape, np.float32)
    emphasise(frames.reshape(-1, N_FRAME), EMPHASIS, WINDOW, flat.reshape(-1, N_FRAME))
    spectra: Complexes = fft.rfft(flat)
    return spectra


def powers_of(spectra: Complexes) -> Floats:
    """(n_channels, N_BINS) to the sum of their powers, (N_BINS,)."""
    powers: Floats = np.square(np.abs(spectra)).sum(axis=0)
    return powers


def push(history: Complexes, newest: Complexes) -> None:
    """Make ``newest`` (..., N_BINS) the first of ``history`` (..., n_kept, N_BINS)."""
    history[..., 1:, :] = history[..., :-1, :]
    history[..., 0, :] = newest
