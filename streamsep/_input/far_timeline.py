"""One timeline for a sender's blocks, through lost messages, stalls and restarts. It reads no clock of its own."""

import math

from streamsep._input.source import MAX_BACKLOG_S, Block
from streamsep._types import Floats
from streamsep._wire.format import MalformedError
from streamsep._wire.raw import RawAudio

DRIFT = 1e-3  # seconds a second by which the two machines' clocks may part: ten times a poor crystal's
SETTLE_S = 1.0  # what seems wrong with every block for this long is how things are from now on
# A sender's timeline cannot run much ahead of time. One that is fed from a fast pipe gains a quarter.
MOST_PACE, MOST_LEAD_S = 2.0, 5.0


class FarTimeline:
    """Within a sender's run, its sample numbers tell exactly what was lost. Between runs, arrival times estimate it.

    The two clocks need not agree. A block can arrive late but never early, so the quickest recent block gives their
    offset, together with the link's least delay, and any other is late by the difference.
    """

    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._run = ""
        self._shift = 0  # from the sender's sample numbers to ours
        self._end = 0
        self._end_s = math.inf  # when that sample was captured, by our clock
        self._offset_s = self._offset_at_s = 0.0
        self._refusing_since_s = self._arrived_s = math.inf
        self._was_stale = False

    def place(self, raw: RawAudio, audio: Floats, now_s: float) -> Block | None:
        """``None`` for a block that is too late to be live, which becomes part of a gap.

        Raises:
            MalformedError: It cannot belong where it says.
        """
        duration_s = len(audio) / self._rate
        transit_s = now_s - raw.captured_s - duration_s
        if now_s - self._arrived_s > SETTLE_S / 2:  # a pause says nothing about whether the trouble lasts
            self._refusing_since_s = math.inf
        self._arrived_s = now_s
        is_settled = now_s - self._refusing_since_s > SETTLE_S
        self._refusing_since_s = min(self._refusing_since_s, now_s)

        n_lost = raw.sample + self._shift - self._end
        is_plausible = 0 <= n_lost <= (MOST_PACE * max(now_s - self._end_s, 0) + MOST_LEAD_S) * self._rate
        cause = raw.cause or ("the network or this machine was held up" if self._was_stale else "the network lost it")
        if raw.run != self._run or (is_settled and not is_plausible):
            n_lost = max(round((now_s - duration_s - self._end_s) * self._rate), 1) if self._run else 0
            self._run, self._shift, cause = raw.run, self._end + n_lost - raw.sample, "the sender restarted"
            is_settled = True
        elif not is_plausible:
            raise MalformedError("its 'sample' does not follow the last")

        allowed_s = self._offset_s + DRIFT * (now_s - self._offset_at_s)
        self._offset_s, self._offset_at_s = transit_s if is_settled else min(allowed_s, transit_s), now_s
        self._was_stale = transit_s - self._offset_s > MAX_BACKLOG_S
        if self._was_stale:
            return None
        block = Block(self._end + n_lost, audio, raw.captured_s + self._offset_s, cause)
        self._end, self._end_s = block.sample + len(audio), block.captured_s + duration_s
        self._refusing_since_s = math.inf
        return block
