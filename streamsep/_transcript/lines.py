"""What was said. Times are on the input's timeline."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from streamsep._names import label

_SENTENCE_ENDS = (*".?!…", *"\u3002\uff1f\uff01\u061f\u0964")  # also those of Chinese, Arabic and Hindi
_TITLES = ("Mr.", "Mrs.", "Ms.", "Dr.", "St.")


class Word(NamedTuple):
    """``text`` has its punctuation, and starts with a space in languages that have them."""

    text: str
    start_s: float
    end_s: float

    @property
    def ends_sentence(self) -> bool:
        return self.text.rstrip("\"'”»)").endswith(_SENTENCE_ENDS) and self.text.strip() not in _TITLES


@dataclass(frozen=True)
class Line:
    """Some words in a row of one speaker; at least one."""

    speaker: int
    name: str | None
    words: tuple[Word, ...]
    room: str = ""

    @property
    def label(self) -> str:
        return label(self.speaker, self.name)

    @property
    def text(self) -> str:
        return text_of(self.words)

    @property
    def start_s(self) -> float:
        return self.words[0].start_s

    @property
    def end_s(self) -> float:
        return self.words[-1].end_s


def text_of(words: Iterable[Word]) -> str:
    return "".join(word.text for word in words).strip()


def sentences(line: Line) -> Iterator[Line]:
    """So that what someone else says meanwhile comes in its place, and not after a whole speech."""
    first = 0
    for stop, word in enumerate(line.words, 1):
        if word.ends_sentence or stop == len(line.words):
            yield Line(line.speaker, line.name, line.words[first:stop], line.room)
            first = stop
