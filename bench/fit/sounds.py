"""Dry sounds that are not speech: recorded ones at other speeds, and made-up ones, since few are recorded."""

import numpy as np
from scipy import signal
from scipy.ndimage import uniform_filter1d

from bench.fit.arrays import log_uniform
from bench.simulation import noises, scenes
from bench.simulation.motion import steps
from bench.simulation.scenes import RATE


def any_sound(n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """(n_samples,), at a level that it might have beside speech of level 1."""
    make = rng.choice([_clatter, machine, _music, _strikes, _notes, _rustle], p=[0.36, 0.18, 0.16, 0.1, 0.1, 0.1])
    return make(n_samples, rng).astype(np.float32)


def lively_sound(n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """One of those that pass for speech most easily."""
    make = rng.choice([_clatter, _music, _strikes, _notes, _rustle], p=[0.2, 0.2, 0.1, 0.4, 0.1])
    return make(n_samples, rng).astype(np.float32)


def thinned(voice: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    thin = signal.lfilter([1, -rng.uniform(0, 0.97)], 1, voice)
    return (thin * voice.std() / (thin.std() + 1e-9)).astype(np.float32)


def loud_machine(n_samples: int, rng: np.random.Generator) -> np.ndarray:
    dry = machine(n_samples, rng)
    return (dry / dry.std() * 10 ** (-rng.uniform(0, 12) / 20)).astype(np.float32)


def wind(n_samples: int, n_mics: int, rng: np.random.Generator) -> np.ndarray:
    """(n_samples, n_mics) of gusts, which rumble in each capsule on its own."""

    def swell(n_channels: int, seconds: float) -> np.ndarray:
        return signal.resample(rng.standard_normal((int(n_samples / RATE / seconds) + 2, n_channels)), n_samples)

    colour = signal.butter(rng.integers(1, 3), [20, log_uniform(rng, 60, 300)], "bandpass", fs=RATE)
    gusts = signal.lfilter(*colour, rng.standard_normal((n_samples, n_mics)), axis=0)
    gusts *= np.exp(0.8 * swell(1, rng.uniform(0.7, 3)) + 0.3 * swell(n_mics, 0.2))
    return gusts / gusts.std() * 10 ** (rng.uniform(-10, 10) / 20)


def _recorded(folder, rng: np.random.Generator) -> np.ndarray:
    return signal.resample_poly(noises.read(rng.choice(noises.listing(folder))), 10, rng.integers(7, 15))


def _clatter(n_samples: int, rng: np.random.Generator) -> np.ndarray:
    kind, dry = rng.choice(noises.listing(scenes.NOISES / "clatter")), np.zeros(n_samples)
    for start in rng.integers(0, n_samples - RATE, 1 + rng.poisson(n_samples / RATE / 25)):
        clip = _recorded(kind, rng)[: min(5 * RATE, n_samples - start)]
        dry[start : start + len(clip)] += clip / (np.abs(clip).max() + 1e-9)
    return dry * rng.uniform(2, 14)


def _looped(kind: str, n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """Mostly throughout, and sometimes switched on."""
    clip = _recorded(scenes.NOISES / kind, rng)
    dry = np.resize(np.roll(clip, rng.integers(len(clip))), n_samples) / clip.std()
    dry[: rng.integers(n_samples * 2 // 3) * (rng.random() < 0.2)] = 0
    return dry


def machine(n_samples: int, rng: np.random.Generator) -> np.ndarray:
    dry = _looped("fan", n_samples, rng)
    if rng.random() < 0.35:
        dry = signal.lfilter([1], [1, -rng.uniform(0, 0.97)], rng.standard_normal(n_samples)) * (dry != 0)
    return dry / dry.std() * 10 ** (-rng.uniform(3, 20) / 20)


def _music(n_samples: int, rng: np.random.Generator) -> np.ndarray:
    return _looped("radio", n_samples, rng) * 10 ** (-rng.uniform(-2, 15) / 20)


def _events(n_samples: int, gap_s: float, draw, rng: np.random.Generator) -> np.ndarray:
    """What ``draw`` gives, again and again, in bouts."""
    dry, starts_s = np.zeros(n_samples), np.cumsum(gap_s * rng.uniform(0.5, 1.5, int(2 * n_samples / RATE / gap_s) + 1))
    is_on = steps(starts_s, (1, 8), lambda: rng.random() < 0.6, rng) | (starts_s < 2 * gap_s)
    for start in (RATE * (starts_s - starts_s[0] / 2)[is_on]).astype(int):
        event = draw()[: max(n_samples - start, 0)]
        dry[start : start + len(event)] += event
    return dry / (np.abs(dry).max() + 1e-9) * rng.uniform(2, 12)


def _strikes(n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """Steps, keys, cups and knocks."""
    decay_s, hertz, hiss = log_uniform(rng, 0.004, 0.12), log_uniform(rng, 150, 4000), log_uniform(rng, 0.05, 3)
    times_s = np.arange(int(6 * decay_s * RATE)) / RATE

    def strike() -> np.ndarray:
        modes = np.sin(2 * np.pi * hertz * rng.uniform(0.4, 1.9, (5, 1)) * times_s).sum(axis=0)
        return (modes + hiss * rng.standard_normal(len(times_s))) * np.exp(-times_s / decay_s) * rng.uniform(0.3, 1)

    return _events(n_samples, log_uniform(rng, 0.12, 1.2), strike, rng)


def _notes(n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """Instruments, ring tones and alarms."""
    length_s, hertz, fading = log_uniform(rng, 0.1, 1), log_uniform(rng, 100, 1500), rng.choice([0, 2, 6])
    times_s, partials = (
        np.arange(int(length_s * RATE), dtype=np.float32) / RATE,
        np.arange(1, rng.integers(2, 14))[:, None],
    )
    timbre, warble = rng.random(partials.shape) / partials, rng.choice([0, 0, 0.01, 0.15])
    clock_s = np.cumsum(1 + warble * np.sign(np.sin(2 * np.pi * rng.uniform(5, 20) * times_s))) / RATE
    scale = []
    for semitones in rng.integers(0, rng.choice([1, 12, 20]), 6):
        pitches = hertz * 2 ** (semitones / 12) * partials
        tones = np.sin(2 * np.pi * pitches * clock_s) * timbre * (pitches < 0.4 * RATE)
        scale.append(np.sum(tones * np.exp(-fading * times_s * (1 + partials / 3)), axis=0))
    return _events(n_samples, length_s * rng.uniform(0.4, 2), lambda: scale[rng.integers(len(scale))], rng) / 2


def _rustle(n_samples: int, rng: np.random.Generator) -> np.ndarray:
    """Paper, chairs, traffic and water: coloured noise that swells and fades."""
    band = log_uniform(rng, 80, 2500) * np.array([1, rng.uniform(1.5, 3)])
    colour, n_swell = signal.butter(1, band, "bandpass", fs=RATE), int(log_uniform(rng, 0.03, 0.5) * RATE)

    def rustle() -> np.ndarray:
        swell = uniform_filter1d(np.repeat(rng.random(6) ** 3, n_swell), n_swell, mode="constant")
        return signal.lfilter(*colour, rng.standard_normal(len(swell))) * swell

    return _events(n_samples, 8 * n_swell / RATE, rustle, rng) / 2
