"""Following every source from frame to frame, whoever or whatever it is.

The known places are the corners of a simplex, and a frame's shares are its position in it. A new place comes from
frames that lie outside it, or from a new corner among the frames of the window.
"""

import math

import numpy as np

from streamsep._signal import stft
from streamsep._sources import direct, discovery
from streamsep._sources.attribution import Attribution
from streamsep._sources.direct import Arrivals, DirectSound
from streamsep._sources.echoes import Echoes
from streamsep._sources.ledger import MOST_PLACES, N_PARTS, STRAY, Ledger, weights_of
from streamsep._sources.places import Places, purity
from streamsep._sources.trail import Trail
from streamsep._types import Floats, Integers

HOP = N_PARTS * direct.HOP
FRAMES_PER_S = stft.RATE / HOP

STRAY_WEIGHT = 1.2  # clear frames from one unknown bearing: an echo or a blend of two talkers seldom gives so many
STRAY_FRAMES = 6  # how far back unexplained frames then go to it
STEP = 0.4  # of the array's span: as far as a source goes between two of its sounds
BEST_FIT = 1.2  # a frame can fit a signature better than its own frames did, but only by chance
SEARCH_FRAMES, YOUNG_SEARCH_FRAMES = 32, 12  # between searches of the simplex, unless unexplained frames come


class Follower:
    """Turns audio into trails.

    Attributes:
        now: How many frames there have been.
    """

    def __init__(self, n_mics: int, n_slots: int) -> None:
        self.direct, self.echoes, self.ledger = DirectSound(n_mics), Echoes(n_mics, n_slots), Ledger(n_slots)
        self.places = Places(self.ledger)
        self.now = self._searched_at = 0
        self._attribution = Attribution(self.direct)

    @property
    def has_stray(self) -> bool:
        """Whether direct sound is coming from an unknown bearing, but is not yet enough for a place."""
        return self._attribution.stray_weight > STRAY_WEIGHT / 3

    def observe(self, audio: Floats, *, is_last: bool = False) -> list[Trail]:
        """Take (n_mics, (n_frames + 1) * HOP), whose first hop was seen before. Gives the trails open or just ended."""
        slots = self.ledger.slots(self.now + np.arange(audio.shape[1] // HOP - 1))
        by_echo, if_alone = self._hear_echoes(audio, slots)
        parts = stft.frames_of(audio[:, HOP - direct.HOP :], direct.N_FFT, direct.HOP)
        sure = np.zeros_like(by_echo)
        for frame, (arrivals, power) in enumerate(self.direct.pick(parts, N_PARTS)):
            trails = {column: place.trail.number for column, place in self.places.items()}
            self.ledger.open(self.now, arrivals, power, self.echoes.window.mass[slots[frame]], trails)
            sure[frame] = self._attribute(arrivals, by_echo[frame], if_alone[frame])
            self.now += 1
        self._learn(slots, sure)
        has_young = any(place.is_young(self.now) for place in self.places.values())
        is_due = self.now - self._searched_at >= (YOUNG_SEARCH_FRAMES if has_young else SEARCH_FRAMES)
        if is_due or is_last or self.ledger.has_unexplained(slots):
            self._searched_at = self.now
            if discovery.Search(self.echoes, self.direct, self.places).apply(self.now):
                self.rejudge()
        if pair := discovery.find_double(self.places, self.direct.span):
            self.places.merge(*pair, self.now)
        return self.places.take_trails(self.now, is_last=is_last)

    def rejudge(self) -> None:
        """Judge the window again by the signatures as they are now, where they can speak for it."""
        window = self.echoes.window
        slots = np.flatnonzero(window.mass)
        if self.places and len(slots):
            since = np.array([place.still_since for place in self.places.values()])
            shares = self.places.library.shares(window.features, window.weights, slots)[0]
            self.ledger.revise(slots, list(self.places), shares, window.times[slots, None] >= since)

    def keep_mics(self, rows: Integers) -> None:
        """Go on with only some of the microphones, and an empty window. Open trails end."""
        change = self.echoes.whitener.renew(rows)
        self.echoes.clear(len(rows))
        self.direct = self.direct.on_mics(rows)
        self.ledger = self.places.ledger = Ledger(len(self.ledger.times))
        self._attribution = Attribution(self.direct)
        for place in self.places.values():
            place.signature = place.signature.rewhitened(change)
            place.put(place.bearing[rows] - place.bearing[rows].mean())
            place.trail.is_open, place.trail.end = False, place.bearing
        self.places.index()

    def owners(self, slots: Integers) -> tuple[Arrivals, Floats]:
        """The arrivals of some slots, and the chance that each is from each column's place."""
        arrivals = self.ledger.arrivals_in(slots)
        shares = self.ledger.shares[slots][arrivals.frames // N_PARTS]
        return arrivals, self._attribution.owners(self.places, arrivals, shares)

    def _hear_echoes(self, audio: Floats, slots: Integers) -> tuple[Floats, Floats]:
        """As ``Library.shares`` for the new frames, by column."""
        if change := self.echoes.push(self.now, stft.frames_of(audio, stft.N_FFT, HOP)):
            for place in self.places.values():
                place.signature = place.signature.rewhitened(change)
            self.places.index()
        window, columns = self.echoes.window, list(self.places)
        shares, if_alone = np.zeros((2, len(slots), MOST_PLACES + 1), np.float32)
        shares[:, columns], if_alone[:, columns] = self.places.library.shares(window.features, window.weights, slots)
        return shares / np.maximum(shares.sum(axis=1, keepdims=True), 1), if_alone

    def _attribute(self, arrivals: Arrivals, by_echo: Floats, if_alone: Floats) -> Floats:
        """Share out one frame, and move the places that are heard in it. Gives the shares that are sure."""
        ledger, attribution = self.ledger, self._attribution
        slot = self.now % len(ledger.times)
        attribution.fade()
        ledger.shares[slot] = by_echo
        if not weights_of(np.ones(1), ledger.clarity[slot]):
            return by_echo
        ledger.shares[slot], sure, owners, on_bearing = attribution.share_out(self.places, arrivals, by_echo)
        weights, sure_weights = ledger.weights(slot), weights_of(sure, ledger.clarity[slot])
        for column in np.flatnonzero(weights[:STRAY]).tolist():
            place = self.places.go_on(column, self.now)
            fit = min(by_echo[column] / (ledger.shares[slot, column] * if_alone[column] + 1e-6), BEST_FIT)
            place.note_fit(fit, weights[column] * if_alone[column])
            if sure_weights[column]:
                own = (on_bearing if place.is_sharp else owners)[:, column]
                place.follow(self.direct, self.direct.cross_spectra(arrivals, own), float(arrivals.weights @ own))
            place.trail.extend(self.now, place.bearing, float(weights[column]), fit, float(if_alone[column]))
        attribution.stray_weight += float(weights[STRAY])
        if attribution.stray_weight > STRAY_WEIGHT:
            self._adopt_stray()
            attribution.forget_stray()
        return sure

    def _adopt_stray(self) -> None:
        """The stray is a source that has just stepped out of its bearing, or else a new one."""
        ledger, heard = self.ledger, (self._attribution.stray, self._attribution.n_stray)
        recent = ledger.slots(np.arange(max(self.now + 1 - STRAY_FRAMES, 0), self.now + 1))
        slots, shares = ledger.unexplained(recent)
        bearing, just_heard = self.direct.bearing(heard[0])[0], ledger.weights(recent[STRAY_FRAMES // 2 :]).sum(axis=0)
        steps = {
            column: math.dist(place.bearing, bearing) / self.direct.span
            for column, place in self.places.items()
            if place.trail.is_recent(self.now) and not place.is_fixed and just_heard[column] < STRAY_WEIGHT
        }
        if min(steps.values(), default=math.inf) > STEP:
            self.places.add(slots, shares, self.echoes.signature(slots, purity(shares)), self.direct, heard)
            return
        column = min(steps, key=steps.__getitem__)
        place = self.places.go_on(column, self.now)
        ledger.shares[slots, column] += shares
        ledger.shares[slots, STRAY] = 0
        place.step(self.direct, *heard)
        place.trail.extend(self.now, place.bearing, STRAY_WEIGHT)

    def _learn(self, slots: Integers, sure: Floats) -> None:
        """Teach each signature the new frames that its place dominates."""
        weights = weights_of(sure, self.ledger.clarity[slots, None]).sum(axis=0)
        heard = {column: place for column, place in self.places.items() if place.trail.last >= self.now - len(slots)}
        for column, place in heard.items():
            signature = self.echoes.signature(slots, purity(sure[:, column]))
            place.learn(signature, float(weights[column]), self.now, self.direct.span)
        if heard or len(self.places) != len(self.places.library):
            self.places.index()
