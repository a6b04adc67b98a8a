"""Electrical ticks, which would pass for a source. Unlike any sound, they reach all channels in the same sample."""

import math

import numpy as np
import scipy.fft
import scipy.linalg

from streamsep._kernels.glitches import find_spikes
from streamsep._signal.stft import RATE
from streamsep._types import Floats

# Lengths are in samples at the analysis rate.
N_AROUND = 256  # the stretch that a tick must stand out from, and from which its samples are predicted
SHARP = 8.0  # a tick's second difference is this many times the mean magnitude around it; noise stays under 6
ALIKE = 0.95  # the share of a tick's energy that must have the same waveform in all channels
N_BEFORE, N_AFTER = 4, 24  # the samples before and after a tick's start that are replaced
ORDER = 24  # the order of the linear prediction that replaces them
TEMPLATE_TICKS = 128  # the template is the mean of about this many ticks
# Removal starts above this many ticks in about this long. A knock from straight ahead looks the same, but does not
# recur.
LEAST_TICKS, MEMORY_S = 4.0, 10.0


def find_ticks(audio: Floats, rate: int = RATE) -> list[int]:
    """The first sample of each tick in (n_mics, n_samples)."""
    n_around, n_after = (each * rate // RATE for each in (N_AROUND, N_AFTER))
    if audio.shape[1] < n_around:
        return []
    peaks, n_early, n_late = np.empty(audio.shape[1] // n_around + 1, int), n_after // 8, n_after // 6
    n_peaks = find_spikes(np.ascontiguousarray(audio, np.float32), n_around, n_early, n_late, SHARP, peaks)
    found: list[int] = []
    for peak in peaks[:n_peaks].tolist():
        if not found or peak > found[-1] + n_after:
            near = np.diff(audio[:, max(peak - n_early, 0) : peak + 2 + n_late], 2)
            energies = np.linalg.svd(near, compute_uv=False) ** 2
            if energies[0] > ALIKE * energies.sum():
                found.append(peak + 1)
    return found


def _bridged(audio: Floats, ticks: list[int], rate: int = RATE) -> Floats:
    """Interpolate over each tick by linear prediction. All channels share the predictor, so it adds no direction."""
    n_before, n_after, order, n_context = (each * rate // RATE for each in (N_BEFORE, N_AFTER, ORDER, N_AROUND))
    audio = audio.copy()
    for tick in ticks:
        first = max(tick - n_context, 0)
        stretch = audio[:, first : tick + n_context]
        hole = slice(max(tick - first - n_before, 0), min(tick - first + n_after, stretch.shape[1]))
        stretch[:, hole] = 0
        if hole.start > order:
            stretch[:, hole] = _bridge(stretch, hole, order)
    return audio


def _bridge(stretch: Floats, hole: slice, order: int) -> Floats:
    """The samples for ``hole``, which must be zeroed, that minimise the linear prediction error."""
    power = sum(
        np.square(np.abs(scipy.fft.rfft(side * np.hanning(side.shape[1]), 2 * stretch.shape[1]))).sum(axis=0)
        for side in (stretch[:, : hole.start], stretch[:, hole.stop :])
        if side.size
    )
    lags = scipy.fft.irfft(power)[: order + 1]
    lags[0] = 1.0001 * lags[0] + 1e-20
    taps = np.append(1, -scipy.linalg.solve_toeplitz(lags[:-1], lags[1:]))
    near = stretch[:, hole.start - order : hole.stop + order]
    errors = scipy.linalg.convolution_matrix(taps, near.shape[1], "valid")
    unknown = errors[:, order : order + hole.stop - hole.start]
    return np.asarray(-np.linalg.solve(unknown.T @ unknown, unknown.T @ errors @ near.T).T)


class TickTemplate:
    """The mean waveform of the ticks. Subtracting it harms speech far less than interpolating does.

    Attributes:
        mean: (n_mics, n_samples). Replaced, never changed in place.
    """

    def __init__(self, n_mics: int, rate: int = RATE) -> None:
        self.n_learned = 0
        self._rate, self._n_before = rate, N_BEFORE * rate // RATE
        self.mean: Floats = np.zeros((n_mics, self._n_before + N_AFTER * rate // RATE), np.float32)

    def learn(self, audio: Floats, ticks: list[int]) -> None:
        excess = audio - _bridged(audio, ticks, self._rate)
        for span in self._spans(audio, ticks):
            self.n_learned += 1
            upright = excess[:, span] * (-1 if self._size(excess[:, span]) < 0 else 1)
            self.mean = self.mean + (upright - self.mean) / min(self.n_learned, TEMPLATE_TICKS)

    def remove(self, audio: Floats, mics: list[int]) -> Floats:
        """Subtract the template from the ticks found in ``mics``, and interpolate over any that remain."""
        audio = audio.copy()
        for span in self._spans(audio, find_ticks(audio[mics], self._rate)):
            audio[:, span] -= self._size(audio[:, span]) * self.mean
        return _bridged(audio, find_ticks(audio[mics], self._rate), self._rate)

    def _spans(self, audio: Floats, ticks: list[int]) -> list[slice]:
        length, starts = self.mean.shape[1], [tick - self._n_before for tick in ticks]
        return [slice(start, start + length) for start in starts if 0 <= start <= audio.shape[1] - length]

    def _size(self, stretch: Floats) -> float:
        bends = np.diff(self.mean, 2)
        return float(np.vdot(bends, np.diff(stretch, 2)) / (np.vdot(bends, bends) + 1e-20))


class TickWatch:
    """Takes ticks out of a stream once there have been a few.

    Attributes:
        has_found: Whether enough ticks have ever been found to start removing them.
        template: The mean waveform of those ticks.
    """

    def __init__(self, n_mics: int) -> None:
        self.has_found = False
        self.template = TickTemplate(n_mics)
        self._n_lately = 0.0
        self._past: Floats | None = None

    def mend(self, audio: Floats, mics: tuple[int, ...]) -> Floats:
        """Return the next (n_mics, n_samples) without ticks, which are sought in the healthy microphones ``mics``."""
        both = audio if self._past is None else np.concatenate((self._past, audio), axis=1)
        n_past = both.shape[1] - audio.shape[1]
        healthy = both if len(mics) == len(both) else both[list(mics)]
        ticks = [tick for tick in find_ticks(healthy) if tick >= n_past] if len(mics) > 1 else []
        self._n_lately = self._n_lately * math.exp(-audio.shape[1] / RATE / MEMORY_S) + len(ticks)
        if self._n_lately > LEAST_TICKS:
            self.template.learn(both, ticks)
            self.has_found, both = True, self.template.remove(both, list(mics))
        self._past = both[:, -N_AROUND:]
        return both[:, n_past:]


class TickFilter:
    """Subtracts the usual tick from short blocks with no delay, and so misses one in ten or so."""

    def __init__(self, n_mics: int) -> None:
        self._past: Floats = np.zeros((n_mics, 2 * N_AROUND), np.float32)

    def process(self, audio: Floats, usual: Floats, mics: tuple[int, ...]) -> Floats:
        both = np.concatenate((self._past, audio), axis=1)
        self._past = both[:, -2 * N_AROUND :].copy()
        n_seen = (both.shape[1] - 2) // N_AROUND * N_AROUND + 2  # a short last stretch would hide its tick
        for tick in find_ticks(both[list(mics), -n_seen:]):
            start = tick + both.shape[1] - n_seen - N_BEFORE
            if start >= 0:
                stretch = both[:, start : start + usual.shape[1]]
                bends = np.diff(usual[:, : stretch.shape[1]], 2)
                size = np.vdot(bends, np.diff(stretch, 2)) / (np.vdot(bends, bends) + 1e-20)
                stretch -= size * usual[:, : stretch.shape[1]]
        return both[:, 2 * N_AROUND :]
