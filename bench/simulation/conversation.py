"""Who says what in a meeting: the turn-taking of a real one, filled with a reader's phrases for each person."""

import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
import soundfile as sf
from scipy import signal
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from bench.simulation import scenes
from bench.simulation.scenes import RATE, Span

DURATION_S = 90
COUNTS_FROM_S = 3.0  # someone who says less may go without a stream
SHORT_S = 1.0  # a shorter turn is an "mm-hm" or a brief answer
N_PEOPLE = (2, 3, 4, 4, 4, 5)  # at most, one of these: now and then someone who was there is left out
FADE_SAMPLES = 800  # a turn ends in the middle of a phrase
STEP = 160  # samples, in which pauses are looked for


def real_turns(rng: np.random.Generator, duration_s: float = DURATION_S) -> list[Span]:
    """A stretch of a real meeting that is mostly speech, and in which at least two people say something."""
    files = sorted(scenes.TURNS.glob("*.rttm"))
    if not files:
        sys.exit(f"{scenes.TURNS} holds no RTTM files; set SCENE_TURNS to those of the AMI corpus' development set")
    while True:
        rows = _read_rttm(rng.choice(files))
        first_s = rng.uniform(60, rows[-1][1] - duration_s)
        rows = [(who, max(a - first_s, 0.5), min(b - first_s, duration_s - 0.5)) for who, a, b in rows]
        rows = [(who, a, b) for who, a, b in rows if b - a > 0.1]
        names = list(rng.permutation(sorted({who for who, _, _ in rows})))[: rng.choice(N_PEOPLE)]
        turns = [(names.index(who), a, b) for who, a, b in rows if who in names]
        if np.sum(speech_s(turns) > 2 * COUNTS_FROM_S) >= 2 and speech_s(turns).sum() > duration_s / 2:
            return turns


def speech_s(turns: Sequence[Span]) -> np.ndarray:
    """How long each person talks."""
    return np.bincount([who for who, _, _ in turns], [b - a for _, a, b in turns]) if turns else np.zeros(0)


def voices(turns: Sequence[Span], rng: np.random.Generator, duration_s: float = DURATION_S) -> np.ndarray:
    """Each person's dry speech, (n_talkers, n_samples), from readers who are drawn at random."""
    readers = rng.permutation(scenes.readers())[: len(speech_s(turns))]
    return spoken([phrases(evened(reader)) for reader in readers], turns, round(duration_s * RATE), rng)


def spoken(
    stock: Sequence[Sequence[np.ndarray]], turns: Sequence[Span], n_samples: int, rng: np.random.Generator
) -> np.ndarray:
    """Fill the turns from each person's ``stock`` of phrases. A turn's level varies, and a short one is softer."""
    dry = np.zeros((len(stock), n_samples), np.float32)
    for who, start_s, end_s in turns:
        own, n_wanted, said = stock[who], int((end_s - start_s) * RATE), []
        first = rng.integers(len(own))
        while sum(map(len, said)) < n_wanted:
            said.append(own[(first + len(said)) % len(own)])
        gain_db = rng.normal(0, 2) - 4 * (end_s - start_s < SHORT_S)
        fade = np.minimum(1, np.arange(n_wanted)[::-1] / FADE_SAMPLES)
        dry[who, int(start_s * RATE) :][:n_wanted] += np.concatenate(said)[:n_wanted] * fade * 10 ** (gain_db / 20)
    return dry


@cache
def as_read(reader: Path) -> np.ndarray:
    """All of a reader's speech, (n_samples,)."""
    return np.concatenate([sf.read(path)[0] for path in sorted(reader.rglob("*.flac"))])


@cache
def evened(reader: Path) -> np.ndarray:
    """The same with an average tone. Each reader has a microphone of their own, which would give them away."""
    hertz, power = signal.welch(as_read(reader), RATE, nperseg=256)
    level_db = gaussian_filter1d(10 * np.log10(power + 1e-14), 6, mode="nearest")
    excess_db = level_db + 8 * np.log2(np.maximum(hertz, 500) / 500)  # speech falls by about 8 dB an octave
    gains = 10 ** (-0.7 * np.clip(excess_db - np.median(excess_db), -12, 12) / 20)
    return signal.fftconvolve(as_read(reader), signal.firwin2(129, hertz, gains, fs=RATE), "same")


def phrases(speech: np.ndarray) -> list[np.ndarray]:
    """The stretches between pauses, at a level of 1."""
    loudness = np.sqrt(np.mean(speech[: len(speech) // STEP * STEP].reshape(-1, STEP) ** 2, axis=1))
    is_said = maximum_filter1d(loudness > 0.06 * np.percentile(loudness, 90), 13)
    edges = STEP * np.flatnonzero(np.diff(np.r_[0, is_said, 0])).reshape(-1, 2)
    speech = speech / np.sqrt(np.mean(loudness[is_said] ** 2))
    return [speech[start:stop] for start, stop in edges if stop - start > 0.4 * RATE]


@cache
def _read_rttm(path: Path) -> list[tuple[str, float, float]]:
    rows = (line.split() for line in path.read_text(encoding="utf-8").splitlines())
    return [(row[7], float(row[3]), float(row[3]) + float(row[4])) for row in rows]
