"""Who talks when in the scenes for fitting, and in what voice."""

from itertools import pairwise

import numpy as np
from scipy import signal
from scipy.ndimage import gaussian_filter1d

from bench.fit.arrays import log_uniform
from bench.simulation import conversation, scenes
from bench.simulation.motion import steps
from bench.simulation.scenes import RATE, Span
from bench.simulation.situations import Situation, turns_of

KINDS = {
    "meeting": 0.32,
    "chat": 0.2,
    "overlap": 0.28,
    "strangers": 0.03,
    "interruptions": 0.06,
    "solo": 0.08,
    "nobody": 0.03,
}
SPEEDS = np.arange(17, 25)  # in twentieths: a reader at another speed has other formants and another pitch


def any_turns(kind: str, rng: np.random.Generator) -> tuple[list[Span], float]:
    """The turns of a clip, takeover, rotation or one of ``KINDS``, and the length in seconds. Everyone has a turn."""
    if kind == "meeting":
        duration_s = rng.uniform(50, 90)
        turns = conversation.real_turns(rng, duration_s)
    elif kind == "chat":
        duration_s = rng.uniform(20, 80)
        turns = turns_of(Situation("", rng.choice([2, 2, 3, 3, 3, 4, 4, 5, 7]), duration_s), rng)
    elif kind == "overlap":
        duration_s = log_uniform(rng, 5, 35)
        starts_s = rng.random(rng.choice([2, 2, 2, 3, 3, 4])) ** 4 * duration_s / 2
        turns = [(who, start_s, duration_s) for who, start_s in enumerate(starts_s)]
    elif kind == "clip":
        duration_s, n_talkers = rng.uniform(4, 15), rng.choice(5, p=[0.03, 0.22, 0.4, 0.28, 0.07])
        slack_s = rng.random((n_talkers, 2)) ** 2 * duration_s * rng.choice([0.03, 0.15, 0.4])
        turns = [(who, late_s, duration_s - early_s) for who, (late_s, early_s) in enumerate(slack_s)]
    elif kind == "takeover":  # from about half way, the first person's turns are someone else's
        duration_s, n_talkers = rng.uniform(30, 55), rng.choice([2, 2, 3])
        n_turns = rng.integers(2 * n_talkers, 10)
        edges_s, late = np.linspace(0, duration_s, n_turns + 1), min(n_turns / 2, n_turns - n_talkers)
        people = [n % n_talkers or n_talkers * (n >= late) for n in range(n_turns)]
        turns = [(who, a + rng.uniform(0.1, 1), b) for who, a, b in zip(people, edges_s, edges_s[1:], strict=False)]
    elif kind == "rotation":  # a few people take turns, with gaps or overlaps
        n_talkers, gap_s = rng.choice([2, 2, 2, 3, 3, 4]), rng.uniform(-0.5, 1.2)
        edges_s = np.cumsum(rng.uniform(2, rng.uniform(3, 8), n_talkers * 2 + rng.integers(1, 5)))
        edges_s += rng.uniform(0.5, 1) - edges_s[0]
        turns = [(n % n_talkers, a, b - gap_s) for n, (a, b) in enumerate(pairwise(edges_s))]
        duration_s = edges_s[-1] + 0.5
    elif kind == "strangers":
        people = list(range(rng.integers(5, 12)))
        people += list(rng.choice(people, 3))
        ends_s = np.cumsum(lengths_s := rng.uniform(2, 7, len(people)))
        turns = [
            (who, end - length + rng.uniform(0.1, 1), end)
            for who, end, length in zip(people, ends_s, lengths_s, strict=True)
        ]
        duration_s = ends_s[-1] + 0.5
    elif kind == "interruptions":
        duration_s = rng.uniform(15, 40)
        turns = _interruptions(duration_s, rng)
    else:
        duration_s = log_uniform(rng, 4, 35)
        turns = [(0, rng.random() ** 2 * min(duration_s / 2, 6), duration_s - rng.uniform(0, 1))] * (kind == "solo")
    people = sorted({who for who, _, _ in turns})
    return [(people.index(who), a, min(b, duration_s)) for who, a, b in turns], duration_s


def _interruptions(duration_s: float, rng: np.random.Generator) -> list[Span]:
    """One person goes on and on. Another gives commands over them, or short answers in their pauses."""
    is_polite, length_s = rng.random() < 0.5, log_uniform(rng, 0.3, 2.5)
    turns, start_s = [], 0.5
    while (at_s := start_s + rng.uniform(3, 10)) < duration_s - length_s - 0.5:
        turns += [(0, start_s, at_s - 0.2 if is_polite else at_s + length_s), (1, at_s, at_s + length_s)]
        start_s = at_s + length_s + 0.2 * is_polite
    return [*turns, (0, start_s, duration_s)]


def any_voices(turns: list[Span], n_samples: int, rng: np.random.Generator, *, is_odd: bool) -> list[np.ndarray]:
    """Each person's dry speech, (n_samples,), at a level of about 1. Nobody repeats themselves while words last."""
    n_talkers = len(conversation.speech_s(turns))
    readers, speeds = rng.permutation(scenes.readers())[:n_talkers], rng.choice(SPEEDS, n_talkers)
    if n_talkers > 1 and rng.random() < 0.04:  # two who sound alike
        readers[1], speeds[1] = readers[0], speeds[0]
    source = conversation.evened if rng.random() < 0.55 else conversation.as_read
    longest_pause_s, voices = rng.choice([0, 0, 0.4, 0.8]), []
    for who, (reader, speed) in enumerate(zip(readers, speeds, strict=True)):
        stock = conversation.phrases(signal.resample_poly(source(reader), 20, speed))
        dry, n_said, is_playful = np.zeros(n_samples, np.float32), rng.integers(len(stock)), rng.random() < 0.08
        for start_s, end_s in ((a, b) for talker, a, b in turns if talker == who):
            turn, said = dry[int(start_s * RATE) : int(end_s * RATE)], []
            while sum(map(len, said)) <= len(turn):
                said += [stock[n_said % len(stock)], np.zeros(int(rng.uniform(0, longest_pause_s) * RATE))]
                n_said += 1
            words = np.concatenate(said)[: len(turn)]
            if len(turn) > RATE and (is_odd or (is_playful and rng.random() < 0.35)):
                words = _in_another_voice(words, rng)
            gain_db = rng.normal(0, 2) - rng.uniform(0, 9) * (end_s - start_s < conversation.SHORT_S)
            turn += words * np.minimum(1, np.arange(len(turn))[::-1] / 800) * 10 ** (gain_db / 20)
        voices.append(dry)
    return voices


def _in_another_voice(words: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Shouted, whispered or sung: the last two keep the changing timbre, and lay it on breath or on held notes."""
    manner = rng.choice(["shout", "whisper", "song"])
    if manner == "shout":
        return np.resize(signal.resample_poly(words, 10, rng.integers(11, 15)), len(words)) * rng.uniform(1.5, 3)
    if manner == "whisper":
        highpass = signal.butter(2, rng.uniform(300, 900), "highpass", fs=RATE)
        source, slower, gain = signal.lfilter(*highpass, rng.standard_normal(len(words))), 1, rng.uniform(0.2, 0.6)
    else:
        times_s = np.arange(len(words)) / RATE
        semitones = gaussian_filter1d(steps(times_s, (0.3, 1), lambda: rng.uniform(0, 9), rng), 300)
        semitones += rng.uniform(0.1, 0.5) * np.sin(2 * np.pi * rng.uniform(4.5, 6.5) * times_s)
        phase = 2 * np.pi * np.cumsum(rng.uniform(110, 280) * 2 ** (semitones / 12)) / RATE
        source, slower, gain = sum(np.sin(k * phase) for k in range(1, 17)), rng.integers(1, 4), 1
    timbre = np.sqrt(gaussian_filter1d(np.abs(signal.stft(words, nperseg=512)[2]) ** 2, 4, axis=0))
    spectra = signal.stft(source, nperseg=512)[2]
    sound = signal.istft(spectra * np.repeat(timbre, slower, axis=1)[:, : spectra.shape[1]])[1][: len(words)]
    return sound * gain * words.std() / (sound.std() + 1e-9)
