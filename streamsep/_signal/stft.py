"""The short-time Fourier transform of a whole signal. Spectra are (n_frames, n_mics, n_bins) everywhere."""

from functools import cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from streamsep._types import Complexes, Floats

RATE = 16_000  # all analysis runs in the speech band, whatever the input's rate
N_FFT = 2048  # the paper's 128 ms, which holds a room's direct sound and early echoes
OVERLAP = 4


@cache
def hann(n_fft: int) -> Floats:
    return np.hanning(n_fft + 1)[:-1].astype(np.float32)


@cache
def synthesis_window(n_fft: int) -> Floats:
    """Makes ``OVERLAP`` frames that were cut with ``hann`` add up to the signal."""
    window = hann(n_fft)
    return np.asarray(window * (n_fft // OVERLAP) / np.sum(window**2))


def frames_of(audio: Floats, n_fft: int, hop: int) -> Complexes:
    """Spectra of every whole frame of ``audio`` (n_mics, n_samples), without padding."""
    frames = sliding_window_view(audio, n_fft, axis=1)[:, ::hop].transpose(1, 0, 2)
    spectra: Complexes = scipy.fft.rfft(np.multiply(frames, hann(n_fft), order="C"))
    return spectra


def stft(audio: Floats, n_fft: int = N_FFT) -> Complexes:
    """Spectra of ``audio`` (n_samples, n_mics), padded so that frame i is centred on sample (i - 1) * hop."""
    hop = n_fft // OVERLAP
    padded = np.pad(audio.T, ((0, 0), (n_fft - hop, n_fft - hop + -len(audio) % hop)))
    return frames_of(padded, n_fft, hop)


def istft(spectra: Complexes, n_samples: int) -> Floats:
    """The inverse of ``stft``: (n_samples, n_channels)."""
    n_frames, n_channels, n_bins = spectra.shape
    n_fft = 2 * (n_bins - 1)
    hop = n_fft // OVERLAP
    frames = scipy.fft.irfft(spectra) * synthesis_window(n_fft)
    hops = np.zeros((n_frames + OVERLAP - 1, n_channels, hop), frames.dtype)
    for part in range(OVERLAP):
        hops[part : part + n_frames] += frames[:, :, part * hop : (part + 1) * hop]
    return hops.transpose(0, 2, 1).reshape(-1, n_channels)[n_fft - hop : n_fft - hop + n_samples]
