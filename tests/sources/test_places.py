"""A place stays with its source, and two places become one only if they are."""

import numpy as np
import pytest

from streamsep._sources import doubles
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


@pytest.mark.parametrize(("degrees", "n_left"), [(5, 1), (60, 2)])
def test_a_place_in_line_with_another_and_with_no_echoes_of_its_own_is_a_double(degrees, n_left):
    follower = room((0, 20), (degrees, 2))
    oldest = next(iter(follower.places.values()))
    doubles.merge_twins(follower.places, follower.direct.span, now=4)
    assert len(follower.places) == n_left
    assert oldest in follower.places.values()


def test_two_that_each_have_a_corner_are_never_doubles():
    follower = room((0, 20), (5, 2))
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
