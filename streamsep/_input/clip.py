"""A stretch of audio that can be read in any order, and the ways in which several make one."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path

import numpy as np
import soundfile

from streamsep._errors import StreamsepError
from streamsep._types import Floats

DITHER = 4 / 32768  # the swing of a 16-bit channel that carries nothing
_ALIKE = 1e-3  # of the power: lossy coding leaves less than this between two sides that were the same
_RESAMPLING_REACH = 16  # samples at the lower rate, which is more than SciPy's filter has on either side


@dataclass(frozen=True)
class Clip:
    """A file, one of its tracks, or a view of some.

    Attributes:
        warnings: What was wrong with the file, and was worked around.
        is_in_parts: Whether it is made of files that follow one another.
    """

    path: Path
    rate: int
    n_channels: int
    n_samples: int
    _read: Callable[[int, int], Floats]
    warnings: tuple[str, ...] = ()
    is_in_parts: bool = False

    def read(self, start: int, stop: int) -> Floats:
        """Float32 (stop - start, n_channels). Before sample 0 and after the end there is silence."""
        first, last = max(start, 0), min(stop, self.n_samples)
        if first >= last:
            return np.zeros((stop - start, self.n_channels), np.float32)
        with suppress(OSError, soundfile.SoundFileError):
            if len(block := self._read(first, last)) == last - first:
                return block if len(block) == stop - start else np.pad(block, ((first - start, stop - last), (0, 0)))
        raise StreamsepError(
            f"cannot read {self.path} between {first / self.rate:.1f} and {last / self.rate:.1f} s: it is damaged, "
            "or changed while it was read; convert it to WAV with ffmpeg, which skips damage"
        )

    def with_channels(self, channels: Sequence[int]) -> "Clip":
        return replace(self, n_channels=len(channels), _read=lambda *span: self.read(*span).take(channels, axis=1))

    def warned(self, *warnings: str) -> "Clip":
        return replace(self, warnings=self.warnings + warnings)

    def at_rate(self, rate: int) -> "Clip":
        if rate == self.rate:
            return self
        from scipy.signal import resample_poly  # slow to import, and seldom needed

        up, down = (each // math.gcd(rate, self.rate) for each in (rate, self.rate))
        margin = -(-_RESAMPLING_REACH // min(up, down))  # in periods of ``down`` samples in and ``up`` out

        def read(start: int, stop: int) -> Floats:
            first, last = start // up - margin, -(-stop // up) + margin
            resampled = resample_poly(self.read(first * down, last * down), up, down, axis=0)
            return np.asarray(resampled[start - first * up : stop - first * up], np.float32)

        warning = f"{self.path} is at {self.rate} Hz, and was resampled to the others' {rate} Hz"
        return replace(self, rate=rate, n_samples=self.n_samples * up // down, _read=read).warned(warning)

    def without_twin(self) -> "Clip":
        """One side of a stereo clip that holds one microphone, on both sides or beside silence. Any other as it is."""
        if self.n_channels != 2:
            return self
        covariances = []
        for start in range(0, self.n_samples, self.rate):
            block = np.nan_to_num(self.read(start, start + self.rate)).astype(float)
            covariances.append(np.cov(block.T))
            faint, strong = np.linalg.eigvalsh(covariances[-1])
            if faint > _ALIKE * strong + (DITHER / 4) ** 2:
                return self
        # Each second alone has one signal, as it would with a party on each side. The balance must be steady too.
        whole, each = np.sum(covariances, axis=0), np.array(covariances)
        across = np.linalg.eigh(whole)[1][:, 0]
        if np.any(across @ each @ across > _ALIKE * np.trace(each, axis1=1, axis2=2) + (DITHER / 4) ** 2):
            return self
        return self.with_channels([int(whole[1, 1] > 2 * whole[0, 0])])


def side_by_side(clips: Sequence[Clip]) -> Clip:
    """Their channels one after another, at the highest rate, and as long as the longest."""
    if len(clips) == 1:
        return clips[0]
    clips = [clip.at_rate(max(each.rate for each in clips)) for clip in clips]
    rate, n_samples = clips[0].rate, max(clip.n_samples for clip in clips)
    warnings = [warning for clip in clips for warning in clip.warnings] + [
        f"{clip.path} ends {(n_samples - clip.n_samples) / rate:.3g} s before the longest file; "
        "silence is added at its end"
        for clip in clips
        if clip.n_samples < n_samples
    ]

    def read(start: int, stop: int) -> Floats:
        return np.hstack([clip.read(start, stop) for clip in clips])

    return Clip(clips[0].path, rate, sum(clip.n_channels for clip in clips), n_samples, read, tuple(warnings))


def end_to_end(clips: Sequence[Clip]) -> Clip:
    """Of clips that have equally many channels, at the highest rate."""
    clips = [clip.at_rate(max(each.rate for each in clips)) for clip in clips]
    *starts, n_samples = accumulate((clip.n_samples for clip in clips), initial=0)

    def read(start: int, stop: int) -> Floats:
        spans = [
            (clip, max(start - at, 0), min(stop - at, clip.n_samples)) for clip, at in zip(clips, starts, strict=True)
        ]
        return np.concatenate([clip.read(first, last) for clip, first, last in spans if first < last])

    warnings = tuple(warning for clip in clips for warning in clip.warnings)
    return replace(clips[0], n_samples=n_samples, _read=read, warnings=warnings, is_in_parts=len(clips) > 1)
