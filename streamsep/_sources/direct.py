"""The direct sound: the bins of 32 ms frames that have just got louder, before the room has answered.

It gives a source's *bearing*, its delay at each microphone, which changes smoothly as the source moves and needs no
geometry. Only phases are used, so the microphones' gains do not matter. ``_kernels.arrivals`` gives the layouts.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial.distance import squareform

from streamsep._kernels import arrivals as kernels
from streamsep._kernels import delays, fourier, tiles
from streamsep._kernels.lanes import WIDTH
from streamsep._signal.stft import hann
from streamsep._sources.spacing import Spacing, diffuse_whitener, width_of
from streamsep._types import Flags, Floats, Integers

N_FFT, HOP = 512, 256
FIRST_BIN, N_TILES = 8, 14  # 250 Hz to 7.25 kHz
N_BINS = N_TILES * WIDTH
MOST_MICS = 8  # more add little to a bearing, and pairs grow with the square
RISE = 3.0  # over a bin's recent power: the direct sound is then most of it
RECENT = 0.4  # per frame
ABOVE_FLOOR = 7.0  # times the least recent power, which steady noise seldom reaches
FLOOR_GROWTH = 1.02  # per frame, 5 dB a second
FLOOR_SPAN = 125  # frames: it also jumps to the least of each 2 s, as when a machine starts
DIRECT_TO_DIFFUSE = 4.0  # in such bins
STRAIGHT_BELOW = 0.35  # of its length: the learned width of a straight array. A loud fan narrows a round one
OVERSAMPLING = 4
N_STEPS = 8  # of EM
DIFFUSE_SAY = 0.3  # arrivals from no known bearing are mostly echoes of the known ones
FAINT_ARRIVALS = 3.0  # draws the shares of frames with few arrivals towards 0
ECHO_LIKELIHOOD = 0.5  # a source also sends arrivals that are not from its bearing

RADIANS = 2 * np.pi / N_FFT * (FIRST_BIN + np.arange(N_BINS))  # per sample, in each bin


class Arrivals(NamedTuple):
    """Some frames, and how far each of their bins holds direct sound."""

    phases: Floats  # of these frames and maybe of others
    frames: Integers  # their rows in it
    weights: Floats  # (len(frames), N_TILES, WIDTH), from 0 to 1

    def summed(self, shares: Floats | float = 1.0) -> "CrossSpectra":
        """``shares`` is of each bin, or, as (len(frames), 1, 1), of each frame."""
        weights, n_mics = np.multiply(self.weights, shares, dtype=np.float32), self.phases.shape[2]
        sums = tiles.zeros(N_TILES, n_mics * (n_mics - 1) // 2, 2)
        kernels.add_cross_spectra(self.phases, self.frames, weights, sums)
        return CrossSpectra(sums, float(weights.sum()))


class CrossSpectra(NamedTuple):
    """Each pair of microphones' sum over some arrivals, and the weight of those. Never changed in place."""

    sums: Floats
    weight: float

    @classmethod
    def of_bearing(cls, bearing: Floats, size: float) -> "CrossSpectra":
        """A plane wave, which no arrival vouches for."""
        first, second = np.triu_indices(len(bearing), 1)
        angles = np.outer(bearing[second] - bearing[first], RADIANS).astype(np.float32)
        return cls(tiles.tile(size * np.stack([np.cos(angles), np.sin(angles)], axis=1)), 0.0)

    def times(self, kept: float) -> "CrossSpectra":
        return self if kept == 1 else CrossSpectra(self.sums * np.float32(kept), self.weight * kept)

    def plus(self, other: "CrossSpectra") -> "CrossSpectra":
        return CrossSpectra(self.sums + other.sums, self.weight + other.weight)

    def correlations(self, out: Floats) -> Floats:
        """At OVERSAMPLING lags a sample, into what ``room_for_correlations`` gave."""
        delays.correlate(self.sums, FIRST_BIN, *fourier.tables(OVERSAMPLING * N_FFT), out)
        return out


class DirectSound:
    """Picks arrivals from consecutive frames, and learns from the other bins how far apart the microphones are.

    Attributes:
        span: The length of the bearing of a source in the array's plane, roughly.
        is_line: Whether the array is straight.
    """

    def __init__(self, n_mics: int, spacing: Spacing | None = None) -> None:
        self.n_mics, self._spacing = n_mics, spacing or Spacing(n_mics, RADIANS)
        self._recent: Floats | None = None
        self._floor: Floats = np.zeros(N_BINS, np.float32)  # the power of steady noise
        self._least, self._n_in_span = self._floor, FLOOR_SPAN
        self._whitener: Floats | None = None  # made when it is first needed
        self._curves = room_for_correlations(n_mics)
        self._follow_spacing()

    @property
    def distances(self) -> Floats:
        """(n_mics, n_mics), between the microphones, in samples."""
        return self._spacing.distances

    def on_mics(self, rows: Integers) -> "DirectSound":
        """One for some of the microphones, which knows their spacing."""
        return DirectSound(len(rows), self._spacing.on_mics(rows))

    def pick(self, audio: Floats, n_together: int) -> tuple[Arrivals, Floats]:
        """The arrivals and the power of the frames of (n_mics, n_samples), which come ``n_together`` at a time."""
        spectra = fourier.spectra(audio, hann(N_FFT), HOP, FIRST_BIN, N_TILES)
        n_frames = spectra.shape[1]
        phases = np.empty((n_frames, N_TILES, self.n_mics, 2, WIDTH), np.float32)
        power, before = np.empty((2, n_frames, N_TILES, WIDTH), np.float32)
        kernels.split(spectra, phases, power)
        if self._recent is None:
            self._recent = np.stack([power.mean(axis=0)] * 2)
            self._floor = self._recent[0].flatten()
        kernels.trail_behind(power, RECENT, self._recent, before)  # the last frame shares half its samples
        least = ABOVE_FLOOR * self._follow_floor(before.reshape(-1, n_together, N_BINS)).reshape(N_TILES, WIDTH)
        arrivals = Arrivals(phases, np.arange(n_frames), np.maximum(1 - np.maximum(RISE * before, least) / power, 0))
        if (is_echo := ((power < before) & (power > least)).astype(np.float32)).any():
            coherences = tiles.untile(arrivals._replace(weights=is_echo).summed().sums[:, :, 0])
            if self._spacing.learn(coherences, is_echo.sum(axis=0).ravel()):
                self._follow_spacing()
        return arrivals, power

    def likelihoods(self, arrivals: Arrivals, bearings: Floats) -> Floats:
        """How much likelier each bin is from each of (n_bearings, n_mics) than from all sides, with the bearings first.

        Both are complex angular central Gaussians (Ito, Araki and Nakatani, 2016), which differ by one plane wave.
        """
        if self._whitener is None:
            self._whitener = tiles.tile(diffuse_whitener(self.distances, RADIANS).transpose(1, 2, 0))
        out = np.empty((len(bearings), *arrivals.weights.shape), np.float32)
        kernels.likelihoods(arrivals.phases, arrivals.frames, self._whitener, RADIANS, bearings, DIRECT_TO_DIFFUSE, out)
        return out

    def bearing(self, heard: CrossSpectra) -> tuple[Floats, float]:
        """Delays in samples (n_mics,) with a mean of 0, from the peak of each pair's cross-correlation.

        Also the share of the arrivals that agree on it: strong reflections on a wide array leave no one bearing.
        """
        lags = np.empty(self.n_mics)
        height = delays.agree(heard.correlations(self._curves), self._reaches, lags)
        return lags / OVERSAMPLING, height / 2 / (heard.weight + 1e-9)

    def _follow_floor(self, power: Floats) -> Floats:
        """From (n_groups, n_together, N_BINS)."""
        n_frames = power.shape[0] * power.shape[1]
        steady = uniform_filter1d(power.sum(axis=1), 5, axis=1).min(axis=0) / power.shape[1]
        if self._n_in_span >= FLOOR_SPAN:
            self._floor, self._least, self._n_in_span = np.maximum(self._floor, self._least), steady, 0
        self._least, self._n_in_span = np.minimum(self._least, steady), self._n_in_span + n_frames
        self._floor = np.minimum(self._floor * FLOOR_GROWTH**n_frames, steady)
        return np.asarray(self._floor)

    def _follow_spacing(self) -> None:
        spacings = squareform(self.distances, checks=False)
        self._whitener = None
        self._reaches = np.resize(OVERSAMPLING * (1.5 * spacings + 2), (len(self._curves), WIDTH)).astype(np.float32)
        self.span = float(np.sqrt(np.sum(spacings**2) / (2 * self.n_mics)))
        self.is_line = width_of(self.distances) < STRAIGHT_BELOW


def room_for_correlations(n_mics: int) -> Floats:
    return tiles.zeros(-(-n_mics * (n_mics - 1) // (2 * WIDTH)), OVERSAMPLING * N_FFT)


def shares(likelihoods: Floats, weights: Floats, takes_part: Flags) -> Floats:
    """Each bearing's share of some frames, by EM, from the ``likelihoods`` and weights of their arrivals."""
    counts = takes_part.astype(float)
    diffuse = kernels.count_arrivals(likelihoods, weights, N_STEPS, counts)
    return np.asarray(counts / (counts.sum() + DIFFUSE_SAY * diffuse + FAINT_ARRIVALS))


def owners(likelihoods: Floats, frame_shares: Floats) -> Floats:
    """The chance that each bin belongs to each source, given the sources' shares (n_sources, n_frames) of its frame."""
    frame_shares = frame_shares[:, :, None, None]
    odds = (likelihoods + ECHO_LIKELIHOOD) * frame_shares
    return np.asarray(odds / (odds.sum(axis=0) + np.maximum(1 - frame_shares.sum(axis=0), 0.01)))
