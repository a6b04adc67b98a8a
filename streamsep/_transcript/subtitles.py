"""SubRip and WebVTT, within the usual limits of broadcasters. People who talk at once have cues that overlap."""

import html
import math
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from streamsep._transcript.lines import Line, Word, text_of

MAX_COLUMNS = 42  # in each of a cue's two rows
MAX_LABEL_COLUMNS = 30
LONGEST_S, SHORTEST_S = 7.0, 1.0
COLUMNS_PER_S = 17  # that people read. A cue stays so long, unless its speaker's next one is due
COMMA_BONUS = 0.35  # of a cue's fair length: how far a break may move in order to fall at punctuation
# SubRip has no way to escape, and players take these for markup. So their full-width forms stand in.
_SUBRIP_SAFE = {ord(each): ord(each) + 0xFEE0 for each in "<>{}\\"}


@dataclass(frozen=True)
class Cue:
    label: str
    rows: tuple[str, ...]
    start_s: float
    end_s: float


def cues_of(lines: Iterable[Line]) -> list[Cue]:
    """In order of their starts."""
    cues = [
        Cue(line.label, _rows(line.label, words), words[0].start_s, words[-1].end_s)
        for line in lines
        for words in _parts(line.label, line.words)
    ]
    cues.sort(key=lambda cue: cue.start_s)
    next_s: dict[str, float] = {}
    for index, cue in reversed(list(enumerate(cues))):
        needed_s = max(SHORTEST_S, sum(map(columns, cue.rows)) / COLUMNS_PER_S)
        end_s = max(cue.end_s, min(cue.start_s + needed_s, next_s.get(cue.label, math.inf)))
        cues[index], next_s[cue.label] = replace(cue, end_s=min(end_s, cue.start_s + LONGEST_S)), cue.start_s
    return cues


def as_srt(cues: Iterable[Cue]) -> str:
    return "".join(
        f"{number}\n{_span(cue).replace('.', ',')}\n" + "\n".join(cue.rows).translate(_SUBRIP_SAFE) + "\n\n"
        for number, cue in enumerate(cues, 1)
    )


def as_vtt(cues: Iterable[Cue]) -> str:
    """The voice tag is for styling. Players do not show it, so the rows have the name too."""
    return "WEBVTT\n\n" + "".join(
        f"{_span(cue)}\n<v {_escaped(cue.label)}>" + _escaped("\n".join(cue.rows)) + "\n\n" for cue in cues
    )


def clock(time_s: float) -> str:
    """As 01:02:03.456."""
    seconds, ms = divmod(round(time_s * 1000), 1000)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}.{ms:03}"


def columns(text: str) -> int:
    """Chinese and Japanese characters are twice as wide, and combining marks take no room."""
    spacing = (each for each in text if unicodedata.category(each) != "Mn")
    return sum(1 + (unicodedata.east_asian_width(each) in "WF") for each in spacing)


def _parts(label: str, words: Sequence[Word]) -> Iterator[Sequence[Word]]:
    """Parts of about equal length that each fit in a cue, so that no last word is left by itself."""
    while words:
        n_most = 1
        while n_most < len(words) and _fits(label, words[: n_most + 1]):
            n_most += 1
        fair = len(words) / math.ceil(len(words) / n_most)
        bonus = COMMA_BONUS * fair * (n_most < len(words))
        costs = [abs(n - fair) - bonus * (not word.text[-1].isalnum()) for n, word in enumerate(words[:n_most], 1)]
        n_taken = 1 + costs.index(min(costs))
        yield words[:n_taken]
        words = words[n_taken:]


def _fits(label: str, words: Sequence[Word]) -> bool:
    return words[-1].end_s - words[0].start_s <= LONGEST_S and max(map(columns, _rows(label, words))) <= MAX_COLUMNS


def _rows(label: str, words: Sequence[Word]) -> tuple[str, ...]:
    """One row if it fits, and otherwise the two that are most even."""
    while columns(label) > MAX_LABEL_COLUMNS:
        label = label[:-2] + "…"
    if columns(whole := f"{label}: {text_of(words)}") <= MAX_COLUMNS:
        return (whole,)
    pairs = ((f"{label}: {text_of(words[:n])}".rstrip(), text_of(words[n:])) for n in range(len(words)))
    return min(pairs, key=lambda rows: max(map(columns, rows)))


def _span(cue: Cue) -> str:
    return f"{clock(cue.start_s)} --> {clock(cue.end_s)}"


def _escaped(text: str) -> str:
    return html.escape(text, quote=False)
