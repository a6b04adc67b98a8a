"""Opening an ALSA input with short periods and a long buffer, so that a stall of the process loses nothing.

PortAudio cuts the buffer into four periods unless it is told otherwise, so a short delay would mean a short buffer.
"""

import ctypes
import itertools
import math
from collections.abc import Callable
from typing import Any

from streamsep._input.portaudio import load_sounddevice
from streamsep._input.source import MAX_BACKLOG_S

SHORT_BUFFER_S = 0.24  # for cards with few periods: built-in ones have 32, which this keeps to 8 ms each
_USUAL_PERIODS = 4  # PortAudio's own number, which holds for the whole process


def open_with_long_buffer(open_stream: Callable[[float | str], Any], block_s: float) -> Any:
    """A stream that has not been started. ``open_stream`` makes one, given sounddevice's ``latency``."""
    sounddevice = load_sounddevice()
    try:
        set_periods = ctypes.CDLL(sounddevice._libname).PaAlsa_SetNumPeriods
    except (AttributeError, OSError):
        return open_stream("low")

    def open_with(n_spare: int) -> Any:
        set_periods(n_spare + 1)
        try:
            return open_stream(n_spare * block_s)
        finally:
            set_periods(_USUAL_PERIODS)

    # A card with too few periods silently gets longer ones. Those cannot add up to a prime number of blocks.
    n_spare = _next_prime(math.ceil(MAX_BACKLOG_S / block_s))
    try:
        stream = open_with(n_spare)
        if abs(stream.latency - n_spare * block_s) < block_s / 2:
            return stream
        stream.close()
        return open_with(max(math.ceil(SHORT_BUFFER_S / block_s), _USUAL_PERIODS - 1))
    except sounddevice.PortAudioError:  # a driver may offer more memory than it can get
        return open_stream("low")


def _next_prime(least: int) -> int:
    return next(n for n in itertools.count(max(least, 2)) if all(n % divisor for divisor in range(2, n)))
