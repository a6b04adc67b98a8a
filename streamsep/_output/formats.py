"""The kinds of file in which tracks can be kept. Imports nothing heavy."""

from typing import NamedTuple


class TrackFormat(NamedTuple):
    suffix: str
    least_bytes: int  # that a sample takes on disk
    is_float: bool


TRACK_FORMATS = {
    "wav": TrackFormat(".wav", 4, is_float=True),
    "wav24": TrackFormat(".wav", 3, is_float=False),
    "flac": TrackFormat(".flac", 0, is_float=False),
}
ACTIVE_FILE = "active.wav"  # whoever has the floor, in place of each person's track


def track_name(speaker: int | None, track_format: str = "wav") -> str:
    return ("rest" if speaker is None else f"speaker-{speaker:d}") + TRACK_FORMATS[track_format].suffix
