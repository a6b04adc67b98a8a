import numpy as np
import pytest

from streamsep import Subscriber
from streamsep._wire.gatherer import Gatherer
from tests.wire.rooms import Room, plain_socket, read_to_end, signal_of
from tests.wire.talk import BLOCK, RATE, TELEVISION, conversation, gain_of, sound_of, tone, viewed

CALL = [(10, 10.8), (11.8, 14.5)]  # a wake word, a pause and a command


def holders(messages):
    return [each.speaker for each in messages if each.type == "floor_changed"]


def gains(audio, first_s, last_s, streams=(1, 2)):
    return [gain_of(each, audio, first_s, last_s) for each in streams]


def test_a_person_takes_the_floor_from_a_television_and_keeps_it_through_its_breaths_and_their_pause():
    given = viewed(conversation({1: TELEVISION, 2: CALL}, 20))
    audio = sound_of(given)
    assert holders(given) == [1, 2, 1]
    assert [gains(audio, *span) for span in [(5, 9), (10.3, 10.8), (10.8, 11.8), (11.8, 14.5), (17, 20)]] == [
        [1, 0],
        [0, 1],
        [0, 0],
        [0, 1],
        [1, 0],
    ]
    assert [each.header["sample"] for each in given if each.kind == "audio"] == list(range(0, 20 * RATE, BLOCK))


def test_a_television_that_is_switched_on_later_yields_too_even_to_a_long_speech():
    given = viewed(conversation({1: [(5, 20), (20.7, 50)], 2: [(15, 24), (24.9, 32)], 3: [(28, 29)]}, 40))
    assert holders(given) == [1, 2, 1]


@pytest.mark.parametrize("start_s", [1.5, 10])
def test_the_shortest_word_takes_the_floor_from_what_was_on_before_listening_began_and_keeps_it(start_s):
    call = [(start_s, start_s + 0.1), (start_s + 1, start_s + 3)]
    assert holders(viewed(conversation({1: [(0.8, 20)], 2: call}, start_s + 6))) == [1, 2, 1]


def test_a_command_is_not_taken_over_by_someone_who_talks_into_it():
    given = viewed(conversation({1: [(2, 6)], 2: [(3, 4)]}, 9))
    assert holders(given) == [1, None]
    assert gains(sound_of(given), 3.3, 4) == [1, 0]


@pytest.mark.parametrize("pause_s", [0.3, 0.8, 3])
def test_in_a_dialogue_nobody_loses_a_word(pause_s):
    starts_s = 2 + np.arange(4) * (8 + pause_s)
    turns = {1: [(s, s + 8) for s in starts_s[::2]], 2: [(s, s + 8) for s in starts_s[1::2]]}
    audio = sound_of(viewed(conversation(turns, starts_s[-1] + 9)))
    assert [gain_of(who, audio, start_s, start_s + 1) for who in turns for start_s, _ in turns[who]] == [1] * 4


@pytest.mark.parametrize("others", [{}, {1: TELEVISION}], ids=["quiet", "television"])
def test_a_newcomer_s_first_syllable_comes_from_the_rest(others):
    audio = sound_of(viewed(conversation({**others, 2: CALL}, 16, joins_s={2: 10.4})))
    assert gain_of(2, audio, 10, 10.8) == 1


@pytest.mark.parametrize("joins_s", [0, 10.4, 99], ids=["known", "new", "never found"])
def test_with_a_long_look_ahead_the_television_is_gone_before_the_first_syllable(joins_s):
    given = viewed(conversation({1: TELEVISION, 2: CALL}, 20, joins_s={2: joins_s}, latency_ms=1004))
    audio = sound_of(given)
    assert [gains(audio, *span) for span in [(5, 9), *CALL, (17, 20)]] == [[1, 0], [0, 1], [0, 1], [1, 0]]
    assert len(audio) == 20 * RATE


def test_a_stream_that_comes_ahead_of_its_first_word_clears_the_floor():
    told = {9.2: [{"type": "speaker_joined", "speaker": 2}]}
    audio = sound_of(viewed(conversation({1: [(0, 20)], 2: CALL}, 12, told=told, latency_ms=1004)))
    assert gain_of(1, audio, 9.2, 10) == 0


@pytest.mark.parametrize("noise", [[(0, 20)], [(10, 10.04)]], ids=["fan", "knock"])
def test_noise_does_not_cut_in(noise):
    assert holders(viewed(conversation({1: [(0, 20)], None: noise}, 15, latency_ms=1004))) == [1]


@pytest.mark.parametrize("fan", [[], [(0, 20)]], ids=["quiet", "fan"])
@pytest.mark.parametrize("start_s", [0.5, 4])
def test_with_a_long_look_ahead_a_lone_talker_never_cuts_in_on_themselves(start_s, fan):
    told = {start_s - 0.5: [{"type": "speaker_joined", "speaker": 1}]}
    given = viewed(conversation({1: [(start_s, 14)], None: fan}, 14, told=told, latency_ms=1004))
    assert holders(given) == [1]
    assert gain_of(1, sound_of(given), start_s, 14) == 1


def test_someone_who_subscribes_in_mid_turn_is_told_the_direction_that_the_first_status_brings():
    status, *stream = conversation({1: [(-1, 2)]}, 2, details=AHEAD)
    given = viewed([*stream[:10], status, *stream[10:]])
    assert [each.header["azimuth_deg"] for each in given if each.type == "floor_changed"] == [AHEAD[1]["azimuth_deg"]]
    assert len(sound_of(given)) == 2 * RATE


def test_changes_do_not_click():
    audio = sound_of(
        viewed(conversation({1: [(0, 20)], 2: [(0, 20)]}, 20, told=TURNING, details=AHEAD), ignore=["0deg"])
    )
    steepest = np.abs(np.diff(tone(1, 0, RATE) + tone(2, 0, RATE), 2)).max()
    assert (gain_of(1, audio, 1, 2), gain_of(1, audio, 6, 7)) == (0, 1)
    assert np.abs(np.diff(audio[RATE // 2 :], 2)).max() < 1.05 * steepest


def test_nor_do_they_at_another_rate():
    given = viewed(conversation({1: [(0, 20)], 2: [(3, 3.5)], None: [(0, 20)]}, 7), rate=48_000)
    audio = sound_of(given)
    assert holders(given) == [1, 2, 1] and len(audio) == 7 * 48_000
    for first_s, last_s in [(3.1, 3.4), (3.6, 6.9)]:  # between the abrupt ends of the tones themselves
        assert np.abs(np.diff(audio[round(first_s * 48_000) : round(last_s * 48_000)], 2)).max() < 1e-3


AHEAD = {1: {"azimuth_deg": 355.0, "name": "Telly"}, 2: {"azimuth_deg": 90.0, "name": "Bjørn Ek"}}
TURNING = {
    5.0: [
        {"type": "speech_started", "speaker": 1, "azimuth_deg": 90.0},
        {"type": "speech_started", "speaker": 2, "azimuth_deg": 0.0},
    ]
}


@pytest.mark.parametrize("who", [1, "1", "telly", "0deg", "-10°", "340..10deg", "-30..30deg"])
def test_whoever_is_ignored_is_never_heard(who):
    given = viewed(conversation({1: TELEVISION, 2: CALL}, 18, details=AHEAD), ignore=[who])
    assert holders(given) == [2, None]
    assert not sound_of(given)[: 10 * RATE].any() and gains(sound_of(given), *CALL[0]) == [0, 1]


@pytest.mark.parametrize(
    ("prefer", "wanted"), [("80deg", [1, 2, None]), ("bjørn_ek", [1, 2, None]), ("180deg", [1, None])]
)
def test_whoever_is_preferred_cuts_in_on_anyone(prefer, wanted):
    assert holders(viewed(conversation({1: [(2, 5)], 2: [(3, 4.5)]}, 8, details=AHEAD), prefer=[prefer])) == wanted


def test_whoever_is_preferred_keeps_the_floor_however_long_they_talk():
    assert holders(viewed(conversation({1: TELEVISION, 2: CALL}, 16, details=AHEAD), prefer=["0deg"])) == [1]


def test_a_television_whose_id_is_merged_is_still_one():
    told = {8.0: [{"type": "speaker_merged", "speaker": 1, "into": 3}]}
    room = conversation({1: [(0, 8)], 2: CALL, 3: [(7.8, 20)]}, 14, told=told)
    room = [
        each for each in room if not (each.kind == "audio" and each.speaker == 1 and each.header["sample"] >= 8 * RATE)
    ]
    assert holders(viewed(room)) == [1, 3, 2]


def test_the_television_stays_out_when_a_newcomer_s_first_words_get_the_wrong_id():
    given = viewed(conversation({1: [(0, 20)], 2: [(10, 10.8)], 3: [(10.7, 11), (12, 14)]}, 14))
    assert holders(given) == [1, 2, 3]


@pytest.mark.parametrize(("joins_s", "speaker", "name"), [(10.4, 2, "Bjørn Ek"), (99, 0, None)])
def test_utterances_of_the_floor_begin_with_a_newcomer_s_first_syllable(joins_s, speaker, name):
    gatherer = Gatherer(20)
    room = conversation({1: [(0, 20)], 2: [(10, 13)]}, 18, joins_s={2: joins_s}, latency_ms=1004, details=AHEAD)
    for message in viewed(room):
        gatherer.add(message)
    before, call, after = gatherer.finished
    assert [(each.speaker, each.name) for each in (before, call, after)] == [
        (1, "Telly"),
        (speaker, name),
        (1, "Telly"),
    ]
    placed = np.r_[np.zeros(round(call.start_s * RATE)), call.audio]
    assert gains(placed, 10, 13) == [0, 1]


def test_a_subscriber_makes_it_from_the_topics_that_there_have_always_been():
    with (
        Room() as room,
        Subscriber(room.endpoint, speakers=["active"], max_delay_s=None) as subscriber,
        plain_socket(room.endpoint, b"audio/", b"status/") as old,
    ):
        room.greet(subscriber)
        while not old.poll(10):
            room.publisher.publish_status()
        for _ in range(50):
            room.say(active=[1, 2])
        room.end()
        audio = [each for each in read_to_end(subscriber) if each.kind == "audio"]
        topics = set()
        while len(topics) < 4 or old.poll(0):
            topics.add(old.recv_multipart()[0])
    assert topics == {b"status/lab/", b"audio/lab/1/", b"audio/lab/2/", b"audio/lab/rest/"}
    assert {each.speaker for each in audio} == {1}
    assert np.array_equal(sound_of(audio)[400:], (signal_of(1, 0, 3200) + signal_of(None, 0, 3200))[400:])
