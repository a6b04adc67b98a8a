"""One person is one speaker however they move, live and whole-file."""

import numpy as np
import pytest

import streamsep
from bench.quality import run_live
from bench.simulation.small_scene import Source, moving_scene
from bench.tools import directions
from streamsep import Settings
from streamsep._demo.scene import demo_scene, voice
from streamsep._live.pipeline import Pipeline
from tests.minutes import reader
from tests.rooms import RATE, carried, carrier, conversation

both_modes = pytest.mark.parametrize("causal", [False, True])


def in_turn(talkers, length_s=3.0, gap_s=0.5, start_s=0.5):
    starts = start_s + np.arange(len(talkers)) * (length_s + gap_s)
    return [(talker, start, start + length_s) for talker, start in zip(talkers, starts, strict=True)]


def carriers(scene, causal, turns=None, **settings):
    speakers = streamsep.separate(scene.mixture, RATE, Settings(**settings), causal=causal).speakers
    return list(speakers), [carrier(scene, speakers, *turn) for turn in turns or scene.turns]


@both_modes
@pytest.mark.parametrize(
    ("array", "path"), [("respeaker4", [(1, 0), (19, 360)]), ("line8", [(1, 30), (10, 150), (19, 30)])]
)
def test_someone_who_walks_while_they_talk_is_one_stream_with_all_their_sound(causal, array, path):
    scene = moving_scene([Source(voice(0), path, 1.5)], [(0, 0.5, 20)], 20, array=array)
    speakers = streamsep.separate(scene.mixture, RATE, causal=causal).speakers
    assert list(speakers) == [1]
    assert min(carried(scene, speakers[1], 0, start_s, start_s + 2) for start_s in range(2, 19)) > 0.8


def test_the_azimuth_follows_a_walker_on_four_microphones():
    scene = moving_scene([Source(voice(1), [(1, 20), (11, 140)], 1.5)], [(0, 0.5, 12)], 12)
    pipeline, errors = Pipeline(RATE, 4, Settings(mics_m=scene.mics_m.tolist()), in_turn=True), []
    for n_done, block in enumerate(np.split(scene.mixture, 24), 1):
        pipeline.filter(block)
        truth = directions.true_azimuths(scene, 0, np.array([n_done / 2]))[0]
        errors += [abs((each.azimuth_deg - truth + 180) % 360 - 180) for each in pipeline.snapshot().speakers]
    assert len(errors) > 20
    assert np.median(errors) < 5


@both_modes
def test_someone_who_moves_in_silence_keeps_their_id(causal):
    talkers = [Source(voice(0), [(12, 20), (17, 110)]), Source(voice(1), 230)]
    scene = moving_scene(talkers, [(0, 0.5, 7), (1, 7.5, 24), (0, 24.5, 31)], 31)
    assert carriers(scene, causal) == ([1, 2], [1, 2, 1])


@both_modes
def test_two_who_swap_seats_keep_their_ids(causal):
    talkers = [Source(voice(0), [(14.5, 40), (20, 190)]), Source(voice(1), [(14.5, 190), (20, 400)])]
    turns = in_turn([0, 1, 0, 1]) + in_turn([0, 1, 0, 1], length_s=4, start_s=21)
    scene = moving_scene(talkers, turns, 39)
    ids, found = carriers(scene, causal)
    assert ids == [1, 2]
    assert found[:4] == [1, 2, 1, 2]
    assert found[4 + 2 * causal :] == [1, 2, 1, 2][2 * causal :]  # live, it takes a turn or two to be sure


@both_modes
@pytest.mark.parametrize("motion", [{"rotation_deg": [(12, 0), (13, 70)]}, {"carried_m": ([(11, 0), (14, 0.5)], 0)}])
def test_ids_hold_when_the_array_is_turned_or_carried(causal, motion):
    talkers = [Source(voice(n), azimuth_deg, 1.5) for n, azimuth_deg in enumerate((70, 190, 300))]
    scene = moving_scene(talkers, in_turn([0, 1, 2, 0, 2, 1, 0]), 25, **motion)
    ids, found = carriers(scene, causal)
    assert ids == [1, 2, 3]
    assert found[:4] + found[5:] == [1, 2, 3, 1, 2, 1]
    assert found[4] in (3, *[None] * causal)  # live, the first turn after the array's may be in doubt


def test_a_recordings_directions_are_as_the_array_stands_at_the_end():
    """The second person is last heard before the array's last turn."""
    talkers, turns = [Source(voice(0), 70), Source(voice(1), 200)], in_turn([0, 1, 0, 1, 0, 1, 0, 1, 0, 0])
    scene = moving_scene(talkers, turns, 36, rotation_deg=[(14, 0), (14.5, 40), (31.5, 40), (32, 80)])
    result = streamsep.separate(scene.mixture, RATE, Settings(mics_m=scene.mics_m.tolist()))
    assert result.azimuths_deg == pytest.approx({1: 350, 2: 120}, abs=8)


@both_modes
def test_a_stranger_in_a_known_seat_gets_a_new_id(causal):
    talkers = [Source(voice(0), 60), Source(voice(2), 200), Source(voice(1), 60)]
    scene = moving_scene(talkers, [(0, 0.5, 10), (1, 10.5, 22), (2, 22.5, 36)], 36)
    assert carriers(scene, causal, [(0, 1, 10), (1, 11, 22), (2, 32, 36)]) == ([1, 2, 3], [1, 2, 3])


@both_modes
def test_a_round_of_introductions_is_not_taken_for_a_few_people_who_move(causal):
    talkers = [Source(reader(16 + n), 135 * n) for n in range(8)]
    scene = moving_scene(talkers, in_turn(range(8), length_s=4.5), 41, array="uma8")
    ids, found = carriers(scene, causal, [(who, start + 2, end) for who, start, end in scene.turns])
    assert len(ids) <= 8
    assert len(set(found) - {None}) >= 7


@both_modes
def test_two_like_voices_in_different_seats_stay_two_people(causal):
    talkers = [Source(voice(0), 40), Source(np.roll(voice(0), 7 * RATE), 160)]
    scene = moving_scene(talkers, in_turn([0, 1, 0, 1, 0, 1]), 22)
    assert carriers(scene, causal, scene.turns[2:]) == ([1, 2], [1, 2, 1, 2])


@both_modes
def test_a_given_count_puts_all_speech_into_that_many_streams(causal):
    scene = conversation()
    speakers = streamsep.separate(scene.mixture[:, ::2], RATE, Settings(n_speakers=1), causal=causal).speakers
    assert list(speakers) == [1]
    assert min(carried(scene, speakers[1], talker, start_s + 1, end_s) for talker, start_s, end_s in scene.turns) > 0.8


def test_streams_beyond_the_people_who_are_there_are_silent_and_warned_of():
    result = streamsep.separate(conversation().mixture[:, ::2], RATE, Settings(n_speakers=3))
    assert [stream.any() for stream in result.speakers.values()] == [True, True, False]
    assert "3 speakers were asked for, but only 2 could be found" in result.warnings


@both_modes
def test_a_person_stays_one_when_a_microphone_gets_louder(causal):
    scene = moving_scene([Source(voice(0), 40), Source(voice(1), 170)], in_turn([0, 1, 0, 1]), 15)
    scene.mixture[7 * RATE :, 2] *= 2
    assert carriers(scene, causal) == ([1, 2], [1, 2, 1, 2])


def test_live_directions_stay_each_persons_own_while_three_talk_at_once():
    scene = demo_scene()
    seen = run_live(scene.mixture, Settings(mics_m=scene.mics_m.tolist()))[1]
    found = np.array([[each[n] for n in (1, 2, 3)] for time_s, each in seen if time_s > 15.5])
    assert np.mean(np.abs(found - scene.azimuths_deg) > 20) < 0.08
