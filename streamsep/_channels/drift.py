"""Telling whether two channels are on one clock, and how fast they drift apart if they are not.

People who move shift the direct sound between two microphones, and leave the room's echoes where they are. A clock
shifts everything, at one rate. So the cross-spectra of every two moments are compared, and the sample-rate offset is
sought at which they agree best.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from streamsep._signal import stft
from streamsep._types import Complexes, Flags, Floats

FRAME_S = 0.256  # holds most of the echoes, and any true delay
N_FRAMES = 4  # in a segment, within which 200 ppm blurs only the top of the band
FIRST_BIN, N_BINS = 24, 1000  # 90 Hz to 4 kHz
MOST_PPM = 1100.0  # video that is pulled down to 29.97 frames a second is 1000 ppm slow
LEAST_SEGMENTS = 6
SHARED = 8.0  # deviations of chance, for two channels to hear the same sound
# The share of the agreement that an offset must add to that of no drift. For some seconds, a walker can earn a fifth.
SPANS_S, LEAST_GAINS = (12.0, 36.0), (0.3, 0.06)
SAME_OFFSET = 0.4  # share of an offset by which another measurement of it may differ
LEAST_PPM = 1.0  # less is what talkers who lean seem to give
REVIEWS = (8, 12, 16, 20, 28, 36, 48)  # live, the segments with sound after which it looks; a rest follows the last
ENOUGH_SEGMENTS = 12  # channels that are plainly in step for so long drift by under 3 ppm, so the rest begins at once
REST_S = 120  # clocks seldom change, and looking costs
_N_LAGS = 8192  # of a correlation: half a sample apart at 16 kHz
_N_OFFSETS = 4401


class RateOffset(NamedTuple):
    """The sample-rate offset of one channel against another."""

    ppm: float  # how many more samples it takes in a million
    agreement: float  # at that offset, in deviations of chance
    is_drift: bool

    @property
    def is_shared(self) -> bool:
        return self.agreement > SHARED


def frame_length(rate: int) -> int:
    return round(FRAME_S * rate)


def phases_of(segment: Floats) -> Complexes:
    """(n_mics, N_FRAMES * frame_length) to (n_mics, N_FRAMES, N_BINS), each of length 1 or 0."""
    frames = segment.reshape(len(segment), N_FRAMES, -1)
    spectra = scipy.fft.rfft(frames * stft.hann(frames.shape[2]))[..., FIRST_BIN : FIRST_BIN + N_BINS]
    return np.asarray(spectra * (1 / (np.abs(spectra) + 1e-20)), np.complex64)


def cross(one: Complexes, other: Complexes) -> Complexes:
    """The cross-spectrum of a segment from the phases of two channels, (..., N_FRAMES, N_BINS) each."""
    return np.asarray((other * (one.conj() / N_FRAMES)).sum(axis=-2))


def are_in_step(crosses: Complexes) -> Flags:
    """For each of (n_pairs, n_segments, N_BINS), whether its two channels plainly hear one sound on one clock.

    They do if the earlier and the later segments agree beyond chance, and best with no lag between them. This costs a
    twentieth of ``rate_offset_of``, which is needed for the others only.
    """
    half = crosses.shape[1] // 2
    products = crosses[:, half:].sum(axis=1) * crosses[:, :half].sum(axis=1).conj()
    correlations = scipy.fft.irfft(np.pad(products, ((0, 0), (FIRST_BIN, 0))), _N_LAGS)
    chance = np.linalg.norm(products, axis=1) / np.sqrt(2)
    return np.asarray((correlations.argmax(axis=1) == 0) & (products.real.sum(axis=1) > SHARED * chance))


def rate_offset_of(crosses: Complexes, step_s: float, most_ppm: float = MOST_PPM) -> RateOffset:
    """From (n_pairs, n_segments, N_BINS): pairs of the same two clocks, in segments that start ``step_s`` apart."""
    n_segments = crosses.shape[1]
    ppm, agreement, gained = _search(crosses, step_s, most_ppm)
    least_gain = np.interp(n_segments * step_s, SPANS_S, LEAST_GAINS)
    is_drift = abs(ppm) >= LEAST_PPM and gained > max(least_gain * agreement, SHARED)
    if is_drift:  # one jump, as when a talker or a response changes, is in one half only
        halves = [_search(half, step_s, most_ppm) for half in np.array_split(crosses, 2, axis=1)]
        is_drift = all(abs(own - ppm) < SAME_OFFSET * abs(ppm) or said < SHARED for own, said, _ in halves)
    return RateOffset(ppm, agreement, is_drift)


def _search(crosses: Complexes, step_s: float, most_ppm: float) -> tuple[float, float, float]:
    """The best rate offset, its agreement, and how much more that is than with no drift."""
    n_segments = crosses.shape[1]
    spectra = scipy.fft.fft(crosses, 2 * n_segments, axis=1)
    products = scipy.fft.ifft((np.abs(spectra) ** 2).sum(axis=0), axis=0)[1:n_segments]  # by distance in time
    slips = 1e-6 * step_s / FRAME_S * np.arange(1, n_segments)  # in frames, for each distance and 1 ppm
    correlations = scipy.fft.irfft(np.pad(products, ((0, 0), (FIRST_BIN, 0))), _N_LAGS)
    offsets_ppm = np.linspace(-most_ppm, most_ppm, _N_OFFSETS)
    lags = np.round(np.outer(slips, offsets_ppm) * _N_LAGS).astype(int) % _N_LAGS
    votes = np.take_along_axis(correlations, lags, axis=1).sum(axis=0)
    ppm, agreement = _climb(products, slips, float(offsets_ppm[votes == votes.max()].mean()))
    powers = np.mean(np.abs(crosses) ** 2, axis=2).sum(axis=1)
    chance = float(np.sqrt(np.sum(powers**2) * N_BINS)) / 2 + 1e-9
    return ppm, agreement / chance, (agreement - float(products.real.sum())) / chance


def _climb(products: Complexes, slips: Floats, ppm: float) -> tuple[float, float]:
    """Newton's way to the top of the agreement from a rate offset near it. Gives that offset and the agreement."""
    radians = (2 * np.pi * np.outer(slips, FIRST_BIN + np.arange(N_BINS))).astype(np.float32)
    agreement = 0.0
    for _ in range(2):
        turned = products * (np.cos(radians * ppm) + 1j * np.sin(radians * ppm))
        agreement, curvature = float(turned.real.sum()), float(np.vdot(radians**2, turned.real))
        if curvature > 0:
            ppm -= float(np.clip(np.vdot(radians, turned.imag) / curvature, -1 / radians.max(), 1 / radians.max()))
    return ppm, agreement


class DriftWatch:
    """Looks for channels that drift from the first healthy one, in a stream.

    Attributes:
        drifting: Those that have been found to. Clocks do not mend, so it never shrinks.
    """

    def __init__(self, n_mics: int) -> None:
        self.drifting: tuple[int, ...] = ()
        self._held: list[Floats] = []
        self._crosses: list[Complexes] = []  # (n_mics, N_BINS) for each segment
        self._offsets_ppm = np.zeros(n_mics)
        self._reference = self._n_heard = self._n_resting = 0
        self._has_sound = False

    def observe(self, audio: Floats, mics: tuple[int, ...], has_sound: bool) -> None:
        """Take the next (n_mics, n_samples) at the analysis rate."""
        if self._n_resting > 0:
            self._n_resting -= audio.shape[1]
            return
        self._held.append(audio)
        self._has_sound |= has_sound
        n_segment = N_FRAMES * frame_length(stft.RATE)
        if sum(each.shape[1] for each in self._held) < n_segment:
            return
        audio = np.concatenate(self._held, axis=1)
        if mics[0] != self._reference:
            self._reference, self._crosses, self._n_heard = mics[0], [], 0
        crosses = np.zeros((len(audio), N_BINS), np.complex64)
        if self._has_sound:
            phases = phases_of(audio[list(mics), :n_segment])
            crosses[list(mics[1:])] = cross(phases[0], phases[1:])
            self._n_heard += 1
        self._crosses = [*self._crosses[1 - REVIEWS[-1] :], crosses]
        is_settled = self._has_sound and self._n_heard in REVIEWS and self._review()
        self._held, self._has_sound = [audio[:, n_segment:]], False
        if self._n_heard == REVIEWS[-1] or (is_settled and self._n_heard >= ENOUGH_SEGMENTS):
            self._held, self._crosses, self._n_heard, self._n_resting = [], [], 0, REST_S * stft.RATE

    def _review(self) -> bool:
        """Whether all are plainly in step. An offset must be found twice running: nobody walks one way so long."""
        crosses = np.stack(self._crosses, axis=1)
        in_step = are_in_step(crosses)
        rate_offsets = [
            rate_offset_of(each[None], N_FRAMES * FRAME_S)
            if each.any() and not is_plain
            else RateOffset(0.0, 0.0, False)
            for each, is_plain in zip(crosses, in_step, strict=True)
        ]
        offsets_ppm = np.array([each.ppm * each.is_drift for each in rate_offsets])
        is_repeated = np.abs(offsets_ppm - self._offsets_ppm) < SAME_OFFSET * np.abs(offsets_ppm)
        if is_repeated.any():  # a channel with the same offset is on that clock too, even if it is less plain
            found_ppm = offsets_ppm[is_repeated]
            is_alike = [
                each.is_shared and (abs(each.ppm - found_ppm) < SAME_OFFSET * abs(found_ppm)).any()
                for each in rate_offsets
            ]
            self.drifting = tuple(sorted({*self.drifting, *np.flatnonzero(is_alike).tolist()}))
        self._offsets_ppm = offsets_ppm
        return bool(np.delete(in_step, self._reference).all())
