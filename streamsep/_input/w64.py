"""Find the samples in a Wave64 file: WAV with 16-byte names and 64-bit sizes.

libsndfile takes everything up to the end of such a file for samples, be it markers or another header.
"""

import os
import struct
from typing import IO

from streamsep._input.extent import MAX_CHUNKS, Samples, State, between_headers, is_placeholder
from streamsep._input.pcm import Pcm
from streamsep._input.riff import FORMAT_BYTES, plain_format

_RIFF = b"riff" + bytes.fromhex("2e91cf11a5d628db04c10000")
_CHUNK = struct.Struct("<4s12xQ")  # a name's first four bytes are WAV's, and the size counts these 24 too
_FIRST_CHUNK = 40  # after the outer chunk's name and size, and the name "wave"
_ALIGNMENT = 8


def find_samples(file: IO[bytes]) -> Samples | None:
    """``None`` for anything but a W64 file of plain integers or floats."""
    file.seek(0)
    if file.read(len(_RIFF)) != _RIFF:
        return None
    end, start, description = file.seek(0, os.SEEK_END), _FIRST_CHUNK, b""
    for _ in range(MAX_CHUNKS):
        name, size = _chunk_at(file, start, end)
        if name == b"data":
            break
        if size < _CHUNK.size:
            return None
        if name == b"fmt ":
            description = file.read(FORMAT_BYTES)
        start += _aligned(size)
    else:
        return None
    if (found := plain_format(description, start + _CHUNK.size, "<")) is None:
        return None
    pcm, rate = found
    n_bytes, state = _true_size(file, pcm, size - _CHUNK.size, end)
    return between_headers(file, pcm, rate) or Samples(pcm, rate, n_bytes // pcm.frame_bytes, state)


def _true_size(file: IO[bytes], pcm: Pcm, declared: int, end: int) -> tuple[int, State]:
    present = end - pcm.offset
    if declared >= present + _ALIGNMENT:  # some writers count padding that they do not write
        return present, "unfinished" if is_placeholder(declared) else "cut off"
    after = pcm.offset + _aligned(declared)
    if declared > 0 and (after >= end or _CHUNK.size <= _chunk_at(file, after, end)[1] <= _aligned(end - after)):
        return min(declared, present), "whole"
    return present, "unfinished"


def _chunk_at(file: IO[bytes], start: int, end: int) -> tuple[bytes, int]:
    """Its name and size, both of zeros where the file has ended."""
    file.seek(min(start, end))
    name, size = _CHUNK.unpack(file.read(_CHUNK.size).ljust(_CHUNK.size, b"\0"))
    return name, size


def _aligned(n_bytes: int) -> int:
    return n_bytes + -n_bytes % _ALIGNMENT
