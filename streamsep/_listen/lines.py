"""Lines of text on standard output, for people and for other programs."""

import json
import sys
from collections.abc import Mapping
from typing import Any

from streamsep._listen.pipe import write_all
from streamsep._wire.format import Message
from streamsep._wire.roster import Roster


def print_line(line: str) -> None:
    """At once, as another program may be waiting for it."""
    if sys.stdout.isatty():  # a Windows console takes text, not bytes
        print(line, flush=True)
        return
    with open(sys.stdout.fileno(), "wb", buffering=0, closefd=False) as raw:
        write_all(raw, f"{line}\n".encode(errors="backslashreplace"))


def json_line(fields: Mapping[str, Any]) -> str:
    """Strict JSON in ASCII, so that no name can break a line or steer a terminal. Infinity becomes null."""
    return json.dumps(json.loads(json.dumps(fields), parse_constant=lambda _: None))


class EventLines:
    """Turns one room's events and notices into lines that each stand alone."""

    def __init__(self) -> None:
        self._roster = Roster()
        self._rate: int | None = None

    def line_for(self, message: Message) -> str | None:
        header = message.header
        if message.kind in ("audio", "status") and type(header.get("rate")) is int:
            self._rate = header["rate"]
        if message.type == "restarted":
            self._roster, self._rate = Roster(), None
        self._roster.note(message)
        if message.type is None:
            return None
        fields = {"type": message.type} | header | {"room": message.room or None}
        if "sample" in header:
            fields["time_s"] = round(header["sample"] / self._rate, 3) if self._rate else None
        if message.speaker is not None:
            fields["name"] = self._roster.name_of(message.speaker)
        return json_line(fields)
