"""Following every source from frame to frame, whoever or whatever it is.

The known places are the corners of a simplex, and a frame's shares are its position in it. A new place comes from
frames that lie outside it, or from a new corner among the frames of the window.
"""

import math

import numpy as np

from streamsep._signal import stft
from streamsep._sources import direct, discovery, doubles
from streamsep._sources.attribution import Attribution
from streamsep._sources.direct import DirectSound
from streamsep._sources.echoes import Echoes
from streamsep._sources.hush import Hush
from streamsep._sources.ledger import LEAST_WEIGHT, MOST_PLACES, N_PARTS, STRAY, Ledger, weights_of
from streamsep._sources.places import Places, purity
from streamsep._sources.trail import Trail
from streamsep._types import Floats, Integers

HOP = N_PARTS * direct.HOP
FRAMES_PER_S = stft.RATE / HOP

STRAY_WEIGHT = 1.2  # clear frames from one unknown bearing: an echo or a blend of two talkers seldom gives so many
STRAY_FRAMES = 6  # how far back unexplained frames then go to it
STEP = 0.4  # of the array's span: as far as a source goes between two of its sounds
BEST_FIT = 1.2  # a frame can fit a signature better than its own frames did, but only by chance
# Between searches of the simplex, unless unexplained frames come: while a place is young, and while one is heard alone.
SEARCH_FRAMES, YOUNG_SEARCH_FRAMES, LONE_SEARCH_FRAMES = 32, 12, 80


class Follower:
    """Turns audio into trails.

    Attributes:
        now: How many frames there have been.
    """

    def __init__(self, n_mics: int, n_slots: int) -> None:
        self.direct, self.echoes, self.ledger = DirectSound(n_mics), Echoes(n_mics, n_slots), Ledger(n_slots, n_mics)
        self.places = Places(self.ledger)
        self.now = self._searched_at = 0
        self._hush = Hush()
        self._attribution, self._judged_by = Attribution(self.direct), 0

    @property
    def has_stray(self) -> bool:
        """Whether direct sound is coming from an unknown bearing, but is not yet enough for a place."""
        return self._attribution.stray_weight > STRAY_WEIGHT / 3

    def passes_over(self, audio: Floats) -> bool:
        """Take audio as ``observe`` does, but only if nothing is heard in it. Says whether it was taken."""
        is_busy = any(place.trail.is_open for place in self.places.values())
        if is_busy or not self._hush.holds(audio, HOP, self.now - self.echoes.window.last_onset):
            return False
        times = self.now + np.arange(audio.shape[1] // HOP - 1)
        self.ledger.pass_over(times)
        self.echoes.window.pass_over(times)
        self.now += len(times)
        return True

    def observe(self, audio: Floats, *, is_last: bool = False) -> list[Trail]:
        """Take (n_mics, (n_frames + 1) * HOP), whose first hop was seen before. Gives the trails open or just ended."""
        ledger, times = self.ledger, self.now + np.arange(audio.shape[1] // HOP - 1)
        slots = ledger.slots(times)
        by_echo, if_alone = self._hear_echoes(audio, slots)
        ledger.open(times, *self.direct.pick(audio[:, HOP - direct.HOP :], N_PARTS), self.echoes.window.mass[slots])
        sure = np.zeros_like(by_echo)
        for frame, slot in enumerate(slots.tolist()):
            ledger.trails[slot, list(self.places)] = [place.trail.number for place in self.places.values()]
            sure[frame] = self._attribute(slot, by_echo[frame], if_alone[frame])
            self.now += 1
        for column in [column for column, place in self.places.items() if place.is_mistaken]:
            self._split_off(column)
            sure[:, column] = 0
        self._learn(slots, sure)
        if self._is_search_due(slots) or is_last:
            self._searched_at = self.now
            if discovery.Search(self.echoes, self.direct, self.places).apply(self.now):
                self.rejudge()
        doubles.merge_twins(self.places, self.direct.span, self.now)
        return self.places.take_trails(self.now, is_last=is_last)

    def rejudge(self) -> None:
        """Judge the window again by the signatures as they are now, where they can speak for it."""
        window = self.echoes.window
        slots = np.flatnonzero(window.mass)
        if self.places and len(slots) and self._judged_by != self.places.library.edition:
            self._judged_by = self.places.library.edition
            since = np.array([place.still_since for place in self.places.values()])
            shares = self.places.library.shares(window, slots)[0]
            self.ledger.revise(slots, list(self.places), shares, window.times[slots, None] >= since)

    def keep_mics(self, rows: Integers) -> None:
        """Go on with only some of the microphones, and an empty window. Open trails end."""
        change = self.echoes.whitener.renew(rows)
        self.echoes.clear(len(rows))
        self._hush = Hush()
        self.direct = self.direct.on_mics(rows)
        self.ledger = self.places.ledger = Ledger(len(self.ledger.times), len(rows))
        self._attribution = Attribution(self.direct)
        for place in self.places.values():
            place.rewhiten(change)
            place.put(place.bearing[rows] - place.bearing[rows].mean())
            place.trail.is_open, place.trail.end = False, place.bearing
        self.places.index()

    def owners(self, slots: Integers) -> tuple[list[int], Floats]:
        """Some columns, and the chance that each bin of the frames in some slots is from each one's place."""
        shares = np.repeat(self.ledger.shares[slots], N_PARTS, axis=0)
        return self._attribution.owners(self.places, self.ledger.arrivals_in(slots), shares)

    def _is_search_due(self, slots: Integers) -> bool:
        if self.echoes.window.last_onset < self._searched_at:
            return False
        waited, places = self.now - self._searched_at, self.places.values()
        if any(place.is_young(self.now) for place in places):
            interval = YOUNG_SEARCH_FRAMES
        else:
            is_alone = sum(place.trail.last >= self._searched_at for place in places) == 1
            interval = LONE_SEARCH_FRAMES if is_alone else SEARCH_FRAMES
        return waited >= interval or self.ledger.has_unexplained(slots)

    def _hear_echoes(self, audio: Floats, slots: Integers) -> tuple[Floats, Floats]:
        """As ``Library.shares`` for the new frames, by column."""
        if change := self.echoes.push(self.now, audio, HOP):
            for place in self.places.values():
                place.rewhiten(change)
            self.places.index()
        window, columns = self.echoes.window, list(self.places)
        shares, if_alone = np.zeros((2, len(slots), MOST_PLACES + 1), np.float32)
        if window.has_onsets[slots].any():
            shares[:, columns], if_alone[:, columns] = self.places.library.shares(window, slots)
        return shares / np.maximum(shares.sum(axis=1, keepdims=True), 1), if_alone

    def _attribute(self, slot: int, by_echo: Floats, if_alone: Floats) -> Floats:
        """Share out one frame, and move the places that are heard in it. Gives the shares that are sure."""
        ledger, attribution = self.ledger, self._attribution
        attribution.fade()
        ledger.shares[slot] = by_echo
        if ledger.clarity[slot] <= LEAST_WEIGHT:
            return by_echo
        arrivals = ledger.arrivals_in(slot)
        shares = attribution.share_out(self.places, arrivals, by_echo)
        ledger.shares[slot], sure, ledger.by_bearing[slot], owners, on_bearing = shares
        weights, sure_weights = ledger.weights(slot), weights_of(sure, ledger.clarity[slot])
        for column in np.flatnonzero(weights[:STRAY]).tolist():
            place = self.places.go_on(column, self.now)
            fit = min(by_echo[column] / (ledger.shares[slot, column] * if_alone[column] + 1e-6), BEST_FIT)
            place.note_fit(fit, weights[column] * if_alone[column])
            if sure_weights[column]:
                place.follow(self.direct, arrivals.summed((on_bearing if place.is_sharp else owners)[column]))
            place.trail.extend(self.now, place.bearing, float(weights[column]), fit, float(if_alone[column]))
        attribution.stray_weight += float(weights[STRAY])
        if attribution.stray_weight > STRAY_WEIGHT:
            self._adopt_stray()
            attribution.forget_stray()
        return sure

    def _adopt_stray(self) -> None:
        """The stray is a source that has just stepped out of its bearing, or else a new one."""
        ledger, heard = self.ledger, self._attribution.stray
        recent = ledger.slots(np.arange(max(self.now + 1 - STRAY_FRAMES, 0), self.now + 1))
        slots, shares = ledger.unexplained(recent)
        bearing, just_heard = self.direct.bearing(heard)[0], ledger.weights(recent[STRAY_FRAMES // 2 :]).sum(axis=0)
        steps = {
            column: math.dist(place.bearing, bearing) / self.direct.span
            for column, place in self.places.items()
            if place.trail.is_recent(self.now)
            and not (place.is_fixed or place.is_seat)
            and just_heard[column] < STRAY_WEIGHT
        }
        if min(steps.values(), default=math.inf) > STEP:
            if not doubles.would_be_twin(self.places, bearing, self.direct.span):
                signature = self.echoes.signature(slots, purity(shares))
                self.places.add(slots, shares, signature, self.direct, heard, self.now)
            return
        column = min(steps, key=steps.__getitem__)
        place = self.places.go_on(column, self.now)
        ledger.shares[slots, column] += shares
        ledger.shares[slots, STRAY] = 0
        place.step(self.direct, heard)
        place.trail.extend(self.now, place.bearing, STRAY_WEIGHT)

    def _split_off(self, column: int) -> None:
        """Sound from a seat's bearing but with other echoes may be a neighbour's, so it gets a place of its own."""
        ledger, place = self.ledger, self.places[column]
        slots = np.flatnonzero((ledger.trails[:, column] == place.trail.number) & (ledger.shares[:, column] > 0))
        shares, heard = ledger.shares[slots, column], place.memories[0]
        place.take_back()
        ledger.shares[slots, column] = 0
        ledger.relabel(column, place.trail.number, place.trail.last)
        self.places.add(slots, shares, self.echoes.signature(slots, purity(shares)), self.direct, heard, self.now - 1)

    def _learn(self, slots: Integers, sure: Floats) -> None:
        """Teach each signature the new frames that its place dominates."""
        heard = {column: place for column, place in self.places.items() if place.trail.last >= self.now - len(slots)}
        for column, place in heard.items():
            weight = float(weights_of(sure[:, column], self.ledger.clarity[slots]).sum())
            signature = self.echoes.signature(slots, purity(sure[:, column]))
            place.learn(signature, weight, self.now, self.direct.span)
        self.places.index()
