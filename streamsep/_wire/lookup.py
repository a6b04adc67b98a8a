"""Looking up host names. libzmq would do it on its I/O thread, and stop every other connection while it waits."""

import math
import socket
import threading
import time

from streamsep._wire.names import Endpoint

RETRY_S = 2.0  # a room that is switched on is soon found, and one that is off does not flood the network with questions


class Lookup:
    """The latest that is known of where an endpoint is. Each has its own thread, so no name waits for another.

    Attributes:
        address: The endpoint with a number for its host, or ``None`` while there is no such answer.
        has_failed: Whether the last answer was that the name is unknown.
    """

    def __init__(self, endpoint: Endpoint) -> None:
        self.address = None if endpoint.is_named else endpoint
        self.has_failed = False
        self._endpoint = endpoint
        self._due_s = -math.inf if endpoint.is_named else math.inf

    def refresh(self, wait_s: float = 0.0) -> None:
        """Ask again, unless a question is open or has just been answered. The attributes change with the answer."""
        if time.monotonic() >= self._due_s:
            self._due_s = math.inf
            asking = threading.Thread(target=self._ask, name="streamsep-lookup", daemon=True)
            asking.start()
            asking.join(wait_s)

    def _ask(self) -> None:
        try:  # IPv4 only, which is all that a service listens on unless it is bound to an IPv6 address
            answers = socket.getaddrinfo(self._endpoint.host, None, socket.AF_INET, socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            answers = []
        addresses = [Endpoint(str(host), self._endpoint.port) for *_, (host, *_) in answers]
        if self.address not in addresses:
            self.address = addresses[0] if addresses else None
        self.has_failed = not addresses
        self._due_s = time.monotonic() + RETRY_S
