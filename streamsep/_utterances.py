"""Cutting a speaker's stream into pieces that a recogniser can take, alike for a live stream and a recording."""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real

import numpy as np

from streamsep._errors import StreamsepError
from streamsep._results import Turn
from streamsep._signal.backlog import Backlog
from streamsep._types import Floats

LONGEST_S = 20.0  # several sentences, and within the 30 s that Whisper takes
LEAST_LONGEST_S = 1.0  # a shorter piece need not hold a pause
LEAD_IN_S = 0.3  # a word can start softly, and a recogniser wants to hear the quiet before it
TAIL_S = 0.2  # with the lead-in, the shortest pause between two turns
PAUSE_S = 0.15  # longer than the silence within a word, before a "p" or a "t"
MAX_HOLE_S = 0.5  # lost audio up to this long counts as a pause within the turn
HISTORY_S = 3.0  # of a silent speaker: the lead-in, and more than any turn's start is dated back
MAX_SPANS = 64  # turns that wait for their audio; beyond that, which no service does, the oldest are dropped


@dataclass(frozen=True, slots=True, eq=False)
class Utterance:
    """One turn of one speaker, or a part of a long turn.

    Attributes:
        room, run: The room's name, and the run of its service within which ids and times hold. Empty for a recording.
        start_s, end_s: Where ``audio`` lies on the input's timeline.
        audio: Float32 (n_samples,), with a little of the quiet before and after the words.
        confidence: That of its turn; see ``Turn``. ``None`` if it is given before the turn has ended.
        name: The enrolled person that the speaker is known to be, or ``None``.
    """

    room: str
    run: str
    speaker: int
    start_s: float
    end_s: float
    rate: int
    audio: Floats
    confidence: float | None = None
    name: str | None = None


@dataclass(slots=True)
class _Span:
    start: int
    stop: float = math.inf  # until the turn ends
    confidence: float | None = None


class Cutter:
    """Cuts one stream. Turns may be told before or after their audio, and no sample is given twice.

    Attributes:
        speaker, name: Those that utterances get.
    """

    def __init__(self, speaker: int, longest_s: float, room: str = "", run: str = "") -> None:
        self.speaker = speaker
        self.name: str | None = None
        self._room, self._run, self._longest_s = room, run, longest_s
        self._spans: deque[_Span] = deque(maxlen=MAX_SPANS)
        self._held = Backlog(1)
        self._rate = 0  # until audio comes

    @property
    def sample(self) -> int:
        """Where the audio so far ends."""
        return self._held.stop

    def start_turn(self, sample: int) -> None:
        if not self._spans or self._spans[-1].stop <= sample:
            self._spans.append(_Span(sample))

    def end_turn(self, sample: int, confidence: float | None = None) -> None:
        if not self._spans:  # its start was missed
            self._spans.append(_Span(0))
        self._spans[-1].stop = min(self._spans[-1].stop, sample)
        if confidence is not None:
            self._spans[-1].confidence = confidence

    def confirm(self, sample: int, *, is_talking: bool) -> None:
        """Make up for a start or an end that was missed, by the state of the audio that begins at ``sample``."""
        if is_talking:
            self.start_turn(sample)
        elif self._spans and self._spans[-1].start < sample and self._spans[-1].stop == math.inf:
            self.end_turn(sample)

    def add(self, sample: int, audio: Floats, rate: int) -> list[Utterance]:
        """Take (n_samples,) from ``sample`` on, and give the utterances that are finished by it."""
        finished = []
        n_lost = sample - self._held.stop
        if rate != self._rate or not 0 <= n_lost <= MAX_HOLE_S * rate:
            finished = self.flush()
            self._held, self._rate = Backlog(1, sample), rate
        elif n_lost:
            self._held.add(np.zeros((1, n_lost), np.float32))
        self._held.add(audio[None])
        finished += self._cut(is_last=False)
        needed = self._spans[0].start - round(LEAD_IN_S * rate) if self._spans else self.sample
        self._held.start = max(self._held.start, min(needed, self.sample - round(HISTORY_S * rate)))
        return finished

    def flush(self) -> list[Utterance]:
        """Give what there is of unfinished turns, when the audio has broken off."""
        return self._cut(is_last=True)

    def _cut(self, *, is_last: bool) -> list[Utterance]:
        finished, held, rate = [], self._held, self._rate
        n_most = int(self._longest_s * rate)
        while self._spans and self._spans[0].start < held.stop:
            span = self._spans[0]
            start, wanted = max(span.start - round(LEAD_IN_S * rate), held.start), span.stop + round(TAIL_S * rate)
            stop = int(min(wanted, held.stop))
            if span.stop <= start:  # its words were given before its end was known, or never arrived
                self._spans.popleft()
                continue
            if stop - start > n_most:
                stop = start + n_most // 2 + pause_in(held.read(0, start + n_most // 2, start + n_most), rate)
            elif stop == wanted:
                self._spans.popleft()
            elif not is_last or stop == start:
                break
            audio, held.start = held.read(0, start, stop), stop
            where = self._room, self._run, self.speaker, start / rate, stop / rate
            finished.append(Utterance(*where, rate, audio, span.confidence, self.name))
        return finished


def utterances_of(
    speakers: Mapping[int, Floats], turns: Iterable[Turn], rate: int, longest_s: float
) -> list[Utterance]:
    """Those of whole streams (n_samples,), in order of their starts. ``turns`` must be in that order too."""
    check_longest(longest_s)
    cutters = {speaker: Cutter(speaker, longest_s) for speaker in speakers}
    utterances = []
    for turn in turns:
        cutter = cutters[turn.speaker]
        cutter.start_turn(round(turn.start_s * rate))
        cutter.end_turn(round(turn.end_s * rate), turn.confidence)
        audio = speakers[turn.speaker][cutter.sample : round((turn.end_s + TAIL_S) * rate)]
        utterances += cutter.add(cutter.sample, audio, rate)
    utterances += [utterance for cutter in cutters.values() for utterance in cutter.flush()]
    return sorted(utterances, key=lambda utterance: utterance.start_s)


def check_longest(longest_s: object) -> None:
    if not (isinstance(longest_s, Real) and LEAST_LONGEST_S <= float(longest_s) < math.inf):
        raise StreamsepError(f"longest_s must be a number of seconds from {LEAST_LONGEST_S:g} up, not {longest_s!r}")


def pause_in(audio: Floats, rate: int) -> int:
    """The middle of the quietest stretch of (n_samples,)."""
    n_pause = round(PAUSE_S * rate)
    energies = np.cumsum(np.square(audio, dtype=float))
    return int(np.argmin(energies[n_pause:] - energies[:-n_pause])) + n_pause // 2
