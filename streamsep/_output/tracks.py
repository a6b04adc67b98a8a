"""``speaker-N.wav`` and ``rest.wav``: mono files that share one timeline."""

from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Self

from streamsep._output.wav import WavWriter
from streamsep._results import Separated
from streamsep._types import Floats


class Tracks:
    """Opens each file when its first samples come, and fills every hole with silence."""

    def __init__(self, folder: Path, rate: int) -> None:
        self._folder, self._rate = folder, rate
        self._writers: dict[int | None, WavWriter] = {}
        self._open = ExitStack()

    @property
    def speakers(self) -> list[int]:
        return sorted(speaker for speaker in self._writers if speaker is not None)

    def write(self, speaker: int | None, sample: int, samples: Floats) -> None:
        """Put (n_samples,) at ``sample`` in a speaker's file, or with ``None`` in the rest. What is written stays."""
        if speaker not in self._writers:
            writer = WavWriter(self._folder / track_name(speaker), self._rate)
            self._writers[speaker] = self._open.enter_context(writer)
        writer = self._writers[speaker]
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


def track_name(speaker: int | None) -> str:
    return "rest.wav" if speaker is None else f"speaker-{speaker:d}.wav"
