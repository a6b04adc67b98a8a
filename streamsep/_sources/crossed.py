"""Places whose bearing is one source's and whose signature is another's.

In overlap the two are learned from the same frames, but a talker who is near has most of the direct sound, and one who
is far may have most of the echoes. A crossed pair never comes right by itself, as each half goes on following its own.
"""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from streamsep._sources.corners import Corner
from streamsep._sources.places import Places

CROSSED_ABOVE = 1.5  # standard errors: the loudest direct sound is in every corner, which hides most of a crossing
LEAST_WEIGHT = 1.0  # pure, clear frames of each corner
LEAST_SPREAD = 0.2  # of a share from frame to frame, which a few frames can understate


def uncross(places: Places, corners: Mapping[int, Corner]) -> bool:
    """Exchange the bearings of the two places that are most plainly crossed, if any are. Says whether they were.

    Args:
        corners: By the column of their place.
    """
    crossings = {pair: crossing(places, corners, *pair) for pair in combinations(corners, 2)}
    if max(crossings.values(), default=0) <= CROSSED_ABOVE:
        return False
    places.exchange_bearings(*max(crossings, key=crossings.__getitem__))
    return True


def crossing(places: Places, corners: Mapping[int, Corner], first: int, second: int) -> float:
    """By how many standard errors two columns' bearings are heard more in each other's corner than in their own."""
    ledger = places.ledger
    has_both = ledger.times > max(places[first].born_at, places[second].born_at)
    lead = ledger.by_bearing[:, first] - ledger.by_bearing[:, second]
    means, variance = [], 0.0
    for corner in (corners[first], corners[second]):
        weights = corner.purity * (ledger.clarity * has_both)[corner.slots]
        if (total := weights.sum()) < LEAST_WEIGHT:
            return 0.0
        weights /= total
        means.append(mean := float(weights @ lead[corner.slots]))
        variance += float((weights @ (lead[corner.slots] - mean) ** 2 + LEAST_SPREAD**2) * (weights @ weights))
    return float((means[1] - means[0]) / np.sqrt(variance))
