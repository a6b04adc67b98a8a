"""A model of the array's usual spatial covariance, against which changes of a microphone's response are estimated.

The model is one covariance per bin, of all sources together, with a free level in each frame. At low frequencies, sound
from any direction fits it closely, while a microphone that is a tenth of a decibel off does not.
"""

import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamsep._channels import response
from streamsep._kernels import array_model as kernels
from streamsep._kernels import hermitian, tiles
from streamsep._kernels.lanes import WIDTH
from streamsep._kernels.short_fft import N_FFT, Transformer
from streamsep._signal import stft
from streamsep._types import Complexes, Floats, Integers

HOP = N_FFT // 2
# The FFT bins in use: all up to 1.2 kHz, which are the most informative, and sparser ones above to constrain the fit.
BINS = np.round(3 + np.arange(160) + 345 * np.linspace(0, 1, 160) ** 5).astype(int)
# Bins per band. The edges are 0.2, 0.7, 1.4 and 3.3 kHz; a low-cut filter shows only in the first band.
BAND_SIZES = np.array([9, 31, 40, 40, 40])
N_BANDS = len(BAND_SIZES)
MEMORY_FRAMES = 2000.0  # a minute of sound, so that a slow change is detected before the model has absorbed it
LOADING = 1e-4  # diagonal loading, relative to the mean power: more desensitises a small array, less gains nothing
YOUNG_LOADING = 0.3  # extra loading, divided by (frames per microphone) squared: few frames overfit the covariance
NEAR_SOURCE = 4.0  # a microphone with this many times the median one's power may have a source very near it
COHERENT = 0.8  # the least coherence below 400 Hz that is expected of microphones up to 20 cm apart
_N_LOW = 22
SETTLED_NEPERS = 0.03  # a fit has converged at a step this small, since the next would be a tenth of it
MOST_STEPS = 12  # the most iterations of a fit, each of which moves it by up to 4 dB

TERMS = response.basis(BINS * stft.RATE / N_FFT).astype(np.complex64)
_TINY = kernels.TINY
_CONJUGATES = TERMS.conj()
# (2 * n_bins, N_TERMS ** 2). Interleaved complex values times this give Re(sum over bins) for each pair of terms.
_TERM_PAIRS = np.einsum("fi,fj->ijf", TERMS, _CONJUGATES, order="C").view(np.float32).reshape(response.N_TERMS**2, -1).T
_N_TILES = len(BINS) // WIDTH
_EDGES = np.append(0, np.cumsum(BAND_SIZES))
_MEMBERS = np.eye(N_BANDS, dtype=np.float32).repeat(BAND_SIZES, axis=1)  # (N_BANDS, n_bins)
# Each term's gain in dB, in the rows of ``ArrayModel.gains_db``. The second band dominates the overall gain of row 0.
_GAINS_DB = (response.DB_PER_NEPER * _MEMBERS @ TERMS.real / BAND_SIZES[:, None])[[1, *range(N_BANDS)]]


class Sound(NamedTuple):
    """Some STFT frames, with a weight for each bin. The first two arrays are contiguous and single precision."""

    spectra: Complexes  # (n_frames, n_mics, n_bins)
    weights: Floats  # (n_frames, n_bins), from 0 to 1
    counts: Floats  # (N_BANDS,), the sum of the weights
    log_powers: Floats  # (N_BANDS, n_mics), the weighted sum of the log powers

    @classmethod
    def of(cls, spectra: Complexes, weights: Floats | None = None, powers: Floats | None = None) -> "Sound":
        """``powers`` are those of the spectra, if they are at hand."""
        weights = np.ones((len(spectra), len(BINS)), np.float32) if weights is None else weights
        logs = np.log((np.square(np.abs(spectra)) if powers is None else powers) + _TINY)
        return cls(spectra, weights, _MEMBERS @ weights.sum(axis=0), _MEMBERS @ np.einsum("tmf,tf->fm", logs, weights))

    def without(self, change: Floats) -> "Sound":
        if not np.count_nonzero(change):
            return self
        log_powers = self.log_powers - 2 * (_MEMBERS * self.weights.sum(axis=0)) @ TERMS.real @ change.T
        return Sound(self.spectra * response.inverse(change, TERMS), self.weights, self.counts, log_powers)

    def from_channels(self, sources: Integers) -> "Sound":
        return Sound(self.spectra.take(sources, axis=1), self.weights, self.counts, self.log_powers[:, sources])


class Evidence(NamedTuple):
    """The statistics from which the response change of some channels is estimated. They add up over batches."""

    matrix: Floats  # the normal equations' matrix for the channels' terms, square with side n_channels * N_TERMS
    vector: Floats
    # (N_BANDS, n_channels), each one's rise in level relative to the other channels, times the weights.
    rises_db: Floats
    weights: Floats  # (N_BANDS, 1)


def pooled(sounds: Sequence[Sound]) -> Sound:
    spectra, weights, counts, log_powers = zip(*sounds, strict=True)
    return Sound(np.concatenate(spectra), np.concatenate(weights), np.sum(counts, axis=0), np.sum(log_powers, axis=0))


def as_gains_db(change: Floats) -> Floats:
    """Convert a change (see ``response``) to overall and per-band gains, laid out as by ``ArrayModel.gains_db``."""
    return np.asarray(_GAINS_DB @ change.T)


def spectra_of(audio: Floats, mics: Sequence[int], start: int, transformer: Transformer) -> Complexes:
    """The STFT (n_frames, len(mics), n_bins) of rows ``mics`` of float32 (n_mics, whole hops), from ``start`` on."""
    n_samples = audio.shape[1]
    starts = np.arange(start, n_samples - HOP, HOP)[:, None] + np.array(mics) * n_samples
    spectra = transformer.spectra(audio, stft.hann(N_FFT), starts=starts.ravel(), bins=BINS)
    return spectra.reshape(*starts.shape, len(BINS))


class ArrayModel:
    """The running spatial covariance of all sound, and maximum-likelihood estimates of gain and response against it.

    Attributes:
        has_near_source: Whether a source is very near one microphone, which is then much louder than the others and not
            coherent with them.
    """

    def __init__(self, n_mics: int) -> None:
        self.has_near_source = False
        self._n_mics = n_mics
        self._sums, self._scatter, self._identity = (tiles.zeros(_N_TILES, 1, n_mics**2) for _ in range(3))
        tiles.diagonal(self._identity)[:] = 1
        self._inverse = self._precision = self._identity  # ``_precision`` is the inverse, prepared for taking traces
        self._vector, self._product = tiles.zeros(n_mics, 2), tiles.zeros(n_mics**2)
        self._log_powers, self._counts = np.zeros((N_BANDS, n_mics)), np.full(N_BANDS, _TINY)
        self._n_frames = self._n_fresh = 0.0
        self._measured: tuple[object, ...] = (None,)  # the last arguments of ``_measure``, which often come twice
        self._sizes: Floats

    @property
    def precision(self) -> Complexes:
        """(n_mics, n_mics, n_bins), the inverse of the covariance."""
        return np.asarray(tiles.unpack(self._inverse)[0])

    def learn(self, sound: Sound) -> None:
        n_frames = len(sound.weights)
        kept = 1 - n_frames / MEMORY_FRAMES
        self._measure(sound.spectra, sound.weights, self._identity)
        self._sums *= kept
        self._sums += self._scatter
        self._log_powers, self._counts = kept * self._log_powers + sound.log_powers, kept * self._counts + sound.counts
        self._n_frames, self._n_fresh = kept * self._n_frames + n_frames, self._n_fresh + n_frames
        if self._n_fresh > self._n_frames / 16:  # inverting costs more than all the rest
            loading = LOADING + YOUNG_LOADING * (self._n_mics / self._n_frames) ** 2
            self._inverse = hermitian.invert(hermitian.normalised(self._sums, loading))[0]
            self._precision = hermitian.for_traces(self._inverse)
            self.has_near_source, self._n_fresh = self._find_near_source(), 0.0

    def shares(self, sound: Sound) -> Complexes:
        """The contribution of ``sound`` to the covariance, (n_mics, n_mics, n_bins)."""
        self._measure(sound.spectra, sound.weights, self._identity)
        return np.asarray(tiles.unpack(self._scatter)[0])

    def misfit(self, sound: Sound) -> float:
        """The negative log likelihood of ``sound`` under the model, per bin, frame and microphone."""
        logs = np.vdot(sound.weights, np.log(self._measure(sound.spectra, sound.weights, self._precision)))
        return (float(logs) - float(sound.log_powers.sum()) / self._n_mics) / sum(sound.counts.tolist())

    def gains_db(self, spectra: Complexes, weights: Floats) -> Floats:
        """(1 + N_BANDS, n_mics): how much louder than the others each channel is, over all bins and in each band."""
        nepers, systems = np.zeros((1 + N_BANDS, self._n_mics)), np.empty((2, self._n_mics, self._n_mics + 1))
        members, counts, rest = _MEMBERS.reshape(N_BANDS, _N_TILES, WIDTH), _MEMBERS @ weights.sum(axis=0), spectra
        for _ in range(MOST_STEPS):
            self._measure(rest, weights, self._precision)
            steps = kernels.step_gains(self._scatter, self._precision, counts, members, _EDGES, systems, nepers)
            if steps[0] < SETTLED_NEPERS and steps[1] < 4 * SETTLED_NEPERS:
                break
            rest = spectra * np.exp(-nepers[1:].T, dtype=np.float32).repeat(BAND_SIZES, axis=1)
        return np.asarray(response.DB_PER_NEPER * nepers)

    def evidence(self, sound: Sound, change: Floats, channels: Integers, prior: Floats) -> Evidence:
        """Gather evidence on how ``channels`` changed. The fit starts at ``change``, and keeps its other rows fixed.

        Args:
            prior: A matrix that regularises the fit towards no change. It is not included in the result.
        """
        change = change.copy()
        for _ in range(MOST_STEPS):
            curvature, slope = self._derivatives(
                sound.spectra * response.inverse(change, TERMS), sound.weights, channels
            )
            blocks = (curvature.view(np.float32) @ _TERM_PAIRS).reshape(*curvature.shape[:2], response.N_TERMS, -1)
            matrix = blocks.transpose(0, 2, 1, 3).reshape(len(prior), -1).astype(float)
            vector = (slope @ _CONJUGATES).real.ravel() + matrix @ change[channels].ravel()
            step = np.linalg.solve(matrix + prior, vector).reshape(len(channels), -1) - change[channels]
            change[channels] += step
            if np.abs(step).max() < SETTLED_NEPERS / 4:
                break
        weights = sound.counts[:, None]
        rises_db = response.DB_PER_NEPER / 2 * (sound.log_powers - weights * self._log_powers / self._counts[:, None])
        own_db = rises_db[:, channels]
        others_db = (rises_db.sum(axis=1) - own_db.sum(axis=1)) / (self._n_mics - len(channels))
        return Evidence(matrix, vector, own_db - others_db[:, None], weights)

    def _derivatives(self, spectra: Complexes, weights: Floats, channels: Integers) -> tuple[Complexes, Complexes]:
        """The log likelihood's curvature (n, n, n_bins) and gradient (n, n_bins) in n channels' log responses."""
        self._measure(spectra, weights, self._precision)
        products, counts = np.empty((len(channels), self._n_mics, len(BINS)), np.complex64), weights.sum(axis=0)
        kernels.pair_products(self._scatter, self._precision, channels, products)
        products *= self._n_mics
        curvature = products.take(channels, axis=1)
        curvature.reshape(-1, len(BINS))[:: len(channels) + 1] += counts + 1e-6
        return curvature, products.sum(axis=1) - counts

    def _measure(self, spectra: Complexes, weights: Floats, precision: Floats) -> Floats:
        """Return each bin's squared norm under ``precision``, (n_frames, n_tiles, WIDTH), and fill ``_scatter``."""
        if not all(map(operator.is_, (spectra, weights, precision), self._measured)):
            self._measured = spectra, weights, precision
            self._sizes = np.empty((len(weights), _N_TILES, WIDTH), np.float32)
            by_tile = weights.reshape(self._sizes.shape)
            kernels.scatter(spectra, by_tile, precision, self._vector, self._product, self._sizes, self._scatter)
        return self._sizes

    def _find_near_source(self) -> bool:
        levels = tiles.diagonal(self._sums).sum(axis=(0, 1, 3))
        loudest = int(levels.argmax())
        if levels[loudest] <= NEAR_SOURCE * np.sort(levels)[(len(levels) - 1) // 2]:
            return False
        powers = tiles.untile(tiles.diagonal(self._sums))[0, :, :_N_LOW].astype(float) + _TINY
        shared = np.abs(tiles.column(self._sums, loudest)[0, :, :_N_LOW]) ** 2
        return bool(np.sort(np.mean(shared / (powers * powers[loudest]), axis=1))[-2] < COHERENT)
