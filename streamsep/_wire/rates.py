"""A room's messages at another sample rate, as if the service ran at that rate.

The engine's resampler is faster, but would cost every subscriber the time and the memory of loading numba.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamsep._settings import MAX_RATE, MIN_RATE
from streamsep._types import Floats
from streamsep._wire.active import ACTIVE
from streamsep._wire.format import Message
from streamsep._wire.roster import MAX_KNOWN

REACH_S = 0.004  # how far the filter sees each way, and so its delay; its slope is then 600 Hz wide
HALF_SLOPE_HZ = 300  # the cut-off lies this far below half the lower rate, so that nothing aliases
KAISER_BETA = 7.9  # 80 dB of rejection
MAX_PHASES = 2048  # rates with no large common divisor take the nearest of these, with errors below -65 dB
N_BITE = 1024  # output samples that are computed at a time, which bounds the memory
MAX_WAITING = 256  # events before the service's rate is known, which it is with the first audio or status
_IN_SAMPLES = ("sample", "n_samples", "lost_samples")


class StreamResampler:
    """A polyphase windowed sinc. Output i is the input at time ``i / to_rate``, wherever the stream began.

    So the blocks of all streams of a room still have the same places and lengths.

    Attributes:
        stop: Where the input so far ends.
    """

    def __init__(self, from_rate: int, to_rate: int, start: int) -> None:
        self.stop = start
        self._from_rate, self._to_rate = from_rate, to_rate
        self._table = _table(from_rate, to_rate)
        self._history = np.zeros(self._table.shape[1], np.float32)

    def process(self, audio: Floats) -> tuple[int, Floats]:
        """Take the next (n_samples,), and give the place and the samples of the output that they complete."""
        n_phases, n_taps = len(self._table) - 1, self._table.shape[1]
        known, origin = np.concatenate([self._history, audio]), self.stop - n_taps
        first = completed(self.stop, self._from_rate, self._to_rate)
        self.stop, self._history = self.stop + len(audio), known[-n_taps:]
        out = np.empty(completed(self.stop, self._from_rate, self._to_rate) - first, np.float32)
        windows = sliding_window_view(known, n_taps)
        for start in range(0, len(out), N_BITE):
            offset = (first + start) * self._from_rate - (origin + n_taps // 2 - 1) * self._to_rate
            steps = np.arange(min(N_BITE, len(out) - start), dtype=np.int64)
            whole, part = np.divmod(offset + steps * self._from_rate, self._to_rate)
            phases = (part * n_phases + self._to_rate // 2) // self._to_rate
            out[start : start + N_BITE] = np.vecdot(windows[whole], self._table[phases])
        out.flags.writeable = False
        return first, out

    def flush(self) -> tuple[int, Floats]:
        return self.process(np.zeros(_reach(self._from_rate), np.float32))


def completed(sample: int, from_rate: int, to_rate: int) -> int:
    """Where the output ends once the input has got to ``sample``."""
    return max(-((_reach(from_rate) - sample) * to_rate // from_rate), 0)


def _reach(rate: int) -> int:
    return round(REACH_S * rate)


@lru_cache(maxsize=8)
def _table(from_rate: int, to_rate: int) -> Floats:
    """(n_phases + 1, n_taps). The last row is for a place that rounds up to the next input sample."""
    n_phases, reach = min(to_rate // math.gcd(from_rate, to_rate), MAX_PHASES), _reach(from_rate)
    offsets = np.arange(1 - reach, reach + 1) - np.arange(n_phases + 1)[:, None] / n_phases
    window = np.i0(KAISER_BETA * np.sqrt(1 - (offsets / reach) ** 2))
    table = np.sinc(offsets * (min(from_rate, to_rate) - 2 * HALF_SLOPE_HZ) / from_rate) * window
    return np.asarray(table / table.sum(axis=1, keepdims=True), np.float32)


class RateConverter:
    """Converts the audio of one run of one room, and every count of samples in its headers."""

    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._from_rate = 0
        self._waiting: list[Message] = []
        self._streams: dict[object, tuple[StreamResampler, Message]] = {}  # each with its last message

    def add(self, message: Message) -> list[Message]:
        rate = message.header.get("rate")
        if message.kind != "event" and type(rate) is int and MIN_RATE <= rate <= MAX_RATE and rate != self._from_rate:
            self._from_rate, self._streams = rate, {}
        if self._from_rate == self._rate and not self._waiting:
            return [message]
        self._waiting.append(message)
        if not self._from_rate and message.type not in (None, "end"):
            del self._waiting[:-MAX_WAITING]
            return []
        waiting, self._waiting = self._waiting, []
        if self._from_rate in (0, self._rate):
            return waiting
        return [converted for each in waiting for converted in self._convert(each)]

    def _convert(self, message: Message) -> list[Message]:
        if message.kind == "audio":
            return self._resample(message)
        header = message.header | ({"rate": self._rate} if message.kind == "status" else {})
        header |= {name: self._scaled(header[name]) for name in _IN_SAMPLES if type(header.get(name)) is int}
        tails = []
        if message.type == "speaker_left":  # it must name the place at which their converted stream ends
            header["sample"] = completed(message.header["sample"], self._from_rate, self._rate)
            self._streams.pop(message.speaker, None)
        elif message.type == "end":
            streams, self._streams = sorted(self._streams.items(), key=lambda item: item[0] is None), {}
            tails = [tail for _, (resampler, last) in streams for tail in self._placed(last, *resampler.flush(), 0)]
        return [*tails, replace(message, header=header)]

    def _resample(self, message: Message) -> list[Message]:
        key = ACTIVE if message.header.get("stream") == ACTIVE else message.speaker  # one stream, whoever is in it
        resampler, _ = self._streams.pop(key, (None, None))
        sample = message.header["sample"]
        if resampler is None or resampler.stop != sample:
            resampler = StreamResampler(self._from_rate, self._rate, sample)
        if len(self._streams) >= MAX_KNOWN:
            del self._streams[next(iter(self._streams))]
        self._streams[key] = resampler, message
        first, audio = resampler.process(message.audio)
        n_lost = first - completed(sample - message.lost_samples, self._from_rate, self._rate)
        return self._placed(message, first, audio, n_lost)

    def _placed(self, source: Message, sample: int, audio: Floats, n_lost: int) -> list[Message]:
        shift_ns = sample * 10**9 // self._rate - source.header["sample"] * 10**9 // self._from_rate
        place: dict[str, Any] = {"sample": sample, "captured_ns": source.header["captured_ns"] + shift_ns}
        header = source.header | place | {"rate": self._rate}
        return [replace(source, header=header, audio=audio, lost_samples=n_lost)] if len(audio) else []

    def _scaled(self, n_samples: int) -> int:
        return -(-n_samples * self._rate // self._from_rate)
