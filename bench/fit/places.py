"""Where everyone is in the scenes for fitting, and how they and the array move."""

import numpy as np

from bench.fit.arrays import Array, log_uniform
from bench.fit.rooms import Path
from bench.simulation import conversation, meeting_room
from bench.simulation.motion import NECK_TO_MOUTH_M, heading, smooth, steps
from bench.simulation.moving_room import hop_times
from bench.simulation.scenes import RATE, Span

MOTIONS = {"still": 0.14, "seated": 0.41, "present": 0.14, "walk": 0.11, "robot": 0.1, "swap": 0.07, "move": 0.03}
CLIP_MOTIONS = {"still": 0.5, "seated": 0.44, "walk": 0.06}
HOP, SEATED_STRIDE = 512, 4  # samples between two responses of whatever moves, and how many of those for the rest


class Stage:
    """Seats round a table or in a ring, one of some motions, and a ``Path`` for each source.

    Attributes:
        centre_m: The array's first place.
    """

    def __init__(
        self,
        room_m: np.ndarray,
        array: Array,
        turns: list[Span],
        n_samples: int,
        motions: dict[str, float],
        rng: np.random.Generator,
    ) -> None:
        self._room_m, self._turns, self._rng = room_m, turns, rng
        self._times_s, n_talkers = hop_times(n_samples + SEATED_STRIDE * HOP, HOP), len(conversation.speech_s(turns))
        self.motion = str(rng.choice(list(motions), p=list(motions.values())))
        self._table = meeting_room.draw_table(room_m, min(n_talkers, 7), rng)
        self._is_at_table = n_talkers <= 7 and room_m[1] > 5.4 and rng.random() < 0.6 and self.motion != "robot"
        angle = rng.uniform(-0.2, 0.2) if array.is_line or len(array.mics_m) == 2 else rng.uniform(0, 2 * np.pi)
        if self._is_at_table:
            along_m = -self._table.end_m if array.is_line or rng.random() < 0.3 else rng.uniform(-0.5, 0.5)
            self.centre_m = self._table.middle_m + np.array([rng.uniform(-0.2, 0.2), along_m, 0.78])
            self.seats_m = self._table.seats_m
        else:
            self.centre_m = self._table.middle_m + np.array([0, 0, rng.choice([0.8, rng.uniform(0.8, 1.4)])])
            self.seats_m = self._ring(n_talkers, is_half=array.is_line or len(array.mics_m) == 2)
        self._turned, self._centres_m = (
            np.full(len(self._times_s), angle),
            np.tile(self.centre_m, (len(self._times_s), 1)),
        )
        if self.motion == "robot":
            self._move_array()
        self._mover = int(np.argmax(conversation.speech_s(turns))) if turns and rng.random() < 0.7 else 0
        self._moved_at_s = self._times_s[-1] * rng.uniform(0.3, 0.7)
        if self.motion in ("swap", "move") and turns:  # between two turns
            self._moved_at_s = min((start_s for _, start_s, _ in turns), key=lambda s: abs(s - self._moved_at_s))

    def of_talker(self, talker: int) -> Path:
        neck_m, yaw = self._seated(talker)
        is_moving = talker == self._mover and self.motion in ("present", "walk")
        if is_moving and self.motion == "present" and self._is_at_table:
            place_m, yaw = meeting_room.presenting(self._table, self._times_s, self._rng)
            neck_m += place_m - self.seats_m[talker]
        elif is_moving:
            neck_m = self._walking(talker)
            yaw += _towards(self.centre_m, neck_m) - _towards(self.centre_m, self.seats_m[talker])
        elif self.motion == "swap" and talker < 2 <= len(self.seats_m):
            neck_m, yaw = self._reseated(talker, self.seats_m[1 - talker], neck_m, yaw)
        elif self.motion == "move" and talker == self._mover:
            neck_m, yaw = self._reseated(talker, self._ring(1, is_half=False)[0], neck_m, yaw)
        mouth_m = np.clip(neck_m + NECK_TO_MOUTH_M * heading(yaw), 0.15, self._room_m - 0.15)
        return self._path(mouth_m, heading(yaw), is_moving)

    def face_front(self) -> None:
        """Turn the array so that its axes are the room's."""
        self._turned[:] = 0

    def of_noise(self) -> Path:
        place_m = self._rng.uniform([0.4, 0.4, 0.3], [*(self._room_m[:2] - 0.4), 1.6])
        return self._path(np.tile(place_m, (len(self._times_s), 1)), np.zeros((len(self._times_s), 3)), False)

    def _path(self, places_m: np.ndarray, facings: np.ndarray, is_moving: bool) -> Path:
        stride = 1 if is_moving else 2 if self.motion == "robot" else SEATED_STRIDE
        return Path(stride * HOP, *(each[::stride] for each in (places_m, facings, self._centres_m, self._turned)))

    def _ring(self, n_talkers: int, *, is_half: bool) -> np.ndarray:
        rng, arc = self._rng, np.pi if is_half else self._rng.choice([2 * np.pi, 2 * np.pi, np.pi])
        angles = (np.arange(n_talkers) + 0.5 + rng.uniform(-0.4, 0.4, n_talkers)) * arc / max(n_talkers, 1)
        angles = rng.permutation(angles) + (not is_half) * rng.uniform(0, 2 * np.pi)
        radii_m = rng.choice([1.3, log_uniform(rng, 0.5, 3)]) * rng.uniform(0.7, 1.35, (n_talkers, 1))
        seats_m = self.centre_m + heading(angles) * radii_m
        seats_m[:, 2] = rng.uniform(1.1, 1.3, n_talkers) + 0.4 * (rng.random() < 0.2)
        return np.clip(seats_m, 0.3, self._room_m - 0.3)

    def _seated(self, talker: int) -> tuple[np.ndarray, np.ndarray]:
        rng, times_s, seat_m = self._rng, self._times_s, self.seats_m[talker]
        facing_array = np.full(len(times_s), _towards(self.centre_m, seat_m))
        if self.motion == "still":
            return np.tile(seat_m, (len(times_s), 1)), facing_array
        turns = self._turns if len(self.seats_m) > 1 else [(-1, 0, 0)]
        neck_m, yaw = meeting_room.seated(talker, self.seats_m, turns, times_s, rng)
        if len(self.seats_m) < 2 or not (self._is_at_table or rng.random() < 0.3):
            yaw = facing_array + smooth(steps(times_s, (2, 6), lambda: rng.normal(0, 0.35), rng), times_s, 0.2)
        return seat_m + (neck_m - seat_m) * rng.choice([1, 1, 0.5, 1.6]), yaw

    def _reseated(
        self, talker: int, seat_m: np.ndarray, neck_m: np.ndarray, yaw: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """They move at the end of whatever turn they are in."""
        moved_at_s = max(
            [self._moved_at_s, *(b for who, a, b in self._turns if who == talker and a < self._moved_at_s)]
        )
        has_moved, first_m = self._times_s > moved_at_s, self.seats_m[talker]
        turned = _towards(self.centre_m, seat_m) - _towards(self.centre_m, first_m)
        return neck_m + has_moved[:, None] * (seat_m - first_m) * [1, 1, 0], yaw + has_moved * turned

    def _walking(self, talker: int) -> np.ndarray:
        """Round the array or to and fro, with or without rests."""
        rng, times_s, offset_m = self._rng, self._times_s, self.seats_m[talker] - self.centre_m
        radius_m, rests = max(np.linalg.norm(offset_m[:2]), 1) * rng.uniform(0.9, 1.5), rng.choice([0, 0, 0.5])
        speeds_m_s = steps(times_s, (2, 9), lambda: rng.uniform(0.2, 0.8) * (rng.random() > rests), rng)
        angles = np.cumsum(speeds_m_s) * HOP / RATE / radius_m
        if rng.random() < 0.65:
            swing = rng.uniform(0.4, 1.2)
            angles = swing * 2 / np.pi * np.arcsin(np.sin(angles * np.pi / 2 / swing))
        angles = np.arctan2(offset_m[1], offset_m[0]) + smooth(angles, times_s, 0.4) * rng.choice([-1, 1])
        neck_m = self.centre_m + heading(angles) * radius_m
        neck_m[:, 2] = rng.uniform(1.45, 1.75) + 0.015 * np.sin(2 * np.pi * np.cumsum(speeds_m_s) * HOP / RATE / 0.5)
        return neck_m

    def _move_array(self) -> None:
        rng, times_s, most = self._rng, self._times_s, self._rng.uniform(0.5, 1.1)
        turned = steps(times_s, (8, 25), lambda: rng.uniform(-most, most), rng)
        self._turned += smooth(turned - turned[0], times_s, 0.4)
        if rng.random() < 0.25:
            self._centres_m += smooth(
                steps(times_s, (10, 30), lambda: rng.normal(0, 0.2, 3) * [1, 1, 0], rng), times_s, 1
            )


def _towards(target_m: np.ndarray, places_m: np.ndarray) -> np.ndarray:
    x, y, _ = (target_m - places_m).T
    return np.unwrap(np.arctan2(y, x)) if places_m.ndim > 1 else np.arctan2(y, x)
