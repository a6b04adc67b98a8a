"""Find the samples in an AIFF or AIFF-C file without trusting the sizes in its header."""

import struct
from typing import IO, Literal

from streamsep._input.extent import MAX_CHUNKS, Samples, true_size
from streamsep._input.pcm import Pcm

_CHUNK = struct.Struct(">4sI")
_COMMON = struct.Struct(">H4xHHQ4s")  # channels, bits, the rate as an 80-bit float, and in AIFF-C the encoding
_SOUND_HEADER_BYTES = 8  # the first four say how much padding follows them
_EXPONENT_BIAS = 16383 + 63  # with the mantissa taken as an integer
_ENCODINGS: dict[bytes, tuple[Literal["i", "f"], Literal["<", ">"]]] = {
    **dict.fromkeys((b"none", b"twos", b"in24", b"in32"), ("i", ">")),
    **dict.fromkeys((b"fl32", b"fl64"), ("f", ">")),
    b"sowt": ("i", "<"),
}


def find_samples(file: IO[bytes]) -> Samples | None:
    """``None`` for anything but such a file of plain integers or floats."""
    file.seek(0)
    magic, common = file.read(12), b""
    if magic[:4] != b"FORM" or magic[8:] not in (b"AIFF", b"AIFC"):
        return None
    try:
        for _ in range(MAX_CHUNKS):
            name, size = _CHUNK.unpack(file.read(_CHUNK.size))
            start = file.tell()
            if name == b"SSND":
                break
            if name == b"COMM":
                common = file.read(_COMMON.size) if magic[8:] == b"AIFC" else file.read(_COMMON.size - 4) + b"none"
            file.seek(start + size + size % 2)
        else:
            return None
        n_skipped = _SOUND_HEADER_BYTES + struct.unpack(">I", file.read(4))[0]
        n_channels, n_bits, exponent, mantissa, encoding = _COMMON.unpack(common)
        kind, order = _ENCODINGS[encoding.lower()]
        rate = round(mantissa * 2.0 ** min(exponent - _EXPONENT_BIAS, 0))
    except (struct.error, KeyError):
        return None

    pcm = Pcm(start + n_skipped, n_channels, kind, -(-n_bits // 8), order)
    if not (n_channels and 1 <= rate < 2**32 and pcm.width in ((4, 8) if kind == "f" else (1, 2, 3, 4))):
        return None
    n_bytes, state = true_size(file, pcm.offset, max(size - n_skipped, 0), _CHUNK)
    return Samples(pcm, rate, n_bytes // pcm.frame_bytes, state, is_regular=state == "whole")
