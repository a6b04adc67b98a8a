"""Live captions of one room, as lines of text or of JSON."""

import time
from collections.abc import Callable
from typing import Self

from streamsep._listen.lines import json_line, print_line
from streamsep._transcript.captions import LONGEST_S, Captions
from streamsep._transcript.lines import Line
from streamsep._transcript.recogniser import Recogniser
from streamsep._transcript.subtitles import clock
from streamsep._wire.format import Message
from streamsep._wire.gatherer import Gatherer

LONGEST_WAIT_S = 0.5  # that counts as waiting for a message; a longer one was held up by an output, or by the system


class Captioner:
    """Prints each caption when it is ready. Leaving its block without ``finish`` drops those that are not."""

    def __init__(self, recogniser: Recogniser, say: Callable[[str], None], *, as_json: bool) -> None:
        self._captions, self._gatherer = Captions(recogniser, say), Gatherer(LONGEST_S)
        self._format = _as_json if as_json else _as_text
        self._called_s = time.monotonic()

    def add(self, message: Message | None) -> None:
        """Call it with ``None`` too, a few times a second while nothing comes."""
        now_s = time.monotonic()
        self._gatherer.pass_time(min(now_s - self._called_s, LONGEST_WAIT_S))
        self._called_s = now_s
        if message:
            self._gatherer.add(message)
        while self._gatherer.finished:
            self._captions.add(self._gatherer.finished.popleft())
        self._print()

    def finish(self) -> None:
        """Wait for the last captions."""
        self._captions.close()
        self._print()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._captions.close(finish=False)

    def _print(self) -> None:
        for line in self._captions.take():
            print_line(self._format(line))


def _as_text(line: Line) -> str:
    return f"{clock(line.start_s).partition('.')[0]} {line.label if line.speaker else 'someone'}: {line.text}"


def _as_json(line: Line) -> str:
    who = {"room": line.room, "speaker": line.speaker or None, "name": line.name}
    return json_line({"type": "caption", **who, "start_s": line.start_s, "end_s": line.end_s, "text": line.text})
