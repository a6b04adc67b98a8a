"""How far each patch of time and frequency leans towards a bearing.

A frame's shares say who talks, but not in which bands. In overlap, EM that starts from them alone gives one talker
another's hisses or lowest notes, and keeps to that. The direct sound is only part of any bin, but in a patch it shows.
"""

import numpy as np
from scipy.ndimage import convolve1d

from streamsep._acoustics.frames import N_TILES
from streamsep._acoustics.presence import Presence
from streamsep._kernels.lanes import WIDTH
from streamsep._sources.spacing import diffuse_whitener
from streamsep._types import Complexes, Floats, Integers

PATCH_FRAMES, PATCH_TILES = (1.0, 1.0, 1.0), (0.5, 1.0, 0.5)  # 0.2 s by 125 Hz
ECHO_BELOW, ECHO_FRAMES = 0.25, 500.0  # of its power two frames before, for a bin to be an echo; and their memory
SLOPE, MOST_SPREAD = 4.5, 1.5  # from a share of the power to log odds, and how widely those may then vary
TRUSTED = (0.0, 0.2)  # a tile's correlation with the frames' shares: from no say to a full one
STEADY_SAY = 0.5  # a leaning that never changes may be a talker's pitch, but also one of the room's modes

_RADIANS = np.pi * (np.arange(N_TILES) + 0.5) / N_TILES  # per sample, in the middle of each tile


class Leanings:
    """A ring of each tile's covariance of phases, from the bins that have just got louder."""

    def __init__(self, n_mics: int, n_slots: int) -> None:
        self._onsets = np.zeros((N_TILES, n_slots, n_mics**2), np.float32)
        self._echoes = np.zeros((N_TILES, 1, n_mics**2), np.float32)
        self._powers = np.zeros((2, N_TILES * WIDTH), np.float32)  # of the last two frames

    def push(self, first_time: int, frames: Complexes) -> None:
        """Take consecutive frames (n_frames, n_mics, n_bins) in place of the oldest."""
        frames = frames[..., : N_TILES * WIDTH]
        sizes = np.abs(frames) + 1e-9
        powers = np.concatenate([self._powers, np.mean(sizes**2, axis=1)])
        now, before, self._powers = powers[2:, None], powers[:-2, None], powers[-2:]
        slots = (first_time + np.arange(len(frames))) % self._onsets.shape[1]
        self._onsets[:, slots] = _covariances(frames * (now / (now + before) / sizes))
        echoes = _covariances((frames * ((now < ECHO_BELOW * before) / sizes))[-first_time % 2 :: 2])
        self._echoes = self._echoes * np.float32(1 - len(frames) / ECHO_FRAMES) + echoes.sum(axis=1, keepdims=True)

    def towards(self, times: Integers, bearings: Floats, distances: Floats) -> Floats:
        """How much more of each patch comes from each bearing than of the echoes, (len(times), n_bearings, N_TILES).

        Args:
            times: Consecutive.
            bearings: (n_bearings, n_mics), delays in samples.
            distances: (n_mics, n_mics), in samples.
        """
        whitener = diffuse_whitener(distances, _RADIANS)
        inverse = whitener.mT @ whitener
        waves = np.exp(-1j * _RADIANS[:, None, None] * bearings)
        beams = waves @ inverse
        beams /= np.sqrt(1 + np.vecdot(waves, beams).real)[..., None]
        everything = inverse[:, None] / len(distances)
        tests = _flat(np.concatenate([beams[..., None] * beams[..., None, :].conj(), everything], axis=1)).mT

        def shares(covariances: Floats) -> Floats:
            powers = convolve1d(convolve1d(covariances @ tests, PATCH_TILES, axis=0), PATCH_FRAMES, axis=1)
            return np.asarray(powers[..., :-1] / (powers[..., -1:] + 1e-9))

        return (shares(self._onsets[:, times % self._onsets.shape[1]]) - shares(self._echoes)).transpose(1, 2, 0)


def log_odds(leanings: Floats, presence: Presence) -> Floats:
    """From leanings, which are 0 for a source that has no bearing, to log odds among the sources that are present.

    In overlap a bearing can be a reflection's or someone else's, so a tile counts only if it follows the shares.
    """
    weights = presence.shares.sum(axis=1)[:, None, None]

    def mean(values: Floats) -> Floats:
        return np.asarray(np.sum(values * weights, axis=0) / (weights.sum() + 1e-9))

    takes_part = (leanings != 0) & presence.present[..., None]
    usual = np.sum(leanings * takes_part, axis=1, keepdims=True) / np.maximum(takes_part.sum(axis=1, keepdims=True), 1)
    relative = (leanings - usual).astype(np.float32) * takes_part
    changes, shares = (relative - mean(relative)) * takes_part, presence.shares[..., None] / (weights + 1e-9)
    shares -= mean(shares)
    spread = np.sqrt(mean(changes**2)) + 1e-6
    trust = np.interp(mean(changes * shares) / (spread * np.sqrt(mean(shares**2)) + 1e-9), TRUSTED, (0, 1))
    slope = (trust * np.minimum(SLOPE, MOST_SPREAD / spread)).astype(np.float32)
    return np.asarray(np.clip((changes + STEADY_SAY * (relative - changes)) * slope, -10, 10))


def _covariances(phases: Complexes) -> Floats:
    by_tile = phases.reshape(*phases.shape[:2], N_TILES, WIDTH).transpose(2, 0, 1, 3)
    return _flat(by_tile @ by_tile.conj().mT)


def _flat(matrices: Complexes) -> Floats:
    """Hermitian matrices as real vectors with the same inner products."""
    return np.asarray(matrices.real + matrices.imag, np.float32).reshape(*matrices.shape[:-2], matrices.shape[-1] ** 2)
