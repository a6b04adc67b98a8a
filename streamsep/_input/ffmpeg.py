"""Decoding through the ffmpeg program, for what libsndfile cannot read.

It writes to files, never to a pipe of ours, so that neither a long recording nor a long log is held in memory.
"""

import os
import re
import shutil
import struct
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from streamsep._input.extent import Samples
from streamsep._input.pcm import Pcm

_LOG_BYTES = 1 << 20  # of what ffmpeg says; a list of tracks, with chapters and tags, is far shorter
_PROBE_BYTES = 1 << 16
_TRACK = re.compile(r"^ {2,4}Stream #0:(\d+)\S*: Audio: (\w+)", re.MULTILINE)
_LOSSLESS = re.compile(
    r"pcm_(?!alaw|mulaw)\w+|alac|ape|flac|mlp|mp4als|s302m|shorten|tak|truehd|tta|wavpack|wmalossless"
)
_GUESSED = "misdetection possible"  # as when samples with no header look a little like MP3
# Silence fills a late start and any hole of over 0.1 s, so that times match the video's. Smaller steps are only jitter.
_ON_THE_TIMELINE = "aresample=async=1:first_pts=0"
_AU_HEADER = struct.Struct(">4xI8xII")  # the offset of the samples, their rate and their channels


class FfmpegError(Exception):
    """Holds ffmpeg's own words."""


@dataclass(frozen=True)
class Track:
    index: int  # among all of the file's streams
    is_lossy: bool


def find_ffmpeg() -> str | None:
    return shutil.which("ffmpeg")


def list_tracks(program: str, source: Path) -> list[Track]:
    """The audio tracks. They come from ffmpeg's log, because some installations have no ffprobe.

    Raises:
        FfmpegError: It does not know the format.
    """
    _, log = _run(program, source, "info", [], subprocess.DEVNULL)  # which always fails, for want of an output
    # The file's name and tags, which may hold any words, stand between these two marks.
    before, is_known, listing = log.partition("Input #0, ")
    if is_known and _GUESSED in before:
        raise FfmpegError("it could only guess the format")
    if not is_known:
        _, errors = _run(program, source, "error", [], subprocess.DEVNULL)
        raise FfmpegError(_reason(errors, source))
    codecs = dict(_TRACK.findall(listing.rpartition("\n  Duration: ")[2]))  # each program of a broadcast lists its own
    return [Track(int(index), not _LOSSLESS.fullmatch(codec)) for index, codec in codecs.items()]


def decode(program: str, source: Path, track: Track, into: IO[bytes]) -> tuple[Samples, str]:
    """Write a track at its own rate and with its own channels. Also gives what ffmpeg found wrong, if anything.

    Raises:
        FfmpegError: It gave up.
        OSError: There is no room for it.
    """
    # AU is the plainest format that says the rate and the channels, and it has no limit on length.
    output = ["-map", f"0:{track.index}", "-af", _ON_THE_TIMELINE, "-map_metadata", "-1"]
    output += ["-c:a", "pcm_f32be", "-f", "au", "pipe:1"]
    status, log = _run(program, source, "error", output, into)
    n_bytes = into.seek(0, os.SEEK_END)
    os.write(into.fileno(), bytes(_PROBE_BYTES))  # on a full disk this fails, where ffmpeg may just have stopped
    if status or n_bytes < _AU_HEADER.size:
        raise FfmpegError(_reason(log, source) or f"it ended with status {status}")
    into.seek(0)
    offset, rate, n_channels = _AU_HEADER.unpack(into.read(_AU_HEADER.size))
    pcm = Pcm(offset, n_channels, "f", 4, ">")
    return Samples(pcm, rate, (n_bytes - offset) // pcm.frame_bytes, "whole"), _reason(log, source)


def _run(program: str, source: Path, level: str, output: list[str], stdout: IO[bytes] | int) -> tuple[int, str]:
    # Only files may be opened, or a playlist that is named like a recording could send ffmpeg to the network.
    command = [program, "-nostdin", "-hide_banner", "-v", level, "-protocol_whitelist", "file", "-i", _url(source)]
    environment = os.environ | {"AV_LOG_FORCE_NOCOLOR": "1"}
    with tempfile.TemporaryFile() as log:
        try:
            done = subprocess.run(
                [*command, *output], stdin=subprocess.DEVNULL, stdout=stdout, stderr=log, env=environment
            )
        except OSError as error:
            raise FfmpegError(f"{program} does not start: {error.strerror}") from None
        log.seek(0)
        return done.returncode, log.read(_LOG_BYTES).decode(errors="replace")


def _url(source: Path) -> str:
    """With the prefix, no name is taken for an option or a protocol, whatever it holds."""
    return f"file:{source.absolute()}"


def _reason(log: str, source: Path) -> str:
    """The first complaint, which is the cause of the others, without the name of the file or of ffmpeg's part."""
    first = log.replace(f"{_url(source)}: ", "").strip().partition("\n")[0]
    return re.sub(r"^(\[[^]]*\] )+", "", first).rstrip(". \r")
