"""A recording in which a microphone that is out for a while is replaced by what the others predict of it.

The prediction adds no information to the other channels, so it is as good as leaving the microphone out for that
stretch, while one model of the array serves the whole recording.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.fft

from streamsep._channels import drift
from streamsep._channels.intake import cleaned
from streamsep._signal import stft
from streamsep._types import Floats
from streamsep._whole.reader import Recording, View

BLOCK_S = 10  # gaps within one such block share their predictor
# The predictor is trained on this many of the nearest gap-free spans, of about a second each.
N_TRAINING_SPANS, TRAINING_FRAMES = 24, 4
LOADING = 1e-4  # diagonal loading, relative to the mean power


class Gap(NamedTuple):
    mic: int
    start: int
    stop: int
    cause: str


class Filled(View):
    """Fills each gap by prediction from the other ``mics``, the microphones in use. Every gap is in one of them."""

    def __init__(self, recording: Recording, mics: Sequence[int], gaps: Sequence[Gap]) -> None:
        super().__init__(recording)
        self._mics, self._n_fft = mics, 2 * (drift.frame_length(self.rate) // 2)
        self._gaps = np.array([gap[:3] for gap in gaps]).T
        self._taps = lru_cache(maxsize=16)(self._learn)

    def read(self, start: int, stop: int) -> Floats:
        mics, starts, stops = self._gaps[:, (self._gaps[1] < stop) & (self._gaps[2] > start)]
        audio = self._padded(start, stop)
        edges = np.unique(np.clip([start, stop, *starts, *stops], start, stop)).tolist()
        for first, last in pairwise(edges):
            missing = tuple(np.unique(mics[(starts < last) & (stops > first)]).tolist())
            if 0 < len(missing) < len(self._mics):
                audio[first - start : last - start, missing] = self._predict(missing, first, last).T
        return audio

    def _predict(self, missing: tuple[int, ...], start: int, stop: int) -> Floats:
        reach = self._n_fft // 2
        audio = cleaned(self._padded(start - reach, stop + reach)[:, self._present(missing)])[0]
        n_fft = scipy.fft.next_fast_len(audio.shape[1], real=True)
        taps = self._taps(missing, start // (BLOCK_S * self.rate))
        spectra = np.sum(scipy.fft.rfft(taps, n_fft) * scipy.fft.rfft(audio, n_fft), axis=1)
        predicted: Floats = scipy.fft.irfft(spectra, n_fft)[:, 2 * reach : 2 * reach + stop - start]
        return predicted

    def _present(self, missing: tuple[int, ...]) -> list[int]:
        return [mic for mic in self._mics if mic not in missing]

    def _learn(self, missing: tuple[int, ...], block: int) -> Floats:
        """Least-squares prediction filters (n_missing, n_present, n_fft), with zero delay at the middle tap."""
        present, length = self._present(missing), TRAINING_FRAMES * self._n_fft
        starts = np.arange(0, max(self.n_samples - length, 1), length)
        n_gaps = np.searchsorted(np.sort(self._gaps[1]), starts + length)
        n_gaps -= np.searchsorted(np.sort(self._gaps[2]), starts, "right")
        whole = starts[n_gaps == n_gaps.min()]
        covariance = np.zeros((self._n_fft // 2 + 1, len(self._mics), len(self._mics)), complex)
        for start in whole[np.argsort(np.abs(whole - (block + 0.5) * BLOCK_S * self.rate))[:N_TRAINING_SPANS]].tolist():
            audio = cleaned(self._padded(start, start + length)[:, [*present, *missing]])[0]
            spectra = stft.frames_of(audio, self._n_fft, self._n_fft // 2).transpose(2, 1, 0)
            covariance += spectra @ spectra.conj().mT
        n = len(present)
        covariance /= np.einsum("fii->f", covariance).real[:, None, None] / len(self._mics) + 1e-30
        weights = np.linalg.solve(covariance[:, :n, :n] + LOADING * np.eye(n), covariance[:, :n, n:]).conj()
        taps = scipy.fft.fftshift(scipy.fft.irfft(weights.T), axes=2) * stft.hann(self._n_fft)
        return np.asarray(taps, np.float32)
