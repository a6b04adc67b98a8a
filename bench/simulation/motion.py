"""How people and arrays move. Places are (n_times, 3) in metres, and angles are in radians, anticlockwise from +x."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bench.simulation.situations import Situation

NECK_TO_MOUTH_M = 0.09  # so a turn of the head moves the mouth as well
LEAN_M = (0.12, 0.06, 0.03)  # the most that someone seated leans: forward, sideways and up
LEAN_HOLD_S = (15, 45)  # about twice a minute
SWAY_M = (0.012, 0.012, 0.005)  # the standard deviation of someone who sits quietly
GLANCE_DEG = 30  # to a neighbour at the table
GLANCE_HOLD_S = (2, 6)  # about one turn of the talk
WALK_RADIUS_M = 1.9  # just behind the furthest seat
WALK_M_S = 0.5  # pacing while talking
WALK_SWING_DEG = 50  # each way, which is far enough to pass a seated talker
STANDING_M = 0.85  # a standing person's mouth above the table
ARRAY_TURN_DEG = 45  # each way
ARRAY_HOLD_S = (10, 20)  # a few turns of the talk


def heading(angles: np.ndarray) -> np.ndarray:
    """Level unit vectors, (..., 3)."""
    return np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=-1)


def placed(mics_m: np.ndarray, centre_m: np.ndarray, turned: np.ndarray) -> np.ndarray:
    """Where the microphones (n_mics, 3) of a flat array are, (n_times, n_mics, 3). Its centre may move too."""
    offsets_m = [heading(turned) * x + heading(turned + np.pi / 2) * y for x, y, _ in mics_m]
    return centre_m[..., None, :] + np.stack(offsets_m, axis=1)


def seen_from(centre_m: np.ndarray, turned: np.ndarray, places_m: np.ndarray) -> np.ndarray:
    """The azimuths of places in the array's own frame, (n_times,) in degrees from 0 to 360."""
    x, y, _ = (places_m - centre_m).T
    return np.rad2deg(np.arctan2(y, x) - turned) % 360


def poses(
    situation: Situation,
    talker: int,
    seats_m: np.ndarray,
    centre_m: np.ndarray,
    times_s: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The place of a talker's mouth, and the way it faces, at each time. ``seats_m`` is (n_talkers, 3)."""
    neck_m = np.tile(seats_m[talker], (len(times_s), 1))
    if situation.motion == "seats" and talker < 2:
        neck_m[times_s > situation.duration_s / 2, :2] = seats_m[1 - talker, :2]
    if situation.motion == "walk" and talker == 0:
        neck_m = _pacing(seats_m[0], centre_m, times_s)
    yaw = np.arctan2(*(centre_m - neck_m)[:, 1::-1].T)
    if situation.motion != "still":
        lean_m = smooth(steps(times_s, LEAN_HOLD_S, lambda: rng.uniform(-1, 1, 3) * LEAN_M, rng), times_s, 0.4)
        sway = smooth(rng.standard_normal((len(times_s), 3)), times_s, 0.6)
        neck_m = neck_m + heading(yaw) * lean_m[:, :1] + heading(yaw + np.pi / 2) * lean_m[:, 1:2] + [0, 0, 1] * lean_m
        neck_m += sway / sway.std() * SWAY_M
        glances = steps(times_s, GLANCE_HOLD_S, lambda: np.deg2rad(rng.uniform(-GLANCE_DEG, GLANCE_DEG)), rng)
        yaw = yaw + smooth(glances, times_s, 0.2)
    return neck_m + NECK_TO_MOUTH_M * heading(yaw), heading(yaw)


def turning(times_s: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """How far a robot's array has turned. Rounded, so that it is quite still between turns."""
    angles = steps(times_s, ARRAY_HOLD_S, lambda: np.deg2rad(rng.uniform(-ARRAY_TURN_DEG, ARRAY_TURN_DEG)), rng)
    return smooth(angles - angles[0], times_s, 0.4).round(4)


def _pacing(seat_m: np.ndarray, centre_m: np.ndarray, times_s: np.ndarray) -> np.ndarray:
    """To and fro on a circle round the array, to both sides of a seat."""
    most = np.deg2rad(WALK_SWING_DEG)
    swing = most * 2 / np.pi * np.arcsin(np.sin(times_s * WALK_M_S / WALK_RADIUS_M * np.pi / 2 / most))
    angles = np.angle(complex(*(seat_m - centre_m)[:2])) + smooth(swing, times_s, 0.4)
    return centre_m + WALK_RADIUS_M * heading(angles) + [0, 0, STANDING_M]


def steps(
    times_s: np.ndarray, hold_s: tuple[float, float], draw: Callable[[], np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """A value that is drawn anew after each hold, whose length lies between the two given."""
    changes_s = np.cumsum(rng.uniform(*hold_s, int(times_s[-1] / hold_s[0]) + 2)) - rng.uniform(0, hold_s[0])
    return np.array([draw() for _ in changes_s])[np.searchsorted(changes_s, times_s)]


def smooth(values: np.ndarray, times_s: np.ndarray, sigma_s: float) -> np.ndarray:
    return gaussian_filter1d(values, sigma_s / (times_s[1] - times_s[0]), axis=0, mode="nearest")
