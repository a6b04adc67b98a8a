"""Rooms in which newcomers wake a voice assistant, in quiet or beside a television. The voices are Piper's."""

import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import soundfile as sf
from scipy.signal import fftconvolve, resample_poly

from bench.simulation import scenes
from bench.simulation.scenes import RATE

VOICES = (
    "en/en_US/ljspeech/medium/en_US-ljspeech-medium",
    "en/en_US/john/medium/en_US-john-medium",
    "en/en_GB/cori/high/en_GB-cori-high",
)
WAKE_WORDS = {"okay_nabu": "Okay Nabu,", "hey_jarvis": "Hey Jarvis,", "hey_mycroft": "Hey Mycroft,", "alexa": "Alexa,"}
COMMANDS = ("turn on the kitchen light.", "set a timer for ten minutes.", "what is the weather like today?")
ROOM = scenes.Recipe("respeaker4", 1 + len(VOICES), t60_s=0.36, duration_s=0, snr_db=25, distances_m=(1.5, 2.0))
FIRST_S = {"quiet": 3.0, "television": 9.0}  # when the first person speaks, give or take a second
APART_S = 6.5


@dataclass(frozen=True)
class Call:
    """A wake word, and after a pause a command."""

    start_s: float
    woken_s: float  # the end of the wake word
    end_s: float


@dataclass(frozen=True)
class WakeScene:
    mixture: np.ndarray  # (n_samples, n_mics)
    wake_word: str
    calls: list[Call]


def make(condition: str, seed: int) -> WakeScene:
    """Each voice calls once, from a place where nobody has spoken. Both conditions have the same calls."""
    rng = np.random.default_rng([23, seed])
    wake_word = list(WAKE_WORDS)[seed % len(WAKE_WORDS)]
    places = [(azimuth, float(rng.choice(ROOM.distances_m))) for azimuth in scenes.spread_azimuths(ROOM, rng)]
    screen, *seats = (scenes.simulated_response(ROOM, *place) for place in places)
    n_samples = round((FIRST_S[condition] + len(VOICES) * APART_S - 1) * RATE)
    images, calls = [], []
    for order, (voice, seat) in enumerate(zip(rng.permutation(len(VOICES)), seats, strict=True)):
        word, command = _words(int(voice), WAKE_WORDS[wake_word], seed), _words(int(voice), str(rng.choice(COMMANDS)))
        pitch = int(rng.integers(92, 109))  # in percent; it also changes the pace, as between people
        word, command = (resample_poly(each, 100, pitch) for each in (word, command))
        pause = np.zeros(round(rng.uniform(0.2, 1.0) * RATE))
        start = round((FIRST_S[condition] + order * APART_S + rng.uniform(-1, 1)) * RATE)
        dry = np.concatenate([np.zeros(start), word, pause, command])
        call = Call(start / RATE, (start + len(word)) / RATE, len(dry) / RATE)
        spans = [(call.start_s, call.woken_s), (call.woken_s + len(pause) / RATE, call.end_s)]
        images.append(scenes.at_speech_level(_heard(dry, seat, n_samples), spans, 0))
        calls.append(call)
    if condition == "television":
        image = _heard(_programme(n_samples, rng), screen, n_samples)
        images.append(scenes.at_speech_level(image, [(0, n_samples / RATE)], 0))
    mixture = sum(images) + scenes.background(scenes.ARRAYS[ROOM.array], images[0].shape, ROOM.snr_db, rng)
    return WakeScene((mixture * scenes.headroom(mixture)).astype(np.float32), wake_word, calls)


def _heard(dry: np.ndarray, response: np.ndarray, n_samples: int) -> np.ndarray:
    return fftconvolve(np.pad(dry, (0, n_samples))[:n_samples, None], response, axes=0)[:n_samples]


def _programme(n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """Three readers take turns at one level, with the pauses that they make."""
    folders, parts = scenes.readers(3), []
    cast = [sorted(folders[index].rglob("*.flac")) for index in rng.choice(len(folders), 3, replace=False)]
    while sum(map(len, parts)) < n_samples:
        files = cast[len(parts) % len(cast)]
        part = sf.read(files[rng.integers(len(files))])[0][: round(rng.uniform(5, 12) * RATE)]
        parts.append(part / part.std())
    return np.concatenate(parts)


def _words(voice: int, text: str, take: int = 0) -> np.ndarray:
    """Without the silence around them. Piper never says a thing twice alike, so each take is kept."""
    path = scenes.CACHE / f"piper-{voice}-{'-'.join(filter(None, map(_letters, text.split())))}-{take}.npy"
    if not path.exists():
        chunks = list(_piper(voice).synthesize(text))
        audio = resample_poly(np.concatenate([each.audio_float_array for each in chunks]), RATE, chunks[0].sample_rate)
        loud = np.flatnonzero(np.abs(audio) > 0.02 * np.abs(audio).max())
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            np.save(file, audio[max(loud[0] - RATE // 50, 0) : loud[-1] + RATE // 50])
        Path(file.name).replace(path)
    return np.load(path)


def _letters(word: str) -> str:
    return "".join(filter(str.isalpha, word.lower()))


@cache
def _piper(voice: int):
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from piper import PiperVoice

    onnxruntime.set_seed(voice)
    model, config = (hf_hub_download("rhasspy/piper-voices", VOICES[voice] + end) for end in (".onnx", ".onnx.json"))
    return PiperVoice.load(model, config)
