"""Finding the channels of a recording that were not recorded on the reference's clock."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.fft

from streamsep._channels import drift
from streamsep._channels.intake import cleaned
from streamsep._types import Complexes, Floats
from streamsep._whole.aligned import Aligned, Clock
from streamsep._whole.reader import Recording, pieces

MOST_OFFSET_S = 31.0
ACOUSTIC_S = 0.03  # 10 m of air: a shorter delay may be acoustic rather than a clock offset
NEAR_S, NEAR = 0.003, 0.65  # the limit is 1 m instead for microphones whose low bins have this phase coherence
N_LOW_BINS = 50  # up to 290 Hz
STEP_S = 0.01  # the time step of the onset envelopes
STRETCH_S = 130.0  # clocks are sought in the liveliest stretch of this length. Recorders 30 s apart share most of it
MOST_SEGMENTS = 64  # the most segments that are read from one stretch
WIDENING = 6  # each stretch is this many times longer than the last, as the drift is refined over the whole recording
SLIP_S = 0.001  # the largest timing error that one stretch's drift estimate can cause over the next stretch
MOST_PAIRS = 8
# The onset correlation that shows the same talk: chance gives half of it, one room two or three times it.
SAME_TALK = 0.25
PEAK = 7.0  # the least GCC-PHAT peak, relative to the median over the lags; chance alone gives a peak of 4


class Clocks(NamedTuple):
    known: tuple[Clock, ...] = ()  # clocks that differ from the reference's, and whose correction has been checked
    adrift: tuple[tuple[int, ...], ...] = ()  # groups that hear the same talk, but that no correction brings in step


def find_clocks(recording: Recording, mics: Sequence[int]) -> Clocks:
    """Find the clocks relative to the first of ``mics`` that hears the room. Channels that do not are left alone."""
    if recording.n_samples < drift.LEAST_SEGMENTS * _segment_length(recording):
        return Clocks()
    onsets = _onsets(recording)
    stretch = _liveliest(onsets[list(mics)])
    groups = _groups(*_phases(recording, *stretch), mics)
    for base in groups:
        found, adrift = [], []
        for group in (group for group in groups if group is not base):
            offset_s, likeness = _rough_offset(onsets[base], onsets[group], stretch)
            if clock := _measure(recording, Clock(tuple(group), offset_s, 0.0), stretch, base):
                found.append(clock)
            elif likeness > SAME_TALK:
                adrift.append(tuple(group))
        if len(base) > 1 or found or adrift:
            return Clocks(tuple(clock for clock in found if clock.offset_s or clock.drift_ppm), tuple(adrift))
    return Clocks()


def _segment_length(recording: Recording) -> int:
    return drift.N_FRAMES * drift.frame_length(recording.rate)


def _onsets(recording: Recording) -> Floats:
    """Onset envelopes (n_mics, n_steps): the change in log power, which no room, gain or drift alters much."""
    powers = []
    for piece in pieces(recording):
        steps = np.diff(cleaned(piece)[0], prepend=np.float32(0)) ** 2
        steps[:, 0] = steps[:, min(1, len(piece) - 1)]
        starts = np.arange(0, len(piece), STEP_S * recording.rate).astype(int)
        powers.append(np.add.reduceat(steps, starts, axis=1))
    power = np.concatenate(powers, axis=1)
    levels = np.log(power + 0.01 * power.mean(axis=1, keepdims=True) + 1e-20)
    onsets: Floats = np.clip(levels[:, 2:] - levels[:, :-2], -1, 1) * (power[:, 2:] > 0) * (power[:, :-2] > 0)
    return onsets


def _liveliest(onsets: Floats) -> tuple[float, float]:
    """The start and end, in seconds, of the stretch with the most onset energy."""
    n_steps = min(round(STRETCH_S / STEP_S), onsets.shape[1])
    sums = np.append(0, np.cumsum(np.square(onsets).sum(axis=0), dtype=float))
    first = int((sums[n_steps:] - sums[:-n_steps]).argmax())
    return first * STEP_S, (first + n_steps) * STEP_S


def _phases(recording: Recording, start_s: float, stop_s: float) -> tuple[Complexes, float]:
    """PHAT spectra (n_mics, n_segments, N_FRAMES, N_BINS) spread evenly over a stretch, and their step in seconds."""
    start, n_samples = round(start_s * recording.rate), round((stop_s - start_s) * recording.rate)
    length = _segment_length(recording)
    n_segments = min(n_samples // length, MOST_SEGMENTS)
    step = (n_samples - length) // (n_segments - 1)
    firsts = start + step * np.arange(n_segments)
    phases = [drift.phases_of(cleaned(recording.read(first, first + length))[0]) for first in firsts.tolist()]
    return np.stack(phases, axis=1), step / recording.rate


def _groups(phases: Complexes, step_s: float, mics: Sequence[int]) -> list[list[int]]:
    """Group the channels that share a clock. The groups are in the order of their first channels."""
    groups: list[list[int]] = []
    for mic in mics:
        for group in reversed(groups):  # the latest group first, since neighbouring channels mostly share a clock
            crosses = drift.cross(phases[group[-1]], phases[mic])[None]
            if _true_delay(crosses) is not None and _share_a_clock(crosses, step_s):
                group.append(mic)
                break
        else:
            groups.append([mic])
    return groups


def _share_a_clock(crosses: Complexes, step_s: float) -> bool:
    if drift.are_in_step(crosses).all():
        return True
    rate_offset = drift.rate_offset_of(crosses, step_s)
    return rate_offset.is_shared and not rate_offset.is_drift


def _delay(crosses: Complexes) -> tuple[float, float]:
    """The GCC-PHAT delay in seconds of cross-spectra (n_pairs, n_segments, N_BINS), and its peak over the median."""
    n_lags = 2 * (drift.FIRST_BIN + drift.N_BINS)
    sizes = np.abs(scipy.fft.ifft(crosses.mean(axis=1), n_lags)).mean(axis=0)
    best = int(sizes.argmax())
    return ((best / n_lags + 0.5) % 1 - 0.5) * drift.FRAME_S, float(sizes[best] / (np.median(sizes) + 1e-20))


def _true_delay(crosses: Complexes, offset_s: float = 0.0) -> float | None:
    """The TDOA of two channels, one of them shifted by ``offset_s``, or None if no acoustic path explains it."""
    delay_s, peak = _delay(crosses)
    turns = delay_s / drift.FRAME_S * (drift.FIRST_BIN + np.arange(N_LOW_BINS))
    are_near = np.abs(np.mean(crosses[..., :N_LOW_BINS] * np.exp(2j * np.pi * turns))) > NEAR
    delay_s -= offset_s
    return delay_s if peak > PEAK and abs(delay_s) < (NEAR_S if are_near else ACOUSTIC_S) else None


def _measure(recording: Recording, clock: Clock, stretch: tuple[float, float], base: list[int]) -> Clock | None:
    """Refine a rough clock against the ``base`` channels. Returns None if no clock brings the two in step."""
    pairs = list(product(base, clock.mics))
    ones, others = np.array(pairs[:: -(-len(pairs) // MOST_PAIRS)]).T
    duration_s = recording.n_samples / recording.rate
    shared_s = max(clock.offset_s, 0.0), duration_s + min(clock.offset_s, 0.0)
    start_s, stop_s = max(stretch[0], shared_s[0]), min(stretch[1], shared_s[1])
    if (stop_s - start_s) * recording.rate < drift.LEAST_SEGMENTS * _segment_length(recording):
        return None

    def compare(clock: Clock, start_s: float, stop_s: float) -> tuple[Complexes, float]:
        phases, step_s = _phases(Aligned(recording, [clock]), start_s, stop_s)
        return drift.cross(phases[ones], phases[others]), step_s

    rate_offset = drift.rate_offset_of(*compare(clock, start_s, stop_s))
    middle_s, first_stretch = (start_s + stop_s) / 2, (start_s, stop_s)
    clock = clock.faster(rate_offset.ppm * rate_offset.is_drift, middle_s)
    crosses, _ = compare(clock, start_s, stop_s)
    delay_s, peak = _delay(crosses)
    if not rate_offset.is_shared or peak < PEAK:
        return None
    is_in_air = _true_delay(crosses, clock.offset_s) is not None
    clock = replace(clock, offset_s=clock.offset_s - delay_s)
    reach_s = (stop_s - start_s) / 2
    while rate_offset.is_drift or reach_s < duration_s / 2:
        start_s, stop_s = max(middle_s - reach_s, shared_s[0]), min(middle_s + reach_s, shared_s[1])
        finer = drift.rate_offset_of(*compare(clock, start_s, stop_s), 1e6 * SLIP_S / reach_s)
        if finer.is_shared and (clock.drift_ppm or finer.is_drift):
            clock = clock.faster(finer.ppm, middle_s)
        if (start_s, stop_s) == shared_s:
            break
        reach_s *= WIDENING
    if clock.drift_ppm and not _share_a_clock(*compare(clock, *first_stretch)):
        return None
    return replace(clock, offset_s=0.0 if is_in_air else round(clock.offset_s * recording.rate) / recording.rate)


def _rough_offset(ones: Floats, others: Floats, stretch: tuple[float, float]) -> tuple[float, float]:
    """How much later the others were started, and how well they then correlate, from onsets (n_channels, n_steps)."""
    first, stop = (round(each / STEP_S) for each in stretch)
    reach = round((MOST_OFFSET_S + 1e-6 * drift.MOST_PPM * stretch[1]) / STEP_S)
    one = ones[:, first:stop].mean(axis=0)
    other = np.pad(others.mean(axis=0), reach)[first : stop + 2 * reach]
    n_fft = scipy.fft.next_fast_len(len(other), real=True)
    products = scipy.fft.irfft(scipy.fft.rfft(other, n_fft) * scipy.fft.rfft(one, n_fft).conj(), n_fft)
    best = int(products[: 2 * reach + 1].argmax())
    sizes = np.linalg.norm(one) * np.linalg.norm(other[best : best + len(one)])
    return (reach - best) * STEP_S, float(products[best] / (sizes + 1e-20))
