"""Sharing out one frame among the known places, by two kinds of evidence.

Echo signatures have the first word, since they tell near places apart and hold where reflections are strong. What they
leave unexplained, as when someone has moved, goes by the direct sound. That can also overrule a signature, if the place
has a sharp bearing and the frame plainly comes from another.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamsep._sources import direct
from streamsep._sources.direct import Arrivals, CrossSpectra, DirectSound
from streamsep._sources.ledger import STRAY
from streamsep._sources.place import Place, are_apart
from streamsep._sources.trail import HAS_BEARING
from streamsep._types import Floats, Integers

OFF_BEARING = 0.05  # an arrival with a lower likelihood is from somewhere else
SHARP = (0.4, 0.8)  # from a bearing that cannot overrule its signature to one that can
NO_BEARING = 2.0  # the likelihood of an arrival from a place that has no bearing, unless all others have less
LAST_HEARD = 0.1  # the head start, in echo share, of the place that was heard last at a bearing
STRAY_MEMORY = 0.8  # per frame
LEAST_STRAY = 2.0  # arrivals in a frame, to be worth a new bearing


class Shares(NamedTuple):
    """By column of the ledger."""

    best: Floats
    sure: Floats  # less what the direct sound gives to others: only these may teach a place
    by_bearing: Floats  # by the direct sound alone: places that are in line each have all of theirs
    owners: dict[int, Floats]  # of each bin
    on_bearing: dict[int, Floats]  # the same, for arrivals from a place's very bearing


class Attribution:
    """Also keeps the *stray*: the bearing of the recent arrivals that no place explains.

    It is fitted to past frames and tried on the next, so only a real source makes it win frames.

    Attributes:
        stray_weight: The clear frames that it has won lately.
    """

    def __init__(self, sound: DirectSound) -> None:
        self._sound = sound
        self._nothing = CrossSpectra.of_bearing(np.zeros(sound.n_mics), size=0)
        self.forget_stray()

    @property
    def stray(self) -> CrossSpectra:
        return self._stray.times(self._left)

    def forget_stray(self) -> None:
        self._stray, self._left, self.stray_weight = self._nothing, 1.0, 0.0
        self._stray_bearing: Floats | None = None

    def fade(self) -> None:
        self._left, self.stray_weight = self._left * STRAY_MEMORY, self.stray_weight * STRAY_MEMORY

    def share_out(self, places: Mapping[int, Place], arrivals: Arrivals, by_echo: Floats) -> Shares:
        columns, firsts, likelihoods = self._likelihoods(places, arrivals)
        is_first = firsts == np.arange(len(firsts))
        by_bearing = direct.shares(likelihoods, arrivals.weights, is_first)
        claims = (by_echo[columns] + LAST_HEARD * is_first) ** 2
        unsplit, by_direct, sharpness = np.zeros((3, len(by_echo)), np.float32)
        unsplit[columns] = by_bearing[firsts]
        by_direct[columns] = unsplit[columns] * claims / np.bincount(firsts, claims)[firsts]
        sharpness[list(places)] = [place.sharpness for place in places.values()]
        others = by_direct.sum() - by_direct
        elsewhere = others - by_direct[STRAY] * (sharpness < HAS_BEARING)
        by_echo = by_echo * (1 - np.interp(sharpness, SHARP, (0, 1)) * np.maximum(others - by_direct, 0))
        best = (by_echo + (1 - by_echo.sum()) * by_direct).astype(np.float32)

        owners = direct.owners(likelihoods, (best + by_direct)[columns, None] / 2)
        on_bearing = owners * likelihoods / (likelihoods + OFF_BEARING)
        self._follow_stray(arrivals, 1 - on_bearing[: len(places)].sum(axis=0))
        of_bins = (dict(zip(columns, each, strict=True)) for each in (owners, on_bearing))
        return Shares(best, best * (1 - elsewhere), unsplit, *of_bins)

    def owners(self, places: Mapping[int, Place], arrivals: Arrivals, shares: Floats) -> tuple[list[int], Floats]:
        """Some columns, and their part in each bin of past frames, given the shares (n_frames, n_columns) of those."""
        columns, _, likelihoods = self._likelihoods(places, arrivals)
        if without := [row for row, column in enumerate(columns) if not _has_bearing(places, column)]:
            likelihoods[without] = np.minimum(likelihoods.max(axis=0), NO_BEARING)
        return columns, direct.owners(likelihoods, shares[:, columns].T)

    def _follow_stray(self, arrivals: Arrivals, unknown: Floats) -> None:
        if np.vdot(arrivals.weights, unknown) > LEAST_STRAY:
            self._stray, self._left = self.stray.plus(arrivals.summed(unknown)), 1.0
            self._stray_bearing = self._sound.bearing(self._stray)[0]

    def _likelihoods(self, places: Mapping[int, Place], arrivals: Arrivals) -> tuple[list[int], Integers, Floats]:
        """Columns, the last heard first; for each, the first that has its bearing; and their likelihoods."""
        by_column = {key: places[key].bearing for key in sorted(places, key=lambda key: -places[key].trail.last)}
        if self._stray_bearing is not None:
            by_column[STRAY] = self._stray_bearing
        bearings = np.array(list(by_column.values())).reshape(len(by_column), self._sound.n_mics)
        likelihoods, firsts = self._sound.likelihoods(arrivals, bearings), np.arange(len(bearings))
        earlier: dict[int, Floats] = {}
        for row, (column, bearing) in enumerate(by_column.items()):
            if _has_bearing(places, column):
                firsts[row] = next((firsts[i] for i, other in earlier.items() if not are_apart(bearing, other)), row)
                earlier[row] = bearing
            else:
                likelihoods[row] = 0
        return list(by_column), firsts, likelihoods


def _has_bearing(places: Mapping[int, Place], column: int) -> bool:
    return column == STRAY or places[column].sharpness >= HAS_BEARING
