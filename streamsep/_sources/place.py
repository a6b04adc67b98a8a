"""Where one source is, by its direct sound and by its echoes, and how both follow it."""

import math
from collections import deque
from collections.abc import Sequence
from copy import copy

from streamsep._signal.whitening import Change
from streamsep._sources.direct import CrossSpectra, DirectSound
from streamsep._sources.signature import Signature
from streamsep._sources.trail import PROVEN_WEIGHT, START_WEIGHT, Trail
from streamsep._types import Floats

SAME_DELAYS = 0.3  # samples, RMS: bearings that differ by less cannot be told apart within a frame
YOUNG_FRAMES = 140  # for 9 s a signature may be a blend of two sources, and the simplex makes it anew
MEMORIES = (80.0, 1500.0)  # arrivals: a fifth of a second of speech, and three seconds
LEAST_SHARPNESS = 0.4  # of a bearing from the short memory, to be believed
FIT_WEIGHT = 3.0  # the fit is a mean over about so many clear frames
FORGETTING = 0.6  # per clear frame, of a signature that does not fit at all
STALE_BELOW = 0.6  # a source that sways fits its signature better than this
SURE_ABOVE = 0.95  # with such a fit it has not moved, whatever its bearing does
KNOWING_SAY = 300.0  # bins: a signature that knows fewer fits badly for that alone
DRIFT = 0.4  # of the array's span: a signature from so far away does not fit at all, whatever it seems to
DRIFT_WEIGHT = 200.0  # clear frames, about the memory of a signature
MOVED_BELOW = 0.5  # with less left of its signature, a source has moved since it was learned
BLEND_SHARPNESS = 0.7  # the bearing of several talkers at once is seldom sharper
SURE_WEIGHT = 0.8  # clear frames, each weighed by its sharpness beyond that
OTHERS_BELOW = 0.42  # someone who stays seated fits their signature worse in about one trail of a hundred
LEAP = 0.8  # of the array's span: no source goes so far between two of its sounds
N_PAST = 12  # trails: about those of the window


class Place:
    """A source's whereabouts. It moves with the source while that sounds, and stays put while it is silent.

    Attributes:
        number: That of its first trail.
        trail, past: The latest, and a few before it.
        memories: Its arrivals within each of MEMORIES.
        born_at, still_since: Frame numbers. The signature says nothing about frames before the second.
        sharpness: The share of its arrivals that agree on its bearing. It ``is_sharp`` if the last few do.
        is_fixed: Whether the source is a thing, which does not wander, least of all towards a talker beside it.
        is_restless: Whether it has ever moved.
        kept: How much of what was known of the room's echoes still holds. Whoever acts on it sets it back to 1.
    """

    def __init__(self, trail: Trail, signature: Signature, now: int) -> None:
        self.number, self.trail, self.signature = trail.number, trail, signature
        self.past, self.is_restless = deque[Trail](maxlen=N_PAST), False
        self.born_at, self.still_since, self.is_fixed = now, -1, False
        self.sharpness = self.kept = self._fit = self._left = 1.0
        self._before: Place | None = None  # a seat as it was, until its latest trail has proved to be its own
        self.put(trail.start)

    def is_young(self, now: int) -> bool:
        return now - self.born_at <= YOUNG_FRAMES

    @property
    def weight(self) -> float:
        """How many clear frames have been heard at it."""
        return self.trail.weight_at_place

    @property
    def is_sure(self) -> bool:
        """Whether its bearing is plainly that of one source."""
        return (self.sharpness - BLEND_SHARPNESS) * self.weight > SURE_WEIGHT

    @property
    def is_seat(self) -> bool:
        """Whether its source has been heard for some time, and has never moved. Sound beside it may be another's."""
        return not self.is_restless and self.weight > PROVEN_WEIGHT

    @property
    def is_mistaken(self) -> bool:
        """Whether it was a seat until this trail began, whose start has proved to have other echoes."""
        trail = self.trail
        return bool(self._before and trail.is_open and trail.weight >= START_WEIGHT and trail.stillness < OTHERS_BELOW)

    def begin(self, trail: Trail) -> None:
        self._before = None  # or each copy would hold the last
        self._before = copy(self) if self.is_seat and self._fit > STALE_BELOW else None
        self.past.append(self.trail)
        trail.history, self.trail = self.weight, trail

    def take_back(self) -> None:
        """Be again as before the latest trail."""
        self.past.pop()
        vars(self).update(vars(self._before))

    def rewhiten(self, change: Change) -> None:
        for place in filter(None, (self, self._before)):
            place.signature = place.signature.rewhitened(change)

    def is_elsewhere_than(self, bearing: Floats, span: float) -> bool:
        """Whether sound from a bearing must be another source's, however well the echoes fit."""
        return self.is_sure and math.dist(bearing.tolist(), self.bearing.tolist()) > LEAP * span

    def expect(self, bearing: Floats) -> None:
        if are_apart(bearing, self.bearing):
            self.put(bearing)

    def put(self, bearing: Floats) -> None:
        """Expect the source at a bearing from which it has not been heard."""
        self.bearing = self._learned_at = bearing
        self.memories = [CrossSpectra.of_bearing(bearing, size=1e-3)] * len(MEMORIES)
        self._n_learned, self.is_sharp = 0.0, False

    def follow(self, sound: DirectSound, heard: CrossSpectra) -> None:
        """Take new arrivals. The bearing is that of the last few if they agree on one, or else that of many."""
        self._forget(MEMORIES)
        recent, longer = memories = [each.plus(heard) for each in self.memories]
        bearing, sharpness = sound.bearing(recent)
        if sharpness > LEAST_SHARPNESS and self.is_elsewhere_than(bearing, sound.span):
            return
        self.memories, self.bearing, self.sharpness = memories, bearing, sharpness
        self.is_sharp = sharpness > LEAST_SHARPNESS
        if self.is_fixed or not self.is_sharp:
            self.bearing, self.sharpness = sound.bearing(longer)

    def disown(self, since: int) -> None:
        """What its trails since a frame have said of their source's bearing and voice was of a blend of sources."""
        for trail in (*self.past, self.trail):
            if trail.last >= since:
                trail.start = trail.end = self.bearing
                trail.sharpness, trail.stillness, trail.is_blend, trail.is_revised = self.sharpness, 1.0, True, True

    def step(self, sound: DirectSound, heard: CrossSpectra) -> None:
        """Take the bearing of these arrivals alone."""
        self.is_restless = True
        self._forget((0, 0))
        self.follow(sound, heard)

    def take_bearing(self, other: "Place") -> None:
        self.bearing, self.sharpness, self.is_sharp = other.bearing, other.sharpness, other.is_sharp
        self.memories = other.memories

    def pause(self) -> None:
        """The source may move unheard, so its next sound is to give a bearing of its own."""
        self._forget((MEMORIES[0] / 4, MEMORIES[1]))

    def note_fit(self, fit: float, weight: float) -> None:
        """``fit`` is how much of a frame of this source its signature explained."""
        self._fit += (fit - self._fit) * min(weight / FIT_WEIGHT, 1)

    def learn(self, signature: Signature, weight: float, now: int, span: float) -> None:
        """Add the signature of new frames, which are worth ``weight`` clear ones, and forget what no longer fits."""
        if self.trail.weight >= START_WEIGHT:
            self._before = None
        has_drifted = self.is_sharp and self._n_learned > 0
        drift = min(math.dist(self.bearing, self._learned_at) / (DRIFT * span), 1) ** 4 * has_drifted
        drift *= min(max((SURE_ABOVE - self._fit) / (SURE_ABOVE - STALE_BELOW), 0), 1)
        misfit = (1 - self._fit / STALE_BELOW) * (self.signature.n_known > KNOWING_SAY)
        kept = math.exp(-FORGETTING * weight * max(misfit, drift))
        self.is_restless |= has_drifted and math.dist(self.bearing, self._learned_at) > DRIFT * span / 2
        if self.is_sharp:
            self._n_learned = min(self._n_learned, DRIFT_WEIGHT) * kept + weight
            self._learned_at = self._learned_at + (self.bearing - self._learned_at) * weight / (self._n_learned + 1e-9)
        self.signature = self.signature.plus(signature, kept)
        self.kept, self._left = self.kept * kept, self._left * kept
        if self._left < MOVED_BELOW:
            self.still_since, self._left, self.is_restless = now, 1.0, True

    def _forget(self, lengths: Sequence[float]) -> None:
        self.memories = [
            each.times(min(length / (each.weight + 1), 1)) for each, length in zip(self.memories, lengths, strict=True)
        ]


def are_apart(first: Floats, second: Floats) -> bool:
    return math.dist(first.tolist(), second.tolist()) > SAME_DELAYS * math.sqrt(len(first))
