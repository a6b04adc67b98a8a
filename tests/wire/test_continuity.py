import numpy as np
import pytest

from streamsep._wire.continuity import Continuity
from streamsep._wire.format import Message

RATE = 16_000
BLOCK_S = 0.1


def offer(room, block, read_s, *, clock_ahead_s=0.0, queued_at_most_s=0.0):
    """Block number ``block`` of a stream that began at 1000 s, read at ``read_s`` after that."""
    n_samples = round(BLOCK_S * RATE)
    header = {"sample": block * n_samples, "rate": RATE, "captured_ns": round(1e9 * (1000 + block * BLOCK_S))}
    message = Message("audio", "lab", header, 1, np.zeros(n_samples, np.float32))
    return message if room.admit(message, 1000 + read_s + clock_ahead_s, read_s, queued_at_most_s) else None


@pytest.mark.parametrize("clock_ahead_s", [-500, 0, 500])
def test_after_a_pause_only_fresh_audio_is_given_whatever_the_clocks_say(clock_ahead_s):
    room = Continuity("run", max_delay_s=1.55)
    assert offer(room, 0, 0.1, clock_ahead_s=clock_ahead_s).late_s == pytest.approx(0)
    backlog = [offer(room, block, 60.0, clock_ahead_s=clock_ahead_s) for block in range(1, 600)]
    given = [message for message in backlog if message]
    assert len(given) == 16 and given[0].late_s == pytest.approx(1.5)
    assert [message.lost_samples for message in given] == [583 * 1600] + [0] * 15


def test_a_slow_machine_skips_the_whole_backlog():
    room = Continuity("run", 1.5)
    offer(room, 0, 0.1)
    assert not any(offer(room, block, 60 + block * BLOCK_S / 2) for block in range(1, 600))


def test_a_pause_before_the_first_read_is_noticed():
    assert offer(Continuity("run", 1.5), 0, 60.0, queued_at_most_s=61) is None


def test_a_clock_that_is_set_forward_costs_a_second_and_no_more():
    room = Continuity("run", 1.5)
    offer(room, 0, 0.1)
    given = [offer(room, block, (block + 1) * BLOCK_S, clock_ahead_s=3600) for block in range(1, 40)]
    assert all(given[11:]) and given[-1].late_s == pytest.approx(0, abs=1e-6)


def test_without_a_limit_late_audio_is_kept_and_marked():
    room = Continuity("run", None)
    offer(room, 0, 0.1)
    assert offer(room, 1, 30.2).late_s == pytest.approx(30)


def test_an_earlier_run_is_taken_back_once_the_newer_one_is_dead():
    room = Continuity("old", None).successor("new")
    room.heard_s = 10
    assert room.outranks("old", 11) and not room.outranks("old", 20) and not room.outranks("newest", 11)


def room_with_look_ahead(latency_ms=2100):
    room = Continuity("run", 1.5)
    room.note_status(Message("status", "lab", {"algorithmic_latency_ms": latency_ms}))
    return room


def test_a_long_look_ahead_is_not_lateness_even_for_one_who_waited_for_the_service():
    assert offer(room_with_look_ahead(), 0, 2.1, queued_at_most_s=60).late_s == pytest.approx(0, abs=1e-6)


def test_a_look_ahead_that_is_flushed_at_a_gap_does_not_make_what_follows_late():
    room = room_with_look_ahead()
    offer(room, 0, 2.1)
    header = {"sample": 1600, "rate": RATE, "captured_ns": round(1000.1e9)}
    assert room.admit(Message("audio", "lab", header, 1, np.zeros(2 * RATE, np.float32)), 1002.2, 2.2, 0)
    assert offer(room, 22, 4.3).late_s == pytest.approx(0, abs=1e-6)
    assert offer(room, 23, 6.4) is None


@pytest.mark.parametrize("latency_ms", ["8", None, -1, float("inf"), 10**400], ids=lambda value: str(value)[:4])
def test_a_senseless_latency_is_ignored(latency_ms):
    assert offer(room_with_look_ahead(latency_ms), 0, 0.1).late_s == pytest.approx(0, abs=1e-6)
