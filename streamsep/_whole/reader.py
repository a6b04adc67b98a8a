"""Reading a recording again and again, at the analysis rate."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from streamsep._channels.intake import cleaned
from streamsep._diarization.layout import HOP
from streamsep._signal import stft
from streamsep._signal.resampler import Resampler
from streamsep._types import Complexes, Floats

REACH = 48  # the resamplers' half-length, in samples at the analysis rate: delay costs nothing here
READ_S = 2


class Recording(Protocol):
    """Audio that can be read more than once."""

    @property
    def rate(self) -> int: ...
    @property
    def n_mics(self) -> int: ...
    @property
    def n_samples(self) -> int: ...
    def read(self, start: int, stop: int) -> Floats:
        """Return the samples as (stop - start, n_mics)."""


class View:
    """A recording that is made from another, of the same shape."""

    def __init__(self, recording: Recording) -> None:
        self.rate, self.n_mics, self.n_samples = recording.rate, recording.n_mics, recording.n_samples
        self._recording = recording

    def _padded(self, start: int, stop: int) -> Floats:
        """Read from the underlying recording, with silence before its start and after its end."""
        first, last = max(start, 0), min(stop, self.n_samples)
        if first >= last:
            return np.zeros((stop - start, self.n_mics), np.float32)
        return np.pad(self._recording.read(first, last), ((first - start, stop - last), (0, 0)))


def pieces(recording: Recording) -> Iterator[Floats]:
    step = READ_S * recording.rate
    for start in range(0, recording.n_samples, step):
        yield recording.read(start, min(start + step, recording.n_samples))


class Reader:
    """Reads some microphones from start to end at the analysis rate. Silence follows the end."""

    def __init__(self, recording: Recording, mics: Sequence[int], n_lead: int = 0) -> None:
        self._pieces, self._mics = pieces(recording), list(mics)
        self._silence = np.zeros((recording.rate, recording.n_mics), np.float32)
        rate = recording.rate
        self._resampler = None if rate == stft.RATE else Resampler(rate, stft.RATE, len(mics), REACH / stft.RATE)
        self._held: Floats = np.zeros((len(mics), n_lead), np.float32)

    def take(self, n_samples: int, n_kept: int = 0) -> Floats:
        """The next (n_mics, n_samples), of which the last ``n_kept`` will come again."""
        parts, n_held = [self._held], self._held.shape[1]
        while n_held < n_samples:
            audio = cleaned(next(self._pieces, self._silence)[:, self._mics])[0]
            parts.append(self._resampler.process(audio) if self._resampler else audio)
            n_held += parts[-1].shape[1]
        audio = np.concatenate(parts, axis=1) if len(parts) > 1 else self._held
        self._held = audio[:, n_samples - n_kept :]
        return audio[:, :n_samples]


class FrameReader:
    """Consecutive STFT frames. Frame i ends at sample (i + 1) * hop."""

    def __init__(self, recording: Recording, mics: Sequence[int], n_fft: int, hop: int) -> None:
        self._reader = Reader(recording, mics, n_fft - hop)
        self._n_fft, self._hop = n_fft, hop

    def take(self, n_frames: int) -> Complexes:
        n_shared = self._n_fft - self._hop
        return stft.frames_of(self._reader.take(n_shared + n_frames * self._hop, n_shared), self._n_fft, self._hop)


def count_frames(recording: Recording, hop: int = HOP) -> int:
    """Enough frames to cover the last sample, and the resampler's reach beyond it."""
    return -(-(recording.n_samples * stft.RATE // recording.rate + 2 * REACH) // hop) + stft.OVERLAP - 1
