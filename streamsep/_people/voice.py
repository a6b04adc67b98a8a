"""What a voice sounds like: one Gaussian over 19 cepstral coefficients and the pitch."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.fft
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
# From the mean log-likelihood ratio of n frames to log odds, by regression: SLOPE * sqrt(n) * (ratio + OFFSET).
SLOPE, OFFSET = 0.27, 0.95
LEAST_ODDS, MOST_ODDS = -5.0, 7.0  # someone who shouts or whispers is still the same person
HALF_SURE_FRAMES = 20.0  # a known voice with so few frames has half its say


def features(power: Floats) -> tuple[Floats, Floats]:
    """From power spectra (n_frames, N_FFT // 2 + 1) to (n_frames, N_FEATURES), and their log power in bands."""
    bands = np.log(power @ _mel_bands() + 1e-14)
    cepstra = scipy.fft.dct(bands, norm="ortho")[:, 1 : N_CEPSTRA + 1]
    harmonics = np.sqrt(power) * _pitch_band()
    harmonics /= np.sqrt(uniform_filter1d(harmonics, 21, axis=1).clip(1e-9))
    harmonics -= uniform_filter1d(harmonics, 21, axis=1)
    periods = PERIODS.start + scipy.fft.irfft(harmonics)[:, PERIODS].argmax(axis=1)
    return np.column_stack([cepstra, np.log(RATE / periods)]), bands


@dataclass(frozen=True, eq=False)
class Voice:
    """Sums over frames of features."""

    n_frames: float
    sums: Floats
    products: Floats

    @classmethod
    def of(cls, frames: Floats, weights: Floats) -> "Voice":
        return cls(float(weights.sum()), weights @ frames, frames.T * weights @ frames)

    @classmethod
    def unheard(cls) -> "Voice":
        return cls.of(np.zeros((0, N_FEATURES)), np.zeros(0))

    def plus(self, other: "Voice") -> "Voice":
        kept = min(MEMORY_FRAMES / (self.n_frames + 1), 1)
        return Voice(
            self.n_frames * kept + other.n_frames, self.sums * kept + other.sums, self.products * kept + other.products
        )

    @property
    def mean(self) -> Floats:
        return self.sums / (self.n_frames + 1e-9)

    def covariance(self, usual: Floats) -> Floats:
        scatter = self.products - np.outer(self.sums, self.mean)
        return np.asarray((scatter + USUAL_FRAMES * usual) / (self.n_frames + USUAL_FRAMES))

    def fit(self, mean: Floats, covariance: Floats) -> float:
        """The mean log-likelihood of these frames under a Gaussian, less a constant."""
        offset = self.mean - mean
        spread = self.products / self.n_frames - np.outer(self.mean, self.mean) + np.outer(offset, offset)
        return float(-0.5 * (np.trace(np.linalg.solve(covariance, spread)) + np.linalg.slogdet(covariance)[1]))


class Comparer:
    """Compares one stretch of speech with known voices, against ``room``, which holds all voices so far."""

    def __init__(self, heard: Voice, room: Voice) -> None:
        self._heard, room = heard, room.plus(heard)
        self._n_frames = room.n_frames
        self._usual = room.covariance(np.diag(USUAL_SPREADS**2))
        self._stranger = heard.fit(room.mean, STRANGER_SPREAD * self._usual) if heard.n_frames >= 1 else 0.0

    def log_odds(self, known: Voice) -> float:
        """That the speech is in this voice and not a stranger's."""
        if min(self._heard.n_frames, known.n_frames) < 1:
            return 0.0
        ratio = self._heard.fit(known.mean, known.covariance(self._usual)) - self._stranger
        offset = (
            OFFSET + known.n_frames / self._n_frames
        )  # the stranger is made of the room's voices, this one among them
        sureness = np.sqrt(self._heard.n_frames) * known.n_frames / (known.n_frames + HALF_SURE_FRAMES)
        odds = SLOPE * sureness * (ratio + offset)
        most = MOST_ODDS if odds > 0 else -LEAST_ODDS
        return float(most * np.tanh(odds / most))


@cache
def _mel_bands() -> Floats:
    mels = np.log1p(np.fft.rfftfreq(N_FFT, 1 / RATE) / 700)
    edges = np.linspace(np.log1p(100 / 700), np.log1p(7000 / 700), N_BANDS + 2)
    bands = np.stack([np.interp(mels, edges[i : i + 3], [0, 1, 0]) for i in range(N_BANDS)], axis=1)
    return np.asarray(bands / bands.sum(axis=0), np.float32)


@cache
def _pitch_band() -> Floats:
    hertz = np.fft.rfftfreq(N_FFT, 1 / RATE)
    return np.asarray((hertz > 60) & (hertz < 2000), np.float32)
