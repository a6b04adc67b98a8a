"""Real speech in simulated rooms, and real recordings. The floors guard one seed; bench.quality gives means."""

from functools import cache

import numpy as np
import pytest
import soundfile as sf

import streamsep
from bench import meetings, quality
from bench.simulation import conversation, meeting_room, scenes
from streamsep import Turn
from tests.support import SHARED, need

# A seed, whether it is live, and the floors of SA-SDR in dB and of speech right.
MEETING_FLOORS = [
    (203, False, (18.5, 0.95)),
    (203, True, (9.5, 0.85)),
    (205, False, (13, 0.93)),
    (205, True, (7.5, 0.74)),
]


@cache
def short_meeting(seed):
    rng = np.random.default_rng(seed)
    turns = conversation.real_turns(rng, 45)
    return meeting_room.stage(conversation.voices(turns, rng, 45), turns, rng).scene


@pytest.fixture(autouse=True)
def _data():
    need((SHARED / "data").is_dir(), "the reference audio is not beside the checkout")


@pytest.mark.parametrize(
    ("name", "duration_s", "causal", "floors"),
    [
        ("paper-2-360", None, False, {"sir": 21.2, "sdr": 15}),
        ("wide-3-300", None, False, {"si_sdr": 9.5}),
        ("party-respeaker4", None, True, {"si_sdr": 9}),
        ("measured-office", None, True, {"si_sdr": 9.5}),
        ("meeting-respeaker4", 60, False, {"si_sdr": 12, "turns_right": 0.9}),
    ],
)
def test_quality_stays_above_its_floor(name, duration_s, causal, floors):
    figures = quality.measure_ours(name, scenes.make(name, 0, duration_s), causal, masking=True)
    assert figures["count_right"] == 1
    assert {key: figures[key] for key, floor in floors.items() if figures[key] < floor} == {}


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize(
    ("name", "n_talkers"),
    [
        ("hall_1talker", 1),
        ("hall_2talkers", 2),
        ("kinect_1talker", 1),
        ("lee_1talker", 1),
        ("lee_2talkers", 2),
        ("respeaker_2talkers", 2),
        ("respeaker_3talkers", 3),
        ("setk_2talkers", 2),
        ("sisec_2talkers", 2),
        ("sisec_3talkers", 3),
    ],
)
def test_real_recordings_are_counted_right(name, n_talkers, causal):
    (path,) = (SHARED / "data" / "recordings").glob(f"{name}_*")
    assert len(streamsep.separate(*sf.read(path), causal=causal).speakers) == n_talkers


@pytest.mark.parametrize(("seed", "causal", "floors"), MEETING_FLOORS)
def test_a_short_meeting_stays_above_its_floors(seed, causal, floors):
    scene = short_meeting(seed)
    result = streamsep.separate(scene.mixture, scenes.RATE, causal=causal)
    figures, match = meetings.judge(scene, list(result.speakers.values()))
    assert figures["sa_sdr"] > floors[0] > meetings.judge(scene, [scene.mixture[:, 0]])[0]["sa_sdr"]
    assert figures["speech_right"] > floors[1]
    talker_of = {list(result.speakers)[stream]: talker for talker, stream in match.items()}
    lengths_s = [turn.end_s - turn.start_s for turn in result.turns]
    true = [meetings.share_talking(scene, turn, [talker_of.get(turn.speaker, -1)]) for turn in result.turns]
    said = [turn.confidence for turn in result.turns]
    assert np.average(said, weights=lengths_s) == pytest.approx(np.average(true, weights=lengths_s), abs=0.1)


def test_talk_from_the_first_sample_does_not_break_the_first_filter():
    assert streamsep.separate(scenes.make("paper-3-360", 104).mixture[:32_000], scenes.RATE, causal=True).speakers


def test_diarization_error_counts_missed_and_confused_speech():
    scene = scenes.Scene([0] * 20 * scenes.RATE, None, [(0, 0, 10), (1, 10, 20)], None, None)
    assert quality.diarization_error(scene, [Turn(2, 0, 10), Turn(1, 10, 20)]) == 0
    assert quality.diarization_error(scene, [Turn(1, 0, 15)]) == pytest.approx(0.5, abs=0.01)
