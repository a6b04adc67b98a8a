"""How the room's sound usually lies across the microphones, and what change of theirs best explains new sound.

The model is one covariance for each bin, of everyone and everything together, and a free level in each frame. Where
waves are long, any sound from any side fits it closely, and a microphone that is a tenth of a decibel off does not.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamsep._channels import tone
from streamsep._signal import stft
from streamsep._types import Complexes, Floats, Integers

N_FFT, HOP = 1024, 512
# Every bin up to 1.2 kHz, which says most, and ever fewer up to the top, where a fit must not run wild.
BINS = np.round(3 + np.arange(160) + 345 * np.linspace(0, 1, 160) ** 5).astype(int)
BAND_SIZES = np.array([9, 31, 40, 40, 40])  # they part at 0.2, 0.7, 1.4 and 3.3 kHz; a low cut shows in the first only
N_BANDS = len(BAND_SIZES)
MEMORY_FRAMES = 2000.0  # a minute of sound: a creeping change must not become usual before it is seen
LOADING = 1e-4  # of the mean power: more blunts a small array, and less gains nothing
YOUNG_LOADING = 0.3  # over the square of the frames per microphone: few frames give a covariance that is too sharp
LOPSIDED = 4.0  # times the middle microphone's power
COHERENT = 0.8  # below 400 Hz, of microphones up to 20 cm apart
_N_LOW = 22
SETTLED_NEPERS = 0.03  # after a step of a fit as small as this, the next would be a tenth of it
MOST_STEPS = 12  # a step is 4 dB at most

TERMS = tone.basis(BINS * stft.RATE / N_FFT).astype(np.complex64)
_TINY = 1e-20


class Sound(NamedTuple):
    spectra: Complexes  # (n_bins, n_frames, n_mics)
    weights: Floats  # (n_bins, n_frames), from 0 to 1

    def without(self, change: Floats) -> "Sound":
        return self.times(np.exp(-TERMS @ change.T)) if change.any() else self

    def times(self, response: Complexes | Floats) -> "Sound":
        return Sound(self.spectra * response[:, None].astype(np.complex64), self.weights)


class Evidence(NamedTuple):
    """What some sound says about the change of some channels. Evidence adds up."""

    matrix: Floats  # of the normal equations for their terms, (n_channels * N_TERMS,) twice
    vector: Floats
    rises_db: Floats  # (N_BANDS, n_channels), of their plain levels over the others', times the weights
    weights: Floats  # (N_BANDS, 1)


def pooled(sounds: Sequence[Sound]) -> Sound:
    return Sound(*(np.concatenate(each, axis=1) for each in zip(*sounds, strict=True)))


def as_gains_db(change: Floats) -> Floats:
    """A change in the form that ``Field.gains_db`` gives, in which the second band has most of the overall say."""
    bands = _by_band(TERMS.real @ change.T) / BAND_SIZES[:, None]
    return np.asarray(tone.DB_PER_NEPER * np.vstack([bands[1], bands]))


def _by_band(values: Floats) -> Floats:
    return np.add.reduceat(values, np.cumsum(BAND_SIZES) - BAND_SIZES)


def _levels_db(sound: Sound) -> tuple[Floats, Floats]:
    """The weighted sum of each channel's level in each band, (N_BANDS, n_mics), and that of the weights."""
    levels_db = 10 * np.log10(np.abs(sound.spectra) ** 2 + _TINY)
    return _by_band((sound.weights[:, None] @ levels_db)[:, 0]), _by_band(sound.weights.sum(axis=1, keepdims=True))


def spectra_of(audio: Floats) -> Complexes:
    """(n_mics, n_samples) to (n_bins, n_frames, n_mics)."""
    return np.ascontiguousarray(stft.frames_of(audio, N_FFT, HOP)[:, :, BINS].transpose(2, 0, 1))


def power_of(spectra: Complexes) -> Floats:
    power: Floats = np.vecdot(spectra, spectra).real + _TINY
    return power


def scatter(sound: Sound, sizes: Floats) -> Complexes:
    """(n_bins, n_mics, n_mics): the weighted sum of the frames' outer products, each divided by its size."""
    return (sound.spectra * (sound.weights / sizes)[:, :, None]).mT @ sound.spectra.conj()


class Field:
    """The model.

    Attributes:
        precision: (n_bins, n_mics, n_mics), the inverse of the covariance.
    """

    def __init__(self, n_mics: int) -> None:
        self._n_mics = n_mics
        self._sums: Complexes = np.zeros((len(BINS), n_mics, n_mics), np.complex128)
        self._levels_db, self._weights = np.zeros((N_BANDS, n_mics)), np.full((N_BANDS, 1), _TINY)
        self._n_frames = self._n_fresh = 0.0
        self.precision: Complexes = np.tile(np.eye(n_mics, dtype=np.complex64), (len(BINS), 1, 1))

    def learn(self, sound: Sound) -> None:
        n_frames = sound.weights.shape[1]
        kept = 1 - n_frames / MEMORY_FRAMES
        self._sums = kept * self._sums + scatter(sound, power_of(sound.spectra))
        levels_db, weights = _levels_db(sound)
        self._levels_db, self._weights = kept * self._levels_db + levels_db, kept * self._weights + weights
        self._n_frames, self._n_fresh = kept * self._n_frames + n_frames, self._n_fresh + n_frames
        if self._n_fresh > self._n_frames / 16:  # inverting costs more than all the rest
            level = np.einsum("fii->f", self._sums).real[:, None, None] / self._n_mics + _TINY
            loading = LOADING + YOUNG_LOADING * (self._n_mics / self._n_frames) ** 2
            self.precision = np.linalg.inv(self._sums / level + loading * np.eye(self._n_mics)).astype(np.complex64)
            self._n_fresh = 0.0

    @property
    def is_lopsided(self) -> bool:
        """Whether one microphone hears far more than the next, and not the same: someone is very near to it."""
        low = self._sums[:_N_LOW]
        powers = np.einsum("fii->fi", low).real + _TINY
        coherences = np.mean(np.abs(low) ** 2 / (powers[:, :, None] * powers[:, None]), axis=0)
        levels = np.einsum("fii->i", self._sums).real
        loudest = levels.argmax()
        is_louder = levels[loudest] > LOPSIDED * np.sort(levels)[(len(levels) - 1) // 2]
        return bool(is_louder and np.sort(coherences[loudest])[-2] < COHERENT)

    def sizes(self, sound: Sound) -> Floats:
        """(n_bins, n_frames): each frame's power, as the model measures it."""
        return np.asarray(np.maximum(np.vecdot(sound.spectra, sound.spectra @ self.precision.mT).real, _TINY))

    def misfit(self, sound: Sound) -> float:
        """Minus the log likelihood, for each bin, frame and microphone."""
        logs = np.log(self.sizes(sound)) - np.log(np.abs(sound.spectra) ** 2 + _TINY).mean(axis=2)
        return float(np.vdot(sound.weights, logs) / sound.weights.sum())

    def gains_db(self, sound: Sound) -> Floats:
        """(1 + N_BANDS, n_mics): how much louder than usual each channel is, over all bins and then in each band."""
        nepers = np.zeros((N_BANDS, self._n_mics))
        for _ in range(MOST_STEPS):
            curvature, slope = self._derivatives(sound.times(np.exp(-nepers).repeat(BAND_SIZES, axis=0)))
            bands = _by_band(curvature.real)
            step = np.linalg.solve(bands, _by_band(slope.real)[..., None])[..., 0]
            nepers += step
            if np.abs(step[1]).max() < SETTLED_NEPERS and np.abs(step).max() < 4 * SETTLED_NEPERS:
                break
        nepers -= nepers.mean(axis=1, keepdims=True)
        overall = np.linalg.solve(bands.sum(axis=0), np.einsum("bij,bj->i", bands, nepers))
        return np.asarray(tone.DB_PER_NEPER * np.vstack([overall, nepers]))

    def evidence(self, sound: Sound, change: Floats, channels: Integers, prior: Floats) -> Evidence:
        """About the change of some channels, starting from ``change``, which is taken as true of the others.

        Args:
            prior: Steadies the search, as a matrix of evidence for no change. It is not part of the result.
        """
        change = change.copy()
        for _ in range(MOST_STEPS):
            curvature, slope = self._derivatives(sound.without(change))
            curvature = curvature[:, channels[:, None], channels].transpose(1, 2, 0)
            blocks = ((TERMS.conj().T * curvature[:, :, None]) @ TERMS).real
            matrix = blocks.transpose(0, 2, 1, 3).reshape(len(prior), -1).astype(float)
            vector = (slope[:, channels].T @ TERMS.conj()).real.ravel() + matrix @ change[channels].ravel()
            step = np.linalg.solve(matrix + prior, vector).reshape(len(channels), -1) - change[channels]
            change[channels] += step
            if np.abs(step).max() < SETTLED_NEPERS / 4:
                break
        levels_db, weights = _levels_db(sound)
        rises_db = levels_db - weights * self._levels_db / self._weights
        rises_db -= np.delete(rises_db, channels, axis=1).mean(axis=1, keepdims=True)
        return Evidence(matrix, vector, rises_db[:, channels], weights)

    def _derivatives(self, sound: Sound) -> tuple[Complexes, Complexes]:
        """Of the log likelihood by each channel's log response: (n_bins, n_mics, n_mics) and (n_bins, n_mics)."""
        products = self._n_mics * self.precision * scatter(sound, self.sizes(sound)).conj()
        counts = sound.weights.sum(axis=1)[:, None]
        curvature = products + (counts[:, None] + 1e-6) * np.eye(self._n_mics, dtype=np.float32)
        return curvature, products.sum(axis=2) - counts
