"""The order of the channels in Ogg Vorbis and Opus.

The format stores 3 to 8 channels in the order of a cinema's loudspeakers, which is not WAV's. Encoders that follow it
move the channels, and libsndfile does not move them back.
"""

from typing import IO

# For each of WAV's channels, where the format keeps it.
_PLACES = {
    3: (0, 2, 1),
    5: (0, 2, 1, 3, 4),
    6: (0, 2, 1, 5, 3, 4),
    7: (0, 2, 1, 6, 5, 3, 4),
    8: (0, 2, 1, 7, 5, 6, 3, 4),
}
_HEADER_BYTES = 4096  # the tags that name the encoder come within these
_PLAIN_WRITERS = (b"libsndfile", b"Processed by SoX")  # they store the channels as they get them
_OPUS_MAGIC, _OPUS_FAMILY_AT, _CINEMA_FAMILY = b"OpusHead", 18, b"\1"  # in the other families channels have no places


def recorded_order(file: IO[bytes], n_channels: int) -> tuple[int, ...]:
    """The channels that libsndfile gives, in the order in which the encoder got them."""
    file.seek(0)
    header = file.read(_HEADER_BYTES)
    is_moved = header.startswith(b"OggS") and not any(writer in header for writer in _PLAIN_WRITERS)
    if (start := header.find(_OPUS_MAGIC)) >= 0:
        is_moved &= header[start + _OPUS_FAMILY_AT :].startswith(_CINEMA_FAMILY)
    return _PLACES[n_channels] if is_moved and n_channels in _PLACES else tuple(range(n_channels))
