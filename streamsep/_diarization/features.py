"""From audio to the features of frames, using only the past."""

from typing import NamedTuple

import numpy as np

from streamsep._diarization import vad
from streamsep._diarization.layout import (
    ECHO_BINS,
    HOP,
    MOST_MICS,
    N_BANDS,
    N_ECHO_SUBBANDS,
    N_RIPPLE_SUBBANDS,
    N_SUBBANDS,
    Layout,
)
from streamsep._diarization.onsets import OnsetDetector, Onsets
from streamsep._diarization.voice import Timbre, timbre_of
from streamsep._kernels import fourier, tiles
from streamsep._kernels.features import outer_products
from streamsep._kernels.lanes import WIDTH
from streamsep._signal.stft import hann
from streamsep._signal.whitening import Change, Whitener
from streamsep._types import Floats, Integers

LONG_FFT, SHORT_FFT = 2048, 512  # a tile (WIDTH bins) is one subband of the long FFT, and four of the short one
N_SHORT = 4  # short frames in each hop
WHITENER_LOADING = 1e-3  # keeps the microphones' own noise from being blown up
SUSTAINED = 0.15  # the weight of sustained sound relative to onsets in long frames: held vowels have the same echoes
STEADY_LAGS = (2, 5)  # lags in frames at which the spectral ripple is compared: notes of music last longer than vowels
PEAK_FADING = 0.99  # the decay of the recent peak level per frame
RIPPLE_SCALE = 0.4  # scales the ripple so that its correlations are as large as the spatial ones
FAR_LOUDER = 100.0  # the power ratio at which the VAD switches channel: microphones in one room seldom differ so much
N_CUES = N_BANDS + 7 + len(STEADY_LAGS)
OVER_NOISE = slice(1 + N_BANDS, 5 + N_BANDS)  # the cues that are log levels over the noise floor


class Frames(NamedTuple):
    """Consecutive frames. Each field has a row for each."""

    vectors: Floats  # see ``layout``
    cues: Floats  # (N_CUES,), what kind of sound the frame holds: the VAD's probability, levels and harmonicity
    cepstra: Floats
    pitches: Floats
    voicing: Floats  # how reliable the frame's cepstra and pitch are, from 0 to 1

    @property
    def n_frames(self) -> int:
        return len(self.cues)

    def part(self, frames: slice) -> "Frames":
        return Frames(*(each[frames] for each in self))

    def then(self, later: "Frames") -> "Frames":
        return Frames(*(np.concatenate(pair) for pair in zip(self, later, strict=True)))


def spread_out(mics: tuple[int, ...]) -> tuple[int, ...]:
    """The microphones that diarization listens to."""
    return tuple(mics[each] for each in np.linspace(0, len(mics) - 1, min(len(mics), MOST_MICS)).round().astype(int))


class FeatureExtractor:
    """Computes ``Frames``. Audio is (n_mics, (n_frames + 1) * HOP), and its first hop repeats the last call's last.

    Attributes:
        whitener: Whitens by the covariance of reverberation and noise. Without it, a small array's RTFs all look alike.
    """

    def __init__(self, n_mics: int) -> None:
        self.layout, self.whitener = Layout(n_mics), Whitener(N_SUBBANDS, n_mics, WHITENER_LOADING)
        self._long, self._short = _onset_detectors(n_mics)
        self._detector = vad.SpeechDetector()
        self._ripples = np.zeros((max(STEADY_LAGS), N_RIPPLE_SUBBANDS * WIDTH), np.float32)
        self._peak, self._last_power = 0.0, tiles.zeros(N_SUBBANDS, 1)

    def preview(self, audio: Floats) -> None:
        """Learn the whitener and the noise floor from audio that is yet to be pushed, so both are known at once."""
        long, short = _long_spectra(audio), _short_spectra(audio)
        for _ in range(2):  # the floor is that of whitened power, so it is right only once the noise is known
            onsets = self._long.weigh(long)
            self._short.weigh(short)
        self._learn_room(long, onsets)

    def keep_mics(self, rows: Integers) -> Change:
        """Go on with other microphones, given as for ``tiles.select_mics``."""
        self.layout = Layout(len(rows))
        self._long, self._short = _onset_detectors(len(rows))
        return self.whitener.renew(rows)

    def push(self, audio: Floats) -> tuple[Frames, Change | None]:
        """Gives the frames, and any change of the whitener that came before them."""
        long, short = _long_spectra(audio), _short_spectra(audio)
        onsets, arrivals, n_frames = self._long.weigh(long), self._short.weigh(short), long.shape[1]
        change = self._learn_room(long, onsets)
        timbre = timbre_of(tiles.untile(onsets.plain_power), tiles.untile(onsets.floor))
        echo = _pooled(
            long, self.whitener.matrix, onsets.new + SUSTAINED * onsets.audible, n_frames, N_ECHO_SUBBANDS, ECHO_BINS
        )
        per_tile = N_SUBBANDS // len(short)
        whitener = np.repeat(
            self.whitener.matrix[..., 0].reshape(len(short), per_tile, 1, -1).transpose(0, 2, 3, 1),
            WIDTH // per_tile,
            axis=3,
        )
        direct = _pooled(short, whitener, arrivals.new, n_frames, len(short), per_tile).mT.reshape(
            n_frames, N_SUBBANDS, -1, 1
        )
        audible = np.repeat(onsets.audible[:N_RIPPLE_SUBBANDS].mean(axis=2).T, WIDTH, axis=1)
        vectors = self.layout.pack(direct, echo, RIPPLE_SCALE * timbre.ripple * audible, audible)
        speech = self._detector.probabilities(_audible(audio)[HOP - vad.N_CONTEXT :]).reshape(n_frames, -1).mean(axis=1)
        cues = np.column_stack([speech, np.log1p(self.layout.masses(vectors)), *self._sound_cues(onsets, timbre)])
        voicing = np.minimum(2 * audible.mean(axis=1), 1) * np.clip(2 * timbre.harmonicity, 0, 1)
        return Frames(vectors, cues.astype(np.float32), timbre.cepstra, timbre.pitches, voicing), change

    def _learn_room(self, spectra: Floats, onsets: Onsets) -> Change | None:
        """Update the whitener from bins whose power is falling, which hold reverberation. Returns any change of it."""
        power = onsets.plain_power
        before = np.concatenate([self._last_power, power[:, :-1]], axis=1)
        self._last_power = power[:, -1:]
        self.whitener.observe(spectra, power, np.sqrt(onsets.audible) * (power < before))
        return self.whitener.renew() if self.whitener.is_stale() else None

    def _sound_cues(self, onsets: Onsets, timbre: Timbre) -> list[Floats]:
        """Levels over the noise in four bands and under the recent peak, harmonicity, and the ripple's steadiness."""
        power = onsets.power
        over_noise = np.log(power.sum(axis=2) / onsets.floor.sum(axis=2))
        bands = [band.mean(axis=0) for band in np.split(over_noise, N_SUBBANDS // np.array([14, 4, 2]))]
        levels, fading = np.sqrt(power.sum(axis=2)).sum(axis=0), PEAK_FADING ** np.arange(1, power.shape[1] + 1)
        peaks = np.maximum.accumulate(np.maximum(levels / fading, self._peak)) * fading
        ripples = np.concatenate([self._ripples, timbre.ripple])
        self._peak, self._ripples = float(peaks[-1]), ripples[len(levels) :]
        steadiness = [np.mean(timbre.ripple * ripples[-lag - len(levels) : -lag], axis=1) for lag in STEADY_LAGS]
        return [
            np.minimum(np.column_stack(bands), 8),
            np.maximum(np.log(levels / peaks), -6),
            timbre.harmonicity,
            *steadiness,
        ]


def _onset_detectors(n_mics: int) -> tuple[OnsetDetector, OnsetDetector]:
    """For the long frames, and for the short ones."""
    n_short_tiles = N_SUBBANDS * SHORT_FFT // LONG_FFT
    return OnsetDetector(N_SUBBANDS, n_mics, HOP), OnsetDetector(n_short_tiles, n_mics, HOP // N_SHORT)


def _audible(audio: Floats) -> Floats:
    """The VAD's input: the first channel, except in hops where another is far louder, as with a call's parties."""
    hops = audio.reshape(len(audio), -1, HOP)
    powers = np.vecdot(steps := np.diff(hops), steps)
    powers[0] *= FAR_LOUDER
    return np.asarray(hops[powers.argmax(axis=0), np.arange(hops.shape[1])].ravel())


def _long_spectra(audio: Floats) -> Floats:
    return fourier.spectra(audio, hann(LONG_FFT), HOP, WIDTH, N_SUBBANDS)


def _short_spectra(audio: Floats) -> Floats:
    hop, shorter = HOP // N_SHORT, LONG_FFT // SHORT_FFT
    return fourier.spectra(
        audio[:, HOP + hop - SHORT_FFT :], hann(SHORT_FFT), hop, WIDTH // shorter, N_SUBBANDS // shorter
    )


def _pooled(spectra: Floats, whitener: Floats, weights: Floats, n_frames: int, n_tiles: int, n_bins: int) -> Floats:
    """Outer products summed into (n_frames, n_tiles, n_mics**2, n_bins)."""
    sums = tiles.zeros(n_frames, n_tiles, spectra.shape[2] ** 2)
    outer_products(spectra, tiles.copy(whitener), weights, tiles.empty(sums.shape[2]), sums)
    pooling = np.repeat(np.eye(n_bins, dtype=np.float32), WIDTH // n_bins, axis=0)
    return np.asarray((sums.reshape(-1, WIDTH) @ pooling).reshape(*sums.shape[:-1], n_bins))
