"""A recording on disk: one file with all channels, or several files."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import numpy as np

from streamsep._errors import StreamsepError
from streamsep._input.arrangement import arranged
from streamsep._input.arrays import format_channels
from streamsep._input.audio_file import open_audio
from streamsep._input.clip import DITHER
from streamsep._input.raw import PcmFormat
from streamsep._types import Floats


class Recording:
    """Random access to a recording, of which nothing is kept in memory. For one thread at a time.

    Args:
        raw: The format of files that have no header.
        arrangement: As for ``arranged``.

    Attributes:
        n_channels: How many channels the files have.
        channels: Those that ``read`` gives, in its order: all, until ``select`` is called.
        channel_files: The file of each channel. It is empty unless each file is one microphone.
        warnings: What was wrong with the files, and was worked around.

    Raises:
        StreamsepError: A file cannot be read, or the files do not belong together.
    """

    def __init__(self, paths: Sequence[Path], raw: PcmFormat | None = None, arrangement: str | None = None) -> None:
        with ExitStack() as stack:
            self._clip = clip = arranged([open_audio(path, stack, raw) for path in paths], arrangement)
            self._open = stack.pop_all()
        self.rate, self.n_samples, self.n_channels = clip.rate, clip.n_samples, clip.n_channels
        self.channels = tuple(range(self.n_channels))
        self.channel_files = tuple(paths) if len(paths) == self.n_channels and not clip.is_in_parts else ()
        self.warnings = list(dict.fromkeys(clip.warnings))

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
            block = np.nan_to_num(self._clip.read(start, stop))
            is_live |= block.max(axis=0) > block.min(axis=0) + DITHER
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
        block = self._clip.read(start, stop)
        return block if self.channels == tuple(range(self.n_channels)) else block.take(self.channels, axis=1)

    def close(self) -> None:
        self._open.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
