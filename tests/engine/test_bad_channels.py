import numpy as np
import pytest

import streamsep
from streamsep import Separator, StreamsepError
from streamsep._demo.scene import scene_of
from tests.rooms import RATE, conversation, worst_si_sdr

HISS = 0.3 * np.random.default_rng(0).standard_normal(12 * RATE, np.float32)


def dead(audio):
    audio[:, [0, 3]] = 0
    return 1


def copied(audio):
    audio[:, 5] = audio[:, 2]


def hissing(audio):
    audio[7 * RATE :, 4] = HISS[7 * RATE :]


def reference_dies(audio):
    audio[7 * RATE :, 0] = 0
    return 1


def broken_samples(audio):
    audio[[20_000, 90_000, 130_000], [0, 3, 5]] = np.nan, np.inf, -1e30


def clipped(audio):
    np.clip(audio, -0.2, 0.2, out=audio)


def uneven(audio):
    audio[:, 1::2] *= 10 ** (-10 / 20)


def offset_and_inverted(audio):
    audio[:, 2] *= -1
    audio[:, 1:] += 0.05


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (dead, "channel 0"),
        (copied, "channel 5"),
        (hissing, "channel 4"),
        (reference_dies, "channel 0"),
        (broken_samples, "NaN"),
        (clipped, None),
        (uneven, None),
        (offset_and_inverted, None),
    ],
)
def test_speakers_survive_a_bad_channel(causal, damage, words):
    scene = conversation()
    audio = scene.mixture.copy()
    reference = damage(audio) or 0
    result = streamsep.separate(audio, RATE, causal=causal)
    assert list(result.speakers) == [1, 2]
    assert worst_si_sdr(scene, result.speakers, from_s=8, mic=reference) > 7
    assert max(np.abs(each).max() for each in result.speakers.values()) < 2 * np.abs(scene.mixture).max()
    assert np.isfinite(result.rest).all()
    assert not words or words in " ".join(result.warnings)


def test_a_channel_that_recovers_is_taken_back_with_the_same_speakers():
    scene = scene_of([(0, 0.3, 3.3), (1, 3.6, 6.6), (0, 7, 20), (1, 7, 20)], 20)
    audio = scene.mixture.copy()
    audio[8 * RATE : 10 * RATE, 0] = 0
    out = Separator(RATE, 8).process(audio)
    assert [(event.type, event.channel) for event in out.events if event.channel is not None] == [
        ("channel_fault", 0),
        ("channel_back", 0),
    ]
    assert list(out.speakers) == [1, 2]
    assert worst_si_sdr(scene, {n: np.pad(each, (0, 64)) for n, each in out.speakers.items()}, from_s=15) > 9


@pytest.mark.parametrize("gain", [1e-3, 3e4])
def test_the_level_of_the_input_does_not_matter(gain):
    scene = conversation()
    assert worst_si_sdr(scene, streamsep.separate(scene.mixture * gain, RATE, causal=True).speakers, from_s=7) > 9


@pytest.mark.parametrize("causal", [False, True])
def test_stereo_with_both_sides_alike_is_refused_with_the_reason(causal):
    with pytest.raises(StreamsepError, match=r"copy.*mono"):
        streamsep.separate(conversation().mixture[: 4 * RATE, [0, 0]], RATE, causal=causal)
