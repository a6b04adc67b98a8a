"""One audio file, read as far as it goes. libsndfile reads what it gets right, and ffmpeg what it does not know."""

import functools
import os
import re
import shutil
import stat
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
import soundfile

from streamsep._errors import StreamsepError
from streamsep._input import aiff, caf, ffmpeg, ogg, riff, w64
from streamsep._input.clip import Clip, side_by_side
from streamsep._input.extent import Samples, is_placeholder
from streamsep._input.pcm import Pcm
from streamsep._input.raw import PcmFormat, has_header
from streamsep._input.scratch import naming_a_full_folder
from streamsep._types import Floats

_LOSSY = ("OGG", "MP3")  # seeking in these is slow or inexact
_SUBWOOFER, _SUBWOOFER_IN = 3, range(6, 9)  # its channel, and the counts of channels that codecs take for surround
_DECODE_SAMPLES = 1024  # a decoder that fails loses the block that it was asked for
# libsndfile shortens a cut-off file without a word, except in its log.
_OVERSTATED = re.compile(r"^\s*(?:SSND|data|riff|Data Size)\s*: (\d+) \(should be (\d+)\)", re.MULTILINE)
_IF_RAW = "samples with no header need separate --raw or serve --stdin"


class _UnknownFormatError(Exception):
    """libsndfile cannot open the file."""


def open_audio(path: Path, stack: ExitStack, raw: PcmFormat | None = None) -> Clip:
    """Open a file, a named pipe or, as ``-``, standard input. It stays open until ``stack`` closes.

    Args:
        raw: The format of a file that has no header.
    """
    try:
        with naming_a_full_folder(path):
            source = _on_disk(path, stack)
            if not source.stat().st_size:
                raise StreamsepError(f"{path} is empty; check the program that recorded it")
            clip = _open_raw(path, source, raw, stack) if raw else _open_by_content(path, source, stack)
    except FileNotFoundError:
        raise StreamsepError(f"there is no file {path}; check the name") from None
    except OSError as error:
        raise StreamsepError(f"cannot read {path}: {error.strerror or error}") from None
    if not clip.n_samples:
        raise StreamsepError(f"{path} holds no samples; check the program that recorded it")
    return clip


def _on_disk(path: Path, stack: ExitStack) -> Path:
    """``path``, or for a pipe a temporary copy, because a recording is read more than once."""
    if str(path) == "-":
        pipe = sys.stdin.buffer
    else:
        mode = path.stat().st_mode
        if stat.S_ISREG(mode):
            return path
        if not stat.S_ISFIFO(mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "not a regular file"
            raise StreamsepError(f"{path} is {kind}; name one audio file, or one for each microphone")
        pipe = stack.enter_context(path.open("rb"))
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="streamsep-")), "input")
    with copy.open("wb") as file:
        shutil.copyfileobj(pipe, file)
    return copy


def _open_raw(path: Path, source: Path, raw: PcmFormat, stack: ExitStack) -> Clip:
    file = stack.enter_context(source.open("rb"))
    if has_header(file.peek()):
        raise StreamsepError(f"{path} starts with a header, which says its format; leave out --raw")
    n_samples, n_left = divmod(source.stat().st_size, raw.pcm.frame_bytes)
    warnings = [f"{path} ends in the middle of a sample; check the format and channel count of --raw"] * bool(n_left)
    return _plain(path, file, Samples(raw.pcm, raw.rate, n_samples, "whole"), warnings)


def _open_by_content(path: Path, source: Path, stack: ExitStack) -> Clip:
    try:
        return _open_irregular(path, source, stack) or _open_with_libsndfile(path, source, stack)
    except _UnknownFormatError:
        program = ffmpeg.find_ffmpeg()
    if program is None:
        raise StreamsepError(
            f"{path} is not audio that can be read, or its header is damaged; "
            f"give WAV, RF64, W64, FLAC or AIFF, or install ffmpeg, which reads most others ({_IF_RAW})"
        )
    try:
        return _open_with_ffmpeg(path, source, program, stack)
    except ffmpeg.FfmpegError as error:
        raise StreamsepError(
            f"{path} is not audio that can be read, or its header is damaged (ffmpeg: {error}); "
            f"give a whole recording ({_IF_RAW})"
        ) from None


def _open_irregular(path: Path, source: Path, stack: ExitStack) -> Clip | None:
    with source.open("rb") as file:
        found = riff.find_samples(file) or w64.find_samples(file) or caf.find_samples(file) or aiff.find_samples(file)
    if found is None or found.is_regular:
        return None
    warnings = {
        "cut off": (_cut_off(path, found.n_samples / found.rate),),
        "unfinished": (
            f"the header of {path} does not give its true length, as after a pipe or a killed recorder; "
            f"all {found.n_samples / found.rate:.1f} s in the file were read",
        ),
        "whole": (),
    }[found.state]
    return _plain(path, stack.enter_context(source.open("rb")), found, warnings)


def _open_with_ffmpeg(path: Path, source: Path, program: str, stack: ExitStack) -> Clip:
    """The first track that has several microphones. If each has one, as from a camera, then all tracks."""
    tracks, clips = ffmpeg.list_tracks(program, source), []
    if not tracks:
        raise StreamsepError(f"{path} has no audio track; give a recording with sound")
    for number, track in enumerate(tracks):
        clip = _decode_track(path, source, program, track, stack)
        if len(tracks) == 1:
            return clip
        if (clip := clip.without_twin()).n_channels > 1:
            return clip.warned(
                f"{path} has {len(tracks)} audio tracks, and only track {number} was read, counting from 0; "
                "for track N, extract it with ffmpeg -map 0:a:N"
            )
        clips.append(clip)
    return side_by_side(clips)


def _decode_track(path: Path, source: Path, program: str, track: ffmpeg.Track, stack: ExitStack) -> Clip:
    """Once from the start, into a temporary file."""
    decoded = _temporary_file(stack)
    try:
        samples, complaint = ffmpeg.decode(program, source, track, decoded)
    except ffmpeg.FfmpegError as error:
        raise StreamsepError(
            f"ffmpeg could not decode {path} ({error}); "
            f"check that {tempfile.gettempdir()} has room for it, or convert it to WAV with another program"
        ) from None
    damage = f"{path} is damaged or cut off (ffmpeg: {complaint}); what could be decoded was read"
    clip = _plain(path, decoded, samples, [damage] * bool(complaint))
    return _as_lossy(clip) if track.is_lossy else clip


def _open_with_libsndfile(path: Path, source: Path, stack: ExitStack) -> Clip:
    sound = stack.enter_context(_open_sound(source, soundfile.SoundFile))
    rate, n_channels, n_samples = sound.samplerate, sound.channels, sound.frames
    if sound.format in _LOSSY or not _reaches_its_end(sound):
        return _decode(path, source, stack)

    def read(start: int, stop: int) -> Floats:
        if sound.tell() != start:
            sound.seek(start)
        block: Floats = sound.read(stop - start, "float32", always_2d=True)
        return block

    sizes = [(int(said), int(true)) for said, true in _OVERSTATED.findall(sound.extra_info)]
    is_cut = any(said > true + 8 and not is_placeholder(said) for said, true in sizes)  # 8 allows for padding
    return Clip(path, rate, n_channels, n_samples, read, (_cut_off(path, n_samples / rate),) * is_cut)


def _open_sound(source: Path, kind: Any) -> Any:
    try:
        return kind(str(source) if sys.platform == "win32" else os.fsencode(source))
    except (soundfile.SoundFileError, TypeError):  # TypeError is soundfile's answer to a name that ends in .raw
        raise _UnknownFormatError from None


def _reaches_its_end(sound: Any) -> bool:
    try:
        sound.seek(max(sound.frames - 1, 0))
        return bool(len(sound.read(1)) or not sound.frames)
    except (soundfile.SoundFileError, ValueError):
        return False


class _Stream(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        """Otherwise soundfile seeks after every read, which fails where the length in the header is wrong."""
        return False


def _decode(path: Path, source: Path, stack: ExitStack) -> Clip:
    """Decode once from the start, into a temporary file."""
    decoded = _temporary_file(stack)
    n_samples, failed = 0, False
    with _open_sound(source, _Stream) as sound, source.open("rb") as file:
        order = ogg.recorded_order(file, sound.channels)
        try:
            while len(block := sound.read(_DECODE_SAMPLES, "float32", always_2d=True)):
                decoded.write(block[:, order].astype(np.dtype("<f4")).tobytes())
                n_samples += len(block)
        except soundfile.SoundFileError:
            failed = True
        rate, n_channels = sound.samplerate, sound.channels
        is_lossy, warnings = sound.format in _LOSSY, []
        if failed or (not is_lossy and n_samples < sound.frames < sys.maxsize):
            warnings.append(_cut_off(path, n_samples / rate))
    decoded.flush()
    clip = _plain(path, decoded, Samples(Pcm(0, n_channels, "f", 4), rate, n_samples, "whole"), warnings)
    return _as_lossy(clip) if is_lossy else clip


def _temporary_file(stack: ExitStack) -> IO[bytes]:
    file = tempfile.TemporaryFile()  # noqa: SIM115 (the stack closes it)

    @stack.callback
    def close() -> None:
        with suppress(OSError):  # on a full disk, what it still holds cannot be written, and is not wanted
            file.close()

    return file


def _plain(path: Path, file: IO[bytes], samples: Samples, warnings: Sequence[str]) -> Clip:
    read = functools.partial(samples.pcm.read, file)
    return Clip(path, samples.rate, samples.pcm.n_channels, samples.n_samples, read, tuple(warnings))


def _as_lossy(clip: Clip) -> Clip:
    clip = clip.warned(f"{clip.path} is lossy, which blurs the differences between microphones; prefer WAV or FLAC")
    if clip.n_channels not in _SUBWOOFER_IN:
        return clip
    return clip.warned(
        f"most encoders take channel {_SUBWOOFER} of {clip.n_channels} for a subwoofer, and keep only its lowest "
        f"notes; if it is a microphone in {clip.path}, leave it out with --channels"
    )


def _cut_off(path: Path, duration_s: float) -> str:
    return f"{path} is cut off; it was read as far as it goes, {duration_s:.1f} s"
