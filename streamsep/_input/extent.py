"""Where a file's samples begin and end, when its header may not say."""

import dataclasses
import os
from dataclasses import dataclass
from typing import IO, Literal

from streamsep._input.pcm import Pcm

State = Literal["whole", "unfinished", "cut off"]

MAX_CHUNKS = 1000  # before the samples; real files have under twenty
_MAGIC_BYTES = 12  # of a header's start: too many for samples to hold by chance, and in W64 and CAF no size yet


@dataclass(frozen=True)
class Samples:
    """``is_regular`` says that libsndfile can be left to read the file."""

    pcm: Pcm
    rate: int
    n_samples: int
    state: State
    is_regular: bool = False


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
