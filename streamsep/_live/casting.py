"""Which classes the live filters have, and whose stream each goes to.

A class stays with a place, so that a second thought about who is there changes only where its sound is sent. It moves
with a person only when they turn up at a place that has no class yet.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count

import numpy as np

from streamsep._people.roster import Roster
from streamsep._people.story import NOBODY
from streamsep._sources.follower import FRAMES_PER_S
from streamsep._sources.ledger import MOST_PLACES
from streamsep._sources.place import Place
from streamsep._types import Floats, Integers

N_NOISES = 2  # each class more makes everyone's filters a worse compromise
NOISE_FRAMES = round(16 * FRAMES_PER_S)  # a noise keeps its class for so long after it was last heard
NEAR = 0.3  # of the array's span: from a place so near, a third of it
ALONE_FRAMES = 5  # since anyone else was heard: their echo has gone
UNTRIED_FRAMES = 24  # 1.5 s: a filter from fewer has not met most of a voice's sounds
RESTLESS_FRAMES = 100  # a source that moves is always a little ahead of its filter
NEW_PLACE_KEPT = 0.05  # of what was known of a person who is heard at a new place


@dataclass(frozen=True)
class Part:
    """One class: the number by which the acoustics know it, its place, and the name of whoever is there."""

    key: int
    place: Place
    name: int


class Casting:
    def __init__(self, *, has_shared_streams: bool) -> None:
        self._has_shared_streams = has_shared_streams
        self.parts: list[Part] = []
        self._keys = count(1)

    def update(self, roster: Roster) -> None:
        wanted = list({place: each.name for each in roster.people if (place := roster.place_of(each))}.items())
        noises = [each for each in roster.noises() if each.trail.last > roster.follower.now - NOISE_FRAMES]
        for place in roster.follower.places.values() if self._has_shared_streams else ():
            if place not in dict(wanted) and (name := roster.name_of(place.trail.number)):
                wanted.append((place, name))
        wanted += [(place, NOBODY) for place in noises[:N_NOISES]]
        by_place = {part.place: part.key for part in self.parts}
        vacated = {part.name: part for part in self.parts if part.name and part.place not in dict(wanted)}
        parts = []
        for place, name in wanted:
            key = by_place.get(place)
            if not key and (left := vacated.pop(name, None)):
                step = math.dist(place.bearing, left.place.bearing) / roster.follower.direct.span
                key, place.kept = left.key, max(math.exp(-((step / NEAR) ** 2)), NEW_PLACE_KEPT)
            parts.append(Part(key or next(self._keys), place, name))
        self.parts = sorted(parts, key=lambda part: part.key)

    def heir(self, roster: Roster, n_known: Mapping[int, float]) -> int:
        """The name of someone who talks alone while their class stands on few frames, given those by key."""
        follower = roster.follower
        heard = [place for place in follower.places.values() if place.trail.last >= follower.now - ALONE_FRAMES]
        untried = (
            part
            for part in self.parts
            if n_known.get(part.key, 0) < (RESTLESS_FRAMES if part.place.is_restless else UNTRIED_FRAMES)
        )
        return next((part.name for part in untried if heard == [part.place]), NOBODY)

    def shares(self, roster: Roster, slots: Integers) -> Floats:
        """Each part's share of some slots of the ledger, (len(slots), n_parts)."""
        if not self.parts:
            return np.zeros((len(slots), 0), np.float32)
        ledger, n_parts = roster.follower.ledger, len(self.parts)
        frames, columns = np.nonzero(ledger.shares[slots, :MOST_PLACES])
        trails, shares = ledger.trails[slots[frames], columns], ledger.shares[slots[frames], columns]
        numbers = np.unique(trails)
        by_name = {part.name: i for i, part in enumerate(self.parts) if part.name}
        named = np.array([by_name.get(roster.name_of(each), n_parts) for each in numbers.tolist()], int)
        owners = named[np.searchsorted(numbers, trails)]
        column_of = {place: column for column, place in roster.follower.places.items()}
        for i, part in enumerate(self.parts):
            owners[(columns == column_of[part.place]) & (trails >= part.place.number)] = i
        sums = np.bincount(frames * (n_parts + 1) + owners, shares, len(slots) * (n_parts + 1))
        return sums.reshape(len(slots), n_parts + 1)[:, :n_parts].astype(np.float32)
