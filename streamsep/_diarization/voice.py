"""What a frame sounds like, wherever it comes from: cepstra, pitch, and the fine structure of its spectrum."""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from streamsep._diarization.layout import N_RIPPLE_SUBBANDS, N_SUBBANDS, RIPPLE_BINS, SUBBAND_HZ
from streamsep._types import Floats

N_MELS, N_CEPSTRA, N_PITCHES = 40, 19, 24
PITCHES_HZ = np.geomspace(70, 420, 4 * N_PITCHES)
PITCH_BINS = 200  # pitch is sought up to 1.7 kHz only: within 128 ms, intonation smears the higher harmonics
RIPPLE_SPAN = 31  # bins in the ripple's local mean: about the distance between two harmonics of a high voice

_HERTZ = SUBBAND_HZ * (1 + np.arange(N_SUBBANDS * RIPPLE_BINS) / RIPPLE_BINS)


class Timbre(NamedTuple):
    cepstra: Floats  # (n_frames, N_CEPSTRA), without the level
    pitches: Floats  # (n_frames, N_PITCHES), a bump at the likeliest pitch
    harmonicity: Floats  # (n_frames,), how well the harmonics of that pitch explain the ripple
    ripple: Floats  # (n_frames, N_RIPPLE_SUBBANDS * RIPPLE_BINS), the log power less its local mean


def timbre_of(power: Floats, floor: Floats) -> Timbre:
    """Compute the timbre from long frames' power and noise floor, both (n_frames, N_SUBBANDS * RIPPLE_BINS)."""
    heard, noise = power @ _mel_bands(), floor @ _mel_bands()
    cepstra = scipy.fft.dct(np.log(np.maximum(heard - 2 * noise, 0.2 * heard)), norm="ortho")[:, 1 : N_CEPSTRA + 1]
    ripple = np.log(power[:, : N_RIPPLE_SUBBANDS * RIPPLE_BINS])
    ripple -= uniform_filter1d(ripple, RIPPLE_SPAN, axis=1)
    salience = ripple[:, :PITCH_BINS] @ _combs()
    steps = np.arange(N_PITCHES, dtype=np.float32) + 0.5 - salience.argmax(axis=1, keepdims=True).astype(np.float32) / 4
    return Timbre(cepstra, np.exp(-np.minimum(steps**2, 30)), salience.max(axis=1), ripple)


@cache
def _mel_bands() -> Floats:
    mels = np.log1p(_HERTZ / 700)
    edges = np.linspace(mels[0], mels[-1], N_MELS + 2)
    bands = np.stack([np.interp(mels, edges[i : i + 3], [0, 1, 0]) for i in range(N_MELS)], axis=1)
    return np.asarray(bands / bands.sum(axis=0), np.float32)


@cache
def _combs() -> Floats:
    """(PITCH_BINS, len(PITCHES_HZ)), with a tooth at each harmonic. Low ones count more, as they are the sharpest."""
    hertz = _HERTZ[:PITCH_BINS, None]
    taper = np.linspace(1.5, 0.5, PITCH_BINS)[:, None] / PITCH_BINS
    return np.asarray(np.cos(2 * np.pi * hertz / PITCHES_HZ) * (hertz > PITCHES_HZ / 2) * taper, np.float32)
