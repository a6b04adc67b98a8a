"""Who gets a stream, when, and what is in it."""

import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose

import streamsep
from streamsep import Separator, Settings
from streamsep._demo.scene import response, scene_of, voice
from streamsep._whole import chunks
from tests.rooms import RATE, carried, conversation, level_db, si_sdr, worst_si_sdr

both_modes = pytest.mark.parametrize("causal", [False, True])


def fan(duration_s, level=0.02):
    sound = scipy.signal.lfilter([1], [1, -0.9], np.random.default_rng(0).standard_normal(duration_s * RATE))
    heard = scipy.signal.fftconvolve(sound[:, None], response(3), axes=0)[: len(sound)]
    return (heard * level / heard.std()).astype(np.float32)


def samples_of(events, kind):
    return {event.speaker: event.sample / RATE for event in events if event.type == kind}


@both_modes
def test_silence_noise_and_a_fan_that_starts_are_nobody(causal):
    hiss = 1e-3 * np.random.default_rng(1).standard_normal((5 * RATE, 8), np.float32)
    audio = np.concatenate([np.zeros((RATE, 8), np.float32), hiss[: 2 * RATE], hiss + fan(5)])
    result = streamsep.separate(audio, RATE, causal=causal)
    assert not result.speakers
    assert np.array_equal(result.rest, audio[:, 0])


@both_modes
def test_one_talker_beside_a_fan_is_one_cleaner_stream(causal):
    scene = scene_of([(0, 2, 9)], 9)
    result = streamsep.separate(scene.mixture + fan(9), RATE, causal=causal)
    assert list(result.speakers) == [1]
    assert worst_si_sdr(scene, result.speakers, from_s=5) > 9  # 6 dB at the microphone


@both_modes
def test_a_machine_that_starts_is_nulled_and_not_only_gated(causal):
    scene = scene_of([(0, 1, 4), (0, 14, 18)], 18)
    noise = np.pad(fan(14, level=0.06), ((4 * RATE, 0), (0, 0)))
    result = streamsep.separate(scene.mixture + noise, RATE, causal=causal)
    before = si_sdr(scene.images[0, 14 * RATE :, 0], (scene.mixture + noise)[14 * RATE :, 0])
    assert worst_si_sdr(scene, result.speakers, from_s=14) > before + 10


def test_someone_who_starts_alone_is_heard_within_a_quarter_of_a_second():
    scene = scene_of([(0, 1, 3.5)], 4)
    power = np.convolve(scene.images[0, :, 0] ** 2, np.ones(160))
    first_s = np.argmax(power > 0.02 * power.max()) / RATE
    stream = Separator(RATE, 8).process(scene.mixture).speakers[1]
    assert carried(scene, stream, 0, first_s + 0.25, first_s + 0.5) > 0.9


def test_a_newcomer_has_a_stream_within_two_seconds_and_is_in_rest_until_then():
    scene = conversation()
    out = Separator(RATE, 8).process(scene.mixture)
    joined_s = samples_of(out.events, "speaker_joined")
    assert joined_s[1] < 0.3 + 2
    assert joined_s[2] < 3.6 + 2
    assert level_db(out.speakers[1], 3.7, joined_s[2]) < level_db(out.rest, 3.7, joined_s[2]) - 10


def test_someone_who_only_talks_over_another_has_a_stream_within_ten_seconds():
    out = Separator(RATE, 8).process(scene_of([(0, 0, 13), (1, 3, 13)], 13).mixture)
    assert list(out.speakers) == [1, 2]


@both_modes
@pytest.mark.parametrize("masking", [True, False])
def test_overlap_is_separated_and_a_silent_speaker_is_quiet(causal, masking):
    scene = conversation()
    result = streamsep.separate(scene.mixture, RATE, Settings(masking=masking), causal=causal)
    assert worst_si_sdr(scene, result.speakers, from_s=7) > (9 if causal else 13)
    assert level_db(result.speakers[1], 5.5, 6.5) < level_db(result.speakers[2], 5.5, 6.5) - 20
    first_syllable = slice(7 * RATE, round(7.3 * RATE))
    for image, stream in zip(scene.images[:, first_syllable, 0], result.speakers.values(), strict=True):
        assert stream[first_syllable] @ image > 0.6 * image @ image
    assert_allclose(sum(result.speakers.values()) + result.rest, scene.mixture[:, 0], atol=1e-6)


def test_a_whole_recording_keeps_first_words_turns_and_directions():
    scene = conversation()
    result = streamsep.separate(scene.mixture, RATE, Settings(mics_m=scene.mics_m.tolist()))
    assert si_sdr(scene.images[0, :RATE, 0], result.speakers[1][:RATE]) > 15
    assert_allclose(
        [(turn.speaker, turn.start_s, turn.end_s) for turn in result.turns[:2]],
        [(1, 0.3, 3.3), (2, 3.6, 12)],
        atol=0.45,
    )
    assert_allclose(list(result.azimuths_deg.values()), scene.azimuths_deg, atol=5)


def test_ids_and_alignment_hold_across_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_FRAMES", 70)
    monkeypatch.setattr(chunks, "LEAST_CHUNK_FRAMES", 70)
    scene = conversation()
    assert worst_si_sdr(scene, streamsep.separate(scene.mixture, RATE).speakers) > 12


@both_modes
def test_an_id_outlasts_a_silence_of_many_windows(causal):
    scene = scene_of([(0, 0, 4), (1, 4, 8), (1, 40, 43), (0, 43, 46)], 46)
    result = streamsep.separate(scene.mixture[:, ::2], RATE, Settings(window_s=5), causal=causal)
    assert list(result.speakers) == [1, 2]
    assert worst_si_sdr(scene, result.speakers, from_s=40) > 12


def test_a_speaker_leaves_after_the_set_silence_and_their_id_is_not_used_again():
    scene = scene_of([(0, 0, 3), (1, 11, 14)], 14)
    events = Separator(RATE, 4, Settings(leave_after_s=5)).process(scene.mixture[:, ::2]).events
    assert 7 < samples_of(events, "speaker_left")[1] < 9
    assert list(samples_of(events, "speaker_joined")) == [1, 2]


def test_a_speaker_who_leans_keeps_their_id_and_their_sound():
    import pyroomacoustics as pra

    room = pra.ShoeBox([5, 4, 2.6], fs=RATE, materials=pra.Material(0.35), max_order=10)
    room.add_microphone_array((conversation().mics_m[::2] + np.array([2.4, 1.7, 1])).T)
    for step in range(4):
        dry = voice(0).take(np.arange(step * 5 * RATE, (step + 1) * 5 * RATE), mode="wrap")
        room.add_source([3.4 - 0.07 * step, 2.6, 1.2], signal=dry, delay=5 * step)
    room.simulate()
    audio = room.mic_array.signals.T[: 20 * RATE]
    audio = audio * 0.04 / audio.std() + 4e-4 * np.random.default_rng(0).standard_normal(audio.shape)
    result = streamsep.separate(audio, RATE, causal=True)
    assert list(result.speakers) == [1]
    assert si_sdr(audio[5 * RATE :, 0], result.speakers[1][5 * RATE :]) > 10


@both_modes
def test_as_many_talkers_as_microphones_get_a_warning(causal):
    result = streamsep.separate(conversation().mixture[:, ::4], RATE, causal=causal)
    assert any("talked at once" in warning for warning in result.warnings)


@both_modes
def test_the_papers_method_separates(causal):
    scene = conversation()
    result = streamsep.separate(scene.mixture, RATE, Settings(method="paper", n_speakers=2), causal=causal)
    for image in scene.images[:, 9 * RATE :, 0]:
        best = max(si_sdr(image, stream[9 * RATE :]) for stream in result.speakers.values())
        assert best > si_sdr(image, scene.mixture[9 * RATE :, 0]) + 1


@both_modes
@pytest.mark.parametrize("rate", [8000, 44100, 96000])
def test_other_rates_separate_as_well(causal, rate):
    scene = conversation()
    audio = scipy.signal.resample_poly(scene.mixture[:, ::2], rate, RATE)
    result = streamsep.separate(audio, rate, causal=causal)
    assert [len(each) for each in result.speakers.values()] == [len(audio)] * 2
    speakers = {n: scipy.signal.resample_poly(each, RATE, rate) for n, each in result.speakers.items()}
    assert worst_si_sdr(scene, speakers, from_s=7) > 6
