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
