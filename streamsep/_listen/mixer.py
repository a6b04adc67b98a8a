"""Several streams of one room, added into one."""

from collections.abc import Collection, Iterator

import numpy as np

from streamsep._types import Floats
from streamsep._wire.active import ACTIVE
from streamsep._wire.format import Message
from streamsep._wire.subscription import Stream


class Mixer:
    """Gives each block as soon as its last part has come, or else when the next block begins.

    The rest is the last of a block to be sent.

    Args:
        streams: With none given, all: the room as the microphone heard it. Names are the subscriber's to pick out.
    """

    def __init__(self, streams: Collection[Stream]) -> None:
        self._streams = frozenset(streams)
        self._parts: dict[int | None, Floats] = {}
        self._block = (0, 0)  # first sample and length

    def add(self, message: Message) -> Iterator[tuple[int, Floats]]:
        """Gives the place and the samples of each block that this message completes."""
        if ACTIVE in self._streams:
            yield message.header["sample"], message.audio
            return
        if self._streams and message.speaker is None and None not in self._streams:
            yield from self.flush()  # it has come only to mark the end of the block
            return
        block = (message.header["sample"], len(message.audio))
        if block != self._block:
            yield from self.flush()
        self._block = block
        self._parts[message.speaker] = message.audio
        if message.speaker is None or (self._streams and self._parts.keys() >= self._streams):
            yield from self.flush()

    def flush(self) -> Iterator[tuple[int, Floats]]:
        parts, self._parts = list(self._parts.values()), {}
        if parts:
            yield self._block[0], parts[0] if len(parts) == 1 else np.sum(parts, axis=0)
