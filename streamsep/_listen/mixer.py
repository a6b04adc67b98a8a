"""Several streams of one room, added into one."""

from collections.abc import Collection, Iterator

import numpy as np

from streamsep._types import Floats
from streamsep._wire.format import Message


class Mixer:
    """Gives each block as soon as its last part has come, or else when the next block begins.

    Args:
        streams: Speakers' ids, and ``None`` for the rest. With none given, all: the room as the microphone heard it.
    """

    def __init__(self, streams: Collection[int | None]) -> None:
        self._streams = frozenset(streams)
        self._parts: dict[int | None, Floats] = {}
        self._block = (0, 0)  # first sample and length

    def add(self, message: Message) -> Iterator[tuple[int, Floats]]:
        """Gives the place and the samples of each block that this message completes."""
        if self._streams and message.speaker not in self._streams:
            return
        block = (message.header["sample"], len(message.audio))
        if block != self._block:
            yield from self.flush()
        self._block = block
        self._parts[message.speaker] = message.audio
        if self._parts.keys() >= (self._streams or {None}):  # the rest is the last of a block to be sent
            yield from self.flush()

    def flush(self) -> Iterator[tuple[int, Floats]]:
        parts, self._parts = list(self._parts.values()), {}
        if parts:
            yield self._block[0], parts[0] if len(parts) == 1 else np.sum(parts, axis=0)
