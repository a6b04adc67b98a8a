"""Good audio for the tests of changing microphones and clocks to damage."""

from functools import cache

import numpy as np
from scipy.signal import fftconvolve

from streamsep._demo.scene import RATE, scene_of, voice

CHANGE_S = 7.1
MICS = [0, 2, 4, 6]


@cache
def party():
    """Two people, each alone for a moment and then together. ``four`` is what half of the array hears."""
    return scene_of([(0, 0.3, 2.3), (1, 2.5, 4.5), (0, 4.6, 16), (1, 4.6, 16)], 16)


def four():
    return party().mixture[:, MICS]


@cache
def far_apart(*, are_worn):
    """Three people in turn, and three microphones metres apart, or 20 cm from each mouth."""
    rng = np.random.default_rng(0)
    time_s = np.arange(18 * RATE) / RATE
    audio = 1e-4 * rng.standard_normal((len(time_s), 3))
    for talker in range(3):
        response = 0.008 * rng.standard_normal((3000, 3)) * np.exp(-np.arange(3000) / 900)[:, None]
        for mic in range(3):
            metres = (0.2 if mic == talker else 1.3) if are_worn else 1.5 + 2.5 * mic + 0.3 * talker
            response[round(metres / 343 * RATE), mic] += 0.25 / metres
        dry = np.resize(voice(talker), len(time_s)) * (time_s // 3 % 3 == talker)
        audio += fftconvolve(0.03 / dry.std() * dry[:, None], response, axes=0)[: len(time_s)]
    return audio.astype(np.float32)


def error_db(audio, truth, from_s=0.0):
    """Of the worst channel."""
    span = slice(round(from_s * RATE), len(audio))
    return 10 * np.log10(np.max(np.mean((audio[span] - truth[span]) ** 2, axis=0) / np.var(truth, axis=0)) + 1e-20)
