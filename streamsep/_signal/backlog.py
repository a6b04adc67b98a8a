"""A queue of audio, whose cost per block does not grow with the amount that is queued."""

import numpy as np

from streamsep._types import Floats


class Backlog:
    """A ring that grows until it fits the most that is ever held.

    Attributes:
        start, stop: The span that is held, on the audio's timeline. Moving ``start`` on drops what lies before.
    """

    def __init__(self, n_channels: int, start: int = 0) -> None:
        self.start = self.stop = start
        self._ring: Floats = np.zeros((n_channels, 1), np.float32)

    def add(self, audio: Floats) -> None:
        """Copy in (n_channels, n_samples)."""
        n_held = self.stop - self.start + audio.shape[1]
        if n_held > self._ring.shape[1]:
            held = np.array([self.read(channel, self.start, self.stop) for channel in range(len(self._ring))])
            self._ring = np.zeros((len(held), max(n_held, 2 * self._ring.shape[1])), np.float32)
            self._write(self.start, held)
        self._write(self.stop, audio)
        self.stop += audio.shape[1]

    def read(self, channel: int, start: int, stop: int) -> Floats:
        """A copy of a span that starts within what is held. Whatever has not come yet is silent."""
        out = np.zeros(stop - start, np.float32)
        row, n_samples = self._ring[channel], max(min(stop, self.stop) - start, 0)
        head = row[start % len(row) :][:n_samples]
        out[: len(head)] = head
        if len(head) < n_samples:
            out[len(head) : n_samples] = row[: n_samples - len(head)]
        return out

    def _write(self, start: int, audio: Floats) -> None:
        head = self._ring[:, start % self._ring.shape[1] :][:, : audio.shape[1]]
        n_head = head.shape[1]
        head[:] = audio[:, :n_head]
        if n_head < audio.shape[1]:
            self._ring[:, : audio.shape[1] - n_head] = audio[:, n_head:]
