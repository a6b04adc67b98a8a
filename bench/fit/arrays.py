"""Microphones of every kind that people plug in, and what their electronics do to the sound."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy import signal

from bench.simulation.meeting_room import draw_array, line
from bench.simulation.motion import heading
from bench.simulation.moving_room import SOUND_M_S
from bench.simulation.scenes import RATE, circle

N_FFT = 512  # of the diffuse noise


@dataclass(frozen=True)
class Array:
    """A capsule's gain is ``1 - |aim| + aim . direction``, so an aim of length 0.5 makes a cardioid.

    Attributes:
        mics_m: (n_mics, 3), from the array's centre.
        aims: (n_mics, 2, 3), in the low and the high band. The body of a device shades only the high one.
    """

    mics_m: np.ndarray
    aims: np.ndarray

    @property
    def is_line(self) -> bool:
        return not self.mics_m[:, 1].any() and not self.aims[:, 0].any()


def log_uniform(rng: np.random.Generator, least: float, most: float) -> float:
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))


def any_array(rng: np.random.Generator) -> Array:
    kind = rng.choice(
        ["usual", "pair", "line", "circle", "scattered", "coincident"], p=[0.6, 0.1, 0.12, 0.08, 0.04, 0.06]
    )
    if kind == "coincident":
        return _coincident(rng)
    if kind == "usual":
        mics_m = draw_array(rng)[1]
    elif kind == "pair":
        mics_m = line(2, log_uniform(rng, 0.03, 1.0))
    elif kind == "line":
        mics_m = line(rng.choice([3, 4, 4, 5, 6, 8, 8]), log_uniform(rng, 0.02, 0.2) * rng.choice([1, 1, 1.6]))
    elif kind == "circle":
        mics_m = circle(rng.choice([3, 4, 4, 6, 8]), log_uniform(rng, 0.02, 0.15))
    else:
        mics_m = rng.uniform(-1, 1, (rng.integers(3, 7), 3)) * [1, 1, 0.2] * log_uniform(rng, 0.04, 0.5)
    outwards = mics_m / (np.linalg.norm(mics_m, axis=1, keepdims=True) + 1e-9)
    shade = rng.uniform(0, 0.35) * (rng.random() < 0.25) * bool(mics_m[:, 1].any())
    return Array(mics_m, np.stack([0 * outwards, shade * outwards], axis=1))


def _coincident(rng: np.random.Generator) -> Array:
    """An X/Y or ORTF pair, or three or four capsules that face outwards."""
    n_mics = rng.choice([2, 2, 2, 3, 4])
    angles = np.array([-1, 1]) * rng.uniform(0.7, 1.1) if n_mics == 2 else 2 * np.pi * np.arange(n_mics) / n_mics
    outwards = heading(angles + np.pi / 2)
    aims = rng.uniform(0.4, 0.7) * outwards
    return Array(outwards * rng.choice([0, 0.005, 0.015, 0.1]), np.stack([aims, aims], axis=1))


def diffuse_noise(array: Array, n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """(n_samples, n_mics) of unit power and any colour, from few directions or many."""
    hertz, n_mics = np.fft.rfftfreq(N_FFT, 1 / RATE), len(array.mics_m)
    ways = rng.standard_normal((rng.choice([12, 32, 32, 100]), 3))
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    gains = 1 - np.linalg.norm(array.aims[:, 0], axis=1, keepdims=True) + array.aims[:, 0] @ ways.T
    waves = gains * np.exp(2j * np.pi * hertz[:, None, None] * (array.mics_m @ ways.T) / SOUND_M_S)
    roots = np.linalg.cholesky(waves @ waves.conj().mT + 1e-5 * np.eye(n_mics))
    roots /= np.maximum(hertz, 100)[:, None, None] ** rng.uniform(0.2, 0.9)
    n_frames = 2 * n_samples // N_FFT + 2
    white = rng.standard_normal((len(hertz), n_mics, 2 * n_frames), np.float32).view(np.complex64)
    frames = scipy.fft.irfft((roots.astype(np.complex64) @ white).transpose(1, 2, 0))
    frames *= np.sin(np.pi * (np.arange(N_FFT, dtype=np.float32) + 0.5) / N_FFT)
    noise = (frames[:, 1:, : N_FFT // 2] + frames[:, :-1, N_FFT // 2 :]).reshape(n_mics, -1)[:, :n_samples]
    return noise.T / noise[0].std()


def recorded(audio: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """What unequal capsules and a cheap recorder make of (n_samples, n_mics), in which speech has a level of 1."""
    n_mics, mismatch = audio.shape[1], rng.choice([0.3, 1, 1, 2])
    taps = np.c_[10 ** rng.normal(0, 0.04 * mismatch, n_mics), rng.normal(0, 0.04 * mismatch, (n_mics, 5))]
    taps[rng.integers(n_mics)] *= rng.choice([1, -1, 0.3], p=[0.94, 0.03, 0.03])
    tone = np.array([1, rng.uniform(-0.7, 0.7) * (rng.random() < 0.4)])
    audio = np.stack(
        [np.convolve(x, np.convolve(own, tone).astype(np.float32)) for x, own in zip(audio.T, taps, strict=True)]
    )
    audio = audio[:, :-6] + rng.standard_normal(audio[:, :-6].shape, np.float32) * log_uniform(rng, 0.001, 0.04)
    if rng.random() < 0.06:  # a lower rate, or lossy coding
        audio = signal.sosfilt(signal.ellip(8, 0.5, 70, rng.uniform(3500, 6500), fs=RATE, output="sos"), audio)
    if rng.random() < 0.1:
        audio = signal.sosfilt(signal.butter(2, rng.uniform(100, 400), "highpass", fs=RATE, output="sos"), audio)
    if rng.random() < 0.03:
        audio = np.clip(audio, -4, 4)
    return audio.T
