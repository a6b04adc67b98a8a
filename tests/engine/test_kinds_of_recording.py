"""Recordings that no array made: calls, mixes, desks and hand-held recorders, and one made in the wind."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import signal

import streamsep
from bench.fit import sounds
from bench.fit.arrays import Array
from bench.fit.rooms import FurnishedRoom, Path
from bench.simulation.motion import heading
from bench.simulation.scenes import Scene, circle
from streamsep import Settings
from streamsep._demo.scene import voice
from tests import sounds as noises
from tests.rooms import RATE, carried, carrier, si_sdr

both_modes = pytest.mark.parametrize("causal", [False, True])
N_SAMPLES = 16 * RATE
TURNS = [(turn % 2, 0.5 + 3.8 * turn, 4.1 + 3.8 * turn) for turn in range(4)]
CENTRE_M = np.array([2.6, 2.1, 0.9])
SEATS_M = CENTRE_M + 1.2 * heading(np.radians([-60, 60])) + [0, 0, 0.3]
NEAREST = Settings(reference="nearest")


@cache
def dry():
    voices = np.zeros((2, N_SAMPLES), np.float32)
    for talker, start_s, end_s in TURNS:
        span = np.arange(round(start_s * RATE), round(end_s * RATE))
        voices[talker, span] = voice(talker).take(span, mode="wrap") * 0.04 / voice(talker).std()
    return voices


def scene_from(images, hiss=1e-4):
    noise = hiss * np.random.default_rng(0).standard_normal(images.shape[1:])
    return Scene((images.sum(axis=0) + noise).astype(np.float32), images, TURNS, None, None)


def in_a_room(mics_m, aims=0.0, t60_s=0.35):
    aims = np.broadcast_to(aims, mics_m.shape)
    array = Array(mics_m, np.stack([aims, aims], axis=1))
    room = FurnishedRoom(np.array([5.5, 4.5, 2.7]), t60_s, 0, array, np.random.default_rng(0))
    paths = [Path(N_SAMPLES, *(np.array([each] * 2) for each in (seat, np.zeros(3), CENTRE_M, 0))) for seat in SEATS_M]
    images = np.array([room.hear(own, path) for own, path in zip(dry(), paths, strict=True)])
    return scene_from(images * 0.03 / images[0, :, 0].std())


def call(hiss=1e-4):
    return scene_from(dry()[:, :, None] * np.eye(2)[:, None], hiss)


def desks():
    return in_a_room(0.85 * (SEATS_M - CENTRE_M))


def at_own_microphones(scene):
    return replace(scene, images=np.array([image[:, [talker]] for talker, image in enumerate(scene.images)]))


def separated(scene, settings=None, causal=False):
    """After checking that each person has a stream with all their turns."""
    result = streamsep.separate(scene.mixture, RATE, settings or Settings(), causal=causal)
    assert list(result.speakers) == [1, 2]
    assert [carrier(scene, result.speakers, who, start_s + causal, end_s) for who, start_s, end_s in TURNS] == [
        1,
        2,
    ] * 2
    return result


@both_modes
@pytest.mark.parametrize("hiss", [0, 1e-4])
def test_each_party_of_a_call_gets_a_stream(causal, hiss):
    assert separated(at_own_microphones(call(hiss)), NEAREST, causal).warnings == ()


def test_the_first_party_of_a_call_keeps_their_stream_while_the_other_channel_is_all_zeros():
    scene = at_own_microphones(call(hiss=0))
    stream = streamsep.separate(scene.mixture[: 5 * RATE], RATE, NEAREST, causal=True).speakers[1]
    assert carried(scene, stream, 0, 1.5, 4.1) > 0.9


@both_modes
def test_a_call_is_not_refused_but_told_of_the_flag_for_it(causal):
    (warning,) = streamsep.separate(call().mixture, RATE, causal=causal).warnings
    assert "--reference nearest" in warning


@both_modes
def test_voices_that_differ_only_in_level_are_separated(causal):
    assert separated(scene_from(dry()[:, :, None] * [[[0.9, 0.45]], [[0.45, 0.9]]]), causal=causal).warnings == ()


@both_modes
def test_a_crossed_pair_tells_two_people_apart(causal):
    assert separated(in_a_room(np.zeros((2, 3)), 0.5 * heading(np.radians([-45, 45]))), causal=causal).warnings == ()


@both_modes
def test_desk_microphones_are_not_taken_for_faulty(causal):
    assert separated(at_own_microphones(desks()), NEAREST, causal).warnings == ()


@both_modes
def test_a_desks_mix_and_unused_inputs_do_no_harm(causal):
    scene = desks()
    mix = 0.7 * scene.mixture.sum(axis=1)
    scene = replace(scene, mixture=np.c_[mix, mix, scene.mixture, np.zeros((N_SAMPLES, 10))])
    separated(replace(scene, images=0.7 * scene.images.sum(axis=2, keepdims=True)), causal=causal)
    separated(at_own_microphones(scene), NEAREST, causal)


@both_modes
def test_a_film_is_told_that_its_speech_is_in_one_channel(causal):
    bed = np.stack([np.roll(noises.piano(16), 40 * n) for n in range(4)], axis=1)
    bed = 0.01 * bed / bed.std() + 1e-4 * np.random.default_rng(0).standard_normal(bed.shape)
    result = streamsep.separate(np.c_[bed[:, :2], dry().sum(axis=0), bed[:, 2:]], RATE, causal=causal)
    assert any(warning.startswith("all speech is in channel 2") for warning in result.warnings)


def test_a_caller_beside_an_array_is_named_or_given_a_stream():
    room, turns = in_a_room(circle(4, 0.04)), np.arange(N_SAMPLES) // (2 * RATE) % 2
    audio = np.c_[
        room.mixture, np.resize(voice(3), N_SAMPLES) * turns * 0.04 / voice(3).std() + call().mixture[::-1, 0] / 50
    ]
    assert any("--reference nearest" in warning for warning in streamsep.separate(audio, RATE).warnings)
    assert len(streamsep.separate(audio, RATE, NEAREST).speakers) == 3


@both_modes
@pytest.mark.parametrize("t60_s", [0.12, 0.15])
def test_mirrored_seats_are_no_change_of_hardware(causal, t60_s):
    assert separated(in_a_room(circle(4, 0.04), t60_s=t60_s), causal=causal).warnings == ()


@both_modes
def test_wind_goes_to_rest(causal):
    scene = in_a_room(circle(4, 0.04), t60_s=0.15)
    gusts = signal.lfilter(*signal.butter(2, 120, fs=RATE), sounds.wind(N_SAMPLES, 4, np.random.default_rng(0)), axis=0)
    windy = replace(scene, mixture=scene.mixture + gusts * 2 * scene.mixture.std() / gusts.std())
    speakers = separated(windy, causal=causal).speakers
    assert min(si_sdr(image[:, 0], speakers[n]) for n, image in enumerate(scene.images, 1)) > 5
