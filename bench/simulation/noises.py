"""Sounds that are not people, as an array hears them: (n_samples, n_mics), at their level beside speech."""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile as sf
from scipy.signal import resample_poly

from bench.simulation.scenes import NOISES, RATE, SPEECH_RMS, speak

RECORDED = ("clatter", "fan", "radio")  # the folders under NOISES
N_CLATTER_KINDS = 6  # each has a place of its own, so with four talkers they outnumber any array's microphones
N_CLATTER_REPEATS = 3
LONGEST_CLIP_S = 5
CLATTER_PEAK = 10 * SPEECH_RMS  # like the peaks of speech
STEADY_DB = -5  # against a talker: loud enough to be taken for one
PLAYBACK_DB = 10  # against a talker: the loudspeaker is much nearer
PLAYBACK_S, PLAYBACK_EVERY_S = 6.0, 10
LOUDSPEAKER_M = (0.1, 0.12, 0.05)  # from the array's centre
WALL_M = 0.4  # the least distance of a noise from the walls

Hear = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from a dry signal and its place in the room


def clatter(hear: Hear, room_m: np.ndarray, n_samples: int, rng: np.random.Generator) -> list[np.ndarray]:
    """One image for each kind of sound, which comes now and then from a place of its own."""
    images = []
    for kind in listing(NOISES / "clatter")[:N_CLATTER_KINDS]:
        image = hear(now_and_then(kind, n_samples, rng), somewhere(room_m, rng))
        images.append(image * CLATTER_PEAK / np.abs(image[:, 0]).max())
    return images


def now_and_then(kind: Path, n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """A few clips from one folder at random times, (n_samples,), each with a peak of 1."""
    dry, files = np.zeros(n_samples), listing(kind)
    for start in rng.integers(0, n_samples - LONGEST_CLIP_S * RATE, N_CLATTER_REPEATS):
        clip = read(rng.choice(files))[: LONGEST_CLIP_S * RATE]
        dry[start : start + len(clip)] += clip / np.abs(clip).max()
    return dry


def steady(kind: str, hear: Hear, room_m: np.ndarray, n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """A fan or a radio, which never stops."""
    clip = read(rng.choice(listing(NOISES / kind)))
    image = hear(np.resize(clip, n_samples), somewhere(room_m, rng))
    return image * SPEECH_RMS * 10 ** (STEADY_DB / 20) / image[:, 0].std()


def playback(
    reader: Path, hear: Hear, centre_m: np.ndarray, n_samples: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The echo of a device's own loudspeaker, which lags and distorts a little, and its loopback (n_samples,)."""
    starts_s = np.arange(0.5, n_samples / RATE - PLAYBACK_S, PLAYBACK_EVERY_S)
    played = speak(reader, [(start_s, start_s + PLAYBACK_S) for start_s in starts_s], n_samples, rng)
    played *= 0.5 / np.abs(played).max()
    n_lag = int(rng.uniform(0.002, 0.04) * RATE)  # of the amplifier's buffers
    image = hear(np.r_[np.zeros(n_lag), np.tanh(played[:-n_lag])], centre_m + LOUDSPEAKER_M)
    duty = PLAYBACK_S / PLAYBACK_EVERY_S
    return image * SPEECH_RMS * 10 ** (PLAYBACK_DB / 20) * np.sqrt(duty) / image[:, 0].std(), played


def somewhere(room_m: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.uniform([WALL_M, WALL_M, 0.3], [*(room_m[:2] - WALL_M), 1.2])


def listing(folder: Path) -> list[Path]:
    paths = sorted(folder.iterdir()) if folder.is_dir() else []
    if not paths:
        sys.exit(f"{folder} is missing or empty; set SCENE_NOISES to recorded noises, or choose a scene without them")
    return paths


def read(path: Path) -> np.ndarray:
    audio, rate = sf.read(path, always_2d=True)
    return resample_poly(audio[:, 0], RATE, rate)
