"""Float WAV files that can be played at any moment, and that grow past 4 GB as RF64 (EBU Tech 3306).

libsndfile fills in the header only when a file is closed, and wants to know beforehand whether it will be RF64.
"""

import struct
from contextlib import suppress
from pathlib import Path
from typing import Self

import numpy as np

from streamsep._errors import StreamsepError
from streamsep._output.folder import writing
from streamsep._types import Floats

_SAMPLE = np.dtype("<f4")
_IEEE_FLOAT = 3
_HEADER = struct.Struct("<4sI4s 4sIQQQI 4sIHHIIHHH 4sII 4sI")  # RIFF, ds64 or room for it, fmt, fact, data
_MAX_RIFF_BYTES = 0xFFFF_FFFF
_FLUSH_S = 0.25  # the most that a kill loses; live blocks are too short to be worth three system calls each


class WavWriter:
    """Appends to a new file, and keeps its header true. An existing file is never replaced.

    Raises:
        StreamsepError: The file cannot be written. What reached the disk before stays playable.
    """

    def __init__(self, path: Path, rate: int, n_channels: int = 1) -> None:
        self.path = path
        self._rate, self._n_channels = rate, n_channels
        self._frame_bytes = n_channels * _SAMPLE.itemsize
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
        self._pending += np.asarray(samples, _SAMPLE).tobytes()
        if len(self._pending) >= _FLUSH_S * self._rate * self._frame_bytes:
            self.flush()

    def pad_to(self, n_samples: int) -> None:
        """Append silence up to that length. Most file systems spend neither time nor space on it."""
        if n_samples > self.n_samples:
            self.flush()
            with writing(self.path):
                self._file.truncate(_HEADER.size + n_samples * self._frame_bytes)
            self._n_stored = n_samples
            self.flush()

    def flush(self) -> None:
        """Samples first, then the header, which so never promises more than is there."""
        pending, self._pending = self._pending, bytearray()
        with writing(self.path):
            self._write_at(_HEADER.size + self._n_stored * self._frame_bytes, pending)
            self._n_stored += len(pending) // self._frame_bytes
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
        riff_bytes = _HEADER.size - 8 + data_bytes
        if riff_bytes < _MAX_RIFF_BYTES:
            start = (b"RIFF", riff_bytes, b"WAVE", b"JUNK", 28, 0, 0, 0, 0)
            end = (b"fact", 4, self._n_stored, b"data", data_bytes)
        else:
            start = (b"RF64", 0xFFFF_FFFF, b"WAVE", b"ds64", 28, riff_bytes, data_bytes, self._n_stored, 0)
            end = (b"fact", 4, 0xFFFF_FFFF, b"data", 0xFFFF_FFFF)
        shape = (self._n_channels, self._rate, self._rate * self._frame_bytes, self._frame_bytes, 8 * _SAMPLE.itemsize)
        return _HEADER.pack(*start, b"fmt ", 18, _IEEE_FLOAT, *shape, 0, *end)
