"""Plain interleaved samples somewhere in a file."""

from dataclasses import dataclass
from functools import cached_property
from typing import IO, Any, Literal

import numpy as np

from streamsep._types import Floats, Integers

_FLOAT = np.dtype(np.float32)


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
        shape = len(content) // (self.n_channels * self.width), self.n_channels
        if self._stored is _FLOAT:
            return np.ndarray(shape, _FLOAT, bytearray(content))
        numbers = np.ndarray(shape, self._stored, _widened(content, self.order) if self.width == 3 else content)
        if self.kind == "f":
            with np.errstate(over="ignore", invalid="ignore"):
                return numbers.astype(np.float32)
        if self.kind == "u":
            return (numbers.astype(np.float32) - 128) / 128
        samples = (numbers << self.n_spare_bits if self.n_spare_bits else numbers).astype(np.float32)
        samples *= 2.0 ** (1 - 8 * numbers.itemsize)
        return samples

    @cached_property
    def _stored(self) -> np.dtype[Any]:
        stored = np.dtype(f"{self.order}{self.kind}{4 if self.width == 3 else self.width}")
        return _FLOAT if stored == _FLOAT else stored


def _widened(content: bytes, order: str) -> Integers:
    """Integers of three bytes as the top of four."""
    widened = np.zeros((len(content) // 3, 4), np.uint8)
    widened[:, slice(1, 4) if order == "<" else slice(0, 3)] = np.ndarray((len(widened), 3), np.uint8, content)
    return widened
