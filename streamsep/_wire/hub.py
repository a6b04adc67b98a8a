"""Many rooms behind one endpoint. libzmq's own proxy moves the messages, and Python never sees one."""

import math
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Self

import zmq

from streamsep._errors import StreamsepError
from streamsep._wire.link import Line, State, Target, Watcher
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
        _check_rooms([room.endpoint.normal for room in rooms], Endpoint.parse(binding.endpoint).normal)
        self._redial_at_s: dict[Line, float] = {}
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
            self._lines = [Line(self._inlet, room) for room in rooms]
            for line in self._lines:
                line.dial(line.lookup.address)
            self._orders = stack.enter_context(context.socket(zmq.PAIR))
            self._orders.bind(_CONTROL)
            self._steering = stack.enter_context(context.socket(zmq.PAIR))
            self._steering.connect(_CONTROL)
            self._start_proxy()
            stack.callback(self._stop_proxy)
            self._open = stack.pop_all()

    def watch(self) -> Iterator[tuple[Endpoint, State]]:
        """Keep every room connected, for ever, and give each change. Host names are found only while this is read."""
        states: dict[Line, State] = {}
        while self._proxy.is_alive():
            self._watcher.socket.poll(_WAKE_MS)
            for line, state in (*self._follow_connections(), *self._redial()):
                if states.get(line) is not state:
                    states[line] = state
                    yield line.target.endpoint, state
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

    def _follow_connections(self) -> Iterator[tuple[Line, State]]:
        lines = {line.address.normal: line for line in self._lines if line.address}
        for address, state in self._watcher.read():
            if line := lines.get(_normal(address)):
                line.is_connected = state is State.CONNECTED
                if line.is_connected:
                    self._redial_at_s.pop(line, None)
                else:
                    self._redial_at_s.setdefault(line, time.monotonic() + _REDIAL_S)
                yield line, state

    def _redial(self) -> Iterator[tuple[Line, State]]:
        """Where a retry is due or a name has moved. Gives the rooms that have no address to try."""
        now_s, due = time.monotonic(), {}
        taken = {line.address for line in self._lines}
        for line in self._lines:
            has_moved = line.has_moved()
            # A room that was just lost is left alone, since hanging up would discard its last messages.
            if self._redial_at_s.get(line, now_s if has_moved else math.inf) > now_s:
                if line.address is None and line.lookup.has_failed:
                    yield line, State.UNKNOWN
                continue
            self._redial_at_s.pop(line, None)
            address = line.lookup.address
            if address and address != line.address and address in taken:
                address = None
                yield line, State.DOUBLED
            if address or line.address:
                due[line] = address
                taken.add(address)
        if due:  # the other rooms' messages wait in their queues for this instant, and none is lost
            self._stop_proxy()
            for line, address in due.items():
                line.dial(address)
            self._start_proxy()


def _normal(address: str) -> Endpoint:
    """Of an address as libzmq spells it. One that cannot be read matches no room."""
    try:
        return Endpoint.parse(address).normal
    except StreamsepError:
        return Endpoint()


def _check_rooms(rooms: list[Endpoint], own: Endpoint) -> None:
    if not 1 <= len(rooms) <= MAX_ROOMS:
        raise StreamsepError(f"a hub takes 1 to {MAX_ROOMS} rooms, not {len(rooms)}; a hub can also join other hubs")
    for room in rooms:
        if rooms.count(room) > 1:
            raise StreamsepError(f"{room} is listed twice, which would double its audio; give each room once")
        if room == own or (own.host in ("*", "0.0.0.0", "[::]") and room.is_local and room.port == own.port):
            raise StreamsepError(f"{room} is the hub's own endpoint; give --bind another port")
