"""What a subscriber can tell from a room's messages alone: holes, delay and restarts. No sockets or clocks."""

from streamsep._wire.format import Message

_MAX_STREAMS = 1024  # per room: far above real use, and ids from the wire cannot fill the memory
_STEADY_S, _JITTER_S = 1.0, 0.3  # a live stream's delay stays this long within this much
_DEAD_AFTER_S = 3.0  # a living service sends its status every second
_MAX_LATENCY_MS = 60_000  # far beyond any setting
_MAX_EARLIER_RUNS = 256  # a whole hub's services may have been left with the default name


class Continuity:
    """Follows one run of one room.

    Attributes:
        heard_s: When its last message was read, on a steady clock.
        has_rival: Whether an earlier run has turned out to be still alive.
        max_delay_s: Audio that has waited longer is not admitted.
    """

    def __init__(self, run: str, max_delay_s: float | None, earlier_runs: tuple[str, ...] = ()) -> None:
        self.run = run
        self.heard_s = 0.0
        self.has_rival = False
        self._earlier_runs = earlier_runs
        self.max_delay_s = max_delay_s
        self._next_sample: dict[int | None, int] = {}
        self._latency_s = 0.0
        self._least_transit_s: float | None = None  # takes in the offset between the two machines' clocks
        self._skipping_s: tuple[float, float] | None = None  # the delay of what is being skipped, and since when

    def successor(self, run: str) -> "Continuity":
        return Continuity(run, self.max_delay_s, (*self._earlier_runs, self.run)[-_MAX_EARLIER_RUNS:])

    def outranks(self, run: str, steady_s: float) -> bool:
        """Without this, two services with one name would look like a restart at every message."""
        return run in self._earlier_runs and steady_s - self.heard_s < _DEAD_AFTER_S

    def forget(self, speaker: int | None) -> None:
        self._next_sample.pop(speaker, None)

    def note_status(self, status: Message) -> None:
        """Learn how long the service holds audio back by design, which is no lateness."""
        stated = status.header.get("algorithmic_latency_ms")
        latency_s = stated / 1000 if isinstance(stated, int | float) and 0 < stated < _MAX_LATENCY_MS else 0.0
        if latency_s != self._latency_s:
            self._latency_s, self._least_transit_s = latency_s, None

    def admit(self, message: Message, unix_s: float, steady_s: float, queued_at_most_s: float) -> bool:
        """Fill in an audio message's ``late_s`` and ``lost_samples``. Gives ``False`` if it is too late to pass on.

        Args:
            unix_s: The time now.
            steady_s: The time now on a clock that is never set.
            queued_at_most_s: The longest that the message can have waited for us.
        """
        sample = message.header["sample"]
        if len(self._next_sample) >= _MAX_STREAMS and message.speaker not in self._next_sample:
            self.forget(next(iter(self._next_sample)))
        expected = self._next_sample.setdefault(message.speaker, sample)

        # A long block is not a late one. Nor is the look-ahead an early one, when a gap flushes it all at once.
        due_after_s = max(len(message.audio) / message.header["rate"], self._latency_s)
        transit_s = unix_s - message.header["captured_ns"] / 1e9 - due_after_s
        if self._least_transit_s is None:
            self._least_transit_s = max(0.0, transit_s - queued_at_most_s)
        self._least_transit_s = min(self._least_transit_s, transit_s)
        if self.max_delay_s is not None and transit_s - self._least_transit_s > self.max_delay_s:
            if self._may_skip(transit_s, steady_s):
                return False
            self._least_transit_s = transit_s
        self._skipping_s = None

        message.late_s = transit_s - self._least_transit_s
        message.lost_samples = max(0, sample - expected)
        self._next_sample[message.speaker] = sample + len(message.audio)
        return True

    def _may_skip(self, transit_s: float, now_s: float) -> bool:
        """Skipping a backlog makes the delay fall. One that stays put means that a clock was set."""
        if self._skipping_s is None or abs(transit_s - self._skipping_s[0]) > _JITTER_S:
            self._skipping_s = transit_s, now_s
        return now_s - self._skipping_s[1] < _STEADY_S
