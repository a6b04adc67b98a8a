"""Picking out speakers by id, name or direction, and what a room's messages have said about those."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from streamsep._errors import StreamsepError
from streamsep._wire.format import MAX_SPEAKER_ID, Message

HALF_WIDTH_DEG = 20.0  # around a single direction: covers a guess by eye, and both loudspeakers of a television
MAX_KNOWN = 1024  # far above what a room holds, and ids from the wire cannot fill the memory

_ANGLE = r"(-?[0-9]{1,3}(?:\.[0-9]+)?)"
_DIRECTION = re.compile(rf"{_ANGLE}(?:(?:deg|°)?\.\.{_ANGLE})? ?(?:deg|°)", re.IGNORECASE)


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
            first_deg, last_deg = float(direction[1]), direction[2] and float(direction[2])
            if last_deg is None:
                return Sector(first_deg - HALF_WIDTH_DEG, 2 * HALF_WIDTH_DEG)
            return Sector(first_deg, last_deg - first_deg if last_deg >= first_deg else (last_deg - first_deg) % 360)
        if re.fullmatch("[0-9]{1,9}", value) and int(value):
            return int(value)
        if any(map(str.isalpha, value)) and not re.fullmatch(r"[-0-9., ]*deg(rees)?", value):
            return value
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
            into = message.header.get("into")
            if message.type == "speaker_merged" and type(into) is int and into not in self._names:
                self._learn(into, {"name": self.name_of(message.speaker)})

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
            return speaker in self._names and _folded(self._names[speaker]) == _folded(who)
        return speaker == who

    def _learn(self, speaker: int, fields: dict[str, Any]) -> None:
        """A null name takes the name back, while a null direction only means that there is no new estimate."""
        name, azimuth_deg = fields.get("name"), fields.get("azimuth_deg")
        if isinstance(name, str) and name:
            self._names[speaker] = name
        elif "name" in fields:
            self._names.pop(speaker, None)
        if isinstance(azimuth_deg, int | float) and abs(azimuth_deg) <= 360:
            self._azimuths_deg[speaker] = azimuth_deg
        for known in (self._names, self._azimuths_deg):
            if len(known) > MAX_KNOWN:
                del known[next(iter(known))]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name.strip()).casefold()
