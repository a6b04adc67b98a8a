"""Raw mono PCM for another program."""

import errno
from collections.abc import Callable
from typing import Protocol

import numpy as np

from streamsep._errors import StreamsepError
from streamsep._types import Floats

MAX_FILL_S = 1.0  # short holes keep the timeline true; filling long ones would leave a live reader behind for good
_INT16_SCALE = 32_768


class ReaderGoneError(Exception):
    """The other end of the pipe was closed, as by ``head``."""


class Sink(Protocol):
    def write(self, pcm: memoryview, /) -> int:
        """Gives how many bytes it took."""


class Pipe:
    """Writes each block at once. ``say`` is told the format, which raw PCM cannot carry."""

    def __init__(self, file: Sink, sample_format: str, say: Callable[[str], None] = lambda _: None) -> None:
        self._file, self._format, self._say = file, sample_format, say
        self._rate: int | None = None
        self._next_sample: int | None = None

    def write(self, sample: int, audio: Floats, rate: int) -> None:
        if self._rate is None:
            self._rate = rate
            self._say(f"writing {self._format}, {rate} Hz, mono")
        if rate != self._rate:
            raise StreamsepError(
                f"the rate went from {self._rate} to {rate} Hz, which raw PCM cannot show; start again, with --rate"
            )
        if self._next_sample is not None and sample > self._next_sample:
            self._put(np.zeros(min(sample - self._next_sample, round(MAX_FILL_S * rate)), np.float32))
        self._put(audio)
        self._next_sample = sample + len(audio)

    def restart(self) -> None:
        self._next_sample = None

    def _put(self, audio: Floats) -> None:
        if self._format == "s16le":
            pcm = np.rint(np.clip(audio, -1, 1 - 1 / _INT16_SCALE) * _INT16_SCALE).astype("<i2").tobytes()
        else:
            pcm = audio.astype("<f4").tobytes()
        write_all(self._file, pcm)


def write_all(file: Sink, content: bytes) -> None:
    """To standard output, unbuffered, so that nothing is left to fail again when Python exits."""
    left = memoryview(content)
    try:
        while left:
            left = left[file.write(left) :]
    except OSError as error:
        if error.errno in (errno.EPIPE, errno.EINVAL):  # the latter on Windows
            raise ReaderGoneError from None
        raise StreamsepError(f"cannot write to standard output: {error.strerror}; send it elsewhere") from None
