"""A simulated device, each of whose samples holds its true place, so that any misplacement shows."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsep._input.clock import SampleClock
from streamsep._input.source import MAX_BACKLOG_S
from streamsep._input.timeline import DeviceTimeline

RATE, N_BLOCK = 16_000, 64
BLOCK_S = N_BLOCK / RATE


class Simulation:
    def __init__(self, jitter_s=0.001, speed=1.0):
        self.timeline, self.blocks = DeviceTimeline(RATE), []
        self.rng, self.jitter_s, self.speed = np.random.default_rng(0), jitter_s, speed
        self.sample, self.now_s = 0, 0.0

    def run(self, duration_s, loss=""):
        for _ in range(round(duration_s / BLOCK_S)):
            audio = np.arange(self.sample, self.sample + N_BLOCK, dtype=float)[:, None]
            self.sample += N_BLOCK
            ready_s = self.sample / RATE / self.speed + self.rng.uniform(0, self.jitter_s)
            self.now_s = max(self.now_s + 0.0001, ready_s)
            self.timeline.add(audio, self.now_s, loss=loss)
            loss = ""
            while block := self.timeline.take(self.now_s):
                self.blocks.append((block, self.now_s))
        return self

    def lose(self, duration_s):
        self.sample += round(duration_s * RATE)
        return self

    def stall(self, duration_s):
        self.now_s += duration_s
        return self

    @property
    def gaps(self):
        ends = [0] + [block.sample + len(block.audio) for block, _ in self.blocks]
        pairs = zip(self.blocks, ends, strict=False)
        return [((block.sample - end) / RATE, block.cause) for (block, _), end in pairs if block.sample != end]

    @property
    def worst_misplacement_s(self):
        return max(np.abs(b.audio[:, 0] - b.sample - np.arange(len(b.audio))).max() for b, _ in self.blocks) / RATE

    @property
    def final_delay_s(self):
        block, taken_s = self.blocks[-1]
        return taken_s - block.audio[0, 0] / RATE / self.speed


@pytest.mark.parametrize("speed", [0.997, 1.0, 1.003])
def test_jitter_and_a_drifting_crystal_make_no_gap(speed):
    run = Simulation(jitter_s=0.03, speed=speed).run(50 if speed < 1 else 5)
    assert run.gaps == []
    block, _ = run.blocks[-1]
    assert block.captured_s == pytest.approx(block.sample / RATE / speed, abs=0.02)


@pytest.mark.parametrize("lost_s", [0.008, 0.05, 0.7, 3600])
def test_an_overflow_leaves_a_gap_as_long_as_what_was_lost(lost_s):
    run = Simulation().run(2).lose(lost_s).run(1, loss="overflow")
    assert run.gaps == [(pytest.approx(lost_s, abs=0.001), "overflow")]
    assert run.worst_misplacement_s < 0.001
    assert run.final_delay_s < 2 * BLOCK_S


def test_a_loss_that_the_driver_does_not_report_is_found():
    run = Simulation().run(2).lose(0.4).run(1)
    assert run.gaps == [(pytest.approx(0.4, abs=0.001), "the device stalled")]


def test_a_backlog_that_arrives_whole_loses_nothing():
    run = Simulation().run(2).stall(0.6).run(1)
    assert run.gaps == []
    assert run.final_delay_s < 2 * BLOCK_S


def test_a_second_stall_before_the_backlog_has_come_is_not_taken_for_a_loss():
    assert Simulation().run(2).stall(0.2).run(BLOCK_S).stall(0.2).run(1).gaps == []


def test_a_long_backlog_is_dropped_and_the_rest_keeps_its_place():
    run = Simulation().run(2).stall(5).run(7)
    assert sum(length_s for length_s, _ in run.gaps) == pytest.approx(5 - MAX_BACKLOG_S, abs=0.25)
    assert run.worst_misplacement_s == 0
    assert run.final_delay_s < 2 * BLOCK_S


def test_blocks_that_the_ring_overwrote_keep_their_room_on_the_timeline():
    timeline, audio = DeviceTimeline(RATE), np.zeros((N_BLOCK, 2))
    timeline.add(audio, BLOCK_S)
    timeline.add(audio, 12 * BLOCK_S, n_dropped=10 * N_BLOCK)
    assert [timeline.take(12 * BLOCK_S).sample for _ in range(2)] == [0, 11 * N_BLOCK]


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.lists(st.tuples(st.floats(0, 2), st.sampled_from([0, 0.2, 3]), st.booleans()), max_size=4))
def test_after_any_stalls_and_losses_the_timeline_is_true_and_no_backlog_is_left(faults):
    run = Simulation().run(0.5)
    for stall_s, lost_s, is_reported in faults:
        run.lose(lost_s).stall(lost_s + stall_s).run(1.1 * stall_s + 0.3, "overflow" * is_reported)
    assert run.worst_misplacement_s < 0.005
    assert all(length_s > 0 for length_s, _ in run.gaps)
    assert run.final_delay_s < 2 * BLOCK_S


def test_the_clock_follows_the_most_punctual_block_and_starts_afresh_after_a_pause():
    clock = SampleClock(1000)
    for n_samples, arrived_s in [(100, 5.13), (200, 5.2), (300, 5.38)]:
        clock.observe(n_samples, arrived_s)
    assert clock.time_of(0) == pytest.approx(5.0)
    clock.observe(400, 9.0)
    assert clock.time_of(400) == pytest.approx(9.0)
