"""The connecting side, for subscribers and the hub alike: reaching a service, and knowing when that fails."""

import errno
import uuid
from dataclasses import dataclass
from enum import Enum
from pathlib import Path

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamsep._errors import StreamsepError
from streamsep._wire.format import MAX_FRAME_BYTES
from streamsep._wire.keys import KeyPair, read_pair, read_public
from streamsep._wire.lookup import Lookup
from streamsep._wire.names import Endpoint

# A peer whose machine lost power is given up after 5 + 3 * 2 seconds.
_KEEPALIVE_IDLE_S, _KEEPALIVE_PROBES, _KEEPALIVE_INTERVAL_S = 5, 3, 2


class State(Enum):
    """What last happened to a connection. The value completes a sentence that starts with the endpoint."""

    CONNECTED = "is connected"
    LOST = "has gone; waiting for it to come back"
    HUNG_UP = "hung up during the handshake; if it is encrypted, check the server key"
    REFUSED = "does not allow this key; add the public half to its --allow"
    MISMATCHED = "speaks another protocol; give a server key if it is encrypted, and none if it is not"
    UNKNOWN = "cannot be found by that name; waiting for it"
    DOUBLED = "leads to the same address as another room; give each room once"


_STATES: dict[int, State] = {
    zmq.EVENT_HANDSHAKE_SUCCEEDED: State.CONNECTED,
    zmq.EVENT_DISCONNECTED: State.LOST,
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: State.HUNG_UP,
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: State.REFUSED,
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: State.MISMATCHED,
}


@dataclass(frozen=True, slots=True)
class Target:
    """A service or hub to connect to. With CURVE, ``server_key`` is its public key and ``key`` is our own pair."""

    endpoint: Endpoint
    server_key: bytes | None = None
    key: KeyPair | None = None

    @classmethod
    def load(cls, endpoint: str, server_key: Path | None = None, key: Path | None = None) -> "Target":
        parsed = Endpoint.parse(endpoint)
        if not parsed.path and (parsed.host == "*" or not parsed.port):
            raise StreamsepError(f"cannot connect to {endpoint}; give the host and the port that the service has")
        if server_key is None and key is None:
            return cls(parsed)
        if server_key is None or key is None:
            raise StreamsepError("encryption needs two keys; give the server's public key and your own private key")
        return cls(parsed, read_public(server_key), read_pair(key))


def detect_dead_peers(socket: zmq.Socket[bytes]) -> None:
    """TCP's keep-alive, since ZeroMQ's heartbeats wait behind unread audio and would cut off a paused reader."""
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = _KEEPALIVE_IDLE_S
    socket.tcp_keepalive_cnt = _KEEPALIVE_PROBES
    socket.tcp_keepalive_intvl = _KEEPALIVE_INTERVAL_S


class Line:
    """A socket's connection to one target. libzmq is only ever given numbers, so it never waits for a name.

    Attributes:
        address: What libzmq was last told to connect to, and keeps trying.
        is_connected: For the owner to keep true, from what a ``Watcher`` says.
    """

    def __init__(self, socket: zmq.Socket[bytes], target: Target) -> None:
        self.target = target
        self.lookup = Lookup(target.endpoint)
        self.address: Endpoint | None = None
        self.is_connected = False
        self._socket = socket

    def has_moved(self) -> bool:
        """Whether the name now leads elsewhere than ``address``. Call it often: it looks again while unconnected."""
        if not self.is_connected:
            self.lookup.refresh()
        found = self.lookup.address
        return found != self.address and not (self.is_connected and found is None)

    def dial(self, address: Endpoint | None) -> None:
        """Hang up, which discards what is queued, and connect to ``address`` if there is one.

        libzmq retries a lost connection by itself, but gives up for good after a refusal or an oversized frame.
        """
        if self.address:
            try:
                self._socket.disconnect(str(self.address))
            except zmq.ZMQError as error:
                if error.errno != errno.ENOENT:
                    raise
        self.address, self.is_connected = address, False
        if address:
            self._connect(address)

    def _connect(self, address: Endpoint) -> None:
        """Options are copied as each connection is made, so one socket can reach services with different keys."""
        socket, target = self._socket, self.target
        socket.linger = 0
        socket.maxmsgsize = MAX_FRAME_BYTES
        socket.ipv6 = address.is_ipv6
        detect_dead_peers(socket)
        if target.server_key and target.key:
            socket.curve_serverkey = target.server_key
            socket.curve_publickey = target.key.public
            socket.curve_secretkey = target.key.secret
        try:
            socket.connect(str(address))
        except zmq.ZMQError as error:
            raise StreamsepError(
                f"cannot connect to {target.endpoint}: {zmq.strerror(error.errno or 0)}; check the endpoint"
            ) from None


def open_monitor(socket: zmq.Socket[bytes], events: int) -> zmq.Socket[bytes]:
    """Gives the socket on which those events arrive. Disable the monitor before closing it."""
    address = f"inproc://watcher-{uuid.uuid4()}"  # a closed socket keeps its address for a moment
    socket.monitor(address, events)
    monitor: zmq.Socket[bytes] = socket.context.socket(zmq.PAIR)
    monitor.linger = 0
    monitor.rcvhwm = 0  # libzmq's I/O thread would block on a full queue
    monitor.connect(address)
    return monitor


class Watcher:
    """Follows the connections of one socket. Make it before connecting, and close it before that socket.

    Attributes:
        is_retrying: With ``sees_retries``, whether libzmq has tried again since a connection was last lost. It does so
            at once, unless it hung up itself because the peer sent an oversized frame or broke the protocol.
    """

    def __init__(self, socket: zmq.Socket[bytes], *, sees_retries: bool = False) -> None:
        self._watched = socket
        self.socket = open_monitor(socket, sum(_STATES) + zmq.EVENT_CONNECT_RETRIED * sees_retries)
        self.is_retrying = False
        self._connected: set[str] = set()

    def read(self) -> list[tuple[str, State]]:
        """What has happened since the last call, and to which endpoint. Never waits."""
        changes = []
        while self.socket.poll(0):
            event = recv_monitor_message(self.socket)
            if event["event"] == zmq.EVENT_CONNECT_RETRIED:
                self.is_retrying = True
                continue
            endpoint, state = event["endpoint"].decode(errors="replace"), _STATES[event["event"]]
            self.is_retrying &= state is not State.LOST
            # A failed handshake is followed by a disconnection, which would hide its cause.
            if state is not State.LOST or endpoint in self._connected:
                changes.append((endpoint, state))
            (self._connected.add if state is State.CONNECTED else self._connected.discard)(endpoint)
        return changes

    def close(self) -> None:
        self._watched.disable_monitor()  # first, or an event with no reader would block libzmq's I/O thread
        self.socket.close()
