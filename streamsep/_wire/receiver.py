"""The separating machine's connection to a sender. It comes back by itself after anything that can happen to a link."""

import threading
import time
from typing import Self

import zmq
import zmq.backend

from streamsep._errors import StreamsepError
from streamsep._types import Floats
from streamsep._wire.format import MalformedError
from streamsep._wire.link import Line, State, Target, Watcher
from streamsep._wire.raw import Capture, Description, RawAudio, decode_raw

WAKE_MS = 100
# A sender gives its status every second. After a cut, TCP alone would take up to 11 s to find that it has hung up.
REDIAL_S = 2.0
_QUEUE_MESSAGES = 500  # two seconds of the shortest blocks
_MAX_DRAINED = 20_000  # more than those hold, and a flood cannot keep the service from starting
_POLLIN = int(zmq.POLLIN)


class Receiver:
    """One thread at a time calls ``receive``. Any may read the attributes, and close it.

    Attributes:
        capture, warnings: From the sender's last status. ``capture`` is ``None`` before the first.
        state: What last happened to the connection.
        n_bad: How many messages were dropped as malformed or oversized.
        last_bad: What was wrong with the last of them, and when it came, by ``time.monotonic``.
    """

    def __init__(self, target: Target) -> None:
        self.endpoint = target.endpoint
        self.capture: Capture | None = None
        self.warnings: tuple[str, ...] = ()
        self.state: State | None = None
        self.n_bad = 0
        self.last_bad: tuple[str, float] | None = None
        self._run = ""
        self._has_reconnected = False  # since this run was first heard
        self._heard_s = self._stirred_s = time.monotonic()  # the last message, and that or any step towards one
        self._is_closed = False
        self._lock = threading.Lock()  # libzmq crashes if a socket is closed while another thread waits on it
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.SUB)
        self._socket.setsockopt(zmq.RCVHWM, _QUEUE_MESSAGES)
        self._socket.subscribe(b"")
        self._watcher = Watcher(self._socket, sees_retries=True)
        self._line = Line(self._socket, target)
        try:
            self._redial()
        except BaseException:
            self.close()
            raise

    @property
    def is_in_touch(self) -> bool:
        """Whether the sender has been heard from lately, even if only with its status."""
        return self.capture is not None and self.state is State.CONNECTED and self._silence_s() < REDIAL_S

    def receive(self) -> tuple[RawAudio, Floats] | None:
        """Take one message, or wait a moment for one. If it is a block, give it with its (n_samples, n_columns).

        Raises:
            StreamsepError: The endpoint is that of a service.
        """
        with self._lock:
            if self._is_closed:
                return None
            if not zmq.backend.zmq_poll([(self._socket, _POLLIN)], WAKE_MS):
                self._look_after_connection()
                return None
            frames, more = [], True
            while more:  # recv_multipart spends most of its time on enums
                frame = self._socket.recv(copy=False)
                frames.append(frame.bytes)
                more = frame.more
            self._heard_s = self._stirred_s = time.monotonic()
            try:
                message = decode_raw(frames)
                if isinstance(message, Description):
                    self._follow(message)
                elif self.capture and message.run == self._run:  # a new run's status comes within a moment
                    return message, message.audio(self.capture)
            except MalformedError as error:
                self.count_bad(str(error))
            return None

    def drain(self) -> None:
        """Discard the audio that waits, here and in the kernel's buffer."""
        for _ in range(_MAX_DRAINED):
            if not self._socket.poll(1):
                break
            self.receive()

    def count_bad(self, why: str) -> None:
        self.n_bad += 1
        self.last_bad = why, time.monotonic()

    def close(self) -> None:
        self._is_closed = True
        with self._lock:
            if not self._socket.closed:
                self._watcher.close()
                self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _silence_s(self) -> float:
        return time.monotonic() - self._heard_s

    def _follow(self, status: Description) -> None:
        """Another run can begin only with another connection, so no one message can derail the run that is going."""
        self._note_changes()
        if self.capture and status.run == self._run:
            if status.capture != self.capture:
                raise MalformedError("its 'capture' has changed within a run")
        elif self.capture and not self._has_reconnected:
            raise MalformedError("it is from a second sender, as if --from were a hub")
        elif status.capture is None:
            raise StreamsepError(
                f"{self.endpoint} is a service and not a sender; give --from the --bind of `streamsep send`, "
                "which must differ from this one's"
            )
        self._has_reconnected &= status.run == self._run
        self._run, self.capture, self.warnings = status.run, status.capture, status.warnings

    def _note_changes(self) -> bool:
        """Gives whether there were any."""
        changes = self._watcher.read()
        for _, state in changes:
            self.state, self._line.is_connected = state, state is State.CONNECTED
            if self._line.is_connected:
                self._stirred_s, self._has_reconnected = time.monotonic(), True
        return bool(changes)

    def _look_after_connection(self) -> None:
        """Called when nothing is queued, so that hanging up discards nothing."""
        if not self._note_changes() and self.state is State.LOST and not self._watcher.is_retrying:
            self.count_bad("it is too large")
            self._redial()
        elif self._line.has_moved() or time.monotonic() - self._stirred_s > REDIAL_S:
            self._redial()
        if self._line.address is None and self._line.lookup.has_failed:
            self.state = State.UNKNOWN

    def _redial(self) -> None:
        self._line.dial(self._line.lookup.address)
        self._stirred_s, self._watcher.is_retrying = time.monotonic(), True
