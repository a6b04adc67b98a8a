"""The record of the recent frames: how much of each came from each place, and in which trail."""

from collections.abc import Container

import numpy as np

from streamsep._kernels import tiles
from streamsep._sources.direct import N_TILES, Arrivals, CrossSpectra
from streamsep._types import Flags, Floats, Integers

MOST_PLACES = 20  # every speaker's, and some noises'
N_PARTS = 4  # frames of direct sound in a slot
STRAY = MOST_PLACES  # the last column: direct sound from one bearing at which no place is known
HEARD_SHARE = 0.4  # chance and cross-talk stay below it
LEAST_WEIGHT, CLEARLY = 0.12, 0.3  # of a clear frame
DOMINANT = 0.6  # of all that is explained: two places that split a frame evenly may well be one source
ARRIVALS_PER_ONSET = 0.55  # in a quiet room. In noise, far more onsets of the longer frames are left than arrivals
CLEAR_ARRIVALS = (5.0, 30.0)  # a frame of speech has about so many, in a noisy room and in a quiet one
OF_MOST = 0.25  # between those, of the most in the window: a machine hides far more of a soft talker than a loud one


def weights_of(shares: Floats, clarity: Floats) -> Floats:
    """How many clear frames each share is worth: none if its place is not heard."""
    weights = shares * clarity
    return np.asarray(weights * (shares > HEARD_SHARE) * (weights > LEAST_WEIGHT))


class Ledger:
    """A ring of frames. A place keeps one column for as long as it is known.

    Attributes:
        times: The frame number in each slot, or -1 if it has none or nothing was heard in it.
        mass: How much new sound each slot has, as the summed weight of its arrivals.
        clarity: From 0 to 1, how far each slot's mass is enough to tell where it came from.
        shares: (n_slots, MOST_PLACES + 1).
        by_bearing: Of that shape, the share of the direct sound that came from each place's bearing at the time.
        trails: Of that shape, the number of the trail that each share belongs to, or 0.
        power: (n_slots, N_PARTS, N_TILES, WIDTH), of the frames of direct sound in each slot.
    """

    def __init__(self, n_slots: int, n_mics: int) -> None:
        self.times = np.full(n_slots, -1)
        self.mass, self.clarity = np.zeros((2, n_slots), np.float32)
        self.shares, self.by_bearing = np.zeros((2, n_slots, MOST_PLACES + 1), np.float32)
        self.trails = np.zeros((n_slots, MOST_PLACES + 1), np.int32)
        self.power, self._weights = tiles.zeros(2, n_slots, N_PARTS, N_TILES)
        self._phases = tiles.zeros(n_slots * N_PARTS, N_TILES, n_mics, 2)
        self._rows = np.arange(n_slots * N_PARTS).reshape(n_slots, N_PARTS)

    def slots(self, times: Integers) -> Integers:
        return times % len(self.times)

    def open(self, times: Integers, arrivals: Arrivals, power: Floats, onsets: Floats) -> None:
        """Put frames in place of the oldest, as nobody's. ``onsets`` is their mass in the longer frames."""
        slots, weights = self.slots(times), arrivals.weights.reshape(len(times), *self.power.shape[1:])
        self.times[slots], self._weights[slots], self.power[slots] = times, weights, power.reshape(weights.shape)
        self._phases[self._rows[slots].ravel()] = arrivals.phases
        self.mass[slots] = mass = np.maximum(weights.sum(axis=(1, 2, 3)), ARRIVALS_PER_ONSET * onsets)
        clear = min(max(float(self.mass.max()) * OF_MOST, CLEAR_ARRIVALS[0]), CLEAR_ARRIVALS[1])
        self.clarity[slots] = np.minimum(mass / clear, 1)
        self.shares[slots] = self.by_bearing[slots] = self.trails[slots] = 0

    def pass_over(self, times: Integers) -> None:
        slots = self.slots(times)
        self.times[slots] = -1
        self.mass[slots] = self.clarity[slots] = self.shares[slots] = self.trails[slots] = 0

    def weights(self, slots: Integers | int) -> Floats:
        return weights_of(self.shares[slots], self.clarity[slots, None])

    def heard(self, column: int, place: int) -> Integers:
        """The frames in which the place that has a column dominates."""
        shares = self.shares[:, column]
        is_clear = (shares * self.clarity > CLEARLY) & (shares > DOMINANT * self.shares.sum(axis=1))
        return np.asarray(self.times[is_clear & (self.trails[:, column] >= place)])

    def unexplained(self, slots: Integers) -> tuple[Integers, Floats]:
        """Those of some slots of which much is from no known place, and how much."""
        shares = 1 - self.shares[slots, :STRAY].sum(axis=1)
        is_heard = weights_of(shares, self.clarity[slots]) > 0
        return slots[is_heard], shares[is_heard]

    def has_unexplained(self, slots: Integers) -> bool:
        return bool((self.clarity[slots] * (1 - self.shares[slots].sum(axis=1)) > 0.6).any())

    def arrivals_in(self, slots: Integers | int) -> Arrivals:
        rows = self._rows[slots].ravel()
        return Arrivals(self._phases, rows, self._weights[slots].reshape(len(rows), *self._weights.shape[2:]))

    def summed(self, slots: Integers, shares: Floats) -> CrossSpectra:
        """The arrivals of some slots, each slot's weighed by its share."""
        return self.arrivals_in(slots).summed(np.repeat(shares, N_PARTS)[:, None, None])

    def free_column(self, in_use: Container[int]) -> int:
        """The one with least in it."""
        free = [column for column in range(MOST_PLACES) if column not in in_use]
        return free[int(self.shares[:, free].sum(axis=0).argmin())]

    def claim(self, column: int, trail: int, slots: Integers, shares: Floats) -> None:
        """Give a new place a column, and these shares of these slots at the cost of the others."""
        self.shares[:, column], self.trails[:, column] = 0, trail
        self.shares[slots, STRAY] = 0
        others = self.shares[slots].sum(axis=1)
        self.shares[slots] *= np.minimum((1 - shares) / (others + 1e-9), 1)[:, None]
        self.shares[slots, column] = shares

    def relabel(self, column: int, trail: int, since: int) -> None:
        self.trails[self.times >= since, column] = trail

    def fold(self, spare: int, kept: int) -> None:
        slots = np.flatnonzero(self.trails[:, kept] > 0)
        self.shares[slots, kept] += self.shares[slots, spare]
        self.shares[slots, spare] = 0
        self.by_bearing[:, kept] = self.by_bearing[:, [kept, spare]].max(axis=1)

    def revise(self, slots: Integers, columns: list[int], by_echo: Floats, is_valid: Flags) -> None:
        """Put new echo shares (len(slots), len(columns)) first. What they leave unexplained is shared as it was.

        Frames that belong to a place whose signature is not valid for them are left alone.
        """
        new, valid = np.zeros((2, len(slots), MOST_PLACES + 1), np.float32)
        valid[:, columns] = is_valid
        valid *= self.trails[slots] > 0
        new[:, columns] = by_echo
        new *= valid
        valid[:, STRAY] = 1
        new /= np.maximum(new.sum(axis=1, keepdims=True), 1)
        old = self.shares[slots]
        surplus = np.maximum(old - new, 0)
        room = np.maximum(old.sum(axis=1) - new.sum(axis=1), 0)
        new += surplus * (room / (surplus.sum(axis=1) + 1e-9))[:, None]
        is_theirs = np.sum(old * (1 - valid), axis=1) < HEARD_SHARE
        self.shares[slots[is_theirs]] = new[is_theirs]
