"""A place stays with its source, and two places become one only if they are."""

import numpy as np
import pytest

from streamsep._sources import crossed, doubles
from streamsep._sources.corners import Corner
from streamsep._sources.direct import N_BINS, CrossSpectra
from streamsep._sources.follower import HOP, Follower

ANGLES = np.radians([0, 90, 180, 270])


def bearing(degrees):
    return 2 * np.cos(ANGLES - np.radians(degrees))


def arrivals(degrees):
    return CrossSpectra(CrossSpectra.of_bearing(bearing(degrees), size=1).sums, N_BINS)


def room(*sources):
    """A follower with a place, and as yet no signature, for each (degrees, clear frames)."""
    follower = Follower(4, 16)
    follower.observe(1e-3 * np.random.default_rng(0).standard_normal((4, 5 * HOP), np.float32))
    follower.direct.span = float(np.linalg.norm(bearing(0)))
    slots, shares = np.arange(1), np.ones(1, np.float32)
    for degrees, weight in sources:
        signature = follower.echoes.signature(slots, shares)
        column = follower.places.add(slots, shares, signature, follower.direct, arrivals(degrees), now=4)
        follower.places[column].trail.weight = weight
    follower.places.index()
    return follower


@pytest.mark.parametrize(("weight", "heard_from", "ends_at"), [(20, 120, 0), (20, 30, 30), (1, 120, 120)])
def test_a_sure_place_follows_a_step_but_not_a_leap(weight, heard_from, ends_at):
    follower = room((0, weight))
    (place,) = follower.places.values()
    for _ in range(4):
        place.follow(follower.direct, arrivals(heard_from))
    np.testing.assert_allclose(place.bearing, bearing(ends_at), atol=0.1)


@pytest.mark.parametrize(
    ("degrees", "is_overlap", "has_corner", "is_twin"),
    [(5, True, True, True), (30, True, True, False), (5, False, True, False), (5, True, False, False)],
    ids=["in line", "beside", "talking alone", "no corner"],
)
def test_sound_in_line_with_a_corner_in_overlap_is_no_new_place(degrees, is_overlap, has_corner, is_twin):
    follower = room((0, 20), (120, 20))
    seat, other = follower.places.values()
    other.trail.is_open, follower.places.with_corner = is_overlap, {seat} if has_corner else set()
    assert doubles.would_be_twin(follower.places, bearing(degrees), follower.direct.span) == is_twin


@pytest.mark.parametrize(("degrees", "weight", "n_left"), [(5, 10, 1), (60, 10, 2), (5, 20, 2)])
def test_a_place_in_line_with_a_young_one_and_with_no_echoes_of_its_own_is_a_double(degrees, weight, n_left):
    follower = room((0, weight), (degrees, 2))
    oldest = next(iter(follower.places.values()))
    doubles.merge_twins(follower.places, follower.direct.span, now=4)
    assert len(follower.places) == n_left
    assert oldest in follower.places.values()


def test_two_that_each_have_a_corner_are_never_doubles():
    follower = room((0, 10), (5, 2))
    follower.places.with_corner = set(follower.places.values())
    doubles.merge_twins(follower.places, follower.direct.span, now=4)
    assert len(follower.places) == 2


@pytest.mark.parametrize(("weight", "n_left"), [(5, 1), (20, 2)])
def test_like_echoes_do_not_join_two_that_have_long_kept_their_own_bearings(weight, n_left, monkeypatch):
    monkeypatch.setattr(doubles, "LEAST_KNOWN", 0)
    follower = room((0, 20), (20, weight))
    follower.places.library.grams[:] = 1
    doubles.merge_twins(follower.places, follower.direct.span, now=4)
    assert len(follower.places) == n_left


@pytest.mark.parametrize(
    ("in_first_corner", "in_second_corner", "ends_at"),
    [((0.8, 0.1), (0.1, 0.8), 0), ((0.1, 0.8), (0.8, 0.1), 90), ((0.7, 0), (0.5, 0.2), 0), ((0.4, 0), (0.8, 0), 90)],
    ids=["right", "crossed", "one is louder in both", "one has the other's and the other has none"],
)
def test_a_bearing_goes_to_the_corner_in_which_it_is_heard_most(in_first_corner, in_second_corner, ends_at):
    places = room((0, 20), (90, 20)).places
    ledger, corners = places.ledger, {}
    ledger.times[:], ledger.clarity[:] = 16 + np.arange(16), 1
    for column, slots, shares in zip(
        places, np.arange(16).reshape(2, 8), (in_first_corner, in_second_corner), strict=True
    ):
        corners[column] = Corner(slots, np.ones(8, np.float32), n_frames=8, explained=0)
        ledger.by_bearing[np.ix_(slots, list(places))] = shares
    assert crossed.uncross(places, corners) == (ends_at != 0)
    bearings = [place.bearing for place in places.values()]
    np.testing.assert_allclose(bearings, [bearing(ends_at), bearing(90 - ends_at)], atol=0.1)
    assert not crossed.uncross(places, corners)


@pytest.mark.parametrize(("weight", "fit", "n_places"), [(20, 0.1, 2), (20, 0.9, 1), (5, 0.1, 1)])
def test_other_echoes_from_a_seats_bearing_get_a_place_of_their_own(weight, fit, n_places):
    follower = room((0, weight))
    ((column, seat),) = follower.places.items()
    first, signature = seat.trail, seat.signature
    first.is_open = False
    follower.places.go_on(column, now=4)
    follower.ledger.shares[3, column] = 1
    seat.step(follower.direct, arrivals(10))
    seat.trail.extend(3, seat.bearing, weight=4, fit=fit, sureness=1)
    follower.observe(1e-3 * np.random.default_rng(1).standard_normal((4, 2 * HOP), np.float32))
    assert len(follower.places) == n_places
    if n_places == 2:
        assert (seat.trail, seat.signature, seat.is_restless) == (first, signature, False)
        bearings = [place.bearing for place in follower.places.values()]
        np.testing.assert_allclose(bearings, [bearing(0), bearing(10)], atol=0.1)
