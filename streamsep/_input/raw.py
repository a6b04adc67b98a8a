"""Samples with no header, whose format the user gives as FORMAT:RATE:CHANNELS."""

import dataclasses
from dataclasses import dataclass
from typing import Self

from streamsep._errors import StreamsepError
from streamsep._input.pcm import Pcm
from streamsep._settings import MAX_CHANNELS

FORMATS = {
    "f32le": Pcm(0, 1, "f", 4),
    "s16le": Pcm(0, 1, "i", 2),
    "s24le": Pcm(0, 1, "i", 3),
    "s24-32le": Pcm(0, 1, "i", 4, n_spare_bits=8),
    "s32le": Pcm(0, 1, "i", 4),
}
# Where arecord's names differ by more than an underscore. Its S24_LE takes 4 bytes, and ffmpeg's s24le takes 3.
_ALSA_NAMES = {"float_le": "f32le", "s24_3le": "s24le", "s24_le": "s24-32le"}
_FILE_MAGICS = (b"RIFF", b"RIFX", b"RF64", b"BW64", b"riff", b"FORM", b"caff", b"fLaC", b"OggS")


@dataclass(frozen=True)
class PcmFormat:
    encoding: str
    rate: int
    n_channels: int

    @classmethod
    def parse(cls, text: str, flag: str = "--stdin") -> Self:
        """From FORMAT:RATE:CHANNELS, as given to ``flag``."""
        name, *numbers = text.strip().lower().split(":")
        if len(numbers) != 2 or not all(each.isascii() and each.isdigit() and len(each) < 10 for each in numbers):
            raise StreamsepError(f"{flag} takes FORMAT:RATE:CHANNELS, such as s16le:16000:6, not {text!r}")
        encoding = _ALSA_NAMES.get(name, name.replace("_", ""))
        rate, n_channels = map(int, numbers)
        if encoding not in FORMATS:
            raise StreamsepError(f"unknown sample format {name!r}; choose from {', '.join(FORMATS)}")
        if not 1 <= n_channels <= MAX_CHANNELS:
            raise StreamsepError(f"{flag} takes 1 to {MAX_CHANNELS} channels, not {n_channels}; they come last")
        if not rate:
            raise StreamsepError(f"{flag} was given a sample rate of 0 Hz; give the recorder's, such as 16000")
        return cls(encoding, rate, n_channels)

    @property
    def pcm(self) -> Pcm:
        return dataclasses.replace(FORMATS[self.encoding], n_channels=self.n_channels)


def has_header(start: bytes) -> bool:
    """Whether these first bytes are an audio file's. Taken for samples, a header would shift the channels."""
    return start.startswith(_FILE_MAGICS)
