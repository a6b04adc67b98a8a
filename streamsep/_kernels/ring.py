"""A multichannel ring buffer, indexed by absolute sample number."""

import numpy as np

from streamsep._kernels.jit import step
from streamsep._kernels.state import State, floats, integer
from streamsep._types import Floats


class Ring(State):
    """Keeps the newest ``n_samples``. Before sample 0 there was silence.

    Attributes:
        stop: The number of samples appended so far.
    """

    audio = floats(2)
    stop = integer()

    def __init__(self, n_channels: int, n_samples: int) -> None:
        self.audio = np.zeros((n_channels, n_samples), np.float32)

    def span(self, start: int, stop: int) -> Floats:
        """A copy (n_channels, stop - start) of a span, which must still be in the ring."""
        n_samples = self.audio.shape[1]
        head = self.audio[:, start % n_samples :][:, : stop - start]
        n_wrapped = stop - start - head.shape[1]
        return np.concatenate((head, self.audio[:, :n_wrapped]), axis=1) if n_wrapped else head.copy()

    def grow(self, n_samples: int) -> None:
        """Enlarge the ring to at least ``n_samples``, keeping its content."""
        n_channels, n_before = self.audio.shape
        if n_samples > n_before:
            kept = self.span(self.stop - n_before, self.stop)
            self.audio = np.zeros((n_channels, max(n_samples, 2 * n_before)), np.float32)
            self.audio[:, np.arange(self.stop - n_before, self.stop) % self.audio.shape[1]] = kept


@step
def copy(source: Floats, target: Floats, n_samples: int) -> None:
    """Copy without the overlap check of slice assignment. ``target`` may overlap ``source`` if it starts earlier."""
    for i in range(n_samples):
        target[i] = source[i]


@step
def append(ring: Ring, audio: Floats, start: int, stop: int) -> None:
    """Add a span of (n_channels, n_samples), no longer than the ring."""
    place = ring.stop % ring.audio.shape[1]
    n_head = min(stop - start, ring.audio.shape[1] - place)
    for channel in range(len(ring.audio)):
        copy(audio[channel, start:], ring.audio[channel, place:], n_head)
        copy(audio[channel, start + n_head :], ring.audio[channel], stop - start - n_head)
    ring.stop += stop - start


@step
def read(ring: Ring, channel: int, start: int, out: Floats) -> None:
    """Fill ``out`` with one channel from ``start`` on. Whatever has not come yet is silent."""
    place, n_there = start % ring.audio.shape[1], max(min(len(out), ring.stop - start), 0)
    n_head = min(n_there, ring.audio.shape[1] - place)
    copy(ring.audio[channel, place:], out, n_head)
    copy(ring.audio[channel], out[n_head:], n_there - n_head)
    for i in range(n_there, len(out)):
        out[i] = 0
