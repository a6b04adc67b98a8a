"""Dry sounds that are not speech, and speech that is unusual, made from formulas and the demo's voices."""

import numpy as np
import scipy.linalg
import scipy.signal

from streamsep._demo.scene import RATE, voice


def _strikes(duration_s, gaps_s, hertz, decay_s, hiss):
    rng = np.random.default_rng(0)
    times = np.arange(round(6 * decay_s * RATE)) / RATE
    sound = np.zeros(round(duration_s * RATE) + len(times))
    for start_s in np.cumsum(rng.uniform(*gaps_s, 200)):
        if start_s < duration_s:
            modes = np.sin(2 * np.pi * rng.uniform(*hertz, (6, 1)) * times).sum(axis=0)
            strike = (modes + hiss * rng.standard_normal(len(times))) * np.exp(-times / decay_s)
            sound[round(start_s * RATE) :][: len(times)] += strike
    return sound[: round(duration_s * RATE)]


def typing(duration_s):
    return _strikes(duration_s, (0.08, 0.3), (1500, 5000), 0.006, hiss=2)


def knocks(duration_s):
    return _strikes(duration_s, (0.2, 0.9), (90, 700), 0.02, hiss=0.2)


def dishes(duration_s):
    return _strikes(duration_s, (0.3, 1), (2000, 6500), 0.08, hiss=0.1)


def ringing(duration_s):
    times = np.arange(round(duration_s * RATE)) / RATE
    phase = 2 * np.pi * np.cumsum(np.where(times * 16 % 1 < 0.5, 900, 1150)) / RATE
    return (np.sin(phase) + 0.3 * np.sin(3 * phase)) * (times % 1.5 > 0.6)


def piano(duration_s):
    rng, times = np.random.default_rng(0), np.arange(RATE) / RATE
    sound = np.zeros(round(duration_s + 1) * RATE)
    for start_s in np.arange(0.3, duration_s, 0.3):
        hertz, partials = 220 * 2 ** (rng.choice([0, 2, 4, 7, 9, 12, 16]) / 12), np.arange(1, 13)[:, None]
        note = np.sin(2 * np.pi * hertz * partials * times) * np.exp(-times * (3 + partials)) / partials
        sound[round(start_s * RATE) :][:RATE] += note.sum(axis=0)
    return sound[: round(duration_s * RATE)]


def whisper():
    """A voice's formants, by linear prediction, on noise instead of its pitch."""
    words, rng, window = scipy.signal.lfilter([1, -0.9], 1, voice(0)), np.random.default_rng(0), np.hanning(400)
    sound = np.zeros(len(words))
    for start in range(0, len(words) - 400, 200):
        frame = words[start : start + 400] * window
        lags = np.correlate(frame, frame, "full")[399:418] + 1e-9 * (np.arange(19) == 0)
        taps = scipy.linalg.solve_toeplitz(lags[:-1], lags[1:])
        breath = rng.standard_normal(400) * np.sqrt(max(lags[0] - taps @ lags[1:], 0))
        sound[start : start + 400] += window * scipy.signal.lfilter([1], [1, *-taps], breath)
    return sound


def child():
    """A woman's voice, a third higher in pitch and formants."""
    return scipy.signal.resample_poly(voice(1), 3, 4)
