"""Only speech gets an id."""

import numpy as np
import pytest

import streamsep
from bench.simulation.small_scene import Source, moving_scene
from streamsep import Settings
from streamsep._demo.scene import voice
from tests import sounds
from tests.rooms import RATE, carried, level_db

both_modes = pytest.mark.parametrize("causal", [False, True])


def talker_and(noise):
    """The noise is heard before the talker, with them, and after them."""
    return moving_scene(
        [Source(voice(0), 40)], [(0, 3, 8)], 12, noises=[Source(noise(12), 200, facing_deg=None, gain_db=-3)]
    )


@both_modes
@pytest.mark.parametrize("noise", [sounds.typing, sounds.knocks, sounds.dishes, sounds.ringing, sounds.piano])
def test_a_noise_gets_no_id_and_goes_to_rest(causal, noise):
    scene = talker_and(noise)
    result = streamsep.separate(scene.mixture, RATE, causal=causal)
    assert list(result.speakers) == [1]
    assert carried(scene, result.speakers[1], 0, 4, 8) > 0.8
    assert level_db(result.speakers[1], 9, 12) < level_db(result.rest, 9, 12) - 12


@both_modes
def test_every_source_gets_a_stream_on_request(causal):
    scene = talker_and(sounds.ringing)
    result = streamsep.separate(scene.mixture, RATE, Settings(all_sources=True), causal=causal)
    assert list(result.speakers) == [1, 2]
    assert level_db(result.speakers[1], 9, 12) > level_db(result.rest, 9, 12) + 6


@both_modes
@pytest.mark.parametrize("speech", [sounds.whisper, sounds.child])
def test_a_whisper_and_a_child_are_speech(causal, speech):
    scene = moving_scene([Source(speech(), 100)], [(0, 0.5, 8)], 8)
    speakers = streamsep.separate(scene.mixture, RATE, causal=causal).speakers
    assert list(speakers) == [1]
    assert carried(scene, speakers[1], 0, 2, 8) > 0.8


@pytest.mark.parametrize("gain", [1e-3, 1e4])
def test_speech_is_found_at_any_level(gain):
    scene = moving_scene([Source(voice(2), 100)], [(0, 0.5, 4)], 4)
    assert list(streamsep.separate(scene.mixture * np.float32(gain), RATE).speakers) == [1]
