"""A recording on disk: one file with all channels, or one mono file per microphone."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import numpy as np

from streamsep._errors import StreamsepError
from streamsep._input.arrays import format_channels
from streamsep._input.audio_file import AudioFile, open_audio
from streamsep._input.raw import PcmFormat
from streamsep._types import Floats

_DITHER = 4 / 32768  # the swing of a 16-bit channel that carries nothing


class Recording:
    """Random access to a recording, of which nothing is kept in memory. For one thread at a time.

    Args:
        raw: The format of files that have no header.

    Attributes:
        n_channels: How many channels the files have.
        channels: Those that ``read`` gives, in its order: all, until ``select`` is called.
        warnings: What was wrong with the files, and was worked around.

    Raises:
        StreamsepError: A file cannot be read, or the files do not belong together.
    """

    def __init__(self, paths: Sequence[Path], raw: PcmFormat | None = None) -> None:
        with ExitStack() as stack:
            self._files = [file for path in paths for file in open_audio(path, stack, raw)]
            _check_together(self._files)
            self._open = stack.pop_all()
        self.rate = self._files[0].rate
        self.n_samples = max(file.n_samples for file in self._files)
        self.n_channels = sum(file.n_channels for file in self._files)
        self.channels = tuple(range(self.n_channels))
        self.warnings = list(dict.fromkeys(warning for file in self._files for warning in file.warnings))
        self.warnings += [
            f"{file.path} ends {(self.n_samples - file.n_samples) / self.rate:.3g} s before the longest file; "
            "silence is added at its end"
            for file in self._files
            if file.n_samples < self.n_samples
        ]

    @property
    def n_mics(self) -> int:
        return len(self.channels)

    def select(self, channels: Sequence[int]) -> None:
        self.channels = tuple(channels)

    def refuse_silent(self, channels: Sequence[int]) -> None:
        """Raises ``StreamsepError`` if these channels are silent throughout, while others have sound."""
        if len(channels) == self.n_channels:
            return
        is_live = np.zeros(self.n_channels, bool)
        for start in range(0, self.n_samples, self.rate):
            stop = min(start + self.rate, self.n_samples)
            block = np.nan_to_num(np.hstack([_read_padded(file, start, stop) for file in self._files]))
            is_live |= block.max(axis=0) > block.min(axis=0) + _DITHER
            if is_live[list(channels)].any():
                return
        if live := np.flatnonzero(is_live).tolist():
            raise StreamsepError(
                f"the microphones, channels {format_channels(channels)}, are silent, and only "
                f"{format_channels(live)} {'have' if len(live) > 1 else 'has'} sound; if that is an array's processed "
                "output, flash the firmware that gives its raw microphones, and otherwise change --channels"
            )

    def read(self, start: int, stop: int) -> Floats:
        """Float32 (stop - start, n_mics). Before sample 0 and after the end there is silence."""
        if len(self._files) > 1:
            return np.hstack([_read_padded(self._files[channel], start, stop) for channel in self.channels])
        block = _read_padded(self._files[0], start, stop)
        return block if self.channels == tuple(range(self.n_channels)) else block.take(self.channels, axis=1)

    def close(self) -> None:
        self._open.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _read_padded(file: AudioFile, start: int, stop: int) -> Floats:
    first, last = max(start, 0), min(stop, file.n_samples)
    if first >= last:
        return np.zeros((stop - start, file.n_channels), np.float32)
    block = file.read(first, last)
    return block if (first, last) == (start, stop) else np.pad(block, ((first - start, stop - last), (0, 0)))


def _check_together(files: Sequence[AudioFile]) -> None:
    for file in files:
        if len(files) > 1 and file.n_channels > 1:
            raise StreamsepError(
                f"{file.path} has {file.n_channels} channels, but several files are taken as the microphones of one "
                "recording; give one mono file per microphone, or one recording at a time"
            )
        if file.rate != files[0].rate:
            raise StreamsepError(
                f"{files[0].path} is at {files[0].rate} Hz but {file.path} at {file.rate} Hz; "
                "give files that one device recorded together"
            )
