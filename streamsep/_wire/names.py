"""Room names and endpoints, checked before they reach a topic or a socket. Imports nothing heavy."""

import ipaddress
import re
from dataclasses import dataclass

from streamsep._errors import StreamsepError

DEFAULT_ENDPOINT = "tcp://127.0.0.1:5555"
DEFAULT_ROOM = "default"

# No slash, space or control character, and no leading dot or dash: safe as a topic level, a path and an RTTM field.
ROOM_PATTERN = r"\w[\w.-]{0,63}"
_TCP = re.compile(r"tcp://(\[[0-9A-Fa-f:.]+(?:%[\w.-]+)?\]|\w[\w.-]*|\*):([0-9]{1,5}|\*)", re.ASCII)
_MAX_PORT = 65_535  # libzmq would silently wrap a larger one


def check_room(room: str) -> str:
    if not (isinstance(room, str) and re.fullmatch(ROOM_PATTERN, room)):
        raise StreamsepError(
            f"{room!r} cannot name a room; use up to 64 letters, digits, '_', '-' and '.', with no '-' or '.' first"
        )
    return room


@dataclass(frozen=True, slots=True)
class Endpoint:
    """``tcp://HOST:PORT``, where port 0 stands for any free one, or ``ipc://PATH``, where ``host`` is empty."""

    host: str = ""
    port: int = 0
    path: str = ""

    @classmethod
    def parse(cls, text: str) -> "Endpoint":
        path = text.removeprefix("ipc://")
        if path != text and path not in ("", "*") and path.isprintable():
            return cls(path=path)
        match = _TCP.fullmatch(text)
        if match is None or (port := int(match[2].replace("*", "0"))) > _MAX_PORT:
            raise StreamsepError(
                f"{text!r} is not an endpoint; write tcp://HOST:PORT, as in {DEFAULT_ENDPOINT}, or ipc://PATH"
            )
        # libzmq binds to addresses and interfaces, and does not look up host names.
        return cls("127.0.0.1" if match[1].lower() == "localhost" else match[1], port)

    def __str__(self) -> str:
        return f"ipc://{self.path}" if self.path else f"tcp://{self.host}:{self.port or '*'}"

    @property
    def is_ipv6(self) -> bool:
        return self.host.startswith("[")

    @property
    def is_local(self) -> bool:
        """Whether only this machine can reach it."""
        return bool(self.path) or (self._ip is not None and self._ip.is_loopback)

    @property
    def is_named(self) -> bool:
        """Whether its host must be looked up."""
        return not (self.path or self.is_ipv6 or self._ip)

    @property
    def normal(self) -> "Endpoint":
        """The same for every spelling of one IPv6 address."""
        return Endpoint(f"[{self._ip}]", self.port) if self.is_ipv6 and self._ip else self

    @property
    def _ip(self) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
        try:
            return ipaddress.ip_address(self.host.strip("[]"))
        except ValueError:
            return None
