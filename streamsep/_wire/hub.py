"""Many rooms behind one endpoint. libzmq's own proxy moves the messages, and Python never sees one."""

import socket
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import Self

import zmq

from streamsep._errors import StreamsepError
from streamsep._wire.link import State, Target, Watcher, connect, reconnect
from streamsep._wire.names import Endpoint
from streamsep._wire.outlet import Binding, Outlet
from streamsep._wire.publisher import queue_messages

MAX_ROOMS = 1000  # a connection each, within the usual limit of 1024 open files
_REDIAL_S = 2.0  # a room's last messages are long gone by then, and a refused key is not hammered
_WAKE_MS = 250  # how soon a dead proxy, or Ctrl-C on Windows, is noticed
_CONTROL = "inproc://control"


class Hub:
    """Connects to each room, and republishes on one socket. Subscriptions go upstream, so only wanted audio flows.

    Attributes:
        endpoint: The address that was bound.
    """

    def __init__(self, rooms: Sequence[Target], binding: Binding) -> None:
        _check_rooms([room.endpoint for room in rooms], Endpoint.parse(binding.endpoint))
        self._rooms = rooms
        self._redial_at_s: dict[Target, float] = {}
        with ExitStack() as stack:
            self._outlet = Outlet(binding, queue_messages(block_ms=4), len(rooms))
            stack.callback(self._outlet.close)
            self.endpoint = self._outlet.endpoint
            context = self._outlet.context
            context.linger = 0
            self._inlet = stack.enter_context(context.socket(zmq.XSUB))
            # No queue for a room that is away: it gets all the subscriptions when it comes.
            self._inlet.immediate = 1
            self._watcher = Watcher(self._inlet)
            stack.callback(self._watcher.close)
            for room in rooms:
                connect(self._inlet, room)
            self._orders = stack.enter_context(context.socket(zmq.PAIR))
            self._orders.bind(_CONTROL)
            self._steering = stack.enter_context(context.socket(zmq.PAIR))
            self._steering.connect(_CONTROL)
            self._start_proxy()
            stack.callback(self._stop_proxy)
            self._open = stack.pop_all()

    def watch(self) -> Iterator[tuple[Endpoint, State]]:
        """Keep every room connected, for ever, and give each change. The hub works best while this is being read."""
        states: dict[Target, State] = {}
        while self._proxy.is_alive():
            self._watcher.socket.poll(_WAKE_MS)
            for address, state in self._watcher.read():
                if (room := self._room_at(address)) is None:
                    continue
                if state is State.CONNECTED:
                    self._redial_at_s.pop(room, None)
                else:
                    self._redial_at_s.setdefault(room, time.monotonic() + _REDIAL_S)
                if states.get(room) is not state:
                    states[room] = state
                    yield room.endpoint, state
            self._redial()
        raise RuntimeError("the proxy has stopped")

    def close(self) -> None:
        self._open.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _start_proxy(self) -> None:
        """The sockets belong to the proxy's thread until it has been joined."""
        sockets = (self._inlet, self._outlet.socket, None, self._orders)
        self._proxy = threading.Thread(target=zmq.proxy_steerable, args=sockets, name="streamsep-proxy", daemon=True)
        self._proxy.start()

    def _stop_proxy(self) -> None:
        if self._proxy.is_alive():
            self._steering.send(b"TERMINATE")
            self._proxy.join()

    def _redial(self) -> None:
        """The other rooms' messages wait in their queues for this instant, and none is lost."""
        due = [room for room, when_s in self._redial_at_s.items() if when_s <= time.monotonic()]
        if due:
            self._stop_proxy()
            for room in due:
                del self._redial_at_s[room]
                reconnect(self._inlet, room)
            self._start_proxy()

    def _room_at(self, address: str) -> Target | None:
        """libzmq names a connection as it was given at first, and by its IP address from then on."""
        for room in self._rooms:
            if str(room.endpoint) == address:
                return room
        for room in self._rooms:
            if room.endpoint.host and address.endswith(f":{room.endpoint.port}"):
                with suppress(OSError):
                    for *_, (host, *_) in socket.getaddrinfo(room.endpoint.host.strip("[]"), None):
                        if address.startswith((f"tcp://{host}:", f"tcp://[{host}]:")):
                            return room
        return None


def _check_rooms(rooms: list[Endpoint], own: Endpoint) -> None:
    if not 1 <= len(rooms) <= MAX_ROOMS:
        raise StreamsepError(f"a hub takes 1 to {MAX_ROOMS} rooms, not {len(rooms)}; a hub can also join other hubs")
    for room in rooms:
        if rooms.count(room) > 1:
            raise StreamsepError(f"{room} is listed twice, which would double its audio; give each room once")
        if room == own or (own.host in ("*", "0.0.0.0", "[::]") and room.is_local and room.port == own.port):
            raise StreamsepError(f"{room} is the hub's own endpoint; give --bind another port")
