"""Which audio holds only the room's steady noise, by one microphone and at a twentieth of the cost of following it."""

import numpy as np

from streamsep._kernels.lanes import WIDTH
from streamsep._kernels.matrix import SILENCE
from streamsep._signal import stft
from streamsep._sources.echoes import FIRST_TILE, N_TILES
from streamsep._types import Floats

LOUD, N_LOUD = 8.0, 5  # times a bin's mean power, in so many bins of a frame: an onset takes about twice as much
ECHO_FRAMES = 16  # after the last onset, when the noise is alone again
MEMORY_FRAMES = 32  # of the mean power. It is known after so many
LOOK_FRAMES = 32  # hushed audio is followed all the same after so many, to keep the noise floors true

_BINS = slice(FIRST_TILE * WIDTH, (FIRST_TILE + N_TILES) * WIDTH)


class Hush:
    def __init__(self) -> None:
        self._mean: Floats = np.zeros(N_TILES * WIDTH, np.float32)
        self._n_learned = self._n_passed = 0

    def holds(self, audio: Floats, hop: int, n_since_onset: int) -> bool:
        """Whether the next frames, of (n_mics, n_samples), need not be followed."""
        if n_since_onset < ECHO_FRAMES:
            return False
        power = np.square(np.abs(stft.frames_of(audio[:1], stft.N_FFT, hop)[:, 0, _BINS]))
        is_steady = (power > LOUD * self._mean).sum(axis=1).max() < N_LOUD
        is_hushed = bool(is_steady) and self._n_learned == MEMORY_FRAMES and self._n_passed < LOOK_FRAMES
        self._n_passed = self._n_passed + len(power) if is_hushed else 0
        self._n_learned = min(self._n_learned + len(power), MEMORY_FRAMES)
        # The first sound of a word must not raise the bar for the next one.
        heard = np.minimum(power, LOUD * self._mean + SILENCE) if self._n_learned == MEMORY_FRAMES else power
        self._mean += (heard.sum(axis=0) - len(power) * self._mean) / self._n_learned
        return is_hushed
