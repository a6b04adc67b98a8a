"""Where a file's samples begin and end, when its header may not say."""

import dataclasses
import os
import re
import struct
from dataclasses import dataclass
from typing import IO, Literal

from streamsep._input.pcm import Pcm

State = Literal["whole", "unfinished", "cut off"]

MAX_CHUNKS = 1000  # before the samples; real files have under twenty
# The sizes that sox, arecord and ffmpeg write into a pipe, give or take a header or a frame.
_PLACEHOLDERS = (0x7EFF_0000, 0x7F01_0000), (0x7FFF_0000, 0x8001_0000), (0xFFFF_0000, 0xFFFF_FFFF), (1 << 62, 1 << 64)
_MAX_JUNK_BYTES = 512  # after the samples: padding up to a disk sector, or an ID3v1 tag
_MAGIC_BYTES = 12  # of a header's start: too many for samples to hold by chance, and in W64 and CAF no size yet


@dataclass(frozen=True)
class Samples:
    """``is_regular`` says that libsndfile can be left to read the file."""

    pcm: Pcm
    rate: int
    n_samples: int
    state: State
    is_regular: bool = False


def is_placeholder(size: int) -> bool:
    return any(least <= size <= most for least, most in _PLACEHOLDERS)


def true_size(file: IO[bytes], offset: int, declared: int, chunk: struct.Struct) -> tuple[int, State]:
    """The bytes of the samples at ``offset``. Their declared size holds if the file ends there, or a chunk follows.

    Args:
        chunk: How the format stores a chunk's name and size.
    """
    present = max(file.seek(0, os.SEEK_END) - offset, 0)
    if declared > present:
        return present, "unfinished" if is_placeholder(declared) else "cut off"
    left = present - declared
    if left <= (_MAX_JUNK_BYTES if declared else 0):
        return declared, "whole"
    for padding in {0, declared % 2}:  # not every writer pads an odd chunk
        file.seek(offset + declared + padding)
        name, size = chunk.unpack(file.read(chunk.size).ljust(chunk.size, b"\0"))
        if name in (b"ID3\2", b"ID3\3", b"ID3\4") or (re.fullmatch(rb"[\w ()]{4}", name) and 0 <= size <= left):
            return declared, "whole"
    return present, "unfinished"


def between_headers(file: IO[bytes], pcm: Pcm, rate: int) -> Samples | None:
    """The samples of a file in which the header comes more than once, or ``None`` if it comes only once.

    sox writes W64 and CAF through libsndfile, which goes back to fill in the header before the first sample and after
    the last. In a pipe it cannot go back, so each time one more copy is sent.
    """

    def start_at(offset: int) -> bytes:
        file.seek(offset)
        return file.read(_MAGIC_BYTES)

    magic, header_bytes = start_at(0), pcm.offset
    first, last = header_bytes, file.seek(0, os.SEEK_END)
    while start_at(first) == magic:
        first += header_bytes
    if first == header_bytes:
        return None
    is_closed = start_at(last - header_bytes) == magic
    n_samples = max(last - is_closed * header_bytes - first, 0) // pcm.frame_bytes
    return Samples(dataclasses.replace(pcm, offset=first), rate, n_samples, "whole" if is_closed else "unfinished")
