"""Which microphone is nearest to each person: their own reference channel, for ``--reference nearest``.

Loudness alone would depend on the preamplifiers' gains, so the score also counts how dry the sound is. A far microphone
gets mostly reverberation, which trails the peak of its cross-correlation with a near one, whatever gain or delay either
of them has.
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from streamsep._kernels import tiles
from streamsep._kernels.matrix import TINY
from streamsep._types import Floats

SPEECH_TILES = slice(3, 64)  # 190 Hz to 4 kHz
N_LAGS = 1024  # lags of the cross-correlation, 0.25 ms each
PEAK_LAGS, ECHO_LAGS = 16, 300  # echoes count in full from 4 ms after the peak, and have faded by 75 ms
# The score per unit of dryness. A worn microphone is about 0.2 drier than the others, which then outweighs a gain that
# is 30 dB too low.
DRYNESS_DB = 150.0
MARGIN_DB = 10.0  # hysteresis for a change of microphone: more than the scores vary while someone stays seated
LEAST_FRAMES = 12  # needed to change microphone: with fewer, a class still holds much of whoever spoke before
TAKEN_DB = 15.0  # the penalty on other people's microphones, in a first choice made before LEAST_FRAMES


def nearness_db(covariance: Floats) -> Floats:
    """A score for each microphone, (n_mics,), from the tiled covariance of one class."""
    matrix = tiles.unpack(covariance[SPEECH_TILES])[0]
    powers = np.maximum(np.einsum("iif->if", matrix).real, TINY)
    levels = np.sqrt(powers)
    energies = np.abs(scipy.fft.ifft(matrix / levels[:, None] / levels, N_LAGS)) ** 2
    leads = (energies.argmax(axis=2)[..., None] - np.arange(N_LAGS) + N_LAGS // 2) % N_LAGS - N_LAGS // 2
    dryness = np.sum(energies * np.clip(leads / PEAK_LAGS, -1, 1), axis=2, where=np.abs(leads) < ECHO_LAGS)
    return np.asarray(10 * np.log10(powers).mean(axis=1) + DRYNESS_DB * dryness.mean(axis=1))


class ReferenceSelector:
    """Gives each person a microphone, and keeps them there while it works and no other is clearly nearer.

    Attributes:
        of: The microphone of each owner who has been heard.
    """

    def __init__(self) -> None:
        self.of: dict[int, int] = {}
        self._lost: dict[int, int] = {}  # each owner's failed microphone, which they get back if it recovers
        self._last_owners: Sequence[int] = ()

    def choose(
        self, owners: Sequence[int], covariances: Floats, n_frames: Floats, mics: tuple[int, ...]
    ) -> tuple[int, ...]:
        """A microphone for each class. Classes of one owner share it, and an owner never heard gets ``mics[0]``.

        Args:
            covariances: Tiled, of each class at ``mics``, for a frame in which it is present.
            n_frames: (n_classes,), the number of frames from which each covariance was estimated.
        """
        wanted = self.of | self._lost
        self._lost = {owner: mic for owner, mic in wanted.items() if mic not in mics}
        self.of = {owner: mic for owner, mic in (*self.of.items(), *wanted.items()) if mic in mics}
        weights = {owner: n_frames * np.equal(owners, owner) for owner in owners}
        known = [owner for owner, own in weights.items() if own.sum() > LEAST_FRAMES]
        # Someone who returns may have been handed a class that still describes its last owner.
        returned, self._last_owners = set(self.of) - set(self._last_owners), owners
        for owner in set(known) - returned:
            self._decide(owner, covariances, weights[owner], mics, MARGIN_DB * np.equal(mics, self.of.get(owner, -1)))
        is_taken = np.isin(mics, [self.of[owner] for owner in known])
        for owner, own in weights.items():
            if owner not in self.of and own.any():
                self._decide(owner, covariances, own, mics, -TAKEN_DB * is_taken)
        return tuple(self.of.get(owner, mics[0]) for owner in owners)

    def _decide(self, owner: int, covariances: Floats, weights: Floats, mics: tuple[int, ...], bias_db: Floats) -> None:
        pooled = np.sum(covariances * tiles.per_class(weights), axis=1, keepdims=True)
        self.of[owner] = mics[np.argmax(nearness_db(pooled) + bias_db)]
