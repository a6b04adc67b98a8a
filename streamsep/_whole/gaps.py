"""When each microphone of a recording is out, with the hindsight that a live check lacks."""

import numpy as np

from streamsep._channels.derived import is_derived
from streamsep._channels.health import DEAD_CAUSES, FOREIGN, ChannelHealth
from streamsep._channels.intake import N_HOP
from streamsep._kernels.glitches import has_flat_run
from streamsep._signal.stft import RATE
from streamsep._types import Floats
from streamsep._whole.filled import Gap

N_FLAT = 32  # this many equal samples (2 ms) are a dropout. One too short for the live check still costs decibels here
RIPPLE = 1e-4  # the ripple that a resampler leaves on a constant signal, relative to its level
# A flat run counts only if the others swing by this many converter steps; below that, good channels go flat too.
LIVELY = 16
MARGIN = 2 * N_FLAT + 48  # samples added around a flat run, for its ragged ends and a resampler's ringing
UNNOTICED_HOPS = 160  # any other fault may have lasted for 5 s by the time that it is found
LINGERING_HOPS = 32  # a fault may last for a second after its last symptom


class GapFinder:
    """Collects gaps by following a ``ChannelHealth`` hop by hop. It counts samples at the analysis rate."""

    def __init__(self, n_mics: int) -> None:
        self._gaps: list[list[Gap]] = [[] for _ in range(n_mics)]
        self._sample = 0
        self._flat_until = np.full(n_mics, -1)

    def observe(self, hop: Floats, health: ChannelHealth) -> None:
        """Take the (n_mics, N_HOP) that ``health`` has just seen."""
        if has_flat_run(hop, N_FLAT, RIPPLE):
            self._find_flat_runs(hop, health)
        self._sample += N_HOP
        for mic, cause in health.faults.items():
            seen_at = self._sample - N_HOP * health.hops_since_symptom(mic)
            if cause not in DEAD_CAUSES:
                start = 0 if is_derived(cause) else seen_at - UNNOTICED_HOPS * N_HOP
                self._add(Gap(mic, start, seen_at + LINGERING_HOPS * N_HOP, cause))
            elif seen_at > self._flat_until[mic] + N_HOP:  # it is no longer flat, but has not recovered
                self._add(Gap(mic, int(self._flat_until[mic]), seen_at + LINGERING_HOPS * N_HOP, cause))

    def gaps(self, rate: int, n_samples: int) -> list[Gap]:
        """The gaps, in samples of a recording with this rate and length."""
        return [
            gap._replace(
                start=max(gap.start * rate // RATE, 0),
                stop=n_samples if gap.stop >= self._sample else gap.stop * rate // RATE,
            )
            for own in self._gaps
            for gap in own
        ]

    def _find_flat_runs(self, hop: Floats, health: ChannelHealth) -> None:
        runs = hop.reshape(len(hop), -1, N_FLAT)
        swings = np.ptp(runs, axis=2)
        is_flat = swings <= RIPPLE * np.abs(runs[:, :, 0])
        is_flat &= ~is_flat.all(axis=0)  # a mute says nothing about any one microphone
        steps = np.abs(np.diff(hop))
        others = np.where(is_flat, np.inf, swings).min(axis=0)
        is_lively = (is_flat & (others > LIVELY * steps.min(where=steps > 0, initial=np.inf))).any(axis=1)
        is_peak = (runs[:, :, 0] != 0) & (np.abs(runs[:, :, 0]) >= np.abs(hop).max(axis=1, keepdims=True))
        for mic in set(np.flatnonzero(is_flat.any(axis=1)).tolist()) - health.feeds.known:
            is_dead = health.faults.get(mic) in DEAD_CAUSES
            if is_dead or is_lively[mic] or self._flat_until[mic] >= self._sample:
                for run in np.flatnonzero(is_flat[mic] & (is_dead | ~is_peak[mic])).tolist():  # clipping is no hole
                    start = self._sample + run * N_FLAT
                    lead = MARGIN + N_HOP * bool(is_dead and self._flat_until[mic] < start - N_HOP)
                    self._add(Gap(mic, start - lead, start + N_FLAT + MARGIN, DEAD_CAUSES[bool(runs[mic, run, 0])]))
                    self._flat_until[mic] = start + N_FLAT

    def _add(self, gap: Gap) -> None:
        own = self._gaps[gap.mic]
        while own and gap.start <= own[-1].stop:
            last = own.pop()
            cause = gap.cause if is_derived(gap.cause) or gap.cause == FOREIGN else last.cause
            gap = Gap(gap.mic, min(last.start, gap.start), max(last.stop, gap.stop), cause)
        own.append(gap)
