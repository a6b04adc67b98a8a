"""Where EM starts: each source's part of each band of a frame, and from those a first SCM.

SCM stands for spatial covariance matrix.
"""

import numpy as np

from streamsep._acoustics.activity_mask import ActivityMask
from streamsep._acoustics.classes import SCM_LOADING
from streamsep._acoustics.frames import N_TILES
from streamsep._acoustics.noise import whitened_power
from streamsep._kernels import hermitian, tiles
from streamsep._types import Floats, Integers

LEAST_SHARE = 0.05  # for a source that is present: its onsets may be hidden, while its direction shows
ELSEWHERE = 1.5  # times its power: a bin that looks no louder through the noise's SCM comes from the noise's place
SEED_POWER = 3  # on the parts: only frames that a speaker dominates start their SCM

_NEAR_BINS = tiles.smoother(1, is_flat=True)
_SUBBAND_OF_TILE = np.arange(N_TILES) // 2 - 1  # the first subband starts at 125 Hz


def parts_of(activity: ActivityMask, now: int, times: Integers) -> Floats:
    """(N_TILES, len(times), n_sources), for some of the frames of ``activity``, which are the last before ``now``."""
    rows = times - now + len(activity.present)
    odds = ((activity.shares + LEAST_SHARE) * activity.present)[None, rows]
    if activity.log_odds is not None:
        odds = odds * np.exp(activity.log_odds[rows]).transpose(2, 0, 1)
    parts = odds / (odds.sum(axis=2, keepdims=True) + 1e-20)
    return np.asarray(parts.take(_SUBBAND_OF_TILE, axis=0, mode="clip"))


def seeds_of(
    spectra: Floats, slots: Integers, parts: Floats, frame_weights: Floats, noise: Floats, inverse: Floats
) -> Floats:
    """Each source's first SCM, times its weight.

    Frames count by their direction alone, as seen from the bin's usual sound, so that no voice drowns another.

    Args:
        parts: (n_tiles, len(slots), n_sources).
        frame_weights: (len(slots), n_sources).
        noise: Its variance, (n_tiles, len(slots), WIDTH).
        inverse: Of the noise's SCM.
    """
    power, seen = hermitian.power(spectra, slots), whitened_power(inverse, spectra, slots)
    usual = hermitian.normalised(hermitian.scatter(spectra, 1 / power[:, :, None], slots), SCM_LOADING)
    is_speech = seen / (seen + 2 * noise) / (1 + np.square(ELSEWHERE * power / seen))
    is_own = parts**SEED_POWER * frame_weights
    weights = is_speech / hermitian.quadratic(hermitian.invert(usual)[0], spectra, slots)
    seeds = hermitian.normalised(hermitian.scatter(spectra, is_own[..., None] * weights[:, :, None], slots), 0)
    return np.asarray(seeds @ _NEAR_BINS * tiles.per_matrix(is_own.mT @ is_speech))
