"""From the messages of any number of rooms to utterances. No sockets or clocks."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from streamsep._utterances import Cutter, Utterance, check_longest
from streamsep._wire.active import ACTIVE
from streamsep._wire.format import MAX_SPEAKER_ID, Message, confidence_in
from streamsep._wire.roster import Roster

DRY_AFTER_S = 3.0  # a living stream pauses no longer than its look-ahead, after a gap
MAX_STREAMS = 4096  # far above what a hub carries; beyond it the oldest is finished, so the wire cannot fill the memory
TOLD_AFTER_S = 0.2  # audio is marked as active about this far into a turn

_FLOOR = 0  # in place of an id, which is never 0: the active speaker's stream, and a voice in it that has no id
_Key = tuple[str, int]  # a room and a speaker


@dataclass(slots=True)
class _Room:
    roster: Roster = field(default_factory=Roster)
    heard_s: float = 0.0
    has_ended: bool = False


@dataclass(slots=True)
class _Stream:
    cutter: Cutter
    heard_s: float
    last_sample: float = math.inf  # until the speaker leaves
    last_id: int = _FLOOR  # of those who have talked in the active speaker's stream


class Gatherer:
    """Keeps a cutter for each stream while its audio flows.

    Attributes:
        finished: The utterances that wait to be taken from the left.
    """

    def __init__(self, longest_s: float) -> None:
        check_longest(longest_s)
        self.finished: deque[Utterance] = deque()
        self._longest_s = longest_s
        self._streams: dict[_Key, _Stream] = {}
        self._rooms: dict[str, _Room] = {}
        self._now_s = self._swept_s = 0.0

    @property
    def have_all_ended(self) -> bool:
        """Whether there have been rooms, and each has said ``end``."""
        return bool(self._rooms) and all(room.has_ended for room in self._rooms.values())

    @property
    def silence_s(self) -> float:
        """How long it has waited in vain for all the rooms that have not ended, or for a first room."""
        return self._now_s - max((room.heard_s for room in self._rooms.values() if not room.has_ended), default=0)

    def add(self, message: Message) -> None:
        if message.type in ("end", "restarted"):
            self._finish(lambda key, _: key[0] == message.room)
        if message.type == "restarted" and message.room in self._rooms:
            self._rooms[message.room] = _Room(heard_s=self._now_s)
        if message.kind == "notice":
            return
        if (room := self._rooms.get(message.room)) is None:
            if len(self._rooms) >= MAX_STREAMS:
                del self._rooms[next(iter(self._rooms))]
            room = self._rooms[message.room] = _Room()
        room.heard_s, room.has_ended = self._now_s, message.type == "end"
        room.roster.note(message)
        if message.kind == "audio" and message.header.get("stream") == ACTIVE:
            self._follow_floor(message, room.roster)
        elif message.speaker is not None:
            self._follow((message.room, message.speaker), message, room.roster)

    def pass_time(self, waited_s: float) -> None:
        """Finish the streams that have run dry without a word: their device, service or link is gone.

        Only time spent waiting for messages may be counted, or a busy reader would take every stream for dry.
        """
        self._now_s += waited_s
        if self._now_s - self._swept_s >= DRY_AFTER_S / 10:
            self._swept_s = self._now_s
            self._finish(lambda _, stream: self._now_s - stream.heard_s >= DRY_AFTER_S)

    def finish_all(self) -> None:
        self._finish(lambda *_: True)

    def _stream(self, key: _Key, run: str) -> _Stream:
        if key not in self._streams:
            if len(self._streams) >= MAX_STREAMS:
                self._drop(next(iter(self._streams)))
            self._streams[key] = _Stream(Cutter(key[1], self._longest_s, key[0], run), self._now_s)
        return self._streams[key]

    def _follow_floor(self, message: Message, roster: Roster) -> None:
        """One cutter serves all holders, so that a turn's lead-in can be from before they had the floor."""
        header, speaker = message.header, message.speaker or _FLOOR
        stream, sample, rate = self._stream((message.room, _FLOOR), header["run"]), header["sample"], header["rate"]
        cutter, stream.heard_s = stream.cutter, self._now_s
        if header["active"]:
            has_got_id = cutter.speaker == _FLOOR and speaker != stream.last_id  # their turn goes on under it
            stream.last_id = speaker or stream.last_id
            if speaker != cutter.speaker and not has_got_id:
                cutter.confirm(sample, is_talking=False)
                self.finished += cutter.flush()
            cutter.speaker, cutter.name = speaker, roster.name_of(speaker)
            cutter.start_turn(sample - round(TOLD_AFTER_S * rate))
        cutter.confirm(sample, is_talking=header["active"])
        self.finished += cutter.add(sample, message.audio, rate)

    def _follow(self, key: _Key, message: Message, roster: Roster) -> None:
        header = message.header
        stream, sample = self._stream(key, header["run"]), header["sample"]
        cutter = stream.cutter
        cutter.name = roster.name_of(cutter.speaker)
        if message.kind == "audio":
            stream.heard_s = self._now_s
            cutter.confirm(sample, is_talking=header["active"])
            self.finished += cutter.add(sample, message.audio, header["rate"])
        elif message.type == "speech_started":
            cutter.start_turn(sample)
        elif message.type == "speech_ended":
            cutter.end_turn(sample, confidence_in(header))
        elif (
            message.type == "speaker_merged" and type(into := header.get("into")) is int and 0 < into <= MAX_SPEAKER_ID
        ):
            cutter.speaker, cutter.name = into, roster.name_of(into)
        elif message.type == "speaker_left":
            stream.last_sample = sample  # a block's events come before its audio
        if cutter.sample >= stream.last_sample:
            self._drop(key)

    def _finish(self, is_over: Callable[[_Key, _Stream], bool]) -> None:
        for key in [key for key, stream in self._streams.items() if is_over(key, stream)]:
            self._drop(key)

    def _drop(self, key: _Key) -> None:
        self.finished += self._streams.pop(key).cutter.flush()
