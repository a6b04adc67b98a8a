"""Making room for a full room's streams and for long links, without owing more to a subscriber who has stopped reading.

A send buffer holds both what is on its way and what has not left yet. Only the second grows when a reader stops, and
Linux can limit it alone. Elsewhere the buffer has to be as large as a long link needs.

The queue before that buffer must be long too, since all streams share it, and TCP takes about six round trips to gather
speed. It cannot follow the need: libzmq stops sending for good to a subscriber whose queue has its length changed at
the wrong moment.
"""

import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamsep._settings import MAX_SPEAKERS
from streamsep._wire.link import open_monitor
from streamsep._wire.names import Endpoint

UNSENT_BYTES = 16_384  # left to itself, the kernel queues minutes of audio for a reader that has stopped
LONG_QUEUE_STREAMS = MAX_SPEAKERS + 1  # the queue is as many times longer, and so lasts as long for a full room
_FAR_BUFFER_BYTES = 1 << 19  # holds a round trip of 150 ms, for every stream of a full room at 48 kHz
_STALL_MS = 1500  # a peer that takes nothing for this long is cut off, which empties its queue of what is now stale
_TCP_NOTSENT_LOWAT = 25  # Linux's number, which not every build of Python knows


def has_long_queue(endpoint: Endpoint) -> bool:
    """Where other machines need it, and wherever a subscriber who has stopped reading can be cut off."""
    return not endpoint.is_local or (sys.platform == "linux" and not endpoint.path)


@contextmanager
def binding_with_long_queue(outlet: zmq.Socket[bytes]) -> Iterator[None]:
    """Bind ``outlet`` within this block."""
    if sys.platform != "linux":
        outlet.sndbuf = _FAR_BUFFER_BYTES
        yield
        return
    outlet.sndbuf = -1  # the kernel fits it to the link; a size that is asked for is usually capped at 0.2 MB
    outlet.tcp_maxrt = _STALL_MS
    with open_monitor(outlet, zmq.EVENT_LISTENING) as events:
        try:
            yield
            _limit_unsent(int(recv_monitor_message(events)["value"]))
        finally:
            outlet.disable_monitor()


def _limit_unsent(descriptor: int) -> None:
    """libzmq has no option for it. Each connection inherits it from the listening socket."""
    listener = socket.socket(fileno=descriptor)
    with suppress(OSError):  # some sandboxes lack the option
        listener.setsockopt(socket.IPPROTO_TCP, _TCP_NOTSENT_LOWAT, UNSENT_BYTES)
    listener.detach()
