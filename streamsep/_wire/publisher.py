"""The service's end of the wire. It runs on the audio thread, so the path of a block is kept as short as it can be."""

import secrets
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Self

import zmq
import zmq.backend

from streamsep._results import Event, Separated
from streamsep._warnings import code_of
from streamsep._wire.distance import LONG_QUEUE_STREAMS
from streamsep._wire.format import PCM, audio_header_template, audio_topic, encode_header, event_topic, status_topic
from streamsep._wire.names import check_room
from streamsep._wire.outlet import Binding, Outlet

_QUEUE_MS = 1200  # of one stream; with the socket's buffer, a stalled subscriber is owed under 2 s
_MIN_QUEUE_MESSAGES = 64  # libzmq may use only half, and two blocks from every stream must fit
_POLL_NS = 50_000_000  # looking for subscriptions is a system call, and 50 ms is still at once to a newcomer
_MAX_REQUESTS_PER_POLL = 256  # a flood of subscriptions must not hold up a block
_MAX_PREFIXES = 1024  # beyond this many, every topic counts as wanted

# Plain integers: arithmetic on pyzmq's flag enums costs more than a send.
_MORE, _POLLIN, _EVENTS = int(zmq.SNDMORE), int(zmq.POLLIN), int(zmq.EVENTS)


def queue_messages(block_ms: int) -> int:
    """How many messages of one room wait for a subscriber before newer ones are dropped."""
    return max(_QUEUE_MS // block_ms, _MIN_QUEUE_MESSAGES)


@dataclass(slots=True)
class _Topic:
    name: bytes
    wanted: bool
    seq: int = 0  # counts on while nobody listens


class _Demand:
    """Which topics anyone has asked for.

    Cancellations are ignored. libzmq also reports one from a peer that never subscribed, so heeding them would let
    one subscriber silence the others.
    """

    def __init__(self) -> None:
        self._prefixes: set[bytes] = set()

    def add(self, prefix: bytes) -> None:
        self._prefixes.add(prefix if len(self._prefixes) < _MAX_PREFIXES else b"")

    def covers(self, topic: bytes) -> bool:
        return any(topic[:length] in self._prefixes for length in range(len(topic) + 1))


class Publisher:
    """Sends one room's audio, events and status. No call waits for a subscriber. One thread at a time may use it.

    Args:
        block_ms: The usual length of a published stretch, which sizes each subscriber's queue.
        status: Gives the fields of a status message, ``speakers`` among them. It is called from within this
            object's methods, and only when somebody listens.

    Attributes:
        endpoint: The address that was bound, with the real port if ``*`` was asked for.
        run: The id in every header.

    Raises:
        StreamsepError: The room's name is not valid, or the endpoint cannot be bound.
    """

    _N_STREAMS = LONG_QUEUE_STREAMS  # that a subscriber's queue has room for

    def __init__(
        self, binding: Binding, room: str, rate: int, *, status: Callable[[], Mapping[str, object]], block_ms: int = 4
    ) -> None:
        self.room = check_room(room)
        self.run = secrets.token_hex(8)
        self.take_over(rate, status)
        self._demand = _Demand()
        self._events, self._status = _Topic(event_topic(room), False), _Topic(status_topic(room), False)
        self._streams: dict[int | None, _Topic] = {}
        self._next_poll_ns = 0
        self._outlet = Outlet(binding, queue_messages(block_ms), n_streams=self._N_STREAMS)
        self.endpoint = self._outlet.endpoint
        # The compiled method, without the Python wrapper that serves only draft socket types.
        self._send = partial(zmq.backend.Socket.send, self._outlet.socket)

    def take_over(self, rate: int, status: Callable[[], Mapping[str, object]]) -> None:
        """Set both anew, before any audio. The run goes on, so subscribers who came early see no restart."""
        self._describe = status
        self._audio_header = audio_header_template(self.run, rate)

    def publish(self, separated: Separated, captured_ns: int) -> None:
        """Send a stretch's events and then its audio. ``captured_ns`` is the Unix time of its first sample."""
        if time.monotonic_ns() >= self._next_poll_ns:
            self.poll()
        for event in separated.events:
            self.publish_event(event)
        if not len(separated.rest):
            return
        send, streams = self._send, self._streams
        for speaker, audio in (*separated.speakers.items(), (None, separated.rest)):
            topic = streams.get(speaker) or self._add_stream(speaker)
            if topic.wanted:
                active = b"true" if speaker in separated.active else b"false"
                header = self._audio_header % (topic.seq, separated.sample, active, captured_ns)
                payload = (audio if audio.dtype is PCM else audio.astype(PCM)).tobytes()
                send(topic.name, _MORE)
                send(header, _MORE)
                send(payload)
            topic.seq += 1

    def publish_event(self, event: Event, **extra: object) -> None:
        """Send an event. ``extra`` adds fields to its header, in which ``None`` becomes null."""
        self.poll()
        fields = {
            "speaker": event.speaker,
            "channel": event.channel,
            "detail": event.detail,
            "into": event.into,
            "confidence": event.confidence,
            "code": code_of(event.detail) if event.type == "warning" and event.detail else None,
        }
        given = {name: value for name, value in fields.items() if value is not None} | extra
        if event.type == "speaker_named":
            given["name"] = event.name  # null takes a name back
        self._publish_header(self._events, lambda: {"type": event.type, "sample": event.sample, **given})

    def publish_status(self) -> None:
        """Send the status. Call it once a second."""
        self._read_subscriptions()
        self._publish_header(self._status, self._describe)

    def poll(self) -> None:
        """Greet new subscribers with the status. ``publish`` does this too; call it while no audio flows."""
        if self._read_subscriptions():
            self._publish_header(self._status, self._describe)

    def close(self) -> None:
        """Waits up to a second for queued messages to leave."""
        self._outlet.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _add_stream(self, speaker: int | None) -> _Topic:
        name = audio_topic(self.room, speaker)
        topic = self._streams[speaker] = _Topic(name, self._demand.covers(name))
        return topic

    def _publish_header(self, topic: _Topic, fields: Callable[[], Mapping[str, object]]) -> None:
        if topic.wanted:
            self._outlet.socket.send_multipart(
                [topic.name, encode_header(self.run, {"seq": topic.seq, **fields()}), b""]
            )
        topic.seq += 1

    def _read_subscriptions(self) -> bool:
        """Gives whether anyone has just asked for the status."""
        self._next_poll_ns = time.monotonic_ns() + _POLL_NS
        socket, prefixes = self._outlet.socket, set()
        for _ in range(_MAX_REQUESTS_PER_POLL):
            events = socket.get(_EVENTS)
            if not (isinstance(events, int) and events & _POLLIN):
                break
            if (request := socket.recv()).startswith(b"\x01"):
                prefixes.add(request[1:])
        if not prefixes:
            return False
        for prefix in prefixes:
            self._demand.add(prefix)
        for topic in (self._events, self._status, *self._streams.values()):
            topic.wanted = topic.wanted or self._demand.covers(topic.name)
        return self._status.name.startswith(tuple(prefixes))
