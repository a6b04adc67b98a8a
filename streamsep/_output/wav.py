"""WAV files that can be played at any moment, and that grow past 4 GB as RF64 (EBU Tech 3306).

libsndfile fills in the header only when a file is closed, and wants to know beforehand whether it will be RF64.
"""

import struct
from contextlib import suppress
from pathlib import Path
from typing import Self

import numpy as np

from streamsep._errors import StreamsepError
from streamsep._output.broadcast import Origin
from streamsep._output.folder import writing
from streamsep._types import Floats, Integers

_INTEGER, _IEEE_FLOAT = 1, 3
_START = struct.Struct("<4sI4s 4sIQQQI")  # RIFF, and ds64 or room for it
_FULL_SCALE = 2**23
_MAX_RIFF_BYTES = 0xFFFF_FFFF
_FLUSH_S = 0.25  # the most that a kill loses; live blocks are too short to be worth three system calls each


class WavWriter:
    """Appends to a new file, and keeps its header true. An existing file is never replaced.

    Args:
        is_float: 32-bit floats, or else 24-bit integers.
        origin: Makes it a Broadcast WAV.

    Raises:
        StreamsepError: The file cannot be written. What reached the disk before stays playable.
    """

    def __init__(
        self, path: Path, rate: int, n_channels: int = 1, *, is_float: bool = True, origin: Origin | None = None
    ) -> None:
        self.path = path
        self._rate, self._is_float = rate, is_float
        width = 4 if is_float else 3
        self._frame_bytes = n_channels * width
        shape = struct.pack("<HIIHH", n_channels, rate, rate * self._frame_bytes, self._frame_bytes, 8 * width)
        self._description = (origin.chunk(rate) if origin else b"") + (
            struct.pack("<4sIH14sH", b"fmt ", 18, _IEEE_FLOAT, shape, 0)
            if is_float
            else struct.pack("<4sIH14s", b"fmt ", 16, _INTEGER, shape)
        )
        self._header_bytes = _START.size + len(self._description) + len(self._end(0, 0))
        self._pending = bytearray()
        self._n_stored = 0
        with writing(path):
            self._file = path.open("xb", buffering=0)
        try:
            self.flush()
        except StreamsepError:
            self._file.close()
            raise

    @property
    def n_samples(self) -> int:
        return self._n_stored + len(self._pending) // self._frame_bytes

    def write(self, samples: Floats) -> None:
        """Append (n_samples,) or (n_samples, n_channels)."""
        if self._is_float:
            self._pending += np.asarray(samples, "<f4").tobytes()
        else:
            self._pending += as_24_bits(samples).astype("<i4").reshape(-1, 1).view(np.uint8)[:, :3].tobytes()
        if len(self._pending) >= _FLUSH_S * self._rate * self._frame_bytes:
            self.flush()

    def pad_to(self, n_samples: int) -> None:
        """Append silence up to that length. Most file systems spend neither time nor space on it."""
        if n_samples > self.n_samples:
            self.flush()
            with writing(self.path):
                self._file.truncate(self._header_bytes + n_samples * self._frame_bytes)
            self._n_stored = n_samples
            self.flush()

    def flush(self) -> None:
        """Samples first, then the header, which so never promises more than is there."""
        pending, self._pending = self._pending, bytearray()
        with writing(self.path):
            n_stored = self._n_stored + len(pending) // self._frame_bytes
            padding = bytes(n_stored * self._frame_bytes % 2)  # a chunk must end on an even byte
            self._write_at(self._header_bytes + self._n_stored * self._frame_bytes, pending + padding)
            self._n_stored = n_stored
            self._write_at(0, self._header())

    def close(self) -> None:
        if not self._file.closed:
            with writing(self.path), self._file:
                self.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with suppress(*([StreamsepError] if kind else [])):  # the first failure is the one to tell
            self.close()

    def _write_at(self, offset: int, content: bytes | bytearray) -> None:
        self._file.seek(offset)
        left = memoryview(content)
        while left:
            left = left[self._file.write(left) :]

    def _header(self) -> bytes:
        data_bytes = self._n_stored * self._frame_bytes
        riff_bytes = self._header_bytes - 8 + data_bytes + data_bytes % 2
        if riff_bytes < _MAX_RIFF_BYTES:
            start = _START.pack(b"RIFF", riff_bytes, b"WAVE", b"JUNK", 28, 0, 0, 0, 0)
            return start + self._description + self._end(self._n_stored, data_bytes)
        start = _START.pack(b"RF64", 0xFFFF_FFFF, b"WAVE", b"ds64", 28, riff_bytes, data_bytes, self._n_stored, 0)
        return start + self._description + self._end(0xFFFF_FFFF, 0xFFFF_FFFF)

    def _end(self, n_samples: int, data_bytes: int) -> bytes:
        fact = struct.pack("<4sII", b"fact", 4, n_samples) if self._is_float else b""
        return fact + struct.pack("<4sI", b"data", data_bytes)


def as_24_bits(samples: Floats) -> Integers:
    """Rounded to int32, and clipped at full scale. There is no dither, which would lie far below any room's noise."""
    return np.clip(np.rint(np.clip(samples, -1, 1) * _FULL_SCALE), None, _FULL_SCALE - 1).astype(np.int32)
