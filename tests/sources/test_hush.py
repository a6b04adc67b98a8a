import numpy as np
import pytest
from scipy.signal import lfilter

from streamsep._demo.scene import RATE, voice
from streamsep._sources.follower import HOP, Follower


def noise(colour, duration_s):
    white = np.random.default_rng(0).standard_normal((4, duration_s * RATE))
    hum = 20 * np.sin(np.arange(white.shape[1]) * 0.15)
    return 1e-3 * {"white": white, "rumble": lfilter([0.2], [1, -0.98], white), "hum": white + hum}[colour]


def follow(audio):
    """Whether each quarter second was passed over, and the follower."""
    follower, passed = Follower(len(audio), 250), []
    for start in range(0, audio.shape[1] - 5 * HOP, 4 * HOP):
        piece = audio[:, start : start + 5 * HOP].astype(np.float32)
        passed.append(follower.passes_over(piece))
        if not passed[-1]:
            follower.observe(piece)
    return np.array(passed), follower


@pytest.mark.parametrize("colour", ["white", "rumble", "hum"])
def test_steady_noise_is_mostly_passed_over(colour):
    assert 0.75 < follow(noise(colour, 20))[0][16:].mean() < 0.95


def test_no_onset_of_a_faint_voice_is_passed_over():
    audio, words = noise("white", 14), voice(0)[: 3 * RATE]
    audio[:, 10 * RATE : 13 * RATE] += 3e-3 * words / words.std()
    passed, hushed = follow(audio)
    awake = Follower(4, 250)
    for start in range(0, len(passed) * 4 * HOP, 4 * HOP):
        awake.observe(audio[:, start : start + 5 * HOP].astype(np.float32))
    assert passed[32:38].sum() >= 4
    assert awake.echoes.window.has_onsets.sum() > 5
    assert hushed.echoes.window.has_onsets[awake.echoes.window.has_onsets].mean() > 0.9
