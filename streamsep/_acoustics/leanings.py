"""How far each patch of time and frequency leans towards a bearing.

A frame's shares say who talks, but not in which bands. In overlap, EM that starts from them alone gives one talker
another's hisses or lowest notes, and keeps to that. The direct sound is only part of any bin, but over a patch it shows.
"""

import numpy as np
from scipy.ndimage import convolve1d

from streamsep._acoustics.frames import N_FFT, N_TILES
from streamsep._kernels.lanes import WIDTH
from streamsep._sources.direct import diffuse_whitener
from streamsep._types import Complexes, Floats, Integers

PATCH_FRAMES, PATCH_TILES = (1.0, 1.0, 1.0), (0.5, 1.0, 0.5)  # 0.2 s by 125 Hz
SLOPE = 4.5  # log odds, for a patch with twice the power from a bearing that diffuse sound has

_RADIANS = 2 * np.pi / N_FFT * WIDTH * (np.arange(N_TILES) + 0.5)  # per sample, in the middle of each tile


class Leanings:
    """A ring of each tile's covariance of phases, from the bins that have just got louder."""

    def __init__(self, n_mics: int, n_slots: int) -> None:
        self._covariances = np.zeros((N_TILES, n_slots, n_mics**2), np.float32)
        self._powers = np.zeros((2, N_TILES * WIDTH), np.float32)  # of the last two frames

    def push(self, first_time: int, frames: Complexes) -> None:
        """Take consecutive frames (n_frames, n_mics, n_bins) in place of the oldest."""
        frames = frames[..., : N_TILES * WIDTH]
        sizes = np.abs(frames) + 1e-9
        powers = np.concatenate([self._powers, np.mean(sizes**2, axis=1)])
        self._powers = powers[-2:]
        phases = frames * ((powers[2:] / (powers[2:] + powers[:-2]))[:, None] / sizes)
        by_tile = phases.reshape(*frames.shape[:2], N_TILES, WIDTH).transpose(2, 0, 1, 3)
        slots = (first_time + np.arange(len(frames))) % self._covariances.shape[1]
        self._covariances[:, slots] = _flat(by_tile @ by_tile.conj().mT)

    def towards(self, times: Integers, bearings: Floats, distances: Floats) -> Floats:
        """Log odds against diffuse sound, (len(times), n_bearings, N_TILES), for consecutive frames.

        Args:
            bearings: (n_bearings, n_mics), delays in samples.
            distances: (n_mics, n_mics), in samples.
        """
        whitener = diffuse_whitener(distances, _RADIANS)
        inverse = whitener.mT @ whitener
        waves = np.exp(-1j * _RADIANS[:, None, None] * bearings)
        beams = waves @ inverse
        gains = 1 + np.vecdot(waves, beams).real
        tests = beams[..., None] * beams[..., None, :].conj() / gains[..., None, None]
        tests = np.concatenate([tests, inverse[:, None] / len(distances)], axis=1)
        powers = self._covariances[:, times % self._covariances.shape[1]] @ _flat(tests).mT
        powers = convolve1d(convolve1d(powers, PATCH_TILES, axis=0), PATCH_FRAMES, axis=1)
        surplus = powers[..., :-1] / (powers[..., -1:] + 1e-9) - (1 - 1 / gains)[:, None]
        return np.asarray(SLOPE * surplus.transpose(1, 2, 0), np.float32)


def _flat(matrices: Complexes) -> Floats:
    """Hermitian matrices as real vectors with the same inner products."""
    return np.asarray(matrices.real + matrices.imag, np.float32).reshape(*matrices.shape[:-2], -1)
