"""The channels that ``streamsep send`` captures on another machine."""

import time

from streamsep._input.far_timeline import FarTimeline
from streamsep._input.source import MAX_BACKLOG_S, Block, columns_of
from streamsep._warnings import GRAVE, code_of, coded
from streamsep._wire.format import MalformedError
from streamsep._wire.link import State
from streamsep._wire.raw import Capture
from streamsep._wire.receiver import Receiver

BAD_FOR_S = 60.0  # how long the warning outlasts the last bad message


class RemoteSource:
    """A ``Source`` that waits for an absent sender, and ends only if the sender comes back with another array.

    Args:
        receiver: Stays the caller's to close.
        channels: Those of the capture's that are wanted.
    """

    def __init__(self, receiver: Receiver, capture: Capture, channels: tuple[int, ...]) -> None:
        self.name = capture.name
        self.rate = capture.rate
        self.channels = channels
        self._receiver = receiver
        self._capture = capture
        self._columns = columns_of(tuple(map(capture.columns.index, channels)), len(capture.columns))
        self._timeline = FarTimeline(capture.rate)
        self._made_s = time.monotonic()
        self._is_closed = False

    @property
    def has_changed(self) -> bool:
        """Whether the sender now captures something that needs a run of its own."""
        capture = self._receiver.capture
        return capture is not None and not capture.sounds_like(self._capture)

    @property
    def n_bad_messages(self) -> int:
        return self._receiver.n_bad

    @property
    def warnings(self) -> tuple[str, ...]:
        """The sender's grave ones are left out, since the service finds the same for itself."""
        own = [warning for warning in self._receiver.warnings if code_of(warning) not in GRAVE]
        return (*own, *bad_message_warnings(self._receiver))

    def open(self, block_samples: int) -> None:
        """The sender chooses the length of blocks. After a slow start, what has piled up is no longer live."""
        if time.monotonic() - self._made_s > MAX_BACKLOG_S:
            self._receiver.drain()

    def read(self) -> Block | None:
        while not self._is_closed:
            if received := self._receiver.receive():
                raw, audio = received
                audio = audio if self._columns is None else audio.take(self._columns, 1)
                try:
                    if block := self._timeline.place(raw, audio, time.perf_counter()):
                        return block
                except MalformedError as error:
                    self._receiver.count_bad(str(error))
            elif self.has_changed:
                break
        return None

    def why_silent(self) -> str:
        return why_nothing_comes(self._receiver)

    def close(self) -> None:
        self._is_closed = True


def why_nothing_comes(receiver: Receiver) -> str:
    sender = f"the sender at {receiver.endpoint}"
    if receiver.is_in_touch:
        causes = (warning for warning in receiver.warnings if code_of(warning) == "no_input")
        return f"{sender} has no input: {cause}" if (cause := next(causes, None)) else f"{sender} gives no audio"
    if receiver.state in (None, State.CONNECTED, State.LOST):
        return f"{sender} does not answer; waiting for it"
    return f"{sender} {receiver.state.value}"


def bad_message_warnings(receiver: Receiver) -> list[str]:
    last = receiver.last_bad
    if last is None or time.monotonic() - last[1] > BAD_FOR_S:
        return []
    return [coded("bad_messages", f"a message from the sender was dropped: {last[0]}")]
