"""Picking out speakers by id, name or direction, and what a room's messages have said about those."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from numbers import Integral
from typing import Any

from streamsep._errors import StreamsepError
from streamsep._names import MAX_NAME, checked_name, name_key
from streamsep._wire.format import MAX_SPEAKER_ID, Message

HALF_WIDTH_DEG = 20.0  # around a single direction: covers a guess by eye, and both loudspeakers of a television
MAX_KNOWN = 1024  # far above what a room holds, and ids from the wire cannot fill the memory

_ANGLE = r"(-?[0-9]{1,3}(?:\.[0-9]+)?)"
_DIRECTION = re.compile(rf"{_ANGLE}(?:(?:deg|°)?\.\.{_ANGLE})? ?(?:deg|°)", re.IGNORECASE)
_NEAR_DIRECTION = re.compile(r"[-+.,: ]*[0-9][-+0-9.,: ]*(deg|degrees?|°)?", re.IGNORECASE)  # a slip, and not a name
_key_of = lru_cache(maxsize=256)(name_key)  # names are compared for every block


@dataclass(frozen=True, slots=True)
class Sector:
    """The azimuths from ``start_deg`` on, anticlockwise."""

    start_deg: float
    width_deg: float

    def holds(self, azimuth_deg: float | None) -> bool:
        return azimuth_deg is not None and (azimuth_deg - self.start_deg) % 360 <= self.width_deg


Who = int | str | Sector  # an id, a name or a direction


def parse_who(value: object) -> Who:
    """From what a user wrote: ``2``, ``"Ada"``, ``"90deg"`` or ``"60..120deg"``."""
    if isinstance(value, Sector):
        return value
    if isinstance(value, str):
        if direction := _DIRECTION.fullmatch(value.strip()):
            if direction[2] is None:
                return Sector(float(direction[1]) - HALF_WIDTH_DEG, 2 * HALF_WIDTH_DEG)
            width_deg = float(direction[2]) - float(direction[1])
            return Sector(float(direction[1]), width_deg if width_deg >= 0 else width_deg % 360)
        if re.fullmatch("[0-9]{1,9}", value) and int(value):
            return int(value)
        if not _NEAR_DIRECTION.fullmatch(value):
            with suppress(StreamsepError):
                return checked_name(value)
    elif isinstance(value, Integral) and 1 <= int(value) <= MAX_SPEAKER_ID:
        return int(value)
    raise StreamsepError(
        f"{value!r} is not a speaker; give an id counted from 1, a name, or a direction such as 90deg or 60..120deg"
    )


class Roster:
    """The names and directions of the speakers in one run of one room."""

    def __init__(self) -> None:
        self._names: dict[int, str] = {}
        self._azimuths_deg: dict[int, float] = {}

    def note(self, message: Message) -> None:
        if message.kind == "status":
            for entry in message.header["speakers"]:
                self._learn(entry["id"], entry)
        elif message.kind == "event" and message.speaker is not None:
            self._learn(message.speaker, ({"name": None} if message.type == "speaker_named" else {}) | message.header)

    def name_of(self, speaker: int | None) -> str | None:
        return self._names.get(speaker or 0)

    def azimuth_of(self, speaker: int | None) -> float | None:
        return self._azimuths_deg.get(speaker or 0)

    def is_among(self, speaker: int, chosen: Iterable[Who | None]) -> bool:
        return any(self._matches(speaker, who) for who in chosen)

    def _matches(self, speaker: int, who: Who | None) -> bool:
        if isinstance(who, Sector):
            return who.holds(self.azimuth_of(speaker))
        if isinstance(who, str):
            return speaker in self._names and _key_of(self._names[speaker]) == _key_of(who)
        return speaker == who

    def _learn(self, speaker: int, fields: dict[str, Any]) -> None:
        """A null name takes the name back, while a null direction only means that there is no new estimate."""
        name, azimuth_deg = fields.get("name"), fields.get("azimuth_deg")
        if isinstance(name, str) and 0 < len(name) <= MAX_NAME and name.isprintable():
            self._names[speaker] = name
        elif "name" in fields:
            self._names.pop(speaker, None)
        if isinstance(azimuth_deg, int | float) and abs(azimuth_deg) <= 360:
            self._azimuths_deg[speaker] = azimuth_deg
        for known in (self._names, self._azimuths_deg):
            if len(known) > MAX_KNOWN:
                del known[next(iter(known))]
