"""Where one source is, by its direct sound and by its echoes, and how both follow it."""

import math

import numpy as np

from streamsep._sources.direct import DirectSound, plane_wave
from streamsep._sources.signature import Signature
from streamsep._sources.trail import Trail
from streamsep._types import Complexes, Flags, Floats

SAME_DELAYS = 0.3  # samples, RMS: bearings that differ by less cannot be told apart within a frame
YOUNG_FRAMES = 140  # for 9 s a signature may be a blend of two sources, and the simplex makes it anew
MEMORIES = np.array([80.0, 1500.0])  # arrivals: a fifth of a second of speech, and three seconds
LEAST_SHARPNESS = 0.4  # of a bearing from the short memory, to be believed
FIT_WEIGHT = 3.0  # the fit is a mean over about so many clear frames
FORGETTING = 0.6  # per clear frame, of a signature that does not fit at all
STALE_BELOW = 0.6  # a source that sways fits its signature better than this
SURE_ABOVE = 0.95  # with such a fit it has not moved, whatever its bearing does
KNOWING_SAY = 300.0  # bins: a signature that knows fewer fits badly for that alone
DRIFT = 0.4  # of the array's span: a signature from so far away does not fit at all, whatever it seems to
DRIFT_WEIGHT = 200.0  # clear frames, about the memory of a signature
MOVED_BELOW = 0.5  # with less left of its signature, a source has moved since it was learned


class Place:
    """A source's whereabouts. It moves with the source while that sounds, and stays put while it is silent.

    Attributes:
        number: That of its first trail.
        trail, last_closed: The latest, and the one before it.
        cross_spectra: (2, n_pairs, N_BINS), of its arrivals within each of MEMORIES.
        born_at, still_since: Frame numbers. The signature says nothing about frames before the second.
        sharpness: The share of its arrivals that agree on its bearing. It ``is_sharp`` if the last few do.
        is_fixed: Whether the source is a thing, which does not wander, least of all towards a talker beside it.
        is_restless: Whether it has ever moved.
        kept: How much of what was known of the room's echoes still holds. Whoever acts on it sets it back to 1.
    """

    def __init__(self, trail: Trail, signature: Signature, now: int) -> None:
        self.number, self.trail, self.signature = trail.number, trail, signature
        self.last_closed, self.is_restless = trail, False
        self.born_at, self.still_since, self.is_fixed = now, -1, False
        self.sharpness = self.kept = self._fit = self._left = 1.0
        self.put(trail.start)

    def is_young(self, now: int) -> bool:
        return now - self.born_at <= YOUNG_FRAMES

    def expect(self, bearing: Floats) -> None:
        if are_apart(bearing, self.bearing):
            self.put(bearing)

    def put(self, bearing: Floats) -> None:
        """Expect the source at a bearing from which it has not been heard."""
        self.bearing = self._learned_at = bearing
        self.cross_spectra: Complexes = np.stack([plane_wave(bearing) * np.float32(1e-3)] * 2)
        self._n_arrivals, self._n_learned, self.is_sharp = np.zeros(2), 0.0, False

    def follow(self, sound: DirectSound, cross_spectra: Complexes, n_arrivals: float) -> None:
        """Take new arrivals. The bearing is that of the last few if they agree on one, or else that of many."""
        self._forget(MEMORIES)
        self.cross_spectra, self._n_arrivals = self.cross_spectra + cross_spectra, self._n_arrivals + n_arrivals
        self.bearing, height = sound.bearing(self.cross_spectra[0])
        self.sharpness = height / (self._n_arrivals[0] + 1e-9)
        self.is_sharp = self.sharpness > LEAST_SHARPNESS
        if self.is_fixed or not self.is_sharp:
            self.bearing, height = sound.bearing(self.cross_spectra[1])
            self.sharpness = height / (self._n_arrivals[1] + 1e-9)

    def correct(self, sound: DirectSound, cross_spectra: Complexes, n_arrivals: float) -> None:
        """Take the bearing of purer frames, if this one has been following something else."""
        bearing = sound.bearing(cross_spectra)[0]
        if math.dist(bearing, self.bearing) > DRIFT * sound.span:
            self.put(bearing)
            self.follow(sound, cross_spectra, n_arrivals)
            self.trail.start = self.trail.end = self.bearing

    def step(self, sound: DirectSound, cross_spectra: Complexes, n_arrivals: float) -> None:
        """Take the bearing of these arrivals alone."""
        self.is_restless = True
        self._forget(np.zeros(2))
        self.follow(sound, cross_spectra, n_arrivals)

    def take_bearing(self, other: "Place") -> None:
        self.bearing, self.sharpness, self.is_sharp = other.bearing, other.sharpness, other.is_sharp
        self.cross_spectra, self._n_arrivals = other.cross_spectra, other._n_arrivals

    def pause(self) -> None:
        """The source may move unheard, so its next sound is to give a bearing of its own."""
        self._forget(MEMORIES * [0.25, 1])

    def note_fit(self, fit: float, weight: float) -> None:
        """``fit`` is how much of a frame of this source its signature explained."""
        self._fit += (fit - self._fit) * min(weight / FIT_WEIGHT, 1)

    def learn(self, signature: Signature, weight: float, now: int, span: float) -> None:
        """Add the signature of new frames, which are worth ``weight`` clear ones, and forget what no longer fits."""
        has_drifted = self.is_sharp and self._n_learned > 0
        drift = min(math.dist(self.bearing, self._learned_at) / (DRIFT * span), 1) ** 4 * has_drifted
        drift *= min(max((SURE_ABOVE - self._fit) / (SURE_ABOVE - STALE_BELOW), 0), 1)
        misfit = (1 - self._fit / STALE_BELOW) * (self.signature.say.sum() > KNOWING_SAY)
        kept = math.exp(-FORGETTING * weight * max(misfit, drift))
        self.is_restless |= has_drifted and math.dist(self.bearing, self._learned_at) > DRIFT * span / 2
        if self.is_sharp:
            self._n_learned = min(self._n_learned, DRIFT_WEIGHT) * kept + weight
            self._learned_at = self._learned_at + (self.bearing - self._learned_at) * weight / (self._n_learned + 1e-9)
        self.signature = self.signature.plus(signature, kept)
        self.kept, self._left = self.kept * kept, self._left * kept
        if self._left < MOVED_BELOW:
            self.still_since, self._left, self.is_restless = now, 1.0, True

    def _forget(self, memories: Floats) -> None:
        kept = np.minimum(memories / (self._n_arrivals + 1), 1).astype(np.float32)
        self.cross_spectra, self._n_arrivals = self.cross_spectra * kept[:, None, None], self._n_arrivals * kept


def are_apart(first: Floats, second: Floats) -> Flags:
    return np.asarray(np.mean((first - second) ** 2, axis=-1) > SAME_DELAYS**2)
