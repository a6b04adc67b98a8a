"""The direct sound: the bins of 32 ms frames that have just got louder, before the room has answered.

It gives a source's *bearing*, its delay at each microphone, which changes smoothly as the source moves and needs no
geometry. Only phases are used, so the microphones' gains do not matter.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import squareform

from streamsep._types import Complexes, Floats, Integers

N_FFT, HOP = 512, 256
FIRST_BIN, N_BINS = 8, 216  # 250 Hz to 7 kHz
MOST_MICS = 8  # more add little to a bearing, and pairs grow with the square
RISE = 3.0  # over a bin's recent power: the direct sound is then most of it
RECENT = 0.4  # per frame
ABOVE_FLOOR = 7.0  # times the least recent power, which steady noise seldom reaches
FLOOR_GROWTH = 1.02  # per frame, 5 dB a second
FLOOR_SPAN = 125  # frames: it also jumps to the least of each 2 s, as when a machine starts
DIRECT_TO_DIFFUSE = 4.0  # in such bins
LOADING = 0.03  # what is neither a plane wave nor diffuse: self-noise, and microphones that differ in phase
SPACINGS = np.geomspace(0.5, 100, 48)  # in samples: 1 cm to 2 m
SPACING_MEMORY = 2000.0  # frames of echo in a bin
OVERSAMPLING = 4
N_STEPS = 8  # of EM
DIFFUSE_SAY = 0.3  # arrivals from no known bearing are mostly echoes of the known ones
FAINT_ARRIVALS = 3.0  # draws the shares of frames with few arrivals towards 0
ECHO_LIKELIHOOD = 0.5  # a source also sends arrivals that are not from its bearing

RADIANS = (2 * np.pi / N_FFT * (FIRST_BIN + np.arange(N_BINS))).astype(np.float32)  # per sample, in each bin
_AROUND = np.array([[-1], [0], [1]])


class Arrivals(NamedTuple):
    """The bins of some frames that hold direct sound."""

    frames: Integers  # (n,)
    bins: Integers  # (n,), counted from FIRST_BIN
    phases: Complexes  # (n, n_mics), of length 1
    weights: Floats  # (n,), from 0 to 1


class DirectSound:
    """Picks arrivals from consecutive frames, and learns from the other bins how far apart the microphones are.

    Attributes:
        span: The length of the bearing of a source in the array's plane, roughly.
        distances: (n_mics, n_mics), between the microphones, in samples.
        floor: (N_BINS,), the power of steady noise.
    """

    def __init__(self, n_mics: int) -> None:
        self.n_mics = n_mics
        self._pairs = np.triu_indices(n_mics, 1)
        self._recent: tuple[Floats, Floats] | None = None  # power, as of the last two frames
        self.floor: Floats = np.zeros(N_BINS, np.float32)
        self._least, self._n_in_span = self.floor, FLOOR_SPAN
        self._echoes = np.zeros((len(self._pairs[0]), N_BINS), np.float32)
        self._n_echoes = np.zeros(N_BINS, np.float32)
        self._n_fitted = self._n_seen = 0.0
        self._fit(np.full(len(self._echoes), 3.0))

    def on_mics(self, rows: Integers) -> "DirectSound":
        """One for some of the microphones, which knows their spacing."""
        other = DirectSound(len(rows))
        numbers = np.zeros((self.n_mics, self.n_mics), int)
        numbers[self._pairs] = np.arange(len(self._echoes))
        other._echoes, other._n_echoes = self._echoes[numbers[np.ix_(rows, rows)][other._pairs]], self._n_echoes
        other._fit_spacing()
        return other

    def pick(self, spectra: Complexes, n_together: int) -> list[tuple[Arrivals, Floats]]:
        """From the next (n_frames, n_mics, n_bins) to the arrivals and the power of each ``n_together`` frames."""
        spectra = spectra[..., FIRST_BIN : FIRST_BIN + N_BINS]
        sizes = np.abs(spectra) + 1e-9
        power, phases = np.mean(sizes**2, axis=1), spectra / sizes
        if self._recent is None:
            self._recent = power.mean(axis=0), power.mean(axis=0)
            self.floor = self._recent[0].copy()
        before = np.empty_like(power)
        for frame, now in enumerate(power):
            before[frame], last = self._recent  # the last frame shares half its samples with this one
            self._recent = last, last + RECENT * (now - last)
        steady = uniform_filter1d(before.reshape(-1, n_together, N_BINS).mean(axis=1), 5, axis=1).min(axis=0)
        if self._n_in_span >= FLOOR_SPAN:
            self.floor, self._least, self._n_in_span = np.maximum(self.floor, self._least), steady, 0
        self._least, self._n_in_span = np.minimum(self._least, steady), self._n_in_span + len(power)
        self.floor = np.minimum(self.floor * FLOOR_GROWTH ** len(power), steady)
        weights = 1 - np.maximum(RISE * before, ABOVE_FLOOR * self.floor) / power
        self._learn_spacing(phases, ((power < before) & (power > ABOVE_FLOOR * self.floor)).astype(np.float32))
        picked = []
        for first in range(0, len(power), n_together):
            frames, bins = np.nonzero(weights[first : first + n_together] > 0)
            arrivals = Arrivals(frames, bins, phases[first + frames, :, bins], weights[first + frames, bins])
            picked.append((arrivals, power[first : first + n_together]))
        return picked

    def likelihoods(self, arrivals: Arrivals, bearings: Floats) -> Floats:
        """How much likelier each arrival is from each of (n_bearings, n_mics) than from all sides, (n, n_bearings).

        Both are complex angular central Gaussians (Ito, Araki and Nakatani, 2016), which differ by one plane wave.
        """
        angles = RADIANS[:, None, None] * bearings.T.astype(np.float32)
        waves = self._whitener @ (np.cos(angles) - 1j * np.sin(angles))
        gains = 1 + DIRECT_TO_DIFFUSE * np.sum(np.abs(waves) ** 2, axis=1)[arrivals.bins]
        whitened = (self._whitener[arrivals.bins] @ arrivals.phases[:, :, None]).mT
        along = np.abs(whitened.conj() @ waves[arrivals.bins])[:, 0] ** 2 / np.sum(np.abs(whitened) ** 2, axis=2).clip(
            1e-9
        )
        ratios: Floats = np.maximum(1 - DIRECT_TO_DIFFUSE * along / gains, 0.03) ** -self.n_mics / gains
        return ratios

    def cross_spectra(self, arrivals: Arrivals, shares: Floats) -> Complexes:
        """(n_pairs, N_BINS), of the arrivals, each weighed by its share."""
        first, second = self._pairs
        crosses = arrivals.phases[:, first] * arrivals.phases[:, second].conj() * (arrivals.weights * shares)[:, None]
        dense = np.zeros((arrivals.frames.max(initial=0) + 1, N_BINS, len(first)), np.complex64)
        dense[arrivals.frames, arrivals.bins] = crosses
        return np.asarray(dense.sum(axis=0).T)

    def bearing(self, cross_spectra: Complexes) -> tuple[Floats, float]:
        """Delays in samples (n_mics,) with a mean of 0, from the peak of each pair's cross-correlation.

        Also the weight of the arrivals that agree on it: strong reflections on a wide array leave no one bearing.
        """
        n_lags = OVERSAMPLING * N_FFT
        curves = correlations(cross_spectra)
        peaks = (curves * self._plausible).argmax(axis=1)
        left, top, right = curves[np.arange(len(curves)), (peaks + _AROUND) % n_lags]
        lags = (peaks + n_lags // 2) % n_lags - n_lags // 2 + 0.5 * (right - left) / (2 * top - left - right + 1e-20)
        delays = np.zeros((self.n_mics, self.n_mics))
        delays[self._pairs] = lags / OVERSAMPLING
        delays -= delays.T
        # A pair may peak on an echo. The ways round by each third microphone outvote it.
        ways = np.sort(delays[:, :, None] + delays, axis=1)
        bearing = ways[:, [(self.n_mics - 1) // 2, self.n_mics // 2]].mean(axis=(1, 2))
        agreed = np.round((bearing[:, None] - bearing)[self._pairs] * OVERSAMPLING).astype(int) % n_lags
        return bearing, float(curves[np.arange(len(curves)), agreed].mean() * n_lags / 2)

    def _learn_spacing(self, phases: Complexes, is_echo: Floats) -> None:
        first, second = self._pairs
        kept = np.minimum(1, SPACING_MEMORY / (self._n_echoes + 1))
        added = np.sum((phases[:, first] * phases[:, second].conj()).real * is_echo[:, None], axis=0)
        self._echoes, self._n_echoes = self._echoes * kept + added, self._n_echoes * kept + is_echo.sum(axis=0)
        self._n_seen += float(is_echo.mean(axis=1).sum())
        if self._n_seen > self._n_fitted + min(self._n_fitted / 2 + 0.2, 100):
            self._n_fitted = self._n_seen
            self._fit_spacing()

    def _fit_spacing(self) -> None:
        curves = np.sinc(SPACINGS[:, None] * RADIANS / np.pi)
        say = 1 / (self._n_echoes + 3) / RADIANS
        misfits = curves**2 @ (say * self._n_echoes) - 2 * (self._echoes * say) @ curves.T
        # Far pairs are incoherent in all bins, which fits any distance. But no way round by others can be shorter.
        distances = shortest_path(squareform(SPACINGS[misfits.argmin(axis=1)]))
        self._fit(distances[self._pairs])

    def _fit(self, spacings: Floats) -> None:
        self.distances = squareform(spacings)
        self._whitener = diffuse_whitener(self.distances, RADIANS).astype(np.complex64)
        lags = np.fft.fftfreq(OVERSAMPLING * N_FFT, 1 / N_FFT)
        self._plausible = (0.3 + 1 / (1 + (lags / (1.5 * spacings[:, None] + 2)) ** 4)).astype(np.float32)
        self.span = float(np.sqrt(np.sum(spacings**2) / (2 * self.n_mics)))


def diffuse_whitener(distances: Floats, radians: Floats) -> Floats:
    """(len(radians), n_mics, n_mics): undoes the coherence of a diffuse field between microphones so far apart."""
    values, vectors = np.linalg.eigh(np.sinc(distances * radians[:, None, None] / np.pi))
    return np.asarray((vectors / np.sqrt(np.maximum(values, 0) + LOADING)[:, None]).mT)


def correlations(cross_spectra: Complexes) -> Floats:
    """Each pair's cross-correlation, at OVERSAMPLING lags a sample. Negative lags come last."""
    spectra = np.zeros((len(cross_spectra), OVERSAMPLING * N_FFT // 2 + 1), np.complex64)
    spectra[:, FIRST_BIN : FIRST_BIN + N_BINS] = cross_spectra
    return np.asarray(scipy.fft.irfft(spectra))


def plane_wave(bearing: Floats) -> Complexes:
    """The cross-spectra of sound from one bearing."""
    first, second = np.triu_indices(len(bearing), 1)
    return np.asarray(np.exp(-1j * np.outer(bearing[first] - bearing[second], RADIANS)), np.complex64)


def shares(likelihoods: Floats, weights: Floats) -> Floats:
    """Each bearing's share of one frame, by EM, from the ``likelihoods`` and weights of its arrivals."""
    counts, diffuse = np.ones(likelihoods.shape[1], np.float32), 1.0
    for _ in range(N_STEPS):
        scaled = weights / (np.einsum("ak,k->a", likelihoods, counts) + diffuse)
        counts, diffuse = counts * np.einsum("a,ak->k", scaled, likelihoods), diffuse * scaled.sum() + 1e-6
    return np.asarray(counts / (counts.sum() + DIFFUSE_SAY * diffuse + FAINT_ARRIVALS))


def owners(likelihoods: Floats, frame_shares: Floats) -> Floats:
    """The chance that each arrival belongs to each source, given the sources' shares of its frame."""
    odds = (likelihoods + ECHO_LIKELIHOOD) * frame_shares
    nobody = np.maximum(1 - frame_shares.sum(axis=-1, keepdims=True), 0.01)
    return np.asarray(odds / (odds.sum(axis=1, keepdims=True) + nobody))
