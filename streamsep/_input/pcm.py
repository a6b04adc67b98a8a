"""Plain interleaved samples somewhere in a file."""

from dataclasses import dataclass
from typing import IO, Literal

import numpy as np

from streamsep._types import Floats, Integers


@dataclass(frozen=True)
class Pcm:
    """Where the samples start and how each is stored.

    Attributes:
        kind: Signed integer, unsigned byte or float.
        width: Bytes per sample.
        n_spare_bits: Unused bits above an integer's sign, as in ALSA's S24_LE.
    """

    offset: int
    n_channels: int
    kind: Literal["i", "u", "f"]
    width: int
    order: Literal["<", ">"] = "<"
    n_spare_bits: int = 0

    @property
    def frame_bytes(self) -> int:
        return self.n_channels * self.width

    def read(self, file: IO[bytes], start: int, stop: int) -> Floats:
        """Float32 (n_samples, n_channels), with full scale at 1. Short where the file ends before ``stop``."""
        file.seek(self.offset + start * self.frame_bytes)
        return self.decode(file.read((stop - start) * self.frame_bytes))

    def decode(self, content: bytes) -> Floats:
        """The whole frames in ``content``, as ``read`` gives them."""
        octets = np.frombuffer(content, np.uint8, len(content) - len(content) % self.frame_bytes)
        return self._decode(octets).reshape(-1, self.n_channels)

    def _decode(self, octets: Integers) -> Floats:
        if self.kind == "f":
            with np.errstate(over="ignore", invalid="ignore"):
                return octets.view(f"{self.order}f{self.width}").astype(np.float32)
        if self.kind == "u":
            return (octets.astype(np.float32) - 128) / 128
        if self.width == 3:
            widened = np.zeros((len(octets) // 3, 4), np.uint8)
            widened[:, slice(1, 4) if self.order == "<" else slice(0, 3)] = octets.reshape(-1, 3)
            numbers = widened.view(f"{self.order}i4")
        else:
            numbers = octets.view(f"{self.order}i{self.width}")
        samples: Floats = (numbers << self.n_spare_bits).astype(np.float32)
        samples *= 2.0 ** (1 - 8 * numbers.itemsize)
        return samples
