"""Find the samples in a Core Audio file without trusting the size in its header."""

import os
import struct
from typing import IO

from streamsep._input.extent import MAX_CHUNKS, Samples, between_headers, true_size
from streamsep._input.pcm import Pcm

_START = struct.Struct(">4s4x4s8xd4sII4xII")  # the file's own header, and the chunk "desc" that must come first
_CHUNK = struct.Struct(">4sq")
_IS_FLOAT, _IS_LITTLE_ENDIAN = 1, 2
_EDIT_COUNT_BYTES = 4  # between the data chunk's size and its samples
_UNKNOWN_SIZE = -1  # the format's own way to say that the samples go on to the end


def find_samples(file: IO[bytes]) -> Samples | None:
    """``None`` for anything but such a file of plain integers or floats."""
    end = file.seek(0, os.SEEK_END)
    file.seek(0)
    try:
        magic, first, rate, codec, flags, frame_bytes, n_channels, n_bits = _START.unpack(file.read(_START.size))
        if (magic, first, codec) != (b"caff", b"desc", b"lpcm"):
            return None
        for _ in range(MAX_CHUNKS):
            name, size = _CHUNK.unpack(file.read(_CHUNK.size))
            if name == b"data":
                break
            file.seek(min(max(size, 0), end), os.SEEK_CUR)
        else:
            return None
    except struct.error:
        return None

    kind, order = flags & _IS_FLOAT, flags & _IS_LITTLE_ENDIAN
    pcm = Pcm(file.tell() + _EDIT_COUNT_BYTES, n_channels, "f" if kind else "i", n_bits // 8, "<" if order else ">")
    is_plain = n_bits in ((32, 64) if kind else (8, 16, 24, 32)) and 0 < frame_bytes == pcm.frame_bytes
    if not (is_plain and 1 <= rate < 2**32):
        return None
    if size == _UNKNOWN_SIZE:
        return Samples(pcm, round(rate), max(end - pcm.offset, 0) // frame_bytes, "whole")
    n_bytes, state = true_size(file, pcm.offset, max(size - _EDIT_COUNT_BYTES, 0), _CHUNK)
    found = Samples(pcm, round(rate), n_bytes // frame_bytes, state, is_regular=state == "whole")
    return between_headers(file, pcm, round(rate)) or found
