"""Which rooms are at the endpoint now, and what to tell a page whose room is not. No sockets."""

import time

from streamsep._wire.format import Message
from streamsep._wire.link import State

MAX_ROOMS = 1024  # names from the wire cannot fill the memory
ROOM_GONE_S = 3.0  # a living room sends its status every second
MAX_NAMED = 8  # in one sentence


class Directory:
    """Is fed the statuses, events and notices of every room.

    Attributes:
        only_room: The one that pages may show, if the monitor was started for one.
    """

    def __init__(self, endpoint: str, only_room: str | None) -> None:
        self.only_room = only_room
        self._endpoint = endpoint
        self._heard_s: dict[str, float] = {}
        self._trouble = ""

    def note(self, message: Message) -> None:
        if message.kind == "status":
            if len(self._heard_s) >= MAX_ROOMS:
                self._heard_s = {room: self._heard_s[room] for room in self._living()}
            if message.room in self._heard_s or len(self._heard_s) < MAX_ROOMS:
                self._heard_s[message.room] = time.monotonic()
            self._trouble = ""
        elif message.type == "end":
            self._heard_s.pop(message.room, None)
        elif message.type == "disconnected":
            self._heard_s.clear()
            detail = message.header["detail"]
            self._trouble = "" if detail.endswith(State.LOST.value) else detail

    def offered(self) -> list[str]:
        return [room for room in self._living() if self.only_room in (None, room)]

    def why_waiting(self, room: str | None) -> str:
        """For a page that hears nothing of its room."""
        living = self._living()
        if room is None or room in living or not living:
            return self._trouble or f"Waiting for the service at {self._endpoint}"
        names = ", ".join(living[:MAX_NAMED]) + " and more" * (len(living) > MAX_NAMED)
        return f"There is no room {room} at {self._endpoint}, which has {names}"

    def _living(self) -> list[str]:
        return sorted(room for room, heard_s in self._heard_s.items() if time.monotonic() - heard_s < ROOM_GONE_S)
