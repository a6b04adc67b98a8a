"""Live speaker turns. The worker gives speech probabilities, and the audio thread emits events as the output passes.

A frame is judged when the output has got to it, so whatever the worker has heard by then helps to decide.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from streamsep._diarization.layout import HOP
from streamsep._diarization.turns import TurnFinder
from streamsep._filtering.activity import comings_and_goings
from streamsep._results import Event
from streamsep._signal.stft import RATE
from streamsep._types import Floats

RELIABILITY = 0.92  # ids are given before much is known, and on the tuning meetings 8% of turns get the wrong one
BACKDATED_FRAMES = 32  # a newcomer's first turn may start 2 s before their stream does


class Talk(NamedTuple):
    """Never changed once made, so threads can share it.

    Attributes:
        chances: Each speaker's probability of talking in each of the latest frames.
        n_frames: How many frames the worker has had.
        end: The sample at which the last frame ends, counted from the start of the fast half's input.
    """

    chances: Mapping[int, Floats]
    n_frames: int = 0
    end: int = 0


class LiveTurns:
    """Attributes:
    active: Who is talking now.
    """

    def __init__(self, rate: int) -> None:
        self.active: frozenset[int] = frozenset()
        self._step = rate / RATE
        self._finders: dict[int, TurnFinder] = {}
        self._n_judged: dict[int, int] = {}  # frames
        self._origin = 0.0  # where frame 0 would start on the input's timeline

    def follow(self, ids: Sequence[int], sample: int, merged: Mapping[int, int]) -> list[Event]:
        """Set the current speakers. Returns the events for those who joined, merged or left."""
        events = self.finish([each for each in self._finders if each not in ids])
        events += comings_and_goings(list(self._finders), ids, sample, merged)
        self._finders = {each: self._finders.get(each) or TurnFinder(RELIABILITY) for each in ids}
        self._n_judged = {each: n for each, n in self._n_judged.items() if each in ids}
        return events

    def update(self, talk: Talk, position: int, sample: int) -> list[Event]:
        """The turn events up to the output, now at ``sample`` of the input and ``position`` at the analysis rate."""
        n_due, events = talk.n_frames + min((position - talk.end) // HOP + 1, 0), []
        for speaker, finder in self._finders.items():
            chances = talk.chances.get(speaker, ())
            first = self._n_judged.get(speaker, max(n_due - BACKDATED_FRAMES, 0))
            for frame in range(first, n_due):
                age = talk.n_frames - frame
                if edge := finder.take(frame, float(chances[-age]) if age <= len(chances) else 0.0):
                    self._origin = sample + (talk.end - talk.n_frames * HOP - position) * self._step
                    events.append(edge.event(speaker, HOP * self._step, self._origin))
                    self.active ^= {speaker}
            self._n_judged[speaker] = max(n_due, first)
        return events

    def finish(self, ids: Sequence[int] | None = None) -> list[Event]:
        """End the turns of some speakers, or of all."""
        ids = list(self._finders) if ids is None else ids
        edges = {each: edge for each in ids if (edge := self._finders[each].finish())}
        self.active -= set(edges)
        return [edge.event(each, HOP * self._step, self._origin) for each, edge in edges.items()]
