"""Which corners of the simplex are known places, and which are sources that were missed."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.optimize import linear_sum_assignment

from streamsep._sources.corners import Corner, find_corners
from streamsep._sources.crossed import uncross
from streamsep._sources.direct import CrossSpectra, DirectSound
from streamsep._sources.doubles import merge_cornerless
from streamsep._sources.echoes import Echoes
from streamsep._sources.ledger import STRAY
from streamsep._sources.place import DRIFT, Place, are_apart
from streamsep._sources.places import Places, shares_of
from streamsep._sources.signature import LEAST_KNOWN, Library, Signature
from streamsep._sources.trail import HAS_BEARING, QUICK_FRAMES, count_alternations
from streamsep._types import Floats, Integers

# A corner is a source of its own if the others explain it less than this cosine. One talker's frames explain each
# other to 0.75 or more, and a second talker's reach 0.6 only while mixed with the first's.
DISTINCT_BELOW = 0.68
EARLY_BELOW, SURE_FRAMES = 0.45, 4.0  # with fewer frames, one talker's cosines can fall to 0.5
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


class Search:
    """One look at the simplex.

    Attributes:
        known: The corner of each column's place that has one.
        new: The corners that are nobody's, best evidence first.
    """

    def __init__(self, echoes: Echoes, sound: DirectSound, places: Places) -> None:
        self._echoes, self._sound, self._ledger, self._places = echoes, sound, places.ledger, places
        self._corners = corners = find_corners(echoes.window, DISTINCT_BELOW)
        self._shares: dict[Corner, Floats] = {}
        for corner in corners:
            weights = corner.purity * echoes.window.mass[corner.slots]
            self._shares[corner] = weights @ self._ledger.shares[corner.slots, :STRAY] / weights.sum()
        columns = np.array(list(places), int)
        owned = np.array([self.shares(corner) for corner in corners]).reshape(len(corners), STRAY)[:, columns]
        least = [OWN_SHARE / (1 if place.signature.is_mature else 2) for place in places.values()]
        pairs = [
            pair
            for pair in zip(*linear_sum_assignment(owned, maximize=True), strict=True)
            if owned[pair] > least[pair[1]]
        ]
        self.known = {int(columns[place]): corners[row] for row, place in pairs}
        self.new = [corner for corner in corners if corner not in self.known.values() and self._is_new(corner)]

    def apply(self, now: int) -> bool:
        """Add the sources that were missed, and mend the signatures. Says whether the ledger is now outdated."""
        places, old = self._places, list(self._places.values())
        is_mended = [self._mend(column, now) for column in self.known]
        corners = dict(self.known)
        for corner in self.new:
            heard, signature = self.arrivals(corner), self.signature(corner)
            column = places.add(corner.slots, shares_of(corner.purity), signature, self._sound, heard, now)
            if column is not None:
                corners[column] = corner
                if self._is_beside(places[column].bearing, old):
                    places[column].sharpness = 0.0
        places.with_corner = {places[column] for column in corners}
        places.index()
        was_crossed = uncross(places, corners)
        return merge_cornerless(places, corners, self._sound, now) or was_crossed or bool(self.new) or any(is_mended)

    def shares(self, corner: Corner) -> Floats:
        """How much of a corner's frames the ledger gives to each column."""
        return self._shares[corner].copy()

    def signature(self, corner: Corner) -> Signature:
        return self._echoes.signature(corner.slots, corner.purity)

    def times(self, corner: Corner) -> Integers:
        return np.asarray(self._echoes.window.times[corner.slots[corner.purity >= CORE * corner.purity.max()]])

    def arrivals(self, corner: Corner) -> CrossSpectra:
        """Some of the other corners' are taken away, as they leak into every frame."""
        ledger = self._ledger
        shares, weight = np.zeros(len(ledger.times), np.float32), float(corner.purity @ ledger.mass[corner.slots])
        for each in self._corners:
            leak = LEAK * weight / (each.purity @ ledger.mass[each.slots] + 1e-9)
            shares[each.slots] += each.purity * (1 if each is corner else -leak)
        slots = np.flatnonzero((np.abs(shares) > 0.01) & (ledger.times >= 0))
        heard = ledger.summed(slots, shares[slots])
        return heard._replace(weight=max(heard.weight, weight / 2))

    def _mend(self, column: int, now: int) -> bool:
        """Give a place the signature of its corner, whose frames are purer, unless it has moved on or knows more.

        Says whether it had been following something else.
        """
        place, corner = self._places[column], self.known[column]
        times, is_young = self.times(corner), place.is_young(now)
        others = [each for each in (*self.known.values(), *self.new) if each is not corner]
        was_blend = any(self.shares(each)[column] > BLEND_SHARE for each in others)
        is_current = np.mean(times >= place.still_since) > BLEND_SHARE
        if not (was_blend or (is_current and (is_young or self.shares(corner)[column] > 2 * BLEND_SHARE))):
            return False
        least = (YOUNG_SAY if is_young else OLD_SAY) * place.signature.n_known
        if not was_blend and Signature.would_know(self._echoes.window, corner.slots, corner.purity) <= least:
            return False
        heard = self.arrivals(corner) if was_blend or is_young else None
        bearing = self._own_bearing(heard, place) if heard else place.bearing
        if place.is_elsewhere_than(bearing, self._sound.span):
            return False  # the corner is of a source that has no place yet, whose frames have gone to this one
        was_astray = not place.is_sure and math.dist(bearing, place.bearing) > DRIFT * self._sound.span
        place.signature, place.still_since = self.signature(corner), min(place.still_since, int(times.min()))
        if heard and was_astray:
            place.put(bearing)
            place.follow(self._sound, heard)
        # A walker's other corners are only where it has been.
        if (was_astray or (was_blend and not place.is_sure)) and is_young and not place.is_restless:
            place.disown(since=int(times.min()))
        return was_astray or was_blend

    def _own_bearing(self, heard: CrossSpectra, place: Place) -> Floats:
        """That of a corner's arrivals, or the place's if they give none, or only that of another place."""
        (bearing, sharpness), others = self._sound.bearing(heard), set(self._places.values()) - {place}
        is_void = sharpness < min(place.sharpness, HAS_BEARING) or self._is_beside(bearing, others)
        return place.bearing if is_void else bearing

    def _is_beside(self, bearing: Floats, others: Iterable[Place]) -> bool:
        steps = [math.dist(bearing, each.bearing) for each in others if not each.is_restless]
        return min(steps, default=math.inf) < BESIDE * self._sound.span

    def _is_new(self, corner: Corner) -> bool:
        if corner.n_frames < SURE_FRAMES and corner.explained >= EARLY_BELOW:
            return False
        shares = self.shares(corner)
        if shares.sum() >= TAKEN_SHARE:
            shares[self._rivals(corner)] = 0
        if shares.sum() >= TAKEN_SHARE:
            return False
        signature = self.signature(corner)
        if signature.n_known < LEAST_KNOWN or signature.coherence < LEAST_COHERENCE:
            return False
        # The simplex could not ask whether it is a blend with a source that has no corner.
        unseen = [
            each.signature for key, each in self._places.items() if key not in self.known and each.signature.is_mature
        ]
        return (
            not unseen
            or Library([*map(self.signature, self.known.values()), *unseen]).explains(signature) < DISTINCT_BELOW
        )

    def _rivals(self, corner: Corner) -> list[int]:
        """The columns whose own corners sound in turn with this one, so that it cannot be where they used to be."""
        bearing = self._sound.bearing(self._ledger.summed(corner.slots, corner.purity))[0]
        rivals = []
        for column, other in self.known.items():
            if self._places[column].is_fixed and not are_apart(bearing, self._places[column].bearing):
                continue  # one thing's different notes or keys share no bins, and so make corners of their own
            most_gap = WAG_FRAMES if self._places[column].is_restless else QUICK_FRAMES
            if count_alternations(self.times(corner), self.times(other), most_gap) >= ALTERNATIONS:
                rivals.append(column)
        return rivals
