"""The state of the analysis in the terms of a ``Snapshot``."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamsep._people.roster import Roster
from streamsep._results import Snapshot, SpeakerInfo
from streamsep._settings import MAX_SPEAKERS, Settings
from streamsep._sources.azimuth import Compass
from streamsep._sources.place import Place
from streamsep._types import Floats

MOST_POINTS = 200
FIX_STEP, FIX_FRAMES = 0.04, 16  # a direction is found again after about 2 degrees, or a second of sound
DOMINANT_SHARE = 0.6  # a point gets a speaker's colour from this share
FULL_WARNING = f"{MAX_SPEAKERS} people have been heard, which is the limit; any more have no stream of their own"


def crowd_warning(n_mics: int) -> str:
    return (
        f"{n_mics} or more people talked at once, but {n_mics} microphones separate only fewer than that cleanly; "
        "expect cross-talk, or use more microphones"
    )


def shortfall_warning(n_wanted: int, n_found: int) -> str:
    return f"{n_wanted} speakers were asked for, but only {n_found} could be found"


class _Fix(NamedTuple):
    bearing: Floats
    heard_at: int
    azimuth_deg: float | None

    def is_current(self, place: Place) -> bool:
        if place.trail.last > self.heard_at + FIX_FRAMES or len(place.bearing) != len(self.bearing):
            return False
        return math.dist(place.bearing, self.bearing) <= FIX_STEP * math.hypot(*self.bearing)


class Describer:
    """Keeps the directions, since only those of people who are heard can change."""

    def __init__(self, settings: Settings) -> None:
        self._mics_m = None if settings.mics_m is None else np.array(settings.mics_m)
        self._compass: tuple[tuple[int, ...], Compass] | None = None
        self._azimuths: dict[int, _Fix] = {}

    def snapshot(
        self, roster: Roster, everyone: Sequence[int], ids: Mapping[int, int], shares: Mapping[int, Floats]
    ) -> Snapshot:
        """``ids`` has the id of each name, and ``shares`` some ids' shares of each frame."""
        self._azimuths = {each: found for each, found in self._azimuths.items() if each in everyone}
        for person in roster.people:
            if person.name in ids and (place := roster.place_of(person)):
                self._locate(roster.mics, ids[person.name], place)
        azimuths = {each: fix.azimuth_deg for each, fix in self._azimuths.items()}
        return Snapshot(
            speakers=tuple(SpeakerInfo(each, azimuths.get(each)) for each in everyone),
            warnings=(FULL_WARNING,) * roster.is_full,
            eigenvalues=eigenvalue_shares(roster.follower.echoes.window.eigenvalues),
            simplex=simplex_points(np.array(list(shares.values()), ndmin=2).T, list(shares)),
        )

    def _locate(self, mics: tuple[int, ...], speaker: int, place: Place) -> None:
        last = self._azimuths.get(speaker)
        if self._mics_m is None or (last and last.is_current(place)):
            return
        if not self._compass or self._compass[0] != mics:
            self._compass = mics, Compass(self._mics_m[list(mics)])
        self._azimuths[speaker] = _Fix(place.bearing, place.trail.last, self._compass[1].azimuth_deg(place.memories))


def eigenvalue_shares(eigenvalues: Floats) -> tuple[float, ...]:
    if not len(eigenvalues) or eigenvalues[0] <= 0:
        return ()
    return tuple(np.round(np.maximum(eigenvalues / eigenvalues[0], 0).astype(float), 3).tolist())


def simplex_points(shares: Floats, ids: list[int]) -> tuple[tuple[float, float, int], ...]:
    """Frames (n_frames, n_speakers) drawn in a regular polygon with a corner for each speaker."""
    shares = np.maximum(shares[shares.sum(axis=1) > 0], 0)
    if not shares.size:
        return ()
    shares = shares[:: -(-len(shares) // MOST_POINTS)].astype(float)
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
    angles = 2 * np.pi * np.arange(len(ids)) / len(ids) + (np.pi if len(ids) == 2 else np.pi / 2)
    x, y = np.round(shares @ np.cos(angles), 2), np.round(shares @ np.sin(angles), 2)
    owners = np.where(shares.max(axis=1) > DOMINANT_SHARE, np.array(ids)[shares.argmax(axis=1)], 0)
    return tuple(zip(x.tolist(), y.tolist(), owners.tolist(), strict=True))
