"""Initialising EM: each source's share of each band of a frame, and from those shares a first SCM.

SCM stands for spatial covariance matrix.
"""

import numpy as np

from streamsep._acoustics.activity_mask import ActivityMask
from streamsep._acoustics.classes import SCM_LOADING
from streamsep._acoustics.frames import N_TILES
from streamsep._acoustics.noise import whitened_power
from streamsep._kernels import hermitian, tiles
from streamsep._types import Floats, Integers

LEAST_SHARE = 0.05  # added to a present source's share: its onsets may be masked while its direction still shows
# A bin counts as speech once whitening by the noise's SCM raises its power by more than this factor. Otherwise it comes
# from the noise's position.
ELSEWHERE = 1.5
SEED_POWER = 3  # the exponent on the shares, so that only frames that a speaker dominates initialise their SCM

_NEAR_BINS = tiles.smoother(1, is_flat=True)


def parts_of(activity: ActivityMask, log_odds: Floats | None) -> Floats:
    """Each source's share of each tile, (N_TILES, n_frames, n_sources), given any ``direct_path.band_log_odds``."""
    odds = ((activity.shares + LEAST_SHARE) * activity.present)[None]
    if log_odds is not None:
        odds = odds * np.exp(log_odds).transpose(2, 0, 1)
    return np.broadcast_to(odds / (odds.sum(axis=2, keepdims=True) + 1e-20), (N_TILES, *odds.shape[1:]))


def seeds_of(
    spectra: Floats, slots: Integers, parts: Floats, frame_weights: Floats, noise: Floats, inverse: Floats
) -> Floats:
    """Each source's first SCM, times its weight.

    Each frame is normalised by its power after whitening by the bin's average covariance. Only its direction then
    counts, so that a loud voice does not drown a quiet one.

    Args:
        parts: (n_tiles, len(slots), n_sources).
        frame_weights: (len(slots), n_sources).
        noise: The noise's variance, (n_tiles, len(slots), WIDTH).
        inverse: The inverse of the noise's SCM.
    """
    power, seen = hermitian.power(spectra, slots), whitened_power(inverse, spectra, slots)
    usual = hermitian.normalised(hermitian.scatter(spectra, 1 / power[:, :, None], slots), SCM_LOADING)
    is_speech = seen / (seen + 2 * noise) / (1 + np.square(ELSEWHERE * power / seen))
    is_own = parts**SEED_POWER * frame_weights
    weights = is_speech / hermitian.quadratic(hermitian.invert(usual)[0], spectra, slots)
    seeds = hermitian.normalised(hermitian.scatter(spectra, is_own[..., None] * weights[:, :, None], slots), 0)
    return np.asarray(seeds @ _NEAR_BINS * tiles.per_matrix(is_own.mT @ is_speech))
