"""What following the sources gives: stretches of sound from one place, with no word on whose they are."""

import numpy as np

from streamsep._types import Floats, Integers

PAUSE_FRAMES = 12  # a longer silence ends a trail
START_WEIGHT = 3.0  # clear frames: a trail's bearing and stillness are its own after so many
PROVEN_WEIGHT = 15.0  # two seconds of speech: a place that is a double or a passing step is found out sooner
KNOWN_WEIGHT = 20.0  # after which all that has been learned of a place counts in full
HAS_BEARING = 0.2  # the share of its arrivals that agree on a bearing: with fewer, it is only the best of many
UNKNOWN_STILLNESS = 0.5
QUICK_FRAMES = 16  # a second


class Trail:
    """A few seconds of sound, without a long pause, from a source that may be moving.

    Attributes:
        place: The number of its place.
        parent: The number of the trail that was last heard there, or 0.
        first, last: The frames in which it was first and last heard.
        start, end: Its bearing at those times.
        weight: How many clear frames it is worth.
        stillness: How well the parent's echo signature fitted its start: about 1 if nothing has moved.
        sharpness: The share of its arrivals that agree on its bearing.
        has_corner: Whether its source keeps still, and has a corner of the simplex to itself.
        history: The weight of the trails before it at its place.
        is_blend: Whether its place was following several sources at the time.
        is_revised: Whether any of this has changed since it ended. Whoever acts on that sets it back.
        rivals: How often it has alternated with other places, by their numbers.
    """

    def __init__(self, number: int, place: int, parent: int, first: int, bearing: Floats) -> None:
        self.number, self.place, self.parent = number, place, parent
        self.first = self.last = first
        self.start = self.end = bearing
        self.weight, self.stillness, self._n_fitted = 0.0, UNKNOWN_STILLNESS, 0.5
        self.history = self.sharpness = 0.0
        self.rivals: dict[int, float] = {}
        self.is_open, self.has_corner, self.is_blend, self.is_revised = True, False, False, False

    @property
    def weight_at_place(self) -> float:
        return self.history + self.weight

    def is_recent(self, now: int) -> bool:
        return now - self.last <= PAUSE_FRAMES

    def extend(self, time: int, bearing: Floats, weight: float, fit: float = 0.0, sureness: float = 0.0) -> None:
        """Take a frame in which it is heard. ``sureness`` is how well the signature that gave ``fit`` knew its bins."""
        if self.weight < START_WEIGHT:
            self.start, self._n_fitted = bearing, self._n_fitted + weight * sureness
            self.stillness += (fit - self.stillness) * weight * sureness / self._n_fitted
        self.first = min(self.first, time)
        self.last, self.end, self.weight = time, bearing, self.weight + weight


def count_alternations(first: Integers, second: Integers, most_gap: int = QUICK_FRAMES) -> int:
    """How often the sound goes straight from one source to the other, given the frames of each."""
    times = np.concatenate([first, second])
    order = np.argsort(times, kind="stable")
    times, switches = times[order], np.flatnonzero(np.diff(order >= len(first)))
    return int(np.count_nonzero(np.diff(times)[switches] <= most_gap))
