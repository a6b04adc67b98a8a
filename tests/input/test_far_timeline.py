import numpy as np
import pytest

from streamsep._input.far_timeline import FarTimeline
from streamsep._wire.format import MalformedError
from streamsep._wire.raw import RawAudio

RATE, N_BLOCK, BLOCK_S = 1000, 100, 0.1


class Link:
    """The sender's block ``n`` is captured at ``n * BLOCK_S``, by a clock that is far from ours."""

    def __init__(self):
        self.timeline = FarTimeline(RATE)

    def pass_on(self, n, late_s=0.0, run="a", first=0, sample=None):
        sample = (n - first) * N_BLOCK if sample is None else sample
        raw = RawAudio(run, sample, N_BLOCK, 5000 + n * BLOCK_S, "", b"")
        return self.timeline.place(raw, np.zeros((N_BLOCK, 2), np.float32), (n + 1) * BLOCK_S + late_s)


def test_it_starts_at_zero_and_lost_messages_leave_a_hole_of_their_exact_length():
    link = Link()
    assert [link.pass_on(n, late_s).sample for n, late_s in ((40, 0), (41, 0.3), (90, 0.07))] == [0, 100, 5000]


def test_a_restarted_sender_goes_on_after_a_hole_as_long_as_it_was_away():
    link = Link()
    link.pass_on(0)
    block = link.pass_on(31, run="b", first=30)
    assert (block.sample, block.cause) == (3100, "the sender restarted")
    assert link.pass_on(32, run="b", first=30).sample == 3200


def test_jitter_does_not_move_capture_times():
    link = Link()
    assert [link.pass_on(n, late_s).captured_s for n, late_s in enumerate((0, 0.2, 0.1))] == pytest.approx(
        [0, 0.1, 0.2], abs=0.001
    )


def test_after_a_stall_only_the_last_second_is_kept():
    link = Link()
    link.pass_on(0)
    blocks = [link.pass_on(n, late_s=3.05 - n * BLOCK_S) for n in range(1, 31)]
    assert [block.sample for block in blocks if block] == list(range(2100, 3100, 100))


def test_a_link_that_has_become_slow_for_good_is_used_again():
    link = Link()
    link.pass_on(0)
    assert [bool(link.pass_on(n, late_s=2)) for n in range(1, 30)][12:] == [True] * 17


def test_hours_of_drift_between_the_clocks_cost_nothing():
    link = Link()
    for n in range(0, 200_000, 10):
        block = link.pass_on(n, late_s=2e-4 * n * BLOCK_S)
        assert block.sample == n * N_BLOCK
    assert block.captured_s == pytest.approx(n * BLOCK_S * (1 + 2e-4), abs=0.01)


@pytest.mark.parametrize("sample", [0, 150, 10**15])
def test_a_block_that_cannot_belong_is_refused_and_changes_nothing(sample):
    link = Link()
    link.pass_on(0), link.pass_on(1)
    with pytest.raises(MalformedError):
        link.pass_on(2, sample=sample)
    assert link.pass_on(2).sample == 200


def test_a_wrong_first_block_does_not_shut_out_all_that_follow():
    link = Link()
    link.pass_on(0, sample=10**15)
    for n in range(1, 11):
        with pytest.raises(MalformedError):
            link.pass_on(n)
    assert link.pass_on(13).sample == 1300
