"""What the service needs of a device, a paced file, a pipe or a sender on another machine."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from streamsep._types import Floats, Integers

# A live source drops audio older than this. It rides out a busy machine, and is caught up in a fraction of a second.
MAX_BACKLOG_S = 1.0
# A backlog is taken in bites of this length. They cost less for each sample, and do not flood subscribers' queues.
BITE_S = 0.064


@dataclass(slots=True)
class Block:
    """A stretch of input.

    Attributes:
        sample: Its place on the timeline. If that is past the end of the block before, the audio between was lost.
        audio: Float32 (n_samples, n_mics), which the source will not touch again.
        captured_s: When its first sample was captured, by ``time.perf_counter``.
        cause: Why audio was lost just before it, if any was.
        spare_s: How long the reader may rest before its next read. Only input faster than real time gives any.
    """

    sample: int
    audio: Floats
    captured_s: float
    cause: str = ""
    spare_s: float = 0.0


class Source(Protocol):
    """One thread calls ``read``. Any other may call ``why_silent`` and ``close`` meanwhile."""

    @property
    def name(self) -> str:
        """What to call it in front of a user."""

    @property
    def rate(self) -> int: ...

    @property
    def channels(self) -> tuple[int, ...]:
        """For each column of the audio, its number on the device or in the file. Any loopback comes last."""

    @property
    def warnings(self) -> tuple[str, ...]: ...

    @property
    def n_bad_messages(self) -> int:
        """How many were dropped as malformed or oversized. Only a source on the network has any."""

    def open(self, block_samples: int) -> None:
        """Start to capture, in blocks of this length where the source has a say. May raise ``StreamsepError``."""

    def read(self) -> Block | None:
        """Wait for the next audio, for as long as it takes. ``None`` means that there will be no more."""

    def why_silent(self) -> str | None:
        """What to tell the user when ``read`` has given nothing for a while, or ``None`` if that is no fault."""

    def close(self) -> None:
        """Stop capturing, within a second or two whatever the driver does. A waiting ``read`` need not return."""


def whole_blocks(duration_s: float, rate: int, block_samples: int) -> int:
    """The samples in the number of blocks, one at least, that comes nearest to this duration."""
    return block_samples * max(round(duration_s * rate / block_samples), 1)


def columns_of(channels: tuple[int, ...], n_channels: int) -> Integers | None:
    """What ``take`` needs to pick these channels, or ``None`` if they are all there is."""
    return None if channels == tuple(range(n_channels)) else np.array(channels, np.intp)
