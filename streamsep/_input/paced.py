"""A recording played at the pace of real time, as if it were a microphone."""

import time

import numpy as np

from streamsep._errors import StreamsepError
from streamsep._input.recording import Recording
from streamsep._input.source import BITE_S, MAX_BACKLOG_S, Block, whole_blocks
from streamsep._types import Floats
from streamsep._warnings import coded

READ_AHEAD_S = 0.25  # few enough calls into the decoder, each still well under a block's time


class PacedSource:
    """A ``Source`` for the selected channels of an open recording, which stays the caller's to close.

    Like a microphone it does not wait: after a long stall of the process it goes on from where the clock is.
    """

    n_bad_messages = 0

    def __init__(self, recording: Recording, name: str = "a file", *, loop: bool = False) -> None:
        if not recording.n_samples:
            raise StreamsepError(f"{name} holds no audio; give a recording")
        self.name = name
        self.rate = recording.rate
        self.channels = recording.channels
        self.warnings = tuple(coded("damaged_input", warning) for warning in recording.warnings)
        self._recording = recording
        self._loop = loop
        self._block_samples = self._bite_samples = 0
        self._origin_s = 0.0
        self._next = 0
        self._ahead: Floats = np.zeros((0, len(self.channels)), np.float32)  # starts at sample _next

    def open(self, block_samples: int) -> None:
        self._block_samples = block_samples
        self._bite_samples = whole_blocks(BITE_S, self.rate, block_samples)
        self._origin_s = time.perf_counter()

    def read(self) -> Block | None:
        due = int((time.perf_counter() - self._origin_s) * self.rate) - self._block_samples
        if due - self._next > MAX_BACKLOG_S * self.rate:
            self._next = due if self._loop else max(self._next, min(due, self._recording.n_samples - 1))
            self._ahead = self._ahead[:0]
        if not len(self._ahead):
            self._ahead = self._read_ahead()
            if not len(self._ahead):
                return None
        start = self._next
        n_samples = self._bite_samples if due - start > self._bite_samples else self._block_samples
        audio, self._ahead = self._ahead[:n_samples], self._ahead[n_samples:]
        self._next += len(audio)
        if (early_s := self._origin_s + self._next / self.rate - time.perf_counter()) > 0:
            time.sleep(early_s)
        return Block(start, audio, self._origin_s + start / self.rate, "the process was held up")

    def why_silent(self) -> str | None:
        return f"{self.name} is slow to read"

    def close(self) -> None:
        """Nothing runs between reads."""

    def _read_ahead(self) -> Floats:
        """A whole number of blocks, except at the very end."""
        length = self._recording.n_samples
        start = self._next
        stop = start + whole_blocks(READ_AHEAD_S, self.rate, self._block_samples)
        if not self._loop:
            return self._recording.read(start, min(stop, length))
        laps = range(start - start % length, stop, length)
        return np.concatenate([self._recording.read(max(start - lap, 0), min(stop - lap, length)) for lap in laps])
