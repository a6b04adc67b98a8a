"""Small scenes in which sources and the array move as they are told. They need no data, and are quick enough for tests.

    walker = Source(voice(0), azimuth_deg=[(0, 30), (8, 120)])
    scene = moving_scene([walker, Source(voice(1), 250)], [(0, 0, 8), (1, 5, 10)], duration_s=10)

Whatever may change over time is a ``Course``: a number, (time_s, value) points that are joined by straight lines and
held beyond the ends, or a function from an array of times to the values.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bench.simulation import motion, scenes
from bench.simulation.moving_room import Room, hop_times
from bench.simulation.scenes import RATE, SENSOR_SNR_DB, SPEECH_RMS, Scene, Span, Tracks

ROOM_M = np.array([6.0, 5.2, 2.7])
CENTRE_M = np.array([3.1, 2.5, 0.78])  # on a table, off the room's axes so that no two echoes come as one
HOP = 512  # between two responses: a walker moves 16 mm

Course = float | Sequence[tuple[float, float]] | Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Source:
    """A sound and where it is, measured from where the array starts.

    Attributes:
        dry: (n_samples,) at 16 kHz.
        facing_deg: Anticlockwise from looking at the array's starting place. None radiates evenly.
        height_m: Above the array.
        gain_db: Its level at microphone 0 against the usual one of a talker.
    """

    dry: np.ndarray
    azimuth_deg: Course
    distance_m: Course = 1.2
    facing_deg: Course | None = 0.0
    height_m: Course = 0.4
    gain_db: float = 0.0


def moving_scene(
    talkers: Sequence[Source],
    turns: Sequence[Span],
    duration_s: float,
    *,
    noises: Sequence[Source] = (),
    array: str = "respeaker4",
    rotation_deg: Course = 0.0,
    carried_m: tuple[Course, Course] = (0.0, 0.0),
    t60_s: float = 0.3,
    snr_db: float = SENSOR_SNR_DB,
    seed: int = 0,
) -> Scene:
    """In each of their turns a talker goes on where they left off, and starts over when out of words.

    Args:
        turns: (index into ``talkers``, start_s, end_s).
        noises: Played from the start, once. They are in the mixture, but have no image and no track.
        array: A key of ``scenes.ARRAYS``.
        rotation_deg: How far the array has turned, anticlockwise.
        carried_m: How far it has moved along x and y.
        snr_db: Below the default, diffuse room noise is added to the sensors' own.
        seed: Fixes the room's late echoes, and the noise.

    Raises:
        ValueError: A source leaves the room.
    """
    rng, mics_m, n_samples = np.random.default_rng(seed), scenes.ARRAYS[array], round(duration_s * RATE)
    room, times_s = Room(ROOM_M, t60_s, rng), hop_times(n_samples, HOP)
    turned = np.deg2rad(_follow(rotation_deg, times_s))
    centre_m = CENTRE_M + np.stack([_follow(course, times_s) for course in (*carried_m, 0.0)], axis=1)
    placed_m = motion.placed(mics_m, centre_m, turned)

    images = np.zeros((len(talkers), n_samples, len(mics_m)), np.float32)
    tracks_deg = np.empty((len(talkers), len(times_s)))
    for index, talker in enumerate(talkers):
        places_m, facings = _poses(talker, times_s)
        tracks_deg[index] = motion.seen_from(centre_m, turned, places_m)
        if own := [(start_s, end_s) for who, start_s, end_s in turns if who == index]:
            image = room.render(scenes.in_turns(talker.dry, own, n_samples), places_m, facings, placed_m, HOP)
            images[index] = scenes.at_speech_level(image, own, talker.gain_db)

    mixture = images.sum(axis=0) + scenes.background(mics_m, images.shape[1:], snr_db, rng)
    for noise in noises:
        dry = np.pad(noise.dry, (0, n_samples))[:n_samples]
        image = room.render(dry, *_poses(noise, times_s), placed_m, HOP)
        mixture += image * SPEECH_RMS * 10 ** (noise.gain_db / 20) / image[dry != 0, 0].std()
    headroom = scenes.headroom(mixture)
    mixture, tracks = mixture.astype(np.float32) * headroom, Tracks(HOP / RATE, tracks_deg, np.rad2deg(turned))
    return Scene(mixture, images * headroom, list(turns), mics_m, tracks_deg[:, 0].tolist(), tracks)


def _poses(source: Source, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Places and facings, each (n_times, 3)."""
    azimuths = np.deg2rad(_follow(source.azimuth_deg, times_s))
    places_m = CENTRE_M + motion.heading(azimuths) * _follow(source.distance_m, times_s)[:, None]
    places_m[:, 2] += _follow(source.height_m, times_s)
    if (places_m < 0).any() or (places_m > ROOM_M).any():
        raise ValueError(f"a source leaves the room, which reaches {CENTRE_M[1]} m from the array at the least")
    if source.facing_deg is None:
        return places_m, np.zeros_like(places_m)
    return places_m, motion.heading(azimuths + np.pi + np.deg2rad(_follow(source.facing_deg, times_s)))


def _follow(course: Course, times_s: np.ndarray) -> np.ndarray:
    if callable(course):
        return np.asarray(course(times_s), float)
    return np.interp(times_s, *np.transpose(course)) if np.ndim(course) else np.full(len(times_s), float(course))
