"""Sharing out one frame among the known places, by two kinds of evidence.

Echo signatures have the first word, since they tell near places apart and hold where reflections are strong. What they
leave unexplained, as when someone has moved, goes by the direct sound. That can also overrule a signature, if the place
has a sharp bearing and the frame plainly comes from another.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamsep._sources import direct
from streamsep._sources.direct import Arrivals, DirectSound
from streamsep._sources.ledger import STRAY
from streamsep._sources.place import Place, are_apart
from streamsep._sources.trail import HAS_BEARING
from streamsep._types import Complexes, Floats, Integers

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
    owners: Floats  # (n_arrivals, n_columns)
    on_bearing: Floats  # the same, for arrivals from a place's very bearing


class Attribution:
    """Also keeps the *stray*: the bearing of the recent arrivals that no place explains.

    It is fitted to past frames and tried on the next, so only a real source makes it win frames.

    Attributes:
        stray, n_stray: Its cross-spectra, and the weight of their arrivals.
        stray_weight: The clear frames that it has won lately.
    """

    def __init__(self, sound: DirectSound) -> None:
        self._sound = sound
        self.forget_stray()

    def forget_stray(self) -> None:
        self.stray: Complexes = 0 * direct.plane_wave(np.zeros(self._sound.n_mics))
        self.n_stray = self.stray_weight = 0.0
        self._stray_bearing: Floats | None = None

    def fade(self) -> None:
        self.stray, self.stray_weight = self.stray * STRAY_MEMORY, self.stray_weight * STRAY_MEMORY
        self.n_stray *= STRAY_MEMORY

    def share_out(self, places: Mapping[int, Place], arrivals: Arrivals, by_echo: Floats) -> Shares:
        columns, firsts, likelihoods = self._likelihoods(places, arrivals)
        is_first = firsts == np.arange(len(firsts))
        by_bearing = direct.shares(likelihoods * is_first, arrivals.weights)
        claims = (by_echo[columns] + LAST_HEARD * is_first) ** 2
        by_direct = np.zeros_like(by_echo)
        by_direct[columns] = by_bearing[firsts] * claims / np.bincount(firsts, claims)[firsts]
        sharpness = np.zeros_like(by_echo)
        sharpness[list(places)] = [place.sharpness for place in places.values()]
        elsewhere = by_direct.sum() - by_direct - by_direct[STRAY] * (sharpness < HAS_BEARING)
        against = np.maximum(by_direct.sum() - 2 * by_direct, 0)
        by_echo = by_echo * (1 - np.interp(sharpness, SHARP, (0, 1)) * against)
        best = (by_echo + (1 - by_echo.sum()) * by_direct).astype(np.float32)
        sure = best * (1 - elsewhere)

        owners, on_bearing = np.zeros((2, len(arrivals.bins), len(best)), np.float32)
        owners[:, columns] = direct.owners(likelihoods, (best + by_direct)[columns] / 2)
        on_bearing[:, columns] = owners[:, columns] * likelihoods / (likelihoods + OFF_BEARING)
        unknown = 1 - on_bearing[:, :STRAY].sum(axis=1)
        if arrivals.weights @ unknown > LEAST_STRAY:
            self.stray = self.stray + self._sound.cross_spectra(arrivals, unknown)
            self.n_stray += float(arrivals.weights @ unknown)
            self._stray_bearing = self._sound.bearing(self.stray)[0]
        return Shares(best, sure, owners, on_bearing)

    def owners(self, places: Mapping[int, Place], arrivals: Arrivals, shares: Floats) -> Floats:
        """For arrivals of past frames, given the shares (n_arrivals, n_columns) of each one's frame."""
        columns, _, likelihoods = self._likelihoods(places, arrivals)
        everywhere, unknown = np.zeros_like(shares), np.minimum(likelihoods.max(axis=1, keepdims=True), NO_BEARING)
        everywhere[:, columns] = np.where(likelihoods.any(axis=0), likelihoods, unknown)
        return direct.owners(everywhere, shares)

    def _likelihoods(self, places: Mapping[int, Place], arrivals: Arrivals) -> tuple[Integers, Integers, Floats]:
        """Columns, the last heard first; for each, the first that has its bearing; and (n_arrivals, len(columns))."""
        by_column = {key: places[key].bearing for key in sorted(places, key=lambda key: -places[key].trail.last)}
        if self._stray_bearing is not None:
            by_column[STRAY] = self._stray_bearing
        bearings = np.array(list(by_column.values())).reshape(len(by_column), self._sound.n_mics)
        has_bearing = np.array([key == STRAY or places[key].sharpness >= HAS_BEARING for key in by_column], bool)
        firsts = np.arange(len(bearings))
        for row, near in enumerate(~are_apart(bearings[:, None], bearings)):
            firsts[row] = firsts[(near & has_bearing).argmax()] if has_bearing[row] else row
        return np.array(list(by_column), int), firsts, self._sound.likelihoods(arrivals, bearings) * has_bearing
