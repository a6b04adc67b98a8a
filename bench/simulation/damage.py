"""What goes wrong with microphones, as functions from good audio (n_samples, n_mics) at 16 kHz to a damaged copy."""

from collections.abc import Sequence

import numpy as np
from scipy import signal
from scipy.interpolate import CubicSpline

RATE = 16_000


def _progress(audio: np.ndarray, at_s: float, over_s: float) -> np.ndarray:
    return np.clip((np.arange(len(audio))[:, None] / RATE - at_s) / (over_s + 1e-9), 0, 1)


def regained(audio: np.ndarray, mics: Sequence[int], gain_db: float, at_s: float, over_s: float = 0) -> np.ndarray:
    audio = audio.copy()
    audio[:, mics] *= 10 ** (gain_db * _progress(audio, at_s, over_s) / 20)
    return audio


def cut(audio: np.ndarray, mics: Sequence[int], kind: str, hertz: float, at_s: float, over_s: float = 0) -> np.ndarray:
    """Through a first-order ``lowpass`` or ``highpass``."""
    audio = audio.copy()
    filtered = signal.lfilter(*signal.butter(1, hertz, kind, fs=RATE), audio[:, mics], axis=0)
    audio[:, mics] += _progress(audio, at_s, over_s) * (filtered - audio[:, mics])
    return audio


def silenced(audio: np.ndarray, mics: Sequence[int], at_s: float, for_s: float) -> np.ndarray:
    audio = audio.copy()
    audio[round(at_s * RATE) : round((at_s + for_s) * RATE), mics] = 0
    return audio


def reordered(audio: np.ndarray, sources: Sequence[int], at_s: float) -> np.ndarray:
    first = round(at_s * RATE)
    return np.concatenate([audio[:first], audio[first:, sources]])


def reclocked(audio: np.ndarray, mics: Sequence[int], late_s: float = 0, fast_ppm: float = 0) -> np.ndarray:
    """As from a recorder that was started later, and takes more samples."""
    fine = signal.resample_poly(audio[:, mics], 4, 1, axis=0)
    places = 4 * (np.arange(len(audio)) + late_s * RATE) / (1 + 1e-6 * fast_ppm)
    audio = audio.copy()
    audio[:, mics] = np.nan_to_num(CubicSpline(np.arange(len(fine)), fine, extrapolate=False)(places))
    return audio


def with_processed(audio: np.ndarray, delay: int = 600, *, is_gated: bool = False) -> np.ndarray:
    """With a first channel that is the mean of the others, through a compressor or a gate."""
    mean = audio.mean(axis=1)
    level = np.sqrt(signal.lfilter([0.002], [1, -0.998], mean**2)) + 1e-4
    gain = level**2 / (level**2 + np.median(level) ** 2) if is_gated else 0.05 / (level + 0.01)
    return np.c_[np.pad(gain * mean, (delay, 0))[: len(mean)], audio].astype(audio.dtype)


def with_ticks(audio: np.ndarray) -> np.ndarray:
    """Ten a second in every channel at once, as from a power supply."""
    ticks = signal.lfilter([1], [1, -0.7], 0.3 * (np.arange(len(audio)) % 1600 == 0))
    return (audio + np.outer(ticks, np.resize([1, 0.8, 1.2, 0.9], audio.shape[1]))).astype(audio.dtype)
