"""Find the samples in a WAV file (RIFF, RIFX, RF64 or BW64) without trusting the sizes in its header.

A recorder that writes to a pipe, is killed or passes 4 GB leaves sizes that are 0, huge, stale or wrapped around.
libsndfile then reads nothing, or only a part.
"""

import dataclasses
import struct
from typing import IO, Literal

from streamsep._input.extent import MAX_CHUNKS, Samples, true_size
from streamsep._input.pcm import Pcm

FORMAT_BYTES = 40  # of the longest description of plain samples
_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_PROBE_BYTES = 1 << 16


def find_samples(file: IO[bytes]) -> Samples | None:
    """``None`` for anything but a WAV file of plain integers or floats."""
    file.seek(0)
    magic = file.read(12)
    if magic[:4] not in (b"RIFF", b"RIFX", b"RF64", b"BW64") or magic[8:] != b"WAVE":
        return None
    order: Literal["<", ">"] = ">" if magic[:4] == b"RIFX" else "<"
    chunks: dict[bytes, bytes] = {}
    try:
        for _ in range(MAX_CHUNKS):
            name, size = struct.unpack(f"{order}4sI", file.read(8))
            offset = file.tell()
            if name == b"data":
                break
            chunks[name] = file.read(min(size, FORMAT_BYTES))
            file.seek(offset + size + size % 2)
        else:
            return None
        if b"ds64" in chunks and size == 0xFFFF_FFFF:
            (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
    except struct.error:
        return None
    if (found := plain_format(chunks.get(b"fmt ", b""), offset, order)) is None:
        return None

    pcm, rate = found
    tag, n_bits = struct.unpack_from(f"{order}H12xH", chunks[b"fmt "])
    n_bytes, state = true_size(file, offset, size, struct.Struct(f"{order}4sI"))
    is_padded = (pcm.kind, n_bits, pcm.width, order) == ("i", 24, 4, "<")
    if is_padded and tag != _EXTENSIBLE and _uses_low_bytes(file, pcm, n_bytes):
        pcm = dataclasses.replace(pcm, n_spare_bits=8)
    is_regular = state == "whole" and not is_padded and magic[:4] != b"BW64"
    return Samples(pcm, rate, n_bytes // pcm.frame_bytes, state, is_regular)


def plain_format(description: bytes, offset: int, order: Literal["<", ">"]) -> tuple[Pcm, int] | None:
    """How the samples at ``offset`` are stored, and their rate, if a "fmt " chunk says plain integers or floats."""
    try:
        tag, n_channels, rate, frame_bytes = struct.unpack_from(f"{order}HHI4xH2x", description)
        encoding = struct.unpack_from(f"{order}I", description, 24)[0] if tag == _EXTENSIBLE else tag
    except struct.error:
        return None
    width = frame_bytes // max(n_channels, 1)
    is_plain = width in {_INTEGER: (1, 2, 3, 4), _FLOAT: (4, 8)}.get(encoding, ())
    if not (is_plain and rate and width * n_channels == frame_bytes):
        return None
    return Pcm(offset, n_channels, "f" if encoding == _FLOAT else "u" if width == 1 else "i", width, order), rate


def _uses_low_bytes(file: IO[bytes], pcm: Pcm, n_bytes: int) -> bool:
    """Whether 24 bits sit at the bottom of their 4 bytes, as arecord writes them, and not at the top."""
    for part in range(8):
        file.seek(pcm.offset + n_bytes * part // 32 * 4)
        if any(file.read(min(_PROBE_BYTES, n_bytes // 8 + 4))[::4]):
            return True
    return False
