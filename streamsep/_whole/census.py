"""The pass over a whole recording that finds who and what is heard in each frame."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamsep._people.roster import Roster
from streamsep._people.story import NOBODY
from streamsep._settings import Settings
from streamsep._sources.follower import HOP
from streamsep._sources.ledger import MOST_PLACES
from streamsep._sources.trail import HAS_BEARING, Trail
from streamsep._types import Floats, Integers
from streamsep._whole.reader import Reader, Recording, count_frames

STRAYS = -(2**30)  # stands for all direct sound that no place took
SPOT, SPOT_WEIGHT = 0.7, 30.0  # a spot's radius, of the array's span, and the clear frames that it takes to learn one
WINDOW_FRAMES = 320  # 20 s
STEP_FRAMES = 4
RECORD_FRAMES = 64  # shares are taken from the window this long before they leave it, when most is known


@dataclass(frozen=True)
class Census:
    """Who and what is heard when. A *source* is a person at one spot, or, if negative, a noise.

    Attributes:
        names: The name of the person of each positive source.
        trails: Each source's, oldest first.
        sources: (n_frames, MOST_PLACES + 1), whose each share is.
        shares: Of that shape.
        mass: (n_frames,), how much direct sound each frame has.
    """

    roster: Roster
    names: dict[int, int]
    trails: dict[int, list[Trail]]
    sources: Integers
    shares: Floats
    mass: Floats

    def shares_of(self, sources: list[int], frames: slice = slice(None)) -> Floats:
        """(n_frames, len(sources))."""
        shares = [np.sum(self.shares[frames] * (self.sources[frames] == each), axis=1) for each in sources]
        return np.array(shares, np.float32).reshape(len(sources), len(self.mass[frames])).T


def take_census(
    recording: Recording, mics: tuple[int, ...], settings: Settings, progress: Callable[[float], None]
) -> Census:
    n_frames = count_frames(recording)
    n_slots = min(WINDOW_FRAMES, n_frames + STEP_FRAMES)
    roster = Roster(mics, n_slots, settings)
    follower, reader = roster.follower, Reader(recording, roster.mics, n_lead=HOP)
    trails, shares = np.zeros((n_frames, MOST_PLACES + 1), np.int32), np.zeros((n_frames, MOST_PLACES + 1), np.float32)
    mass = np.zeros(n_frames, np.float32)
    places: dict[int, Trail] = {}
    n_recorded = 0

    def record(stop: int) -> int:
        follower.rejudge()
        ledger, frames = follower.ledger, np.arange(n_recorded, stop)
        slots = ledger.slots(frames)
        trails[frames], shares[frames] = ledger.trails[slots], ledger.shares[slots]
        mass[frames] = ledger.mass[slots]
        return stop

    for first in range(0, n_frames, STEP_FRAMES):
        if first + STEP_FRAMES - n_recorded > n_slots:
            n_recorded = record(n_recorded + RECORD_FRAMES)
            progress(first / n_frames)
        n_new = min(STEP_FRAMES, n_frames - first)
        roster.observe(reader.take((n_new + 1) * HOP, n_kept=HOP), is_last=first + n_new == n_frames)
        places |= {place.trail.number: place.trail for place in follower.places.values()}
    record(n_frames)
    names, sources = _sources(roster, list(places.values()), int(trails.max()))
    by_source: dict[int, list[Trail]] = {}
    for trail in sorted(places.values(), key=lambda trail: trail.first):
        by_source.setdefault(int(sources[trail.number]), []).append(trail)
    return Census(roster, names, by_source, sources[trails], shares, mass)


def _sources(roster: Roster, trails: list[Trail], last_number: int) -> tuple[dict[int, int], Integers]:
    """Whose each source is, and the source for each trail number."""
    sources = np.full(max([last_number, *(trail.number for trail in trails)]) + 1, STRAYS, np.int32)
    names = {}
    by_name: dict[int, list[Trail]] = {}
    for trail in trails:
        by_name.setdefault(roster.name_of(trail.number), []).append(trail)
    for name, own in by_name.items():
        if name == NOBODY:
            sources[[trail.number for trail in own]] = [-trail.place for trail in own]
            continue
        spots = _spots(own, roster.follower.direct.span)
        for trail in own:
            has_bearing = trail.sharpness >= HAS_BEARING
            nearest = min(spots, key=lambda spot: math.dist(spot.end, trail.end) * has_bearing)
            sources[trail.number], names[nearest.number] = nearest.number, name
    return names, sources


def _spots(trails: list[Trail], span: float) -> list[Trail]:
    """A trail from each spot at which a person has said much. One covariance does not do for two seats."""
    left, spots = sorted(trails, key=lambda trail: -trail.weight), []
    heaviest, left = left[0], [trail for trail in left if trail.sharpness >= HAS_BEARING]
    while left:
        near = {trail for trail in left if math.dist(trail.end, left[0].end) < SPOT * span}
        if sum(trail.weight for trail in near) > SPOT_WEIGHT:
            spots.append(left[0])
        left = [trail for trail in left if trail not in near]
    return spots or [heaviest]
