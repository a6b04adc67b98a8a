"""Scenes with living talkers: they turn their heads, lean, walk and interject, in a new room for every seed.

Situations with as many talkers share each seed's room, seats and voices, so that they can be compared.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.simulation import motion, noises, scenes
from bench.simulation.moving_room import Room, hop_times
from bench.simulation.scenes import RATE, Scene, Tracks
from bench.simulation.situations import Situation, turns_of

STREAM = 77  # keeps these scenes' random numbers apart from any others with the same seed
ROOM_M = ((5, 4.6, 2.5), (8, 6.5, 3.2))  # the smallest and the largest: meeting rooms with space to walk round
T60_S = (0.3, 0.55)  # furnished
TABLE_M = 0.78
SEAT_M = (0.9, 1.7)  # from the array
MOUTH_M = (1.12, 1.3)  # above the floor, seated
LINE_ARC_DEG = (15, 165)  # a line cannot tell front from back
MIC_SPREAD_DB = 1  # the tolerance of MEMS microphones
ROOM_SNR_DB = 25  # a quiet office
SEATED_HOP = 1024  # between two responses, in which someone seated moves a few millimetres
MOVING_HOP = 256  # in which a walker moves 8 mm


@dataclass(frozen=True)
class Setting:
    """What stays the same throughout a scene."""

    room: Room
    centre_m: np.ndarray  # (3,), of the array
    azimuths_deg: np.ndarray  # (n_talkers,), of the seats
    seats_m: np.ndarray  # (n_talkers, 3)
    readers: list[Path]  # the talkers' first
    gains_db: np.ndarray  # (n_talkers,)
    mic_gains: np.ndarray  # (n_mics,)


def build(situation: Situation, mics_m: np.ndarray, seed: int) -> Scene:
    for_setting, for_talk, for_motion, for_noise = np.random.default_rng([STREAM, seed]).spawn(4)
    setting = _draw_setting(situation, mics_m, for_setting)
    turns = turns_of(situation, for_talk)
    n_samples = int(situation.duration_s * RATE)
    hop = MOVING_HOP if situation.motion in ("walk", "robot") else SEATED_HOP
    times_s = hop_times(n_samples, hop)
    turned = motion.turning(times_s, for_motion) if situation.motion == "robot" else np.zeros(len(times_s))
    placed_m = motion.placed(mics_m, setting.centre_m, turned)

    def hear(dry: np.ndarray, places_m: np.ndarray, facings: np.ndarray) -> np.ndarray:
        return setting.room.render(dry, places_m, facings, placed_m, hop) * setting.mic_gains

    def hear_fixed(dry: np.ndarray, place_m: np.ndarray) -> np.ndarray:
        return hear(dry, np.tile(place_m, (len(times_s), 1)), np.zeros((len(times_s), 3)))

    images, tracks_deg = np.empty((situation.n_talkers, n_samples, len(mics_m)), np.float32), []
    for talker in range(situation.n_talkers):
        own = [(start, end) for who, start, end in turns if who == talker]
        dry = scenes.speak(setting.readers[talker], own, n_samples, for_talk)
        places_m, facings = motion.poses(situation, talker, setting.seats_m, setting.centre_m, times_s, for_motion)
        images[talker] = scenes.at_speech_level(hear(dry, places_m, facings), own, setting.gains_db[talker])
        tracks_deg.append(motion.seen_from(setting.centre_m, turned, places_m))

    mixture = images.sum(axis=0) + scenes.background(mics_m, images.shape[1:], ROOM_SNR_DB, for_noise)
    mixture = _with_noise(mixture, situation, setting, hear_fixed, for_noise)
    headroom = scenes.headroom(mixture)
    tracks = Tracks(hop / RATE, np.array(tracks_deg), np.rad2deg(turned))
    mixture = mixture.astype(np.float32) * headroom
    return Scene(mixture, images * headroom, turns, mics_m, setting.azimuths_deg.tolist(), tracks)


def _draw_setting(situation: Situation, mics_m: np.ndarray, rng: np.random.Generator) -> Setting:
    n_talkers, is_line = situation.n_talkers, scenes.is_line(mics_m)
    room = Room(rng.uniform(*ROOM_M), rng.uniform(*T60_S), rng)
    centre_m = np.append(room.size_m[:2] / 2 + rng.uniform(-0.3, 0.3, 2), TABLE_M)
    first, last = LINE_ARC_DEG if is_line else (0, 360)
    evenly = first + (np.arange(n_talkers) + 0.5 + rng.uniform(-0.25, 0.25, n_talkers)) * (last - first) / n_talkers
    azimuths_deg = rng.permutation(evenly + (not is_line) * rng.uniform(0, 360)) % 360
    seats_m = centre_m + motion.heading(np.deg2rad(azimuths_deg)) * rng.uniform(*SEAT_M, (n_talkers, 1))
    seats_m[:, 2] = rng.uniform(*MOUTH_M, n_talkers)
    readers = list(rng.permutation(scenes.readers(n_talkers + (situation.noise == "playback"))))
    gains_db = rng.uniform(-1, 1, n_talkers) * situation.spread_db
    mic_gains = 10 ** (rng.uniform(-MIC_SPREAD_DB, MIC_SPREAD_DB, len(mics_m)) / 20)
    return Setting(room, centre_m, azimuths_deg, seats_m, readers, gains_db, mic_gains)


def _with_noise(
    mixture: np.ndarray, situation: Situation, setting: Setting, hear: noises.Hear, rng: np.random.Generator
) -> np.ndarray:
    if situation.noise == "playback":
        echo, loopback = noises.playback(
            setting.readers[situation.n_talkers], hear, setting.centre_m, len(mixture), rng
        )
        return np.c_[mixture + echo, loopback]
    if situation.noise == "clatter":
        return sum(noises.clatter(hear, setting.room.size_m, len(mixture), rng), mixture)
    if situation.noise:
        return mixture + noises.steady(situation.noise, hear, setting.room.size_m, len(mixture), rng)
    return mixture
