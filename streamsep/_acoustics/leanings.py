"""How far each patch of time and frequency leans towards a bearing.

A frame's shares say who talks, but not in which bands. In overlap, EM that starts from them alone gives one talker
another's hisses or lowest notes, and keeps to that. The direct sound is only part of any bin, but in a patch it shows.
"""

import numpy as np
from scipy.ndimage import convolve1d

from streamsep._acoustics.frames import N_TILES
from streamsep._acoustics.presence import Presence
from streamsep._kernels import hermitian, tiles
from streamsep._kernels.phases import phase_covariances
from streamsep._sources.spacing import diffuse_whitener
from streamsep._types import Floats, Integers

PATCH_FRAMES, PATCH_TILES = (1.0, 1.0, 1.0), (0.5, 1.0, 0.5)  # 0.2 s by 125 Hz
LAG_FRAMES = 2  # a bin's power is compared with that so long before: nearer frames hold mostly the same sound
ECHO_BELOW, ECHO_FRAMES = 0.25, 500.0  # of that power, for a bin to be an echo; and their memory
SLOPE, MOST_SPREAD = 4.5, 1.5  # from a share of the power to log odds, and how widely those may then vary
TRUSTED = (0.0, 0.2)  # a tile's correlation with the frames' shares: from no say to a full one
STEADY_SAY = 0.5  # a leaning that never changes may be a talker's pitch, but also one of the room's modes

_RADIANS = np.pi * (np.arange(N_TILES) + 0.5) / N_TILES  # per sample, in the middle of each tile


class Leanings:
    """A ring of each tile's covariance of phases, from the bins that have just got louder."""

    def __init__(self, n_mics: int, n_slots: int) -> None:
        self._onsets = np.zeros((N_TILES, n_slots, n_mics**2), np.float32)
        self._echoes = np.zeros((N_TILES, 1, n_mics**2), np.float32)
        self._powers = tiles.zeros(N_TILES, LAG_FRAMES)
        self._distances: Floats = np.zeros(0)
        self._inverse: Floats = np.zeros(0)  # of a diffuse field's coherence at those distances

    def push(self, times: Integers, spectra: Floats, rows: Integers) -> None:
        """Take consecutive frames in place of the oldest. Of their tiled spectra, only some rows are used."""
        self._echoes *= 1 - len(times) / ECHO_FRAMES
        phase_covariances(spectra, rows, ECHO_BELOW, self._powers, times, self._onsets, self._echoes)

    def towards(self, times: Integers, bearings: Floats, distances: Floats) -> Floats:
        """How much more of each patch comes from each bearing than of the echoes, (len(times), n_bearings, N_TILES).

        Args:
            times: In order, and consecutive but for pauses.
            bearings: (n_bearings, n_mics), delays in samples.
            distances: (n_mics, n_mics), in samples.
        """
        tests = self._tests(bearings, distances)

        def shares(covariances: Floats) -> Floats:
            powers = np.ascontiguousarray((covariances @ tests).transpose(1, 2, 0))
            powers = convolve1d(convolve1d(powers, PATCH_TILES, axis=2), PATCH_FRAMES, axis=0)
            return np.asarray(powers[:, :-1] / (powers[:, -1:] + 1e-9))

        return shares(self._onsets.take(times % self._onsets.shape[1], axis=1)) - shares(self._echoes)

    def _tests(self, bearings: Floats, distances: Floats) -> Floats:
        """(N_TILES, n_mics**2, n_bearings + 1): from a covariance to the power from each bearing, and in all."""
        if not np.array_equal(distances, self._distances):
            whitener = diffuse_whitener(distances, _RADIANS)
            self._distances, self._inverse = distances.copy(), (whitener.mT @ whitener).astype(np.float32)
        waves = np.exp(-1j * _RADIANS[:, None, None] * bearings).astype(np.complex64)
        beams = waves @ self._inverse
        beams /= np.sqrt(1 + np.vecdot(waves, beams).real)[..., None]
        everything = self._inverse[:, None] / len(distances)
        tests = np.concatenate([beams[..., None] * beams[..., None, :].conj(), everything], axis=1)
        packed = np.where(np.tri(len(distances), dtype=bool), tests.real, -tests.imag)
        return np.asarray(hermitian.counts_in_traces(len(distances)) * packed.reshape(*tests.shape[:2], -1).mT)


def log_odds(leanings: Floats, presence: Presence) -> Floats:
    """From leanings, which are 0 for a source that has no bearing, to log odds among the sources that are present.

    In overlap a bearing can be a reflection's or someone else's, so a tile counts only if it follows the shares.
    """
    totals = presence.shares.sum(axis=1) + 1e-9
    weights = totals / totals.sum()

    def mean(values: Floats) -> Floats:
        return np.asarray(np.tensordot(weights, values, 1))

    takes_part = (leanings != 0) * presence.present[..., None].astype(np.float32)
    usual = np.einsum("fst,fst->ft", leanings, takes_part) / np.maximum(takes_part.sum(axis=1), 1)
    relative = (leanings - usual[:, None]) * takes_part
    changes, shares = (relative - mean(relative)) * takes_part, (presence.shares / totals[:, None])[..., None]
    shares -= mean(shares)
    spread = np.sqrt(mean(changes**2)) + 1e-6
    trust = np.interp(mean(changes * shares) / (spread * np.sqrt(mean(shares**2)) + 1e-9), TRUSTED, (0, 1))
    slope = (trust * np.minimum(SLOPE, MOST_SPREAD / spread)).astype(np.float32)
    return np.asarray(np.clip((changes + STEADY_SAY * (relative - changes)) * slope, -10, 10))
