"""The places that are known: adding, merging and dropping them, and cutting their sound into trails."""

import math
from collections.abc import Mapping
from copy import copy
from itertools import count, permutations

import numpy as np

from streamsep._sources.direct import CrossSpectra, DirectSound
from streamsep._sources.ledger import MOST_PLACES, Ledger
from streamsep._sources.place import Place
from streamsep._sources.signature import Library, Signature
from streamsep._sources.trail import START_WEIGHT, Trail, count_alternations
from streamsep._types import Floats, Integers

LONGEST_FRAMES = 48  # of a trail, so that the voice is judged anew every 3 s
LEAD_FRAMES = 2  # the faint frames just before a trail are part of it


class Places(dict[int, Place]):
    """By their column in the ledger, oldest first.

    Attributes:
        library: Their signatures, as of the last ``index``.
        with_corner: Those that had a corner of the simplex in the last search.
    """

    def __init__(self, ledger: Ledger) -> None:
        super().__init__()
        self.ledger, self.library = ledger, Library([])
        self.with_corner: set[Place] = set()
        self._numbers = count(1)

    def index(self) -> None:
        self.library.update([place.signature for place in self.values()])

    def add(
        self, slots: Integers, shares: Floats, signature: Signature, sound: DirectSound, heard: CrossSpectra, now: int
    ) -> int | None:
        """The column of a new place, which takes these shares of these slots."""
        if len(self) == MOST_PLACES or not len(slots):
            return None
        ledger = self.ledger
        column, number, times = ledger.free_column(self), next(self._numbers), ledger.times[slots]
        trail = Trail(number, number, 0, int(times.min()), sound.bearing(heard)[0])
        ledger.claim(column, number, slots, shares)
        trail.extend(int(times.max()), trail.start, float(ledger.weights(slots)[:, column].sum()))
        self[column] = place = Place(trail, signature, now)
        place.follow(sound, heard)
        return column

    def go_on(self, column: int, now: int) -> Place:
        """A place that is heard, with a new trail if its last had ended."""
        place = self[column]
        if not (old := place.trail).is_open:
            place.begin(Trail(next(self._numbers), place.number, old.number, now, place.bearing))
            self.ledger.relabel(column, place.trail.number, max(old.last + 1, now - LEAD_FRAMES))
        return place

    def merge(self, kept: int, spare: int, now: int) -> None:
        """One place takes over another's frames, and its open trail."""
        place, double = self[kept], self.pop(spare)
        if double in self.with_corner:
            place.signature = double.signature
            self.with_corner.add(place)
        if double.trail.is_open:
            self.go_on(kept, now)
            if double.sharpness > place.sharpness or double.trail.last > place.trail.last:
                place.take_bearing(double)
            last, weight = max(double.trail.last, place.trail.last), min(double.trail.weight, START_WEIGHT)
            place.trail.extend(last, place.bearing, weight, 1.0, 1.0)
            double.trail.number = place.trail.number  # for whoever still holds it
        for trail in (*double.past, double.trail):
            trail.place, trail.is_revised = place.number, True
        self.ledger.fold(spare, kept)
        self.index()

    def exchange_bearings(self, first: int, second: int) -> None:
        """Each keeps its signature, and so its frames and its class."""
        for column, other in {first: copy(self[second]), second: copy(self[first])}.items():
            self[column].put(other.bearing)
            self[column].take_bearing(other)
            self[column].disown(since=0)
        self.ledger.by_bearing[:, [first, second]] = self.ledger.by_bearing[:, [second, first]]

    def rest_at(self, wanted: Mapping[int, Floats]) -> None:
        """Of the silent places, keep only those with these numbers, and expect them at these bearings."""
        for column, place in list(self.items()):
            if place.trail.is_open:
                continue
            if place.number in wanted:
                place.expect(wanted[place.number])
            else:
                del self[column]
                self.index()

    def take_trails(self, now: int, *, is_last: bool) -> list[Trail]:
        """Bring the open trails up to date, and end those whose time is up. Gives both."""
        self._count_rivals()
        opened = [place for place in self.values() if place.trail.is_open]
        for place in opened:
            trail = place.trail
            trail.sharpness, trail.has_corner = place.sharpness, place in self.with_corner and not place.is_restless
            trail.is_open = trail.is_recent(now) and now - trail.first < LONGEST_FRAMES and not is_last
            if not trail.is_recent(now):
                place.pause()
        return [place.trail for place in opened]

    def _count_rivals(self) -> None:
        since = min((place.trail.first for place in self.values() if place.trail.is_open), default=math.inf)
        lately = {column: place for column, place in self.items() if place.trail.last >= since}
        if len(lately) < 2:
            return
        heard = {place: self.ledger.heard(column, place.number) for column, place in lately.items()}
        for place, other in permutations(heard, 2):
            trail = place.trail
            if trail.is_open and other.trail.last >= trail.first:
                ours, theirs = (_between(heard[each], trail.first, each.trail.last) for each in (place, other))
                # Judging the window again can give a place stray frames, but not more than its trail has of its own.
                n_alternations = min(count_alternations(ours, theirs), 1 + 2 * max(other.trail.weight, 1))
                trail.rivals[other.number] = max(n_alternations, trail.rivals.get(other.number, 0))


def _between(times: Integers, first: int, last: int) -> Integers:
    return np.asarray(times[(times >= first) & (times <= last)])


def purity(shares: Floats) -> Floats:
    """Only frames that a source dominates say where it is."""
    return np.asarray((np.maximum(shares - 0.3, 0) / 0.7) ** 3)


def shares_of(purities: Floats) -> Floats:
    return np.asarray(0.3 + 0.7 * np.cbrt(purities))
