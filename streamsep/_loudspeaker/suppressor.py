"""Turning down the bins in which echo is probably left, so that the analysis does not take it for a talker."""

import numpy as np
from scipy import fft

from streamsep._channels.intake import N_HOP
from streamsep._kernels.lanes import WIDTH
from streamsep._kernels.loudspeaker import TINY
from streamsep._loudspeaker.frames import N_BINS, N_TILES, WINDOW, powers_of
from streamsep._types import Complexes, Floats

CAUTION = 6.0  # times the expected echo: while the path is being learned, the Kalman filter is too sure of itself
RECENT_HOPS = 12  # the longest lag, and the loud part of a room's echo
NOVELTY_CAUTION = 1.2  # so that the first half second in a band is taken out wholly
SMOOTHING = 0.25  # the weight of a new frame in the power whose least value is the floor
FLOOR_GROWTH = 1.02  # per hop: 3 dB a second
YOUNG_HOPS = 20  # until then the floor may be the echo itself, which at that level would keep its direction
_NEIGHBOURS = np.full(5, 0.2, np.float32)  # a bin's own power dips too far by chance


class Novelty:
    """How much of all that was ever played in a band was played just now.

    The first sound has an echo that nothing predicts, and evidence of it takes as long as a newcomer's id does.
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
        return np.repeat(self._recent.sum(axis=0) / self._total, WIDTH)


def cuts_for(expected: Floats, novel: Floats) -> Floats:
    """How much to take from each bin, given the echo's expected share of it. Squares leave small shares alone."""
    cuts = np.square(CAUTION * expected) + np.square(NOVELTY_CAUTION * novel)
    return np.append(cuts, cuts[-1])


class Suppressor:
    """One gain for all microphones, so that every bin keeps its spatial pattern.

    Bins are turned down to the room's noise and no further. The analysis listens to whatever rises above the floor,
    however faint, and holes would lower that floor.
    """

    def __init__(self, n_mics: int) -> None:
        self._overlap = np.zeros((n_mics, N_HOP), np.float32)
        self._power = np.zeros(N_BINS, np.float32)
        self._floor = np.zeros(N_BINS, np.float32)
        self._n_heard = 0
        self._rng = np.random.default_rng(0)

    def process(self, frame: Floats, mics: list[int], cuts: Floats | None) -> Floats:
        """Take the next (n_mics, N_FRAME), the healthy ones, and any cuts (N_BINS,). Gives the frame's first hop."""
        frame = frame * WINDOW
        spectra = fft.rfft(frame)
        power = powers_of(spectra[mics])
        if power.any():  # a mute says nothing about the room
            self._follow_floor(power)
        if cuts is not None:
            least = np.sqrt(self._floor / (np.maximum(power, self._floor) + TINY))
            if self._n_heard < YOUNG_HOPS:
                spectra *= np.exp(2j * np.pi * self._rng.random(spectra.shape) * (cuts >= 1))
            frame = fft.irfft(spectra * np.maximum(1 - cuts, least, dtype=np.float32))
        frame *= WINDOW
        hop, self._overlap = self._overlap + frame[:, :N_HOP], frame[:, N_HOP:]
        return hop

    def _follow_floor(self, power: Floats) -> None:
        self._n_heard += 1
        power = np.convolve(power, _NEIGHBOURS, "same")
        self._power += max(SMOOTHING, 1 / self._n_heard) * (power - self._power)
        self._floor = np.minimum(self._floor * FLOOR_GROWTH if self._n_heard > 1 else np.inf, self._power)
