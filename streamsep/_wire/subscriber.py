"""The client's end of the wire."""

import asyncio
import math
import os
import time
import weakref
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import Self

import zmq
import zmq.backend

from streamsep._errors import StreamsepError
from streamsep._utterances import LONGEST_S
from streamsep._wire.continuity import Continuity
from streamsep._wire.format import MalformedError, Message, audio_topic, decode, event_topic, status_topic
from streamsep._wire.link import Line, State, Target, Watcher
from streamsep._wire.names import DEFAULT_ENDPOINT, check_room
from streamsep._wire.subscription import Subscription, View
from streamsep._wire.utterances import Utterances

MAX_DELAY_S = 1.5  # longer than any hiccup of a healthy reader, and short enough to call live
_QUEUE_MESSAGES = 8000  # 8 s of a room with three speakers, in a few MB; late audio is skipped as it is read
_PATIENT_QUEUE_MESSAGES = 60_000  # a minute of that room, in 130 MB: a slow recogniser must not cost words
_WAKE_S = 0.1  # how soon a lost connection, or Ctrl-C on Windows, is noticed
_FIRST_LOOKUP_S = 0.2  # a name that is known takes less, so messages can gather before the first read
_NAP_S = 0.002  # between looks at the socket, in an event loop that cannot watch one
_MAX_ROOMS = 4096  # far above what a hub carries, and names from the wire cannot fill the memory
_POLLIN = int(zmq.POLLIN)


class Subscriber:
    """Receives from a service or a hub, as an iterator or an async iterator of ``Message``.

    It may start before the service, and it outlives any number of restarts: iteration ends only once it is closed.
    A service whose input ends sends an event of type ``end``. Use it from one thread or task at a time.

    Besides audio, events and status it gives notices, whose ``type`` is ``restarted`` (the room's ids and timeline
    begin anew), ``disconnected``, ``malformed`` (a message was dropped), ``name_clash`` (two services behind a hub
    have one name, and only one is passed on) or ``floor_changed`` (the active speaker is someone else).

    Args:
        room: Only this room. By default, every room.
        speakers: Only the audio of these ids and names, and of ``"rest"`` if listed. An empty list leaves events and
            status. ``["active"]`` gives one stream for each room, of whoever has the floor.
        prefer, ignore: For ``"active"``: who takes the floor from anyone else, and who is never heard. Each lists
            ids, names, and directions such as ``"90deg"`` or ``"60..120deg"``.
        rate: Resample the audio to so many Hz. Every ``sample`` in a header then counts at that rate too.
        max_delay_s: Audio that has waited longer is skipped and counted in ``lost_samples``, so that a reader who
            paused is soon live again. ``None`` keeps all that arrives.
        server_key: For an encrypted service, the file with its public key.
        key: For an encrypted service, the file with your private key.

    Raises:
        StreamsepError: An argument is not valid or, while receiving, the service refuses the keys.
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_ENDPOINT,
        *,
        room: str | None = None,
        speakers: Iterable[int | str] | None = None,
        prefer: Iterable[int | str] = (),
        ignore: Iterable[int | str] = (),
        rate: int | None = None,
        max_delay_s: float | None = MAX_DELAY_S,
        server_key: str | os.PathLike[str] | None = None,
        key: str | os.PathLike[str] | None = None,
    ) -> None:
        if max_delay_s is not None and not max_delay_s > 0:
            raise StreamsepError(f"max_delay_s must be above 0, or None to keep all audio, not {max_delay_s!r}")
        self._subscription = Subscription.parse(speakers, rate, prefer, ignore)
        self._target = Target.load(endpoint, Path(server_key) if server_key else None, Path(key) if key else None)
        prefixes = _prefixes(room, self._subscription.topics)
        self._max_delay_s = max_delay_s
        self._rooms: dict[str, Continuity] = {}
        self._views: dict[str, View] = {}  # for the same rooms
        self._ready: deque[Message] = deque()
        self._state: State | None = None
        self._empty_at_s = time.monotonic()  # when the queue was last known to hold nothing

        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.SUB)
        self._socket.setsockopt(zmq.RCVHWM, _QUEUE_MESSAGES)
        self._line = Line(self._socket, self._target)
        self._watcher = Watcher(self._socket)
        self._close = weakref.finalize(self, _close_in_order, self._watcher, self._socket)
        self._close.atexit = False  # a daemon thread may still be reading then
        try:
            for prefix in prefixes:
                self._socket.subscribe(prefix)
            self._line.lookup.refresh(_FIRST_LOOKUP_S)
            self._line.dial(self._line.lookup.address)
        except BaseException:
            self.close()
            raise

    def receive(self, timeout_s: float | None = None) -> Message | None:
        """The next message, or ``None`` if none comes in time or the subscriber is closed."""
        deadline_s = math.inf if timeout_s is None else time.monotonic() + timeout_s
        while not self._socket.closed:
            if not self._ready and not self._read():
                wait_s = min(max(deadline_s - time.monotonic(), 0), _WAKE_S)
                if self._wait(wait_s):
                    continue
                self._check_connection()
            if self._ready:
                return self._ready.popleft()
            if time.monotonic() >= deadline_s:
                break
        return None

    def utterances(
        self, *, longest_s: float = LONGEST_S, until_end: bool = False, give_up_s: float | None = None
    ) -> Utterances:
        """Each ``Utterance`` once it is finished, as an iterator and an async iterator that takes all messages.

        From now on no audio is skipped for being late, whatever ``max_delay_s`` was, so the loop may take its time.

        Args:
            longest_s: Someone who talks for longer is cut at a pause.
            until_end: Stop once every room that was heard has ended, and not only when the subscriber is closed.
            give_up_s: With ``until_end``, a room that sends nothing for so long has ended too, as when its service
                was killed or never started. The iterator's ``gave_up`` then says so.

        Raises:
            StreamsepError: An argument is not valid.
        """
        utterances = Utterances(self, lambda: self._socket.closed, longest_s, until_end=until_end, give_up_s=give_up_s)
        self._max_delay_s = None
        for room in self._rooms.values():
            room.max_delay_s = None
        if not self._socket.closed:
            self._drain()  # libzmq never wakes a queue that was full when its length changed
            self._socket.setsockopt(zmq.RCVHWM, _PATIENT_QUEUE_MESSAGES)
        return utterances

    def close(self) -> None:
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Message:
        if (message := self.receive()) is None:
            raise StopIteration
        return message

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Message:
        """Cancelling it loses no message."""
        while True:
            await asyncio.sleep(0)  # a backlog must not starve other tasks
            if self._socket.closed:
                raise StopAsyncIteration
            if self._ready or self._read():
                if self._ready:
                    return self._ready.popleft()
            elif not await self._readable() and not self._socket.closed:
                self._check_connection()

    async def _readable(self) -> bool:
        """Wait a moment for the socket to stir. Its descriptor signals only changes, so its state is read first."""
        if self._wait(0):
            return True
        loop, stirred, descriptor = asyncio.get_running_loop(), asyncio.Event(), self._socket.fileno()
        try:
            loop.add_reader(descriptor, stirred.set)
        except NotImplementedError:  # the default loop on Windows
            await asyncio.sleep(_NAP_S)
            return False
        timer = loop.call_later(_WAKE_S, stirred.set)
        try:
            await stirred.wait()
        finally:
            timer.cancel()
            loop.remove_reader(descriptor)
        return not self._socket.closed and self._wait(0)

    def _wait(self, timeout_s: float) -> bool:
        """Whether a message is there. ``Socket.poll`` would build a poller on every call."""
        return bool(zmq.backend.zmq_poll([(self._socket, _POLLIN)], math.ceil(1000 * timeout_s)))

    def _read(self) -> bool:
        """Take one message off the socket, if there is one. It may add nothing to ``_ready``."""
        if not self._wait(0):
            return False
        frames, more = [], True
        while more:  # recv_multipart spends most of its time on enums
            frame = self._socket.recv(copy=False)
            frames.append(frame.bytes)
            more = frame.more
        try:
            message = decode(frames)
        except MalformedError as error:
            self._notify("malformed", "", f"dropped a message: {error}")
            return True
        now_s = time.monotonic()
        room = self._follow(message.room, message.header["run"], now_s)
        if room is None:
            return True
        view = self._views[message.room]
        if message.kind == "audio" and not view.wants(message):
            room.forget(message.speaker)  # if their name comes back, what was not wanted meanwhile is no loss
            return True
        if message.type == "speaker_left":
            room.forget(message.speaker)
        elif message.kind == "status":
            room.note_status(message)
        if message.kind != "audio" or room.admit(message, time.time(), now_s, now_s - self._empty_at_s):
            self._ready += view.add(message)
        return True

    def _follow(self, name: str, run: str, now_s: float) -> Continuity | None:
        """What is known of this run of the room, or ``None`` while a newer run has the same name."""
        room = self._rooms.get(name)
        if room is None:
            if len(self._rooms) >= _MAX_ROOMS:
                oldest = next(iter(self._rooms))
                del self._rooms[oldest], self._views[oldest]
            room = self._rooms[name] = Continuity(run, self._max_delay_s)
            self._views[name] = View(self._subscription)
        elif room.run != run:
            if room.outranks(run, now_s):
                if not room.has_rival:
                    self._notify("name_clash", name, f"two services are called {name}; give each its own --room")
                room.has_rival = True
                return None
            self._ready += self._views[name].flush()
            self._views[name] = View(self._subscription)
            self._notify("restarted", name, f"room {name} has restarted; its speakers and timeline begin anew")
            room = self._rooms[name] = room.successor(run)
        room.heard_s = now_s
        return room

    def _check_connection(self) -> None:
        """Called when nothing is queued, so that a notice follows the connection's last message."""
        self._empty_at_s = time.monotonic()
        changes = self._watcher.read()
        for _, state in changes:
            if state in (State.REFUSED, State.MISMATCHED):
                self._redial()
                raise StreamsepError(f"{self._target.endpoint} {state.value}")
        if changes:
            self._line.is_connected = changes[-1][1] is State.CONNECTED
            if not self._line.is_connected:
                self._redial()
            self._enter(changes[-1][1])
        if self._line.has_moved():
            self._redial()
        if self._line.address is None and self._line.lookup.has_failed:
            self._enter(State.UNKNOWN)

    def _enter(self, state: State) -> None:
        is_news = state is State.LOST or state is not self._state  # other failures repeat
        if is_news and state is not State.CONNECTED:
            self._ready += [message for view in self._views.values() for message in view.flush()]
            self._notify("disconnected", "", f"{self._target.endpoint} {state.value}")
        self._state = state

    def _redial(self) -> None:
        self._drain()  # whatever slipped in just before the connection ended
        self._line.dial(self._line.lookup.address)

    def _drain(self) -> None:
        for _ in range(_QUEUE_MESSAGES):
            if not self._read():
                break

    def _notify(self, notice: str, room: str, detail: str) -> None:
        self._ready.append(Message("notice", room, {"type": notice, "detail": detail}))


def _close_in_order(watcher: Watcher, socket: zmq.Socket[bytes]) -> None:
    if not socket.closed:  # as it is once the program has destroyed pyzmq's shared context
        watcher.close()
        socket.close()


def _prefixes(room: str | None, streams: set[int | None] | None) -> list[bytes]:
    """Status comes last: once it answers, the other subscriptions have taken effect."""
    if room is None:
        # A prefix cannot leave the room open and name a speaker, so those are picked out on arrival.
        return [*([] if streams == set() else [b"audio/"]), b"event/", b"status/"]
    check_room(room)
    audio = [f"audio/{room}/".encode()] if streams is None else [audio_topic(room, stream) for stream in streams]
    return [*audio, event_topic(room), status_topic(room)]
