"""``speaker-N.wav`` and ``rest.wav``: mono files that share one timeline."""

from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Self

import numpy as np

from streamsep._output.broadcast import Origin
from streamsep._output.flac import FlacWriter
from streamsep._output.formats import TRACK_FORMATS, track_name
from streamsep._output.wav import WavWriter
from streamsep._results import Separated
from streamsep._types import Floats


class Tracks:
    """Opens each file when its first samples come, and fills every hole with silence.

    Args:
        track_format: A key of ``TRACK_FORMATS``.
        origin: The time reference that each file gets.
    """

    def __init__(self, folder: Path, rate: int, track_format: str = "wav", origin: Origin | None = None) -> None:
        self._folder, self._rate, self._format, self._origin = folder, rate, track_format, origin
        self._writers: dict[int | None, WavWriter | FlacWriter] = {}
        self._n_clipped: Counter[str] = Counter()
        self._open = ExitStack()

    @property
    def speakers(self) -> list[int]:
        return sorted(speaker for speaker in self._writers if speaker is not None)

    @property
    def warnings(self) -> list[str]:
        return [
            f"{name} is clipped at {n_samples} samples, which are beyond full scale; --format wav keeps them"
            for name, n_samples in self._n_clipped.items()
            if n_samples
        ]

    def write(self, speaker: int | None, sample: int, samples: Floats) -> None:
        """Put (n_samples,) at ``sample`` in a speaker's file, or with ``None`` in the rest. What is written stays."""
        if speaker not in self._writers:
            self._writers[speaker] = self._create(self._folder / track_name(speaker, self._format))
        writer = self._writers[speaker]
        if not TRACK_FORMATS[self._format].is_float:
            self._n_clipped[writer.path.name] += int(np.count_nonzero(np.abs(samples) > 1))
        writer.pad_to(sample)
        writer.write(samples[writer.n_samples - sample :])

    def add(self, stretch: Separated) -> None:
        for speaker, samples in stretch.speakers.items():
            self.write(speaker, stretch.sample, samples)
        self.write(None, stretch.sample, stretch.rest)

    def close(self) -> None:
        """Make all files as long as the longest, and close them."""
        with self._open:
            n_samples = max((writer.n_samples for writer in self._writers.values()), default=0)
            for writer in self._writers.values():
                writer.pad_to(n_samples)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if kind is None or kind is KeyboardInterrupt:
            self.close()
        else:
            self._open.__exit__(kind, error, trace)

    def _create(self, path: Path) -> WavWriter | FlacWriter:
        if self._format == "flac":
            return self._open.enter_context(FlacWriter(path, self._rate, self._origin))
        is_float = TRACK_FORMATS[self._format].is_float
        return self._open.enter_context(WavWriter(path, self._rate, is_float=is_float, origin=self._origin))
