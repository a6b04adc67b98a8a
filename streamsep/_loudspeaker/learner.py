"""Learning the path from what is left of the echo.

A Kalman filter in each bin and partition needs no detector of double talk: a bin in which somebody talks has a large
error, and so takes a small step. All microphones share its gains, which keeps it cheap.

It starts certain that there is no echo. Uncertainty comes from evidence: a correlation between the error and what was
played, beyond chance, at some lag. That finds the lag and the level at first, finds them again when anything changes,
and learns nothing from a loopback that only hisses.
"""

import numpy as np

from streamsep._kernels import tiles
from streamsep._kernels.lanes import WIDTH
from streamsep._kernels.loudspeaker import TINY, add_process_noise, gather_evidence, kalman_step
from streamsep._loudspeaker.frames import N_BINS, N_PARTITIONS, N_TILES, powers_of
from streamsep._types import Complexes, Floats

EVIDENCE_KEEP = 0.88  # per hop: a quarter of a second
CHANCE = 1.5  # a band's squared correlation averages 1 when no echo is left, and seldom passes this
CONVINCING = 1.0  # the excess over that, summed over a lag's bands. Ten minutes of hiss reach half of it
UNCERTAINTY = 1.0  # of the misfit that the evidence shows, added per hop, since the evidence lags and understates it
TAIL = 0.05  # of a lag's uncertainty goes to the next, and half as much to each one after: a room rings on
DRIFT = 3e-6  # of the path's power, per hop: a room changes by -40 dB a second as people stir
NOISE_KEEP = 0.5  # per hop: a room does not fall silent faster, so a sudden dip of the error is luck
LEAST_NOISE = 1e-15  # below any converter's, and one over it leaves float32 room to spare
_BANDS = (np.maximum(2 - np.abs(np.subtract.outer(*[np.arange(N_TILES)] * 2)), 0) / 4).astype(np.float32)
_BANDS /= _BANDS.sum(axis=0)  # each tile with its neighbours: about 500 Hz


class Learner:
    """Turns each frame's errors into a step of the path. Call ``hear``, ``weigh``, and then ``step``.

    Attributes:
        expected: (N_TILES, WIDTH), the power of echo that the last errors were expected to hold.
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
        """Take errors as ``step`` does, and give how far each bin but the last can be trusted: one over its noise."""
        power = powers_of(errors)[:-1] / n_healthy
        self._noise[:] = np.maximum(power.reshape(N_TILES, -1), NOISE_KEEP * self._noise) + LEAST_NOISE
        return 1 / self._noise.ravel()

    def step(self, errors: Complexes, n_healthy: int, volumes: Floats, path: Floats) -> Complexes:
        """Gives the gains (n_played, N_PARTITIONS, N_BINS), as ``Path.change`` takes them, until the next call.

        Args:
            errors: (n_mics, N_BINS). Zero at the microphones that are not healthy, whose paths so stay as they are.
            volumes: (n_played,), by which the paths are about to be scaled.
            path: The spectra of that to any one microphone.
        """
        lags = self._played.reshape(-1, N_BINS)
        uncertainties = self._spill @ (self._misfit(lags, errors) / n_healthy)
        add_process_noise(volumes, path, DRIFT, uncertainties, self._square, self._variances)
        share = 1 / len(self._played)  # channels are often alike, and a frame then tells only of their paths' sum
        kalman_step(lags, self._noise, share, self._variances, self.expected, self._gains.reshape(lags.shape))
        return self._gains

    def forget_sound(self) -> None:
        self._played[:] = 0

    def _misfit(self, lags: Complexes, errors: Complexes) -> Floats:
        """(n_lags, N_TILES): the power by which the paths seem to be wrong, summed over the microphones."""
        evidence = np.empty((2, len(lags), N_TILES), np.float32)
        gather_evidence(lags, errors, 1 / self._noise, EVIDENCE_KEEP, self._sums, self._totals, evidence)
        found, unit = evidence @ _BANDS
        is_convincing = np.maximum(found - CHANCE, 0).sum(axis=1, keepdims=True) > CONVINCING
        misfit: Floats = is_convincing * np.maximum(found - 1, 0) / (unit + TINY)
        return misfit
