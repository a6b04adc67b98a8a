"""Residual echo suppression: attenuating bins that may still hold echo, lest the analysis take it for a talker."""

from collections.abc import Sequence

import numpy as np

from streamsep._channels.intake import N_HOP
from streamsep._kernels.lanes import WIDTH
from streamsep._kernels.loudspeaker import TINY
from streamsep._kernels.short_fft import Transformer
from streamsep._loudspeaker.frames import N_BINS, N_TILES, WINDOW, powers_of
from streamsep._types import Complexes, Floats

CAUTION = 6.0  # overestimates the residual echo, since the Kalman filter is overconfident while it converges
RECENT_HOPS = 12  # covers the longest lag, and the loud part of the reverberation
NOVELTY_CAUTION = 1.2  # overestimates the novelty, so that the first half second played in a band is removed wholly
SMOOTHING = 0.25  # the weight of a new frame in the smoothed power, whose minimum is the noise floor
FLOOR_GROWTH = 1.02  # per hop: 3 dB a second
YOUNG_HOPS = 20  # for this many hops the floor may be the echo itself, so phases are randomised to remove its direction
IDLE_HOPS = 4  # while nothing plays, the floor is measured only once in this many hops
_SQUARED_WINDOW = WINDOW**2
_NEIGHBOURS = np.full(5, 0.2, np.float32)  # smooths over frequency, since a single bin's power dips too far by chance


class Novelty:
    """Measures which share of all the energy ever played in each band was played in the last RECENT_HOPS.

    The first sound's echo cannot be predicted yet, and detecting it takes as long as giving a new speaker an id.
    """

    def __init__(self) -> None:
        self._recent = np.zeros((RECENT_HOPS, N_TILES))
        self._total = np.full(N_TILES, TINY)
        self._n_done = 0

    def shares(self, played: Complexes) -> Floats:
        """Take the next frame (n_played, N_BINS), and give a share for each bin but the last."""
        power = powers_of(played)[:-1].reshape(N_TILES, WIDTH).sum(axis=1)
        self._recent[self._n_done % RECENT_HOPS] = power
        self._total += power
        self._n_done += 1
        return np.asarray(self._recent.sum(axis=0) / self._total, np.float32).repeat(WIDTH)


def cuts_for(expected: Floats, novel: Floats) -> Floats:
    """Each bin's cut (1 - gain), from its echo share and its novelty. Squaring leaves small shares almost uncut."""
    cuts = np.square(CAUTION * expected) + np.square(NOVELTY_CAUTION * novel)
    return np.concatenate((cuts, cuts[-1:]))


class Suppressor:
    """One gain for all microphones, so that every bin keeps its spatial pattern.

    Bins are turned down to the room's noise and no further. The analysis listens to whatever rises above the floor,
    however faint, and holes would lower that floor.
    """

    def __init__(self, n_mics: int, transformer: Transformer) -> None:
        self._transformer = transformer
        self._overlap = np.zeros((n_mics, N_HOP), np.float32)
        self._power = np.zeros(N_BINS, np.float32)
        self._floor = np.zeros(N_BINS, np.float32)
        self._n_heard = self._n_idle = 0
        self._rng = np.random.default_rng(0)

    def process(self, frame: Floats, mics: Sequence[int], cuts: Floats | None) -> Floats:
        """Suppress the echo in the next frame (n_mics, N_FRAME), and return its first hop.

        ``mics`` are the healthy microphones. ``cuts`` is (N_BINS,), from ``cuts_for``, or None for no suppression.
        """
        spectra, power = self._measure(frame, mics, 1)
        if cuts is None:
            return self._overlapped(frame * _SQUARED_WINDOW)
        least = np.sqrt(self._floor / (np.maximum(power, self._floor) + TINY))
        if self._n_heard < YOUNG_HOPS:
            spectra *= np.exp(2j * np.pi * self._rng.random(spectra.shape) * (cuts >= 1))
        spectra *= np.maximum(1 - cuts, least)
        return self._overlapped(self._transformer.samples(spectra) * WINDOW)

    def pass_on(self, frame: Floats, mics: Sequence[int]) -> Floats:
        """As ``process`` without cuts, at less cost, for when nothing has been played for a while."""
        self._n_idle = (self._n_idle + 1) % IDLE_HOPS
        if self._n_heard < YOUNG_HOPS or not self._n_idle:
            self._measure(frame, mics, IDLE_HOPS if self._n_heard >= YOUNG_HOPS else 1)
        return self._overlapped(frame * _SQUARED_WINDOW)

    def _overlapped(self, frame: Floats) -> Floats:
        hop, self._overlap = self._overlap + frame[:, :N_HOP], frame[:, N_HOP:]
        return hop

    def _measure(self, frame: Floats, mics: Sequence[int], n_hops: int) -> tuple[Complexes, Floats]:
        """Return the frame's spectra and power, and update the noise floor as if the frame had lasted ``n_hops``."""
        spectra = self._transformer.spectra(frame, WINDOW)
        power = powers_of(spectra if len(mics) == len(frame) else spectra[list(mics)])
        if power.any():  # a mute says nothing about the room
            self._n_heard += 1
            self._power += max(SMOOTHING, 1 / self._n_heard) * (np.correlate(power, _NEIGHBOURS, "same") - self._power)
            self._floor = np.minimum(self._floor * FLOOR_GROWTH**n_hops if self._n_heard > 1 else np.inf, self._power)
        return spectra, power
