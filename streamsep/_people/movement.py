"""How people and arrays move, as log odds that a trail is someone's.

A person either sits, and only seldom changes places, or paces. Their *restlessness* is the chance that they pace, and
follows from how they have moved so far. Distances are between bearings, as a share of the array's span, which makes
them about radians.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamsep._people.story import Person
from streamsep._sources.follower import FRAMES_PER_S
from streamsep._sources.trail import HAS_BEARING, KNOWN_WEIGHT, START_WEIGHT, Trail
from streamsep._types import Floats

SWAY, TALKING_SWAY = 0.12, 0.05  # of someone who sits: from one trail to the next, and within one
BLUR = 0.2  # the error of the bearing of one clear frame
LAG_S = 0.3  # by which a bearing trails its source
SEATED_S = 200.0  # how long someone who sits stays in one place
SPEED = 0.5  # per second, at a walk near the array
REACH = 0.7  # how far someone who paces strays, however long they are silent
STANDING = 0.25  # the chance that they stay put all the same
RISING_S, SETTLING_S = 60.0, 60.0  # how long people sit before they start pacing, and the other way round
NEWCOMER_RESTLESSNESS = 0.1
NO_BEARING_ODDS = -2.0  # that someone has gone to a place that only its echoes tell from theirs
STILL = (0.35, 0.75)  # how well a signature fits a source that has moved, and one that has not
NEW_ECHOES = 0.08  # the chance that a signature no longer fits someone who has only leaned or turned
SHARP = 0.5  # bearings this sharp are believed even against the echoes
LEAN = 0.55  # as far as someone goes without taking a step
ELBOW_ROOM = 0.35
BEHIND = 0.1  # the chance that a second person sits in line with the first
MOST_AMBIGUITY = 4.0  # at the end of a straight array, given the error of a bearing

TURNS = (0.24, 1.6)  # how far an array turns at once: less passes for sway
TURN_ODDS, TURN_AGAIN_ODDS = -6.0, -1.0  # that it has just turned: if it never has, and if it has
WATCHED_S, UNWATCHED_ODDS = 1.5, -1.5  # a turn is mostly seen in whoever is talking, and not after a longer silence
MIDWAY_ODDS = -3.0  # that a trail would start in the midst of a turn, which takes only a second or two
SAME_ECHOES_ODDS = -3.0  # that a place's echoes would still fit after a turn

CLASH, MOST_CLASH = 1.2, 12.0  # log odds against one person: for each alternation between two places, and in all
WAGS, NEAR = 4.0, 0.4  # a head that wags gives up to so many alternations between places so near


class Way(NamedTuple):
    odds: float  # of the trail's bearings, against those of a source that sits anywhere
    restlessness: float  # afterwards


def way(person: Person, trail: Trail, span: float, ambiguity: float = 1.0) -> Way:
    """How this person would get to the trail, and along it. For ``ambiguity``, see ``ambiguity_on_line``."""
    if person.bearing is None:
        return arrival(trail, span)
    silent_s, is_theirs = silence_s(person, trail), is_at(person, trail)
    restless = _later(person.restlessness, silent_s)
    if not _have_bearings(person.trail, trail):
        step = 0 if is_theirs else distance(person.bearing, trail.start, span)
        return Way(max(math.log(_steps(step, silent_s, SWAY if is_theirs else 2 * SWAY)[0]), NO_BEARING_ODDS), restless)
    # Where their trail overlaps a turn of the array, they may already be expected at its end.
    step = min(distance(person.bearing, each, span) for each in (trail.start, trail.end))
    if is_theirs and person.bearing is person.trail.end and min(person.trail.sharpness, trail.sharpness) < SHARP:
        step *= 1 - stillness(trail) ** 2
    sway = math.hypot(SWAY, BLUR / math.sqrt(trail.weight + 0.5))
    seated, pacing = _steps(step, silent_s, sway, _echo_chance(person, trail, ambiguity))
    return _along(trail, span, (1 - restless) * seated, restless * pacing)


def is_at(person: Person, trail: Trail) -> bool:
    """Whether the trail starts at the place where this person was last heard."""
    return person.bearing is not None and (trail.parent == person.trail.number or trail.place == person.trail.place)


def may_be_one_place(first: Trail, second: Trail, span: float) -> bool:
    return not _have_bearings(first, second) or distance(first.end, second.end, span) < ELBOW_ROOM


def is_watched(person: Person, trail: Trail) -> bool:
    return silence_s(person, trail) <= WATCHED_S


def arrival(trail: Trail, span: float) -> Way:
    """The way of someone who could have been anywhere."""
    return _along(trail, span, 1 - NEWCOMER_RESTLESSNESS, NEWCOMER_RESTLESSNESS)


def turn_odds(person: Person, trail: Trail, span: float, *, has_turned: bool) -> float:
    """That the array has just turned, which has brought this person to where the trail ends."""
    if person.bearing is None or not TURNS[0] < distance(person.bearing, trail.end, span) < TURNS[1]:
        return -math.inf
    odds = (TURN_AGAIN_ODDS if has_turned else TURN_ODDS) + UNWATCHED_ODDS * (not is_watched(person, trail))
    has_stayed = distance(trail.start, trail.end, span) < SWAY
    odds += MIDWAY_ODDS * (not has_stayed and distance(person.bearing, trail.start, span) > LEAN)
    return odds + SAME_ECHOES_ODDS * stillness(trail) * min(trail.history / 10, 1) * has_stayed


def turned(bearing: Floats, before: Floats, after: Floats) -> Floats:
    """A silent source's bearing once the array has turned so that another's went from ``before`` to ``after``.

    The bearings of a flat array lie in one plane, and a round array's turn is a rotation in it: here, two reflections.
    """
    a, b = before / (math.hypot(*before) + 1e-9), after / (math.hypot(*after) + 1e-9)
    halfway = (a + b) / (math.hypot(*(a + b)) + 1e-9)
    mirrored = bearing - 2 * (bearing @ halfway) * halfway
    return np.asarray(mirrored - 2 * (mirrored @ b) * b)


def clash_odds(person: Person, trail: Trail, span: float) -> float:
    """That one person would make both their last trail and this one, given how the two alternate."""
    n_alternations = max(trail.rivals.get(person.trail.place, 0), person.trail.rivals.get(trail.place, 0))
    if n_alternations <= 1 or trail.place == person.trail.place:
        return 0.0
    apart = distance(person.trail.end, trail.end, span)
    is_plain = _have_bearings(person.trail, trail) and not (person.trail.has_corner and trail.has_corner)
    may_wag = 1.0 if is_plain else person.restlessness
    nearness = math.exp(-((apart / NEAR) ** 2)) * may_wag
    return -min(CLASH * max(n_alternations - 1 - WAGS * nearness, 0), MOST_CLASH * (1.15 - nearness))


def leaving_odds(holder: Person, trail: Trail, ambiguity: float) -> float:
    """That someone else is heard at this person's place. If the echoes are the same too, the holder must have left."""
    silent_s = silence_s(holder, trail)
    left = _chance_of_moving(silent_s) + holder.restlessness * min(SPEED * silent_s, 1 - STANDING)
    return math.log(min(left + BEHIND * ambiguity * (1 - stillness(trail)), 1))


def crowding_odds(others: Iterable[Person], trail: Trail, span: float, ambiguity: float) -> float:
    """That a newcomer would have this bearing, beside those of the others. People keep their distance."""
    steps = [
        distance(each.bearing, trail.start, span)
        for each in others
        if each.bearing is not None and _have_bearings(trail)
    ]
    behind, apart = BEHIND * ambiguity, -math.expm1(-((min(steps, default=math.inf) / ELBOW_ROOM) ** 4))
    return math.log(ambiguity * (behind + (1 - behind) * apart))


def ambiguity_on_line(trail: Trail, span: float) -> float:
    """How many times as many directions give about this bearing on a straight array as on a round one.

    Mirror images do, and near either end a wide arc does.
    """
    if not _have_bearings(trail):
        return 1.0
    return 2 / math.sqrt(max(2 - (math.hypot(*trail.end.tolist()) / span) ** 2, (2 / MOST_AMBIGUITY) ** 2))


def return_odds(person: Person, trail: Trail, span: float, ambiguity: float) -> float:
    """That someone is back at a place that they have only just left, as when they lean to and fro."""
    is_near = person.bearing is not None and distance(person.bearing, trail.start, span) < LEAN
    return math.log(_density(0, 2 * SWAY) * _echo_chance(person, trail, ambiguity)) if is_near else -math.inf


def stillness(trail: Trail) -> float:
    """From 0 to 1: how surely the trail starts where its parent ended, by the echoes."""
    return min(max((trail.stillness - STILL[0]) / (STILL[1] - STILL[0]), 0), 1)


def roughly(bearing: Floats | None, span: float) -> tuple[float, ...]:
    return () if bearing is None else tuple((bearing / (span * SWAY)).round().tolist())


def distance(first: Floats, second: Floats, span: float) -> float:
    return math.dist(first.tolist(), second.tolist()) / span


def _along(trail: Trail, span: float, seated: float, pacing: float) -> Way:
    """Go on from the odds of either kind of person reaching the trail's start."""
    length_s = (trail.last - trail.first) / FRAMES_PER_S
    if _have_bearings(trail):
        stayed = _steps(0, length_s, TALKING_SWAY)[0]
        by_seated, by_pacing = _steps(distance(trail.start, trail.end, span), length_s, TALKING_SWAY)
        told = min(trail.weight / 10, 1)  # a short trail has no time to move
        seated, pacing = seated * (by_seated / stayed) ** told, pacing * (by_pacing / stayed) ** told
    return Way(math.log(seated + pacing), _later(pacing / (seated + pacing), length_s))


def _steps(length: float, time_s: float, sway: float, if_stayed: float = 1.0) -> tuple[float, float]:
    """The densities of a step, for someone who sits and for someone who paces.

    Args:
        if_stayed: The chance of what else was heard, if they have not gone anywhere.
    """
    moved, reach = _chance_of_moving(time_s), SPEED * (time_s + LAG_S)
    stayed = if_stayed * _density(length, sway)
    seated = (1 - moved) * stayed + moved * _density(length, min(sway + reach, 2.0))
    return seated, STANDING * stayed + (1 - STANDING) * _density(length, sway + min(reach, REACH))


def _echo_chance(person: Person, trail: Trail, ambiguity: float) -> float:
    """That the echoes would have changed as much as they have, for someone who has stayed where they were.

    They are asked only as far as the bearing cannot tell neighbours apart, since a turn of the array changes them too.
    """
    change = (1 - stillness(trail) * is_at(person, trail)) * min(ambiguity - 1, 1)
    is_known = min(person.trail.weight_at_place / KNOWN_WEIGHT, 1)
    return float(NEW_ECHOES ** (change * is_known * min(trail.weight / START_WEIGHT, 1)))


def _density(length: float, scale: float) -> float:
    """Student's, with heavy tails, over that of a bearing from anywhere round the array."""
    return 2 * math.pi / (2.4 * scale) / (1 + (length / scale) ** 2 / 3) ** 3


def _later(restlessness: float, time_s: float) -> float:
    """Nobody is taken to rise in a long silence, which SEATED_S already covers."""
    return restlessness * math.exp(-time_s / SETTLING_S) + (1 - restlessness) * min(time_s, 2) / RISING_S


def _chance_of_moving(time_s: float) -> float:
    return -math.expm1(-(time_s + LAG_S) / SEATED_S)


def _have_bearings(first: Trail, second: Trail | None = None) -> bool:
    return first.sharpness >= HAS_BEARING and (second is None or second.sharpness >= HAS_BEARING)


def silence_s(person: Person, trail: Trail) -> float:
    return max(trail.first - person.trail.last, 0) / FRAMES_PER_S
