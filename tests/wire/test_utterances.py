import asyncio
import tracemalloc

import numpy as np
import pytest

from streamsep import Event, Message, StreamsepError, Subscriber, Turn
from streamsep._utterances import utterances_of
from streamsep._wire.gatherer import DRY_AFTER_S, Gatherer
from tests.wire.rooms import PATIENCE_S, RATE, Room, read_until, signal_of

STEP_S = 0.1


def ramp(start_s, end_s):
    """Each sample is its own place, so a misplaced one shows."""
    return np.arange(round(start_s * RATE), round(end_s * RATE), dtype=np.float32)


def audio(start_s, end_s, active, speaker=1, room="lab", run="a"):
    header = {"run": run, "sample": round(start_s * RATE), "rate": RATE, "active": active}
    return Message("audio", room, header, speaker, ramp(start_s, end_s))


def event(kind, time_s, speaker=1, room="lab", run="a", **more):
    return Message("event", room, {"run": run, "type": kind, "sample": round(time_s * RATE), **more}, speaker)


def stream(turns, until_s, from_s=0, told_after_s=0.1, **who):
    """As a service tells it: each start and end comes late, and is dated back."""
    for step in range(round(from_s / STEP_S), round(until_s / STEP_S)):
        now_s = round(step * STEP_S, 3)
        told = [(round(start_s + told_after_s, 3), round(end_s + 0.5, 3)) for start_s, end_s in turns]
        for (start_s, end_s), (started_s, ended_s) in zip(turns, told, strict=True):
            if now_s == started_s:
                yield event("speech_started", start_s, **who)
            if now_s == ended_s:
                yield event("speech_ended", end_s, **who)
        yield audio(now_s, now_s + STEP_S, any(first <= now_s < last for first, last in told), **who)


def gathered(*streams, longest_s=20, gatherer=None):
    gatherer = gatherer or Gatherer(longest_s)
    for messages in streams:
        for message in messages:
            gatherer.add(message)
    return list(gatherer.finished)


def spans(utterances):
    assert all(np.array_equal(each.audio, ramp(each.start_s, each.end_s)) for each in utterances)
    return [(round(each.start_s, 3), round(each.end_s, 3)) for each in utterances]


@pytest.mark.parametrize("told_after_s", [0.1, 2.5])
def test_a_turn_comes_with_its_lead_in_however_far_it_is_dated_back(told_after_s):
    assert spans(gathered(stream([(5, 8), (12, 15)], 16, told_after_s=told_after_s))) == [(4.7, 8.2), (11.7, 15.2)]


def test_a_recording_gives_what_a_live_stream_does():
    turns = [(0.1, 1), (1.6, 8.5), (10, 10.2)]
    whole = utterances_of({1: ramp(0, 11)}, [Turn(1, *turn) for turn in turns], RATE, longest_s=4)
    assert spans(whole) == spans(gathered(stream(turns, 11), longest_s=4))


def test_someone_who_never_stops_is_cut_in_their_pauses_and_loses_nothing():
    speech = np.random.default_rng(0).standard_normal(20 * RATE).astype(np.float32)
    for start_s, end_s in [(4, 4.2), (5, 5.04), (9, 9.2), (14.5, 14.7)]:  # the short one lies within a word
        speech[round(start_s * RATE) : round(end_s * RATE)] *= 0.1 * (end_s - start_s)
    pieces = utterances_of({1: speech}, [Turn(1, 0, 20)], RATE, longest_s=6)
    assert [each.end_s for each in pieces] == pytest.approx([4.1, 9.1, 14.6, 20], abs=0.03)
    assert np.array_equal(np.concatenate([each.audio for each in pieces]), speech)


@pytest.mark.parametrize(("from_s", "wanted"), [(2, [(2, 3.2)]), (3.2, [])])
def test_joining_in_mid_turn_gives_what_is_left_of_its_words(from_s, wanted):
    assert spans(gathered(stream([(1, 3)], 5, from_s))) == wanted


def test_a_turn_whose_events_were_lost_still_comes():
    assert spans(gathered(each for each in stream([(1, 3)], 5) if each.kind == "audio")) == [(0.8, 3.7)]


def test_a_short_hole_is_silence_and_a_long_one_splits_the_turn():
    [whole] = gathered(stream([(1, 5)], 2), stream([(1, 5)], 6, from_s=2.2))
    assert np.array_equal(whole.audio, np.r_[ramp(0.7, 2), 0 * ramp(2, 2.2), ramp(2.2, 5.2)])
    assert spans(gathered(stream([(1, 5)], 2), stream([(1, 5)], 6, from_s=4))) == [(0.7, 2), (4, 5.2)]


def test_a_look_ahead_that_is_flushed_at_once_keeps_its_turns_and_its_leaver():
    told = [event("speech_started", 1.5), event("speech_ended", 1.7), event("speech_started", 2.5)]
    told += [event("speech_ended", 2.9), event("speaker_left", 2.9)]
    assert spans(gathered(stream([], 1), told, [audio(1, 3, False)])) == [(1.2, 1.9), (2.2, 3)]


@pytest.mark.parametrize(("into", "speaker"), [(7, 7), ("nonsense", 1)])
def test_the_last_words_before_a_merge_are_those_of_the_id_that_goes_on(into, speaker):
    merge = [event("speech_ended", 2), event("speaker_merged", 2, into=into), event("speaker_left", 2)]
    [last] = gathered(stream([(1, 5)], 2), merge)
    assert (last.speaker, spans([last])) == (speaker, [(0.7, 2)])


def test_rooms_and_runs_are_kept_apart():
    gatherer, restart = Gatherer(20), Message("notice", "lab", {"type": "restarted"})
    before = stream([(1, 9)], 2), stream([(1, 3)], 2, room="hall", run="h")
    after = stream([(0.5, 1)], 2, run="b"), stream([(1, 3)], 4, 2, room="hall", run="h")
    found = gathered(*before, [restart], *after, [event("end", 2, None, run="b")], gatherer=gatherer)
    assert [(each.room, each.run) for each in found] == [("lab", "a"), ("lab", "b"), ("hall", "h")]
    assert spans(found) == [(0.7, 2), (0.2, 1.2), (0.7, 3.2)]
    assert not gatherer.have_all_ended
    gatherer.add(event("end", 4, None, room="hall", run="h"))
    assert gatherer.have_all_ended


def test_a_stream_that_runs_dry_is_finished_and_what_was_held_back_follows():
    gatherer = Gatherer(20)
    gathered(stream([(1, 9)], 2), gatherer=gatherer)
    gatherer.pass_time(DRY_AFTER_S - 0.5)
    assert not gatherer.finished
    gatherer.pass_time(0.5)
    assert spans(gathered([event("speech_ended", 3), audio(2, 4, False)], gatherer=gatherer)) == [(0.7, 2), (2, 3.2)]


@pytest.mark.parametrize("active", [False, True])
def test_memory_does_not_grow_with_silence_or_talk(active):
    gatherer = Gatherer(5)
    tracemalloc.start()
    for second in range(300):
        gatherer.add(audio(second, second + 1, active))
        gatherer.finished.clear()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 60 * 4 * RATE


async def collect(utterances):
    async with asyncio.timeout(PATIENCE_S):
        return [utterance async for utterance in utterances]


@pytest.mark.parametrize("read", [list, lambda utterances: asyncio.run(collect(utterances))], ids=["sync", "async"])
def test_a_subscriber_gives_each_speaker_s_words_however_late_it_reads(read):
    with Room() as room, Subscriber(room.endpoint) as subscriber:
        room.greet(subscriber)
        room.say(RATE, active=[])
        read_until(subscriber, lambda message: message.kind == "audio")
        utterances = subscriber.utterances(until_end=True)
        room.say(RATE, age_s=30, active=[2], events=[Event("speech_started", RATE + 4800, 2)])
        room.say(RATE, age_s=20, active=[1], events=[Event("speech_ended", 2 * RATE, 2)])
        room.end()
        found = read(utterances)
    assert [(each.room, each.speaker, each.rate) for each in found] == [("lab", 2, RATE), ("lab", 1, RATE)]
    assert [(each.start_s, each.end_s) for each in found] == [(1, 2.2), (1.7, 3)]
    assert np.array_equal(found[0].audio, signal_of(2, RATE, round(1.2 * RATE)))


def test_a_cancelled_wait_loses_nothing_and_closing_gives_the_unfinished():
    async def main(room, subscriber):
        utterances = subscriber.utterances()
        room.say(RATE, active=[1])
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(utterances), 0.05)
        room.say(RATE, active=[1], events=[Event("speech_started", RATE, 2), Event("speech_ended", RATE + 800, 2)])
        assert (await asyncio.wait_for(anext(utterances), PATIENCE_S)).speaker == 2
        subscriber.close()
        return await collect(utterances)

    with Room() as room, Subscriber(room.endpoint) as subscriber:
        room.greet(subscriber)
        [unfinished] = asyncio.run(main(room, subscriber))
    assert np.array_equal(unfinished.audio, signal_of(1, 0, 2 * RATE))


def test_the_words_of_a_service_that_vanishes_are_given(monkeypatch):
    monkeypatch.setattr("streamsep._wire.gatherer.DRY_AFTER_S", 0.3)
    with Room() as room, Subscriber(room.endpoint) as subscriber:
        room.greet(subscriber)
        room.say(RATE, active=[1])
        assert len(next(subscriber.utterances()).audio) == RATE


@pytest.mark.parametrize("read", [list, lambda utterances: asyncio.run(collect(utterances))], ids=["sync", "async"])
def test_it_can_give_up_on_a_killed_service_and_keeps_its_last_words(read):
    with Room() as room, Subscriber(room.endpoint) as subscriber:
        room.greet(subscriber)
        room.say(RATE, active=[1])
        read_until(subscriber, lambda message: message.speaker == 1)
        room.say(RATE, active=[1])
        room.publisher.close()  # without ``end``
        utterances = subscriber.utterances(until_end=True, give_up_s=1)
        assert [len(each.audio) for each in read(utterances)] == [RATE] and utterances.gave_up


def test_only_rooms_that_have_not_ended_count_as_silent():
    gatherer = Gatherer(20)
    gathered(stream([], 1), stream([], 1, room="hall"), gatherer=gatherer)
    gatherer.pass_time(5)
    gathered(stream([], 2, 1), gatherer=gatherer)
    assert gatherer.silence_s == 0
    gatherer.add(event("end", 2, None))
    assert gatherer.silence_s == 5


@pytest.mark.parametrize("arguments", [{"give_up_s": 5}, {"give_up_s": 0, "until_end": True}])
def test_a_wrong_patience_is_refused(arguments):
    with Room() as room, Subscriber(room.endpoint) as subscriber, pytest.raises(StreamsepError, match="give_up_s"):
        subscriber.utterances(**arguments)


def test_utterances_have_the_name_that_their_speaker_has_when_they_end():
    status = Message("status", "lab", {"run": "a", "speakers": [{"id": 1, "name": "Ada"}]})
    renamed, unnamed = event("speaker_named", 4, name="Bo"), event("speaker_named", 6)
    turns, restart = [(1, 2), (3, 4.5), (6, 7)], Message("notice", "lab", {"type": "restarted"})
    run = [status], stream(turns, 4), [renamed], stream(turns, 6, 4), [unnamed], stream(turns, 8, 6), [renamed]
    found = gathered(*run, [restart], stream(turns, 3, run="b"))
    assert [each.name for each in found] == ["Ada", "Bo", None, None]


@pytest.mark.parametrize("longest_s", [0.5, float("nan"), float("inf"), None])
def test_a_wrong_limit_is_refused(longest_s):
    with pytest.raises(StreamsepError, match="longest_s"):
        Gatherer(longest_s)
