"""The bundled voices and room, and scenes mixed from them with their ground truth.

Talkers count from 0 here, as they index arrays. Talker i has voice i and sits at position i. Audio is float32.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft
import soundfile as sf

from streamsep._types import Floats

RATE = 16_000
DATA = Path(__file__).parent / "data"
SPEECH_RMS = 0.04  # each talker at microphone 0; three at once stay clear of full scale
NOISE_RMS = SPEECH_RMS / 100  # the microphones' own noise, 40 dB down

# (talker, start_s, first sentence, last sentence): each introduces themselves alone, then all talk at once.
_SCRIPT = ((0, 0.5, 0, 0), (1, 4.4, 0, 0), (2, 7.9, 0, 0), (0, 11.5, 1, 4), (1, 13.5, 1, 4), (2, 15.5, 1, 3))
_TAIL_S = 0.8  # lets the room fall silent

Span = tuple[int, float, float]  # (talker, start_s, end_s)


@dataclass(frozen=True)
class Scene:
    mixture: Floats  # (n_samples, n_mics) at RATE
    images: Floats  # (n_talkers, n_samples, n_mics): each talker alone, reverberation included
    turns: list[Span]
    mics_m: Floats  # (n_mics, 3) from the array's centre
    azimuths_deg: list[float]  # of each talker, anticlockwise from +x


def voice(index: int) -> Floats:
    """Dry speech, (n_samples,): one of four voices, each 15 s or longer."""
    return _read(f"voice-{index}.flac")


def response(position: int) -> Floats:
    """From one of four seats to a circle of eight microphones, (n_taps, n_mics)."""
    return _read(f"response-{position}.flac")


def demo_scene() -> Scene:
    """Three people join one by one, and then talk over each other."""
    speech = []
    for talker, start_s, first, last in _SCRIPT:
        sentences = _index()["sentences"][talker]
        speech.append((talker, start_s, voice(talker)[sentences[first]["start"] : sentences[last]["stop"]]))
    return _mix(speech, max(start_s + len(words) / RATE for _, start_s, words in speech) + _TAIL_S, seed=0)


def scene_of(turns: Sequence[Span], duration_s: float, seed: int = 0) -> Scene:
    """Any turns of up to four talkers. Each goes on where they left off, and starts over when out of words."""
    n_said: dict[int, int] = {}
    speech = []
    for talker, start_s, end_s in turns:
        first = n_said.get(talker, 0)
        n_said[talker] = first + round((end_s - start_s) * RATE)
        speech.append((talker, start_s, voice(talker).take(np.arange(first, n_said[talker]), mode="wrap")))
    return _mix(speech, duration_s, seed)


def _mix(speech: Sequence[tuple[int, float, Floats]], duration_s: float, seed: int) -> Scene:
    mics_m = np.array(_index()["mics_m"])
    n_talkers = 1 + max((talker for talker, _, _ in speech), default=-1)
    images = np.zeros((n_talkers, round(duration_s * RATE), len(mics_m)), np.float32)
    for talker, start_s, words in speech:
        room_left = images[talker, round(start_s * RATE) :]
        heard = _gain(talker) * _convolve(words, response(talker))[: len(room_left)]
        room_left[: len(heard)] += heard
    noise = NOISE_RMS * np.random.default_rng(seed).standard_normal(images.shape[1:], np.float32)
    turns = [(talker, start_s, min(start_s + len(words) / RATE, duration_s)) for talker, start_s, words in speech]
    return Scene(images.sum(axis=0) + noise, images, turns, mics_m, _index()["azimuths_deg"][:n_talkers])


@cache
def _gain(talker: int) -> float:
    return SPEECH_RMS / float(np.std(_convolve(voice(talker), response(talker)[:, :1])))


def _convolve(words: Floats, taps: Floats) -> Floats:
    """scipy.signal has this too, but takes longer to import than the whole scene takes to mix."""
    n_samples = len(words) + len(taps) - 1
    n_fft = scipy.fft.next_fast_len(n_samples, real=True)
    heard: Floats = scipy.fft.irfft(scipy.fft.rfft(words, n_fft) * scipy.fft.rfft(taps.T, n_fft), n_fft)
    return heard[:, :n_samples].T


def _read(name: str) -> Floats:
    audio: Floats = sf.read(DATA / name, dtype="float32")[0]
    return audio


@cache
def _index() -> Any:
    return json.loads((DATA / "index.json").read_text(encoding="utf-8"))
