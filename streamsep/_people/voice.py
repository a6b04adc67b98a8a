"""What a voice sounds like: one Gaussian over 19 cepstral coefficients and the pitch."""

import math
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
import scipy.fft
from scipy.linalg.lapack import dposv
from scipy.ndimage import uniform_filter1d

from streamsep._signal.stft import RATE
from streamsep._types import Floats

N_FFT, HOP = 1024, 512
N_BANDS, N_CEPSTRA = 48, 19
N_FEATURES = N_CEPSTRA + 1
PERIODS = slice(36, 250)  # in samples: 64 to 440 Hz
MEMORY_FRAMES = 1500.0  # 48 s of speech
USUAL_FRAMES = 100.0  # a voice's spread is taken to be the room's until it has about so many frames
USUAL_SPREADS = np.append(0.9 + 5.3 / np.arange(1, N_CEPSTRA + 1), 0.29)  # within one talker, before any is heard
STRANGER_SPREAD = 1.3  # of anyone's variance over that of the voices heard so far
# Log odds for the root of a frame, by regression over trails: from the mean log-likelihood ratio, and from the cosine.
# The even points are lower than the regression's, -1.35 and 0.11, at which more people are split in two.
RATIO_SLOPE, EVEN_RATIO = 0.89, -1.75
COSINE_SLOPE, EVEN_COSINE = 7.0, 0.05
TRUST = 0.5  # of those odds: a change of tone lasts for several trails, which would each count it anew
SAME_SPREAD = 1.0  # squared standard deviations, by which one person's mean differs from time to time anyway
LEAST_ODDS, MOST_ODDS = -5.0, 7.0  # someone who shouts or whispers is still the same person
HALF_SURE_FRAMES = 20.0  # a known voice with so few frames has half its say

_HERTZ = np.arange(N_FFT // 2) * RATE / N_FFT
_FIRST_USUAL = np.diag(USUAL_SPREADS**2)


def log_bands(power: Floats) -> Floats:
    return np.asarray(np.log(power @ _mel_bands() + 1e-14))


def features(power: Floats, bands: Floats) -> Floats:
    """From power spectra (n_frames, N_FFT // 2), and their ``log_bands``, to (n_frames, N_FEATURES)."""
    cepstra = scipy.fft.dct(bands, norm="ortho")[:, 1 : N_CEPSTRA + 1]
    harmonics = np.sqrt(power) * _pitch_band()
    harmonics /= np.sqrt(uniform_filter1d(harmonics, 21, axis=1).clip(1e-9))
    harmonics -= uniform_filter1d(harmonics, 21, axis=1)
    periods = PERIODS.start + scipy.fft.irfft(harmonics, N_FFT)[:, PERIODS].argmax(axis=1)
    return np.column_stack([cepstra, np.log(RATE / periods)])


class Voice:
    """Immutable sums over frames of features.

    Args:
        moments: The sum of ``f f^T``, where f is a frame's features with a 1 after them.
    """

    def __init__(self, moments: Floats) -> None:
        self._moments, self.n_frames = moments, float(moments[-1, -1])

    @classmethod
    def of(cls, frames: Floats, weights: Floats) -> "Voice":
        frames = np.column_stack([frames, np.ones(len(frames))])
        return cls(frames.T * weights @ frames)

    @classmethod
    def unheard(cls) -> "Voice":
        return cls(np.zeros((N_FEATURES + 1, N_FEATURES + 1)))

    def plus(self, other: "Voice") -> "Voice":
        if not other.n_frames:
            return self
        kept = MEMORY_FRAMES / (self.n_frames + 1)
        return Voice((self._moments * kept if kept < 1 else self._moments) + other._moments)

    @cached_property
    def mean(self) -> Floats:
        return self._moments[-1, :-1] / (self.n_frames + 1e-9)

    @cached_property
    def scatter(self) -> Floats:
        return self._moments[:-1, :-1] - self._moments[:-1, -1:] * self.mean

    def covariance(self, usual: Floats) -> Floats:
        return np.asarray((self.scatter + USUAL_FRAMES * usual) / (self.n_frames + USUAL_FRAMES))

    def fit(self, mean: Floats, covariance: Floats) -> float:
        """The mean log-likelihood of these frames under a Gaussian, less a constant."""
        offset = self.mean - mean
        root, ratio, _ = dposv(covariance, self.scatter / self.n_frames + offset[:, None] * offset)
        return -0.5 * math.fsum(ratio.diagonal().tolist()) - math.log(math.prod(root.diagonal().tolist()))


class Comparer:
    """Compares one stretch of speech with known voices.

    With one person known, all that can be asked is whether their Gaussian fits it better than a stranger's. With
    several, it tells twice as much to ask whether it differs from their average in the way that this voice does.

    Args:
        room: All speech so far.
        people: The voices of those who are thought to be there.
    """

    def __init__(self, heard: Voice, room: Voice, people: Sequence[Voice]) -> None:
        self._heard, room = heard, room.plus(heard)
        self._usual = room.covariance(_FIRST_USUAL)
        self._stranger = heard.fit(room.mean, STRANGER_SPREAD * self._usual) if heard.n_frames >= 1 else 0.0
        says = np.array([_sureness(each) for each in people or [room]]) + 1e-9
        says /= says.sum()
        self._average, self._lone = says @ [each.mean for each in people or [room]], float(says @ says)

    def log_odds(self, known: Voice) -> float:
        """That the speech is in this voice and not a stranger's."""
        if min(self._heard.n_frames, known.n_frames) < 1:
            return 0.0
        ratio = self._heard.fit(known.mean, known.covariance(self._usual)) - self._stranger
        by_itself = RATIO_SLOPE * (ratio - EVEN_RATIO)
        by_contrast = COSINE_SLOPE * (self._cosine(known) - EVEN_COSINE)
        per_frame = self._lone * by_itself + (1 - self._lone) * by_contrast
        odds = TRUST * math.sqrt(self._heard.n_frames) * _sureness(known) * per_frame
        most = MOST_ODDS if odds > 0 else -LEAST_ODDS
        return most * math.tanh(odds / most)

    def _cosine(self, known: Voice) -> float:
        """Between the two voices' departures from the average. Small departures are chance, and give less."""
        departures = np.array([self._heard.mean, known.mean]) - self._average
        (own, shared), (_, theirs) = (departures @ dposv(self._usual, departures.T)[1]).tolist()
        return float(shared / math.sqrt((own + SAME_SPREAD) * (theirs + SAME_SPREAD)))


def _sureness(voice: Voice) -> float:
    return voice.n_frames / (voice.n_frames + HALF_SURE_FRAMES)


@cache
def _mel_bands() -> Floats:
    mels = np.log1p(_HERTZ / 700)
    edges = np.linspace(np.log1p(100 / 700), np.log1p(7000 / 700), N_BANDS + 2)
    bands = np.stack([np.interp(mels, edges[i : i + 3], [0, 1, 0]) for i in range(N_BANDS)], axis=1)
    return np.asarray(bands / bands.sum(axis=0), np.float32)


@cache
def _pitch_band() -> Floats:
    return np.asarray((_HERTZ > 60) & (_HERTZ < 2000), np.float32)
