"""Spatial whitening of steady noise, such as a fan's or a projector's, so that talkers stand out from it.

A machine reaches all microphones from one place, so its plain power fluctuates as much as a single microphone's does,
and its peaks pass for onsets. Power that is measured after whitening by the noise's own covariance fluctuates less, and
sound from anywhere else stands out in it. It is the usual test statistic for a signal in spatially coloured noise.
"""

import numpy as np

from streamsep._kernels import hermitian, tiles
from streamsep._signal.stft import RATE
from streamsep._types import Floats

LOADING = (
    0.3  # diagonal loading, relative to the mean diagonal: with less, a machine's own wavering would stand out too
)
ONLY_NOISE = 2.5  # a tile whose mean power is this many times its floor gets half weight in the noise covariance
MEMORY_S = 12.0  # the covariance's memory, counting only time in which the tile holds nothing but noise
RENEW_S = 0.5  # the time between two inversions of the covariance


class NoiseWhitener:
    """Learns the noise's covariance in each bin, from frames that are ``hop`` samples apart."""

    def __init__(self, n_tiles: int, n_mics: int, hop: int) -> None:
        self._n_mics, self._frames_per_s = n_mics, RATE / hop
        self._sums, self._n_frames = tiles.zeros(n_tiles, 1, n_mics**2), np.zeros((n_tiles, 1, 1, 1), np.float32)
        self._renew()

    def power(self, spectra: Floats) -> Floats:
        """Whitened power, (n_tiles, n_frames, WIDTH). It is scaled so that the noise itself keeps its plain power."""
        return hermitian.quadratic(self._inverse, spectra, np.arange(spectra.shape[1]))

    def learn(self, spectra: Floats, plain_power: Floats, over_floor: Floats) -> None:
        """Update the covariance from consecutive frames, their plain power, and their whitened power over its floor."""
        excess = np.minimum(over_floor.mean(axis=2, keepdims=True) / ONLY_NOISE, 100)
        weights = 1 / (1 + excess**6)
        # Each frame is brought to one level, so that a loud one that slips in is soon forgotten.
        scaled = np.broadcast_to(weights / plain_power.mean(axis=2, keepdims=True), plain_power.shape)
        kept = np.minimum(MEMORY_S * self._frames_per_s / (self._n_frames + 1), 1)
        self._sums *= kept
        self._sums += hermitian.scatter(spectra, tiles.copy(scaled)[:, :, None])
        self._n_frames = kept * self._n_frames + weights.sum(axis=1)[..., None, None]
        self._n_since_renewal += spectra.shape[1]
        if self._n_since_renewal >= RENEW_S * self._frames_per_s:
            self._renew()

    def _renew(self) -> None:
        covariance = hermitian.normalised(self._sums, 0)
        # A covariance from few frames is drawn towards the identity, which leaves the power as it is.
        tiles.diagonal(covariance)[:] += (2 * self._n_mics / (self._n_frames + 1)) ** 2
        covariance = hermitian.positive(covariance, 0)
        inverse = hermitian.invert(hermitian.positive(covariance, LOADING))[0]
        inverse /= tiles.per_matrix(self._n_mics * hermitian.mean_diagonal_of(inverse, covariance))
        self._inverse, self._n_since_renewal = inverse, 0
