"""Keeps a device's timeline true through overflows, stalls and reopenings. It reads no clock of its own."""

import math
from collections import deque

import numpy as np

from streamsep._input.clock import SampleClock
from streamsep._input.source import BITE_S, MAX_BACKLOG_S, Block
from streamsep._types import Floats

LATE_S = 0.1  # beyond the jitter of any back end: a block this late follows a stall or a loss
PUNCTUAL_S = 0.01  # a device that is this close to its clock again has delivered everything
SETTLE_S = 0.1  # a backlog comes in a burst, so lateness that has not fallen for this long is lost audio
FALL_S = 0.002  # less than a block, more than the wobble of arrival times


class DeviceTimeline:
    """Gives each block its place, leaving a gap as long as whatever was lost.

    No driver says how much it lost, and some lose audio without a word, so the loss is read from how late blocks
    arrive. But a late block may also be the first of a backlog. Blocks in doubt are therefore held until the device
    is punctual again, or has stopped catching up.
    """

    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._clock = SampleClock(rate)
        self._end = 0
        self._blocks: deque[Block] = deque()  # bounded by age
        self._in_doubt: deque[Block] = deque()  # likewise
        self._reported = ""
        self._least_late_s = self._last_late_s = math.inf
        self._fell_at_s = 0.0

    def add(self, audio: Floats, arrived_s: float, n_dropped: int = 0, loss: str = "") -> None:
        """Take the device's next block.

        Args:
            n_dropped: Samples that the device delivered just before it, but that were not kept.
            loss: The cause, if an unknown amount is known to be missing just before it.
        """
        block = Block(self._end + n_dropped, audio, 0.0)
        self._end = block.sample + len(audio)
        late_s = arrived_s - self._clock.time_of(self._end)
        if late_s == -math.inf or not (self._in_doubt or loss or late_s > LATE_S):
            self._clock.observe(self._end, arrived_s)
            self._blocks.append(block)
            return

        self._in_doubt.append(block)
        if block.sample - self._in_doubt[0].sample > MAX_BACKLOG_S * self._rate:
            self._in_doubt.popleft()
        self._reported = self._reported or loss
        if late_s - self._last_late_s > SETTLE_S / 2:  # held up again, so it has had no chance to catch up
            self._least_late_s = math.inf
        self._last_late_s = late_s
        if late_s < self._least_late_s - FALL_S:
            self._fell_at_s = arrived_s
        self._least_late_s = min(self._least_late_s, late_s)
        if late_s < PUNCTUAL_S and not self._reported:
            self._settle(0)
        elif arrived_s - self._fell_at_s >= SETTLE_S:
            self._settle(max(round(self._least_late_s * self._rate), 1))

    def take(self, now_s: float) -> Block | None:
        """The next block whose place is certain. Those that have waited too long are dropped."""
        while self._blocks:
            block = self._blocks.popleft()
            block.captured_s = self._clock.time_of(block.sample)
            if now_s - self._clock.time_of(block.sample + len(block.audio)) <= MAX_BACKLOG_S:
                block.cause = block.cause or "the process was held up"
                return self._grown(block) if len(self._blocks) * len(block.audio) > BITE_S * self._rate else block
        return None

    def _grown(self, block: Block) -> Block:
        """With as much of the backlog as follows without a gap, up to one bite."""
        parts, end = [block.audio], block.sample + len(block.audio)
        while self._blocks and self._blocks[0].sample == end and end - block.sample < BITE_S * self._rate:
            parts.append(self._blocks.popleft().audio)
            end += len(parts[-1])
        block.audio = np.concatenate(parts)
        return block

    def _settle(self, n_lost: int) -> None:
        for block in self._in_doubt:
            block.sample += n_lost
            if n_lost:
                block.cause = self._reported or "the device stalled"
        self._end += n_lost
        self._blocks.extend(self._in_doubt)
        self._in_doubt.clear()
        self._reported, self._least_late_s = "", math.inf
