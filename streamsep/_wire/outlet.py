"""The socket that subscribers connect to, for the service and the hub alike: where it binds, and who may listen."""

import socket
import stat
import threading
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

import zmq
from zmq.utils import z85

from streamsep._errors import StreamsepError
from streamsep._wire.distance import LONG_QUEUE_STREAMS, UNSENT_BYTES, binding_with_long_queue, has_long_queue
from streamsep._wire.keys import KeyPair
from streamsep._wire.link import detect_dead_peers
from streamsep._wire.names import DEFAULT_ENDPOINT, Endpoint

MAX_INBOUND_BYTES = 1024  # holds a CURVE handshake or any topic, which is all that a subscriber has to say
_LINGER_MS = 1000  # lets the last messages out, yet a stalled subscriber cannot hold up the exit
_ZAP_ENDPOINT = "inproc://zeromq.zap.01"


@dataclass(frozen=True, slots=True)
class Binding:
    """Where to publish, and to whom.

    Attributes:
        key: Turns on CURVE encryption.
        allowed: The public keys of those who may subscribe.
        insecure: Permits an address that other machines can reach, without CURVE.

    Raises:
        StreamsepError: The endpoint is malformed, or would open the microphone to others by accident.
    """

    endpoint: str = DEFAULT_ENDPOINT
    key: KeyPair | None = None
    allowed: frozenset[bytes] = frozenset()
    insecure: bool = False

    def __post_init__(self) -> None:
        if self.key and not self.allowed:
            raise StreamsepError("no subscriber is allowed in; add --allow with their public key, or a folder of keys")
        if self.allowed and not self.key:
            raise StreamsepError("--allow needs encryption; add --key with a private key made by `streamsep keys`")
        if not (Endpoint.parse(self.endpoint).is_local or self.key or self.insecure):
            raise StreamsepError(
                f"anyone who can reach {self.endpoint} could listen to the room; "
                "encrypt it with --key and --allow, or accept that with --insecure"
            )


class Outlet:
    """A bound XPUB socket in a context of its own. Whatever exceeds a subscriber's queue is dropped, for them only.

    Attributes:
        endpoint: The address that was bound, with the port that was picked if any free one would do.
    """

    def __init__(
        self, binding: Binding, queue_messages: int, n_rooms: int = 1, n_streams: int = LONG_QUEUE_STREAMS
    ) -> None:
        endpoint = Endpoint.parse(binding.endpoint)
        self.context = zmq.Context()
        self.socket = self.context.socket(zmq.XPUB)
        self.socket.linger = _LINGER_MS
        is_long = has_long_queue(endpoint)
        self.socket.sndhwm = queue_messages * (n_rooms - 1 + n_streams if is_long else n_rooms)
        self.socket.sndbuf = UNSENT_BYTES * n_rooms
        self.socket.maxmsgsize = MAX_INBOUND_BYTES
        # Every subscription and cancellation is shown, even a repeated one: each newcomer is owed a status.
        self.socket.setsockopt(zmq.XPUB_VERBOSER, 1)
        detect_dead_peers(self.socket)
        try:
            if binding.key:
                self._encrypt(binding.key, binding.allowed)
            with binding_with_long_queue(self.socket) if is_long else nullcontext():
                self.endpoint = self._bind(endpoint)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Other sockets made from ``context`` must be closed first."""
        self.socket.close()
        self.context.term()

    def _encrypt(self, key: KeyPair, allowed: frozenset[bytes]) -> None:
        # libzmq admits everyone while no handler is bound, so this comes before the bind. pyzmq's own threaded
        # handler needs an event loop that Windows does not have by default.
        requests = self.context.socket(zmq.REP)
        requests.linger = 0
        requests.bind(_ZAP_ENDPOINT)
        threading.Thread(target=_admit, args=(requests, allowed), name="streamsep-admit", daemon=True).start()
        self.socket.zap_domain = b"streamsep"
        self.socket.curve_secretkey = key.secret
        self.socket.curve_server = True

    def _bind(self, endpoint: Endpoint) -> str:
        self.socket.ipv6 = endpoint.is_ipv6
        try:
            if endpoint.path:
                _check_path_is_free(endpoint)
            self.socket.bind(str(endpoint))
        except (zmq.ZMQError, OSError) as error:
            if error.errno == zmq.EADDRINUSE:
                raise _in_use(endpoint) from None
            cause = zmq.strerror(error.errno) if error.errno else str(error)
            cure = "a short path in a folder that you can write to" if endpoint.path else "an address of this machine"
            raise StreamsepError(f"cannot bind {endpoint}: {cause}; give --bind {cure}") from None
        return self.socket.getsockopt_string(zmq.LAST_ENDPOINT)


def _admit(requests: zmq.Socket[bytes], allowed: frozenset[bytes]) -> None:
    """Answer libzmq's authentication requests (ZAP, RFC 27) until the context ends."""
    with requests, suppress(zmq.ContextTerminated):
        while True:
            version, request_id, _domain, _address, _identity, mechanism, *credentials = requests.recv_multipart()
            known = mechanism == b"CURVE" and z85.encode(credentials[0]) in allowed
            verdict = [b"200", b"OK"] if known else [b"400", b"Unknown key"]
            requests.send_multipart([version, request_id, *verdict, b"", b""])


def _check_path_is_free(endpoint: Endpoint) -> None:
    """libzmq deletes whatever is at an ipc path, be it a running service's socket or somebody's file."""
    if not (zmq.has("ipc") and hasattr(socket, "AF_UNIX")):
        raise StreamsepError(f"ipc:// is not available on this system; use {DEFAULT_ENDPOINT}")
    try:
        mode = Path(endpoint.path).stat().st_mode
    except FileNotFoundError:
        return
    if not stat.S_ISSOCK(mode):
        raise StreamsepError(f"{endpoint.path} exists and is not a socket; give --bind another path")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        try:
            probe.connect(endpoint.path)
        except ConnectionRefusedError:
            return  # left behind by a process that has gone
        except BlockingIOError:
            pass  # a listener that is busy
    raise _in_use(endpoint)


def _in_use(endpoint: Endpoint) -> StreamsepError:
    return StreamsepError(f"{endpoint} is already in use; stop the program that has it, or give --bind another")
