"""Gathers a room's short audio messages into ticks, long enough for a browser to draw and play. No sockets."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from streamsep._types import Floats
from streamsep._wire.format import Message

TICK_S = 0.04  # 25 levels a second show each syllable
SILENCE_DB = -120.0
MAX_STREAMS = 64  # far above real use, and ids from the wire cannot fill the memory
MIXTURE, REST = "mixture", "rest"


@dataclass(frozen=True)
class Tick:
    """An unbroken stretch of all streams, which are named by a speaker's id as text, ``REST`` and ``MIXTURE``."""

    sample: int
    rate: int
    n_samples: int
    streams: dict[str, Floats]
    active: frozenset[str]

    def levels_db(self) -> dict[str, float]:
        powers = {name: float(np.mean(np.square(audio, dtype=float))) for name, audio in self.streams.items()}
        return {name: round(10 * math.log10(power + 10 ** (SILENCE_DB / 10)), 1) for name, power in powers.items()}


class Ticker:
    """``rest`` is the clock, since it is the last message of every block."""

    def __init__(self) -> None:
        self._waiting: dict[str, Message] = {}
        self._blocks: list[dict[str, Message]] = []
        self._n_samples = 0

    def add(self, audio: Message) -> list[Tick]:
        if audio.speaker is not None:
            if len(self._waiting) < MAX_STREAMS:
                self._waiting[str(audio.speaker)] = audio
            return []
        block = {name: other for name, other in self._waiting.items() if _span(other) == _span(audio)}
        self._waiting.clear()
        if not len(audio.audio):
            return []
        ticks = [self._cut()] if self._blocks and not _follows(self._blocks[-1][REST], audio) else []
        self._blocks.append(block | {REST: audio})
        self._n_samples += len(audio.audio)
        if self._n_samples >= TICK_S * audio.header["rate"]:
            ticks.append(self._cut())
        return ticks

    def _cut(self) -> Tick:
        blocks, n_samples, self._blocks, self._n_samples = self._blocks, self._n_samples, [], 0
        first = blocks[0][REST].header
        streams: dict[str, Floats] = defaultdict(lambda: np.zeros(n_samples, np.float32))
        for block in blocks:
            for name, message in block.items():
                start = message.header["sample"] - first["sample"]
                streams[name][start : start + len(message.audio)] = message.audio
        streams[MIXTURE] = np.sum(list(streams.values()), axis=0, dtype=float)
        active = frozenset(name for name, message in blocks[-1].items() if message.header["active"])
        return Tick(first["sample"], first["rate"], n_samples, dict(streams), active)


def _span(audio: Message) -> tuple[int, int]:
    return audio.header["sample"], len(audio.audio)


def _follows(earlier: Message, later: Message) -> bool:
    same_run = all(earlier.header[field] == later.header[field] for field in ("run", "rate"))
    return same_run and sum(_span(earlier)) == later.header["sample"]
