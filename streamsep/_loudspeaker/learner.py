"""Adapting the echo path from the residual, with a partitioned-block frequency-domain Kalman filter.

A Kalman filter in each bin and partition needs no double-talk detector: a bin in which somebody talks has a large
error, and so takes a small step. All microphones share the Kalman gains, which keeps it cheap.

The filter starts certain that there is no echo. Its state variance is raised wherever the error correlates with the
loopback beyond chance, at some lag. That finds the lag and the level at first, finds them again when anything changes,
and learns nothing from a loopback that only hisses.
"""

import numpy as np

from streamsep._kernels import tiles
from streamsep._kernels.lanes import WIDTH
from streamsep._kernels.loudspeaker import TINY, add_process_noise, gather_evidence, kalman_step
from streamsep._loudspeaker.frames import N_BINS, N_PARTITIONS, N_TILES, powers_of
from streamsep._types import Complexes, Floats

EVIDENCE_KEEP = 0.88  # the correlations' forgetting factor per hop, for a memory of a quarter of a second
CHANCE = 1.5  # a band's squared correlation averages 1 when no echo is left, and seldom passes this
# A lag has echo if the excess over CHANCE, summed over bands, passes this. Ten minutes of hiss reach half of it.
CONVINCING = 1.0
# The share of the measured misalignment that is added to the variance per hop, as the measurement lags and understates
# it.
UNCERTAINTY = 1.0
# The share of a lag's added variance that also goes to the next, halving for each after, as rooms reverberate.
TAIL = 0.05
DRIFT = 3e-6  # process noise per hop, relative to the path's power: a room changes by -40 dB a second as people stir
NOISE_KEEP = 0.5  # the noise estimate's fastest decay per hop: a room falls silent no faster, so a deeper dip is chance
LEAST_NOISE = 1e-15  # below any converter's noise, and its reciprocal still fits float32 with room to spare
_BANDS = (np.maximum(2 - np.abs(np.subtract.outer(*[np.arange(N_TILES)] * 2)), 0) / 4).astype(np.float32)
_BANDS /= _BANDS.sum(axis=0)  # each tile with its neighbours: about 500 Hz


class Learner:
    """Turns each frame's errors into an update of the echo path. Call ``hear``, ``weigh``, and then ``step``.

    Attributes:
        expected: (N_TILES, WIDTH), the expected power of the residual echo in the last errors.
    """

    def __init__(self, n_mics: int, n_played: int) -> None:
        n_lags = n_played * N_PARTITIONS
        self.expected = tiles.zeros(N_TILES)
        self._noise = tiles.zeros(N_TILES)
        self._played = np.zeros((n_played, N_PARTITIONS, N_BINS), np.complex64)
        self._variances = tiles.zeros(n_lags, N_TILES)
        self._sums = tiles.zeros(n_lags, N_TILES, n_mics, 2)
        self._totals = tiles.zeros(n_lags, N_TILES, 2)
        self._gains, self._square = np.zeros_like(self._played), tiles.zeros(WIDTH)
        after = np.subtract.outer(*[np.arange(N_PARTITIONS)] * 2)
        spill = np.where(after > 0, TAIL * 0.5 ** (after - 1.0), after == 0)
        self._spill = np.kron(np.eye(n_played), UNCERTAINTY * spill).astype(np.float32)

    def hear(self, played: Complexes) -> None:
        """Take the next frame that was played, (n_played, N_BINS)."""
        self._played[:, 1:] = self._played[:, :-1]
        self._played[:, 0] = played

    def weigh(self, errors: Complexes, n_healthy: int) -> Floats:
        """Update the noise power from errors as ``step`` takes them. Returns 1 / noise in all bins but the last."""
        power = powers_of(errors)[:-1] / n_healthy
        self._noise[:] = np.maximum(power.reshape(N_TILES, -1), NOISE_KEEP * self._noise) + LEAST_NOISE
        return 1 / self._noise.ravel()

    def step(self, errors: Complexes, n_healthy: int, volumes: Floats, path: Floats) -> Complexes:
        """Return the Kalman gains (n_played, N_PARTITIONS, N_BINS) for ``Path.change``, valid until the next call.

        Args:
            errors: (n_mics, N_BINS). Zero at unhealthy microphones, so that their paths stay as they are.
            volumes: (n_played,), by which the paths are about to be scaled.
            path: The spectra of the echo path to any one microphone.
        """
        lags = self._played.reshape(-1, N_BINS)
        uncertainties = self._spill @ (self._misfit(lags, errors) / n_healthy)
        add_process_noise(volumes, path, DRIFT, uncertainties, self._square, self._variances)
        share = 1 / len(self._played)  # loudspeakers often play alike, and a frame then shows only their paths' sum
        kalman_step(lags, self._noise, share, self._variances, self.expected, self._gains.reshape(lags.shape))
        return self._gains

    def forget_sound(self) -> None:
        self._played[:] = 0

    def _misfit(self, lags: Complexes, errors: Complexes) -> Floats:
        """(n_lags, N_TILES): the estimated power of the paths' misalignment, summed over the microphones."""
        evidence = np.empty((2, len(lags), N_TILES), np.float32)
        gather_evidence(lags, errors, 1 / self._noise, EVIDENCE_KEEP, self._sums, self._totals, evidence)
        found, unit = evidence @ _BANDS
        is_convincing = np.maximum(found - CHANCE, 0).sum(axis=1, keepdims=True) > CONVINCING
        misfit: Floats = is_convincing * np.maximum(found - 1, 0) / (unit + TINY)
        return misfit
