"""Detecting and measuring a sample-rate offset (clock drift) between two channels.

A talker who moves changes the TDOA of the direct sound, but leaves the room's echoes in place. A clock offset shifts
everything at one rate. So the PHAT-weighted cross-spectra of all pairs of segments are compared, and the offset is
sought at which they agree best.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from streamsep._signal import stft
from streamsep._types import Complexes, Flags, Floats

FRAME_S = 0.256  # long enough to hold most of the echoes, and any acoustic delay
N_FRAMES = 4  # frames per segment; within one, an offset of 200 ppm blurs only the top of the band
FIRST_BIN, N_BINS = 24, 1000  # 90 Hz to 4 kHz
MOST_PPM = 1100.0  # video that is pulled down to 29.97 frames a second is 1000 ppm slow
LEAST_SEGMENTS = 6
SHARED = 8.0  # two channels hear the same sound if they agree by this many standard deviations of chance agreement
# An offset must improve on zero drift by a share of the agreement, which is interpolated from the time observed. The
# share is higher for short spans, since a walking talker can reach a fifth for some seconds.
SPANS_S, LEAST_GAINS = (12.0, 36.0), (0.3, 0.06)
SAME_OFFSET = 0.4  # two measurements are of the same offset if they differ by less than this share of it
LEAST_PPM = 1.0  # smaller offsets are ignored, since talkers who lean can mimic them
# Live, the clocks are checked at these counts of segments with sound; then the watch rests.
REVIEWS = (8, 12, 16, 20, 28, 36, 48)
ENOUGH_SEGMENTS = 12  # channels clearly in step for this long drift by under 3 ppm, so the watch rests at once
REST_S = 120  # the pause between checks: clocks seldom change, and checking is costly
_N_LAGS = 8192  # lags of a cross-correlation, half a sample apart at 16 kHz
_N_OFFSETS = 4401


class RateOffset(NamedTuple):
    """The sample-rate offset of one channel against another."""

    ppm: float  # how many more samples it takes in a million
    agreement: float  # of the cross-spectra at that offset, in standard deviations of chance agreement
    is_drift: bool

    @property
    def is_shared(self) -> bool:
        return self.agreement > SHARED


def frame_length(rate: int) -> int:
    return round(FRAME_S * rate)


def phases_of(segment: Floats) -> Complexes:
    """The PHAT spectra (n_mics, N_FRAMES, N_BINS), of magnitude 1 or 0, of (n_mics, N_FRAMES * frame_length)."""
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
    """Estimate the offset from cross-spectra (n_pairs, n_segments, N_BINS) whose segments start ``step_s`` apart.

    All the pairs of channels must be between the same two clocks.
    """
    n_segments = crosses.shape[1]
    ppm, agreement, gained = _search(crosses, step_s, most_ppm)
    least_gain = np.interp(n_segments * step_s, SPANS_S, LEAST_GAINS)
    is_drift = abs(ppm) >= LEAST_PPM and gained > max(least_gain * agreement, SHARED)
    if is_drift:  # true drift shows in both halves; a jump of a talker or a response shows in only one
        halves = [_search(half, step_s, most_ppm) for half in np.array_split(crosses, 2, axis=1)]
        is_drift = all(abs(own - ppm) < SAME_OFFSET * abs(ppm) or said < SHARED for own, said, _ in halves)
    return RateOffset(ppm, agreement, is_drift)


def _search(crosses: Complexes, step_s: float, most_ppm: float) -> tuple[float, float, float]:
    """Return the best offset in ppm, its agreement, and how much that exceeds the agreement at zero drift."""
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
    """Refine an offset by Newton's method, to maximise the agreement. Returns the offset and the agreement."""
    radians = (2 * np.pi * np.outer(slips, FIRST_BIN + np.arange(N_BINS))).astype(np.float32)
    agreement = 0.0
    for _ in range(2):
        turned = products * (np.cos(radians * ppm) + 1j * np.sin(radians * ppm))
        agreement, curvature = float(turned.real.sum()), float(np.vdot(radians**2, turned.real))
        if curvature > 0:
            ppm -= float(np.clip(np.vdot(radians, turned.imag) / curvature, -1 / radians.max(), 1 / radians.max()))
    return ppm, agreement


class DriftWatch:
    """Watches a stream for channels whose clock drifts against that of the first healthy one.

    Attributes:
        drifting: The channels found to drift. A clock does not recover, so none is ever removed.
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
        """Whether all channels are clearly in step. An offset must be found twice running, to rule out a walker."""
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
        # Another channel with the same offset is on that clock too, even if its evidence is weaker.
        if is_repeated.any():
            found_ppm = offsets_ppm[is_repeated]
            is_alike = [
                each.is_shared and (abs(each.ppm - found_ppm) < SAME_OFFSET * abs(found_ppm)).any()
                for each in rate_offsets
            ]
            self.drifting = tuple(sorted({*self.drifting, *np.flatnonzero(is_alike).tolist()}))
        self._offsets_ppm = offsets_ppm
        return bool(np.delete(in_step, self._reference).all())
