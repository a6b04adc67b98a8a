"""From the messages of any number of rooms to utterances. No sockets or clocks."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from streamsep._utterances import Cutter, Utterance, check_longest
from streamsep._wire.format import MAX_SPEAKER_ID, Message, confidence_in

DRY_AFTER_S = 3.0  # a living stream pauses no longer than its look-ahead, after a gap
MAX_STREAMS = 4096  # far above what a hub carries; beyond it the oldest is finished, so the wire cannot fill the memory

_Key = tuple[str, int]  # a room and a speaker


@dataclass(slots=True)
class _Stream:
    cutter: Cutter
    heard_s: float
    last_sample: float = math.inf  # until the speaker leaves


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
        self._has_ended: dict[str, bool] = {}  # for each room
        self._now_s = self._swept_s = 0.0

    @property
    def have_all_ended(self) -> bool:
        """Whether there have been rooms, and each has said ``end``."""
        return bool(self._has_ended) and all(self._has_ended.values())

    def add(self, message: Message) -> None:
        if message.kind != "notice" and (message.room in self._has_ended or len(self._has_ended) < MAX_STREAMS):
            self._has_ended[message.room] = message.type == "end"
        if message.type in ("end", "restarted"):
            self._finish(lambda key, _: key[0] == message.room)
        elif message.speaker is not None:
            self._follow((message.room, message.speaker), message)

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

    def _follow(self, key: _Key, message: Message) -> None:
        header = message.header
        if key not in self._streams:
            if len(self._streams) >= MAX_STREAMS:
                self._drop(next(iter(self._streams)))
            self._streams[key] = _Stream(Cutter(key[1], self._longest_s, message.room, header["run"]), self._now_s)
        stream, sample = self._streams[key], header["sample"]
        cutter = stream.cutter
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
            cutter.speaker = into
        elif message.type == "speaker_left":
            stream.last_sample = sample  # a block's events come before its audio
        if cutter.sample >= stream.last_sample:
            self._drop(key)

    def _finish(self, is_over: Callable[[_Key, _Stream], bool]) -> None:
        for key in [key for key, stream in self._streams.items() if is_over(key, stream)]:
            self._drop(key)

    def _drop(self, key: _Key) -> None:
        self.finished += self._streams.pop(key).cutter.flush()
