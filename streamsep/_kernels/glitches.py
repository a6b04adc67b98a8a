"""Cheap screens for rare glitches (spikes and flat runs), so that the costly checks seldom run."""

import numpy as np

from streamsep._kernels.jit import kernel, step
from streamsep._types import Floats, Integers


@step
def _bends(samples: Floats, start: int, stop: int) -> tuple[float, int]:
    """The sum of the absolute second differences within a span, and their number."""
    span, size = samples[max(start, 0) : stop], np.float32(0)
    for n in range(len(span) - 2):
        size += abs(span[n] - span[n + 1] - span[n + 1] + span[n + 2])
    return float(size), len(span) - 2


@step
def _sharpest(samples: Floats, start: int, stop: int, least: float) -> int:
    """Where in a span the largest second difference begins, or -1 if none exceeds ``least``."""
    span, bar, n_above = samples[max(start, 0) : stop], np.float32(least), 0
    for n in range(len(span) - 2):
        n_above += abs(span[n] - span[n + 1] - span[n + 1] + span[n + 2]) > bar
    peak = -1
    for n in range(len(span) - 2 if n_above else 0):
        size = abs(span[n] - span[n + 1] - span[n + 1] + span[n + 2])
        if size > bar:
            bar, peak = size, max(start, 0) + n
    return peak


@kernel
def find_spikes(audio: Floats, n_around: int, n_before: int, n_after: int, sharp: float, out: Integers) -> int:
    """Write to ``out`` where all channels of (n_mics, n_samples) have a spike at once. Returns the number found.

    In each stretch of ``n_around`` samples, the candidate is the first channel's largest second difference. It counts
    if every channel has one, from ``n_before`` samples before it to ``n_after`` after, that exceeds ``sharp`` times the
    mean over the surrounding ``n_around`` samples.
    """
    n_found = 0
    for first in range(0, audio.shape[1] - 2, n_around):
        stop = first + n_around + 2
        peak = _sharpest(audio[0], first, stop, sharp * _bends(audio[0], first, stop)[0] / n_around)
        mic = 0
        while peak >= 0 and mic < len(audio):
            size, n_bends = _bends(audio[mic], peak - n_around // 2, peak + n_around // 2)
            if _sharpest(audio[mic], peak - n_before, peak + 2 + n_after, sharp * size / n_bends) < 0:
                peak = -1
            mic += 1
        if peak >= 0:
            out[n_found] = peak
            n_found += 1
    return n_found


@kernel
def has_flat_run(audio: Floats, n_run: int, most: float) -> bool:
    """Whether any run of ``n_run`` samples stays within a share ``most`` of its first. ``audio`` holds whole runs."""
    for mic in range(len(audio)):
        for first in range(0, audio.shape[1], n_run):
            level, n = audio[mic, first], 1
            while n < n_run and abs(audio[mic, first + n] - level) <= most * abs(level):
                n += 1
            if n == n_run:
                return True
    return False
