"""Which corners of the simplex are known places, which are sources that were missed, and which places are one."""

import math
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamsep._sources.corners import Corner, find_corners
from streamsep._sources.direct import DirectSound
from streamsep._sources.echoes import Echoes
from streamsep._sources.ledger import N_PARTS, STRAY
from streamsep._sources.place import Place, are_apart
from streamsep._sources.places import Places, shares_of
from streamsep._sources.signature import Library, Signature
from streamsep._sources.trail import HAS_BEARING, QUICK_FRAMES, count_alternations
from streamsep._types import Complexes, Floats, Integers

# A corner is a source of its own if the others explain it less than this cosine. One talker's frames explain each
# other to 0.75 or more, and a second talker's reach 0.6 only while mixed with the first's.
DISTINCT_BELOW = 0.68
EARLY_BELOW, SURE_FRAMES = 0.45, 4.0  # with fewer frames, one talker's cosines can fall to 0.5
LEAST_SAY = 30.0  # bins: with fewer, a cosine is too noisy to act on
LEAST_COHERENCE = 0.25  # below it the frames do not come from one place
CORE = 0.3  # of a corner's greatest purity: purer frames say when it is heard
OWN_SHARE = 0.25  # of a corner's frames, for a place to be that corner; half as much until it is mature
TAKEN_SHARE = 0.45  # with more of its frames accounted for, a corner is where a known source used to be
ALTERNATIONS = 4  # two corners that take turns so often are not one source on the move
WAG_FRAMES = 4  # for a source that has been seen to move, only quicker turns count: one head can wag to and fro
BLEND_SHARE = 0.3  # of another source's frames: a place that had more was two sources
YOUNG_SAY, OLD_SAY = 0.6, 0.9  # of the bins that a signature knows, for its corner's to replace it
BESIDE = 0.4  # of the array's span: a faint source's frames give the bearing of a loud one, so one this near is void
LEAK = 0.2  # of a corner's arrivals, from each other source
IN_LINE, APART = 0.2, 0.55  # of the array's span: between bearings that are as good as one, and that are plainly two
SAME_COSINE = 0.62  # signatures this alike are of one place
MATURE_SAY = 150.0  # bins: a signature that knows fewer cannot tell its place from another in line with it


class Search:
    """One look at the simplex.

    Attributes:
        known: The corner of each column's place that has one.
        new: The corners that are nobody's, best evidence first.
    """

    def __init__(self, echoes: Echoes, sound: DirectSound, places: Places) -> None:
        self._echoes, self._sound, self._ledger, self._places = echoes, sound, places.ledger, places
        self._corners = corners = find_corners(echoes.window, DISTINCT_BELOW)
        columns = np.array(list(places), int)
        owned = np.array([self.shares(corner) for corner in corners]).reshape(len(corners), STRAY)[:, columns]
        least = [OWN_SHARE / (1 if _is_mature(place) else 2) for place in places.values()]
        pairs = [
            pair
            for pair in zip(*linear_sum_assignment(owned, maximize=True), strict=True)
            if owned[pair] > least[pair[1]]
        ]
        self.known = {int(columns[place]): corners[row] for row, place in pairs}
        self.new = [corner for corner in corners if corner not in self.known.values() and self._is_new(corner)]

    def apply(self, now: int) -> bool:
        """Add the sources that were missed, and mend the signatures that may be blends. Says whether any changed."""
        places, old = self._places, list(self._places.values())
        is_mended = [self._mend(column, now) for column in self.known]
        places.with_corner = {places[column] for column in self.known}
        for corner in self.new:
            heard = self.arrivals(corner)
            if place := places.add(corner.slots, shares_of(corner.purity), self.signature(corner), self._sound, heard):
                places.with_corner.add(place)
                steps = [math.dist(place.bearing, each.bearing) for each in old if not each.is_restless]
                if min(steps, default=math.inf) < BESIDE * self._sound.span:
                    place.sharpness = 0.0
        if is_changed := bool(self.new) or any(is_mended):
            places.index()
        return is_changed

    def shares(self, corner: Corner) -> Floats:
        """How much of a corner's frames the ledger gives to each column."""
        weights = corner.purity * self._echoes.window.mass[corner.slots]
        return np.asarray(weights @ self._ledger.shares[corner.slots, :STRAY] / weights.sum())

    def signature(self, corner: Corner) -> Signature:
        return self._echoes.signature(corner.slots, corner.purity)

    def times(self, corner: Corner) -> Integers:
        return np.asarray(self._echoes.window.times[corner.slots[corner.purity >= CORE * corner.purity.max()]])

    def arrivals(self, corner: Corner) -> tuple[Complexes, float]:
        """Their cross-spectra and weight. Some of the other corners' are taken away, as they leak into every frame."""
        ledger = self._ledger
        shares, weight = np.zeros(len(ledger.times), np.float32), float(corner.purity @ ledger.mass[corner.slots])
        for each in self._corners:
            leak = LEAK * weight / (each.purity @ ledger.mass[each.slots] + 1e-9)
            shares[each.slots] += each.purity * (1 if each is corner else -leak)
        slots = np.flatnonzero((np.abs(shares) > 0.01) & (ledger.times >= 0))
        arrivals = ledger.arrivals_in(slots)
        own = shares[slots][arrivals.frames // N_PARTS]
        return self._sound.cross_spectra(arrivals, own), max(float(own @ arrivals.weights), LEAK * weight)

    def _mend(self, column: int, now: int) -> bool:
        """Give a place the signature of its corner, whose frames are purer, unless it has moved on or knows more."""
        place, corner = self._places[column], self.known[column]
        times, is_young = self.times(corner), place.is_young(now)
        others = [each for each in (*self.known.values(), *self.new) if each is not corner]
        was_blend = any(self.shares(each)[column] > BLEND_SHARE for each in others)
        is_current = np.mean(times >= place.still_since) > BLEND_SHARE
        if not (was_blend or (is_current and (is_young or self.shares(corner)[column] > 2 * BLEND_SHARE))):
            return False
        signature = self.signature(corner)
        if not was_blend and signature.say.sum() <= (YOUNG_SAY if is_young else OLD_SAY) * place.signature.say.sum():
            return False
        place.signature, place.still_since = signature, min(place.still_since, int(times.min()))
        if was_blend or is_young:
            place.correct(self._sound, *self.arrivals(corner))
        return True

    def _is_new(self, corner: Corner) -> bool:
        if corner.n_frames < SURE_FRAMES and corner.explained >= EARLY_BELOW:
            return False
        shares = self.shares(corner)
        if shares.sum() >= TAKEN_SHARE:
            shares[self._rivals(corner)] = 0
        if shares.sum() >= TAKEN_SHARE:
            return False
        signature = self.signature(corner)
        if signature.say.sum() < LEAST_SAY or signature.coherence < LEAST_COHERENCE:
            return False
        # The simplex could not ask whether it is a blend with a source that has no corner.
        unseen = [each.signature for key, each in self._places.items() if key not in self.known and _is_mature(each)]
        return (
            not unseen
            or Library([*map(self.signature, self.known.values()), *unseen]).explains(signature) < DISTINCT_BELOW
        )

    def _rivals(self, corner: Corner) -> list[int]:
        """The columns whose own corners sound in turn with this one, so that it cannot be where they used to be."""
        arrivals = self._ledger.arrivals_in(corner.slots)
        bearing = self._sound.bearing(self._sound.cross_spectra(arrivals, corner.purity[arrivals.frames // N_PARTS]))[0]
        rivals = []
        for column, other in self.known.items():
            if self._places[column].is_fixed and not are_apart(bearing, self._places[column].bearing):
                continue  # one thing's different notes or keys share no bins, and so make corners of their own
            most_gap = WAG_FRAMES if self._places[column].is_restless else QUICK_FRAMES
            if count_alternations(self.times(corner), self.times(other), most_gap) >= ALTERNATIONS:
                rivals.append(column)
        return rivals


def find_double(places: Places, span: float) -> tuple[int, int] | None:
    """The columns of two places that are one, the older first. Two that each have a corner never are."""
    for (i, (column, older)), (j, (other, younger)) in combinations(enumerate(places.items()), 2):
        without = [each for each in (older, younger) if each not in places.with_corner]
        apart = math.dist(older.bearing, younger.bearing) / span
        if not without or (apart > APART and max(older.sharpness, younger.sharpness) >= 2 * HAS_BEARING):
            continue
        is_in_line = older.trail.is_open and younger.trail.is_open and apart < IN_LINE and not _is_mature(without[-1])
        can_compare = min(each.signature.say.sum() for each in (older, younger)) >= LEAST_SAY
        if is_in_line or (can_compare and places.library.grams[0, i, j] > SAME_COSINE):
            return column, other
    return None


def _is_mature(place: Place) -> bool:
    return bool(place.signature.say.sum() >= MATURE_SAY)
