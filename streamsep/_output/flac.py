"""24-bit FLAC tracks, in which a speaker's silence takes almost no room."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

import numpy as np
import soundfile

from streamsep._errors import StreamsepError
from streamsep._output.broadcast import Origin
from streamsep._output.folder import writing
from streamsep._output.wav import as_24_bits
from streamsep._types import Floats

# libsndfile writes only the tags that it knows. So a comment of the same length is written, and renamed afterwards.
_STAND_IN, _TAG = b"comment=_______", b"time_reference="
_TAGS_WITHIN_BYTES = 1024


class FlacWriter:
    """Like ``WavWriter``, but the file's length is filled in only when it is closed."""

    def __init__(self, path: Path, rate: int, origin: Origin | None = None) -> None:
        self.path, self.n_samples = path, 0
        self._rate = rate
        with self._writing():
            name = str(path) if sys.platform == "win32" else os.fsencode(path)
            self._file = soundfile.SoundFile(name, "x", rate, 1, "PCM_24", format="FLAC")
            if origin:
                self._file.comment = f"{_STAND_IN.decode().partition('=')[2]}{origin.sample_at(rate)}"

    def write(self, samples: Floats) -> None:
        with self._writing():
            self._file.write(as_24_bits(samples) << 8)
        self.n_samples += len(samples)

    def pad_to(self, n_samples: int) -> None:
        while self.n_samples < n_samples:
            self.write(np.zeros(min(n_samples - self.n_samples, self._rate), np.float32))

    def close(self) -> None:
        if self._file.closed:
            return
        with self._writing():
            self._file.close()
            with self.path.open("r+b") as file:
                head = file.read(_TAGS_WITHIN_BYTES)
                file.seek(0)
                file.write(head.replace(_STAND_IN, _TAG))
            if self.n_samples:  # libsndfile does not tell if the last frame failed to reach the disk
                with soundfile.SoundFile(self._file.name) as written:
                    written.seek(self.n_samples - 1)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with suppress(*([StreamsepError] if kind else [])):  # the first failure is the one to tell
            self.close()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with writing(self.path):
            try:
                yield
            except (soundfile.SoundFileError, AssertionError):  # soundfile asserts that every sample was taken
                raise OSError("the FLAC encoder failed, as it does on a full disk") from None
