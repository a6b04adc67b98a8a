"""The amplifier between the loopback and the air, modelled as a volume and a nonlinearity that distorts loud sounds.

Both are the same in every bin and microphone, so a single frame says much about them. That is why a change of volume
is followed within a few hops, where learning the path again would take a second.
"""

from dataclasses import dataclass

import numpy as np

from streamsep._kernels.loudspeaker import TINY, normal_equations
from streamsep._types import Complexes, Floats

N_TERMS = 4  # as ``subtract_echo`` gives them: the signal, and three kinds of distortion
DISTORTION_VARIANCE = 1e-2  # each distortion weight's prior variance: a tenth of the signal at its peaks
DISTORTION_DRIFT = 1e-6  # process noise per hop: the nonlinearity may change by a hundredth in three seconds
VOLUME_DRIFT = 1e-5  # process noise per hop: enough to offset what a change of the nonlinearity does to the level
JUMP = 30.0  # a larger change of volume is believed when its square is this many times its variance
# Limits on the volume's factor per hop, so that a chance match cannot blow up a faded path.
LEAST_JUMP, MOST_JUMP = 0.01, 10.0


@dataclass(frozen=True)
class Correction:
    """The result of updating the amplifier with one frame.

    Attributes:
        volumes: (n_played,), the factors by which the paths must be scaled.
        jump: The factor for the whole echo if the volume has jumped, or None if it has only drifted.
        shares: For each bin but the last, the share of the error's power that the new volume and distortion explain.
    """

    volumes: Floats
    jump: float | None
    shares: Floats


class Amplifier:
    """A Kalman filter for the weights of each loudspeaker's terms. The linear term's weight is moved into the path.

    Attributes:
        weights: (n_played, N_TERMS).
        peaks: (n_played,), the largest magnitudes played so far. The caller must keep them up to date.
    """

    def __init__(self, n_played: int) -> None:
        self.weights = np.zeros((n_played, N_TERMS), np.float32)
        self._is_distortion = np.arange(self.weights.size) % N_TERMS > 0
        self.peaks = np.full(n_played, TINY, np.float32)
        self._known_peaks = self.peaks.copy()
        self._covariance = np.zeros((self.weights.size, self.weights.size))
        self._identity = np.eye(self.weights.size)

    def learn(self, echoes: Complexes, error: Complexes, trust: Floats) -> Correction:
        """Update from one microphone: each term's echo (n_played * N_TERMS, N_BINS), the error, and 1 / noise power."""
        information, pull = np.empty_like(self._covariance), np.empty(len(echoes))
        normal_equations(echoes, error, trust, information, pull)
        own = information.diagonal() + TINY
        jumps = np.maximum(pull**2 / own - JUMP, 0) / own * ~self._is_distortion
        unknown = (1 - self._known_peaks / self.peaks).repeat(N_TERMS)  # the curve above the old peak is new
        self._known_peaks = self.peaks.copy()
        drifts = np.where(self._is_distortion, DISTORTION_DRIFT + DISTORTION_VARIANCE * unknown, VOLUME_DRIFT + jumps)

        prior = self._covariance + self._identity * drifts
        covariance = np.linalg.solve(self._identity + prior @ information, prior)
        self._covariance = covariance * self._is_distortion * self._is_distortion[:, None]
        step = covariance @ pull
        by_channel = step.reshape(self.weights.shape).astype(np.float32)
        self.weights[:, 1:] += by_channel[:, 1:]
        explained = np.square(np.abs(by_channel.ravel() @ echoes)[:-1]) * trust
        volumes = np.minimum(np.maximum(1 + by_channel[:, 0], LEAST_JUMP), MOST_JUMP)
        jump = float(np.average(volumes, weights=own[::N_TERMS])) if jumps.any() else None
        return Correction(volumes, jump, explained)
