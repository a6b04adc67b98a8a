"""Estimates the power of wind, and of any other rumble that is incoherent between the microphones.

Gusts swell too fast for minimum statistics, but their spectrum keeps its shape. Below 60 Hz there is no speech, and
any sound in the air is the same at all microphones, so what differs between them there measures the gust. Divided by
that measure, wind is a steady noise, and its spectrum is found in the pauses of speech like any other's.
"""

import numpy as np

from streamsep._acoustics.noise import STEADINESS_FRAMES, Minimum
from streamsep._kernels.matrix import SILENCE
from streamsep._types import Floats

N_WINDY_TILES = 32  # up to 2 kHz
GUST_BINS = slice(4, None)  # the bins of the first tile that measure gusts: lower ones hold each converter's DC offset
MISMATCH = 0.2  # the share of an acoustic rumble's power that may differ between capsules of unequal gain
WINDY_SHARES = (0.01, 0.04)  # ``belief`` goes from 0 to 1 as the excess over MISMATCH spans these shares of all power
# The wind's level over its tracked minimum. It is far above the mean, since each capsule also has gusts of its own, and
# a talker's class would learn whatever is left unexplained.
OVER_FLOOR = 15.0


class Wind:
    """Attributes:
    belief: The confidence that there is wind, from 0 to 1.
    """

    def __init__(self) -> None:
        self._minimum, self._n_frames, self.belief = Minimum(), 0, 0.0
        self._usual: Floats = np.zeros(2)  # running means of what differs beyond the mismatch, and of all power

    def follow(self, spectra: Floats, power: Floats) -> Floats:
        """The wind's mean power in consecutive frames, (n_tiles, n_frames, WIDTH). Without wind, n_tiles is 0."""
        lowest = spectra[0, ..., GUST_BINS]
        gusts = lowest.var(axis=1).sum(axis=(1, 2)) + SILENCE
        n_before, self._n_frames = self._n_frames, self._n_frames + len(gusts)
        latest = np.array([gusts.sum() - MISMATCH * power[0, :, GUST_BINS].sum(), power.sum()]) / len(gusts)
        self._usual = self._usual + (latest - self._usual) * min(len(gusts) / min(self._n_frames, STEADINESS_FRAMES), 1)
        self.belief = float(np.interp(self._usual[0] / (self._usual[1] + SILENCE), WINDY_SHARES, (0, 1)))
        if not self.belief:
            self._minimum = Minimum()
            return power[:0]
        shapes = self._minimum.follow(power[:N_WINDY_TILES].transpose(1, 0, 2) / gusts[:, None, None], n_before)[1]
        return np.asarray(shapes.transpose(1, 0, 2) * (gusts[:, None] * (self.belief * OVER_FLOOR)))
