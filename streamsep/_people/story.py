"""One account of who has made each trail so far. Stories are immutable, and share what they agree on."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from streamsep._people.voice import Voice
from streamsep._sources.trail import Trail
from streamsep._types import Floats, Integers

NOBODY = 0
FIRST_NOISINESS = 0.12


class Heard(NamedTuple):
    """A trail, with what listening to it gave."""

    trail: Trail
    speech: float  # log odds
    voice: Voice


class Rules(NamedTuple):
    span: float  # of the array, by which distances between bearings are divided
    most_people: int
    is_count_given: bool
    is_line: bool = False  # whether the array is straight


@dataclass(frozen=True, eq=False)
class Person:
    """Someone in a story.

    Attributes:
        name: The number of their first trail.
        trail: Their latest.
        bearing: Where they should be now, or ``None`` if someone else has taken their place.
        weight: Of all their trails.
        speech: The log odds that those were speech.
        restlessness: From 0 for someone who sits to 1 for someone who paces.
    """

    name: int
    trail: Trail
    bearing: Floats | None
    voice: Voice
    restlessness: float = 0.0
    weight: float = 0.0
    speech: float = 0.0


@dataclass(frozen=True, eq=False)
class Story:
    """Who is there, where they are, and which trails were theirs.

    Attributes:
        score: Log odds against the best story.
        names: (trail, name) for the recent trails, oldest first.
        voices: Everyone's together.
        newcomer_at: The frame in which the last person came.
        noisiness: The share of the recent trails that were nobody's.
        has_turned: Whether the array ever has.
    """

    score: float = 0.0
    people: tuple[Person, ...] = ()
    names: tuple[tuple[int, int], ...] = ()
    voices: Voice = field(default_factory=Voice.unheard)
    newcomer_at: int = 0
    has_turned: bool = False
    noisiness: float = FIRST_NOISINESS

    @cached_property
    def by_trail(self) -> dict[int, int]:
        return dict(self.names)

    def without(self, heard_before: float) -> "Story":
        return replace(self, people=tuple(each for each in self.people if each.trail.last >= heard_before))

    def shortened(self) -> "Story":
        return replace(self, names=self.names[1:])

    def on_mics(self, rows: Integers) -> "Story":
        """With the bearings that some of the microphones give."""
        people = []
        for each in self.people:
            if len(each.trail.end) != len(rows):  # its place is gone, or the follower would have seen to it
                each.trail.end = each.trail.end[rows] - each.trail.end[rows].mean()
            people.append(each if each.bearing is None else replace(each, bearing=each.trail.end))
        return replace(self, score=0.0, people=tuple(people))
