"""The three frames of a message: topic, JSON header and payload. docs/wire.md is the reference."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from streamsep._settings import MAX_RATE, MIN_RATE
from streamsep._types import Floats
from streamsep._wire.names import ROOM_PATTERN

VERSION = 1
PCM = np.dtype("<f4")
MAX_FRAME_BYTES = 4 << 20  # five seconds of one stream at the highest rate
MAX_SPEAKER_ID = 999_999_999
MAX_COUNT = 2**63 - 1  # what a client in any language can hold
_MAX_WORD = 64  # characters in a run's id or an event's type

_TOPIC = re.compile(rf"(event|status)/({ROOM_PATTERN})/|audio/({ROOM_PATTERN})/(?:rest|([1-9][0-9]{{0,8}}))/")


class MalformedError(ValueError):
    """A message that breaks the format. The text says how, and repeats nothing from the message."""


@dataclass(slots=True, eq=False)
class Message:
    """What a ``Subscriber`` gives.

    Attributes:
        kind: ``"audio"``, ``"event"`` or ``"status"`` from the service, or ``"notice"`` from the subscriber itself.
        room: Empty in a notice that concerns no one room.
        header: The JSON header. A notice has ``type`` and ``detail``.
        speaker: Whose audio or event it is. ``None`` for ``rest``, and where nobody is meant.
        audio: Read-only float32 (n_samples,). Empty unless ``kind`` is ``"audio"``.
        lost_samples: The hole in this stream just before this audio: a gap at the service, or audio that was
            dropped or skipped because this subscriber fell behind.
        late_s: How much longer this audio took to be read than the quickest from its room.
    """

    kind: Literal["audio", "event", "status", "notice"]
    room: str
    header: dict[str, Any]
    speaker: int | None = None
    audio: Floats = field(default_factory=lambda: np.frombuffer(b"", PCM))
    lost_samples: int = 0
    late_s: float = 0.0

    @property
    def type(self) -> str | None:
        """The type of an event or a notice, and otherwise ``None``."""
        return str(self.header["type"]) if self.kind in ("event", "notice") else None


def audio_topic(room: str, speaker: int | None) -> bytes:
    return f"audio/{room}/{'rest' if speaker is None else speaker}/".encode()


def event_topic(room: str) -> bytes:
    return f"event/{room}/".encode()


def status_topic(room: str) -> bytes:
    return f"status/{room}/".encode()


def audio_header_template(run: str, rate: int) -> bytes:
    """Fill it with ``% (seq, sample, b"true" or b"false", captured_ns)``, which is far cheaper than ``json.dumps``."""
    fixed = encode_header(run, {"rate": rate, "format": "f32le"})[:-1].replace(b"%", b"%%")
    return fixed + b',"seq":%d,"sample":%d,"active":%b,"captured_ns":%d}'


def encode_header(run: str, fields: Mapping[str, object]) -> bytes:
    """Strict JSON: numpy's values become plain ones, and NaN and infinity, which other parsers refuse, become null."""
    text = json.dumps({"v": VERSION, "run": run, **fields}, separators=(",", ":"), default=lambda value: value.tolist())
    if "NaN" in text or "Infinity" in text:
        text = json.dumps(json.loads(text, parse_constant=lambda _: None), separators=(",", ":"))
    return text.encode()


def decode(frames: Sequence[bytes]) -> Message:
    """Check everything that the format promises, so that callers can rely on it.

    Raises:
        MalformedError: Whatever is wrong with the frames.
    """
    if len(frames) != 3:
        raise MalformedError(f"it has {len(frames)} frames instead of 3")
    topic = _TOPIC.fullmatch(frames[0].decode(errors="replace"))
    if topic is None:
        raise MalformedError("its topic is not one of the format's")
    header = decode_header(frames[1])
    kind, room, audio_room, speaker = topic.groups()
    if kind == "event":
        _check_event(header)
        return Message("event", room, header, header.get("speaker"))
    if kind == "status":
        _check_status(header)
        return Message("status", room, header)
    _check_audio(header)
    return Message("audio", audio_room, header, int(speaker) if speaker else None, _decode_pcm(frames[2]))


def _refuse_constant(name: str) -> None:
    raise ValueError(name)


_parse_json = json.JSONDecoder(parse_constant=_refuse_constant).decode


def decode_header(frame: bytes) -> dict[str, Any]:
    try:
        header = _parse_json(frame.decode())
    except (ValueError, RecursionError):
        raise MalformedError("its header is not UTF-8 JSON") from None
    if not isinstance(header, dict):
        raise MalformedError("its header is not a JSON object")
    check_whole(header, "v", VERSION, VERSION)
    _check_word(header, "run")
    return header


def _check_audio(header: dict[str, Any]) -> None:
    check_whole(header, "seq", 0, MAX_COUNT)
    check_whole(header, "sample", 0, MAX_COUNT)
    check_whole(header, "captured_ns", 0, MAX_COUNT)
    check_whole(header, "rate", MIN_RATE, MAX_RATE)
    if header.get("format") != "f32le":
        raise MalformedError("its 'format' is not f32le")
    if not isinstance(header.get("active"), bool):
        raise MalformedError("its 'active' is neither true nor false")


def confidence_in(header: dict[str, Any]) -> float | None:
    """That of a ``speech_ended``, if it has one that makes sense. Older services send none."""
    confidence = header.get("confidence")
    return float(confidence) if isinstance(confidence, int | float) and 0 <= confidence <= 1 else None


def _check_event(header: dict[str, Any]) -> None:
    _check_word(header, "type")
    check_whole(header, "sample", 0, MAX_COUNT)
    if "speaker" in header:
        check_whole(header, "speaker", 1, MAX_SPEAKER_ID)


def _check_status(header: dict[str, Any]) -> None:
    speakers = header.get("speakers")
    if not (isinstance(speakers, list) and all(isinstance(speaker, dict) for speaker in speakers)):
        raise MalformedError("its 'speakers' is not a list of objects")
    for speaker in speakers:
        check_whole(speaker, "id", 1, MAX_SPEAKER_ID)


def check_whole(fields: dict[str, Any], name: str, least: int, most: int) -> None:
    value = fields.get(name)
    if type(value) is not int or not least <= value <= most:
        expected = least if least == most else f"a whole number from {least} to {most}"
        raise MalformedError(f"its {name!r} is not {expected}")


def _check_word(fields: dict[str, Any], name: str) -> None:
    value = fields.get(name)
    if not (isinstance(value, str) and 0 < len(value) <= _MAX_WORD and value.isprintable()):
        raise MalformedError(f"its {name!r} is not a short, printable string")


def _decode_pcm(payload: bytes) -> Floats:
    if len(payload) % PCM.itemsize:
        raise MalformedError("its payload is not a whole number of samples")
    audio = np.frombuffer(payload, PCM)
    if not np.isfinite(audio).all():
        raise MalformedError("its payload has samples that are not finite")
    return audio
