"""The time reference of a Broadcast WAV (EBU Tech 3285), by which an editor puts a track in its place."""

import struct
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from streamsep._input.extent import MAX_CHUNKS

# The description, the originator and its reference; the date and time; the time reference; the version; the rest.
_BEXT = struct.Struct("<256s32s32s 18s Q H 254x")
_USED = struct.Struct("<320x 18s Q")
_RATE = struct.Struct("<4xI")


@dataclass(frozen=True)
class Origin:
    """When a recording began.

    Attributes:
        sample: Its first sample, counted from midnight at ``rate``.
        stamp: The date and the time of day, as the recorder wrote them.
    """

    sample: int
    rate: int
    stamp: bytes = b""

    def sample_at(self, rate: int) -> int:
        return (self.sample * rate + self.rate // 2) // self.rate % 2**64

    def chunk(self, rate: int) -> bytes:
        """A whole ``bext`` chunk for a file at ``rate``."""
        content = _BEXT.pack(b"", b"streamsep", b"", self.stamp, self.sample_at(rate), 1)
        return b"bext" + struct.pack("<I", len(content)) + content


def origin_of(path: Path) -> Origin | None:
    """``None`` unless ``path`` is a Broadcast WAV on disk. Its ``bext`` may come before or after the samples."""
    chunks: dict[bytes, bytes] = {}
    with suppress(OSError, struct.error, KeyError, ValueError):
        if str(path) == "-" or not path.is_file():
            return None
        with path.open("rb") as file:
            if file.read(12)[:4] not in (b"RIFF", b"RF64", b"BW64"):
                return None
            for _ in range(MAX_CHUNKS):
                name, size = struct.unpack("<4sI", file.read(8))
                if name == b"data" and size == 0xFFFF_FFFF:
                    (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
                offset = file.tell()
                chunks[name] = file.read(min(size, _USED.size))
                if b"bext" in chunks and b"fmt " in chunks:
                    (stamp, sample), (rate,) = _USED.unpack(chunks[b"bext"]), _RATE.unpack_from(chunks[b"fmt "])
                    return Origin(sample, rate, stamp) if rate else None
                file.seek(offset + size + size % 2)
    return None
