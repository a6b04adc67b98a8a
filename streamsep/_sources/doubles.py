"""Which places are one source. Two that each have a corner of the simplex never are.

In overlap a source can be found twice: by its direct sound, which gives a true bearing but hardly a signature, and as a
corner, which gives a signature but may give a louder talker's bearing. And a place can be a mere blend of the others.
"""

import math
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from streamsep._sources import direct
from streamsep._sources.corners import Corner
from streamsep._sources.direct import DirectSound
from streamsep._sources.place import Place
from streamsep._sources.places import Places
from streamsep._sources.signature import LEAST_KNOWN, Library
from streamsep._sources.trail import HAS_BEARING, PROVEN_WEIGHT
from streamsep._types import Floats

IN_LINE, APART = 0.2, 0.55  # of the array's span: between bearings that are as good as one, and that are plainly two
SAME_COSINE = 0.62  # signatures this alike are of one place
BLEND_ABOVE = 0.95  # corners that are blends themselves explain a true source's signature to 0.85 or so
N_PUREST = 16  # of a corner's frames, which say where its direct sound comes from
OWN_ARRIVALS = 0.15  # of those, for a bearing to be the corner's: the rest can be those of louder talkers


def would_be_twin(places: Places, bearing: Floats, span: float) -> bool:
    """Whether direct sound is in line with a source that is talking over others, and so is only more of that source.

    Overlap blurs a bearing, and on a wide array a small error loses most of its arrivals. A true neighbour is still
    found, as a corner.
    """
    talking = [place for place in places.values() if place.trail.is_open]
    return len(talking) > 1 and any(
        place in places.with_corner and math.dist(place.bearing, bearing) < IN_LINE * span for place in talking
    )


def merge_twins(places: Places, span: float, now: int) -> None:
    """Merge two places with the same signature, or the same bearing while one has little else."""
    for (i, (column, older)), (j, (other, younger)) in combinations(enumerate(places.items()), 2):
        without = [each for each in (older, younger) if each not in places.with_corner]
        apart = math.dist(older.bearing, younger.bearing) / span
        is_plain = apart > APART and max(older.sharpness, younger.sharpness) >= 2 * HAS_BEARING
        if not without or is_plain or _have_stayed_apart(older, younger, span):
            continue
        is_in_line = older.trail.is_open and younger.trail.is_open and apart < IN_LINE and not older.is_seat
        can_compare = min(each.signature.n_known for each in (older, younger)) >= LEAST_KNOWN
        if (is_in_line and not without[-1].signature.is_mature) or (
            can_compare and places.library.grams[0, i, j] > SAME_COSINE
        ):
            return places.merge(column, other, now)
    return None


def merge_cornerless(places: Places, corners: Mapping[int, Corner], sound: DirectSound, now: int) -> bool:
    """Merge a place that came within the window and has no corner, if it is no source of its own. Says whether one was.

    Args:
        corners: By the column of their place.
    """
    for column, place in places.items():
        if column in corners or now - place.born_at > len(places.ledger.times):
            continue
        if (other := _whose_bearing(places, column, corners, sound)) is not None:
            misled, right = places[other], place
        elif (other := _blended_from(places, place, corners)) is not None:
            misled, right = place, places[other]
        else:
            continue
        if misled.is_elsewhere_than(right.bearing, sound.span) or _have_stayed_apart(misled, right, sound.span):
            continue
        misled.take_bearing(right)
        if not _has_walked_on(misled, right):
            misled.disown(since=0)
        older, younger = sorted((column, other), key=lambda each: places[each].number)
        places.merge(older, younger, now)
        return True
    return False


def _has_walked_on(first: Place, second: Place) -> bool:
    """Whether a source that moves was heard at the second only after the first, whose bearings were then true."""
    return first.is_restless and first.trail.last < (*second.past, second.trail)[0].first


def _have_stayed_apart(first: Place, second: Place, span: float) -> bool:
    """Whether each has long had direct sound from a bearing of its own."""
    return math.dist(first.bearing, second.bearing) > IN_LINE * span and all(
        each.sharpness >= 2 * HAS_BEARING and each.weight > PROVEN_WEIGHT for each in (first, second)
    )


def _whose_bearing(places: Places, column: int, corners: Mapping[int, Corner], sound: DirectSound) -> int | None:
    """The place whose corner has more direct sound from this place's bearing than from its own."""
    if places[column].signature.is_mature or places[column].sharpness < 2 * HAS_BEARING:
        return None
    bearings = np.array([place.bearing for place in places.values()])
    has_bearing = np.array([place.sharpness >= HAS_BEARING for place in places.values()])
    own_shares, is_better = {}, {}
    for other, corner in corners.items():
        arrivals = places.ledger.arrivals_in(corner.slots[np.argsort(-corner.purity)[:N_PUREST]])
        shares = direct.shares(sound.likelihoods(arrivals, bearings), arrivals.weights, has_bearing)
        by_column = dict(zip(places, shares.tolist(), strict=True))
        own_shares[other], is_better[other] = by_column[column], by_column[column] > max(by_column[other], OWN_ARRIVALS)
    likeliest = max(own_shares, key=own_shares.__getitem__, default=None)
    return likeliest if likeliest is not None and is_better[likeliest] else None


def _blended_from(places: Places, place: Place, corners: Mapping[int, Corner]) -> int | None:
    """The place that it is most like, if a blend of those with corners explains its signature."""
    others = {column: places[column].signature for column in corners}
    if len(others) < 2 or place.signature.n_known < LEAST_KNOWN:
        return None
    if Library(list(others.values())).explains(place.signature) < BLEND_ABOVE:
        return None
    return max(others, key=lambda column: place.signature.compare(others[column]).cosine)
