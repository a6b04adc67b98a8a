"""Turning each speaker's per-frame probability of talking into turns."""

from typing import NamedTuple

from streamsep._results import Event

PAUSE_FRAMES = 7  # 0.45 s: a shorter silence is part of a turn
START_EVIDENCE = 0.7  # a turn starts at this CUSUM of (probability - 0.5): two sure frames, or more doubtful ones


class Edge(NamedTuple):
    """The start or the end of a turn. Only an end has a ``confidence``, the mean probability of the turn's frames."""

    frame: int
    confidence: float | None = None

    def event(self, speaker: int, frame_samples: float, origin: float = 0) -> Event:
        """The edge as an event, on a timeline on which frame 0 starts at sample ``origin``."""
        kind = "speech_started" if self.confidence is None else "speech_ended"
        return Event(kind, max(round(origin + self.frame * frame_samples), 0), speaker, confidence=self.confidence)


class TurnFinder:
    """Finds one speaker's turns. An edge is reported once it is certain, and dated back to when it happened.

    Args:
        reliability: The probability that a turn is under the right id. It scales every confidence.

    Attributes:
        is_talking: Whether a turn has started and not yet ended.
    """

    def __init__(self, reliability: float = 1.0) -> None:
        self.is_talking, self._reliability = False, reliability
        self._first = self._stop = 0  # of the frames that are, or may become, a turn
        self._evidence = self._total = self._total_in_turn = 0.0

    def take(self, frame: int, chance: float) -> Edge | None:
        """Take the next frame's probability, and return an edge if one has become certain."""
        if not self.is_talking and self._evidence <= 0:
            self._first, self._evidence, self._total = frame, 0.0, 0.0
        self._evidence, self._total = self._evidence + chance - 0.5, self._total + chance
        if chance > 0.5:
            self._stop, self._total_in_turn = frame + 1, self._total
        if not self.is_talking and self._evidence > START_EVIDENCE:
            self.is_talking = True
            return Edge(self._first)
        return self.finish() if frame + 1 - self._stop >= PAUSE_FRAMES else None

    def finish(self) -> Edge | None:
        """End any turn, as when the input ends."""
        if not self.is_talking:
            return None
        self.is_talking, self._evidence = False, 0.0
        return Edge(self._stop, round(self._reliability * self._total_in_turn / (self._stop - self._first), 2))
