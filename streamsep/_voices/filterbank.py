"""Kaldi's log mel filterbank, without dither, which is what speaker embeddings are trained on.

It is computed in numpy, because the usual library holds the GIL for longer than a live block lasts.
"""

from functools import cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from streamsep._signal.stft import RATE
from streamsep._types import Floats

N_BANDS = 80
N_FRAME, HOP, N_FFT = 400, 160, 512
LOWEST_HZ = 20
PRE_EMPHASIS = 0.97


def log_mel(audio: Floats) -> Floats:
    """From (n_samples,) at 16 kHz to float32 (n_frames, N_BANDS)."""
    frames = sliding_window_view(audio, N_FRAME)[::HOP]
    frames = frames - frames.mean(axis=1, keepdims=True)
    frames -= PRE_EMPHASIS * np.hstack([frames[:, :1], frames[:, :-1]])
    povey_window = np.hanning(N_FRAME).astype(np.float32) ** 0.85
    powers = np.abs(scipy.fft.rfft(frames * povey_window, N_FFT)) ** 2
    return np.asarray(np.log(np.maximum(powers @ _triangles(), np.finfo(np.float32).eps)), np.float32)


@cache
def _triangles() -> Floats:
    """(n_bins, N_BANDS)."""
    mels = np.log1p(scipy.fft.rfftfreq(N_FFT, 1 / RATE) / 700)
    corners, spacing = np.linspace(np.log1p(LOWEST_HZ / 700), mels[-1], N_BANDS + 2, retstep=True)
    return np.asarray(np.maximum(1 - np.abs(mels[:, None] - corners[1:-1]) / spacing, 0), np.float32)
