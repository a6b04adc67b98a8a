"""What ``send`` publishes: a device's channels, and a status that describes them. docs/wire.md is the reference."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import zmq

from streamsep._errors import StreamsepError
from streamsep._settings import MAX_CHANNELS, MAX_RATE, MIN_RATE, Settings, check_stream
from streamsep._types import Floats
from streamsep._warnings import GRAVE, MILD, coded
from streamsep._wire.format import MAX_COUNT, PCM, MalformedError, check_whole, decode_header, encode_header
from streamsep._wire.names import ROOM_PATTERN
from streamsep._wire.outlet import Binding
from streamsep._wire.publisher import Publisher

MAX_MESSAGE_S = 0.5  # far more than a sender puts into one
MAX_HEADER_BYTES = 1 << 16  # ten times the status of the largest array
_MAX_TEXT, _MAX_WARNINGS = 300, 16
_MAX_POSITION_M = 1e7  # even an array that is surveyed on a map's grid
_TOPIC = re.compile(rf"raw/{ROOM_PATTERN}/")
_MORE = int(zmq.SNDMORE)


@dataclass(frozen=True)
class Capture:
    """What a sender captures. The columns of its audio are ``mics`` and then ``loopback``.

    Attributes:
        name: The device's or the file's.
        n_channels: How many the device has, sent or not.
        array: The title of the preset or the array file, if any.
        mics_m: (x, y, z) for each of ``mics``, if known.
    """

    name: str
    rate: int
    n_channels: int
    mics: tuple[int, ...]
    loopback: tuple[int, ...] = ()
    array: str | None = None
    mics_m: tuple[tuple[float, float, float], ...] | None = None

    @property
    def columns(self) -> tuple[int, ...]:
        return self.mics + self.loopback

    def sounds_like(self, other: "Capture") -> bool:
        """Whether one run of the separation can take both. A card's name changes with the port that it is in."""
        compared = ("rate", "mics", "loopback", "mics_m")
        return all(getattr(self, field) == getattr(other, field) for field in compared)


@dataclass(frozen=True)
class Description:
    """A sender's status, checked.

    Attributes:
        capture: ``None`` if the status is that of a service, and not of a sender.
    """

    run: str
    capture: Capture | None
    warnings: tuple[str, ...]


@dataclass(slots=True)
class RawAudio:
    """A sender's block, whose payload can be read only with its run's ``Capture``.

    Attributes:
        captured_s: By the sender's steady clock, whose zero is unknown.
        cause: Why the sender lost audio just before it, if it did.
    """

    run: str
    sample: int
    n_samples: int
    captured_s: float
    cause: str
    payload: bytes

    def audio(self, capture: Capture) -> Floats:
        """Float32 (n_samples, n_columns). Samples that are not finite are the device's, and the engine's to mend."""
        if self.n_samples > MAX_MESSAGE_S * capture.rate:
            raise MalformedError("it is too large")
        n_columns = len(capture.mics) + len(capture.loopback)
        if len(self.payload) != self.n_samples * n_columns * PCM.itemsize:
            raise MalformedError("its payload does not hold 'n_samples' of every channel")
        return np.ndarray((self.n_samples, n_columns), PCM, bytearray(self.payload))


class RawPublisher(Publisher):
    """The sender's end of the wire. Its status must have ``capture``, with the fields of a ``Capture``."""

    _N_STREAMS = 2  # it has one, and audio that has waited over two seconds is of no more use

    def __init__(
        self, binding: Binding, room: str, rate: int, *, status: Callable[[], Mapping[str, object]], block_ms: int
    ) -> None:
        super().__init__(binding, room, rate, status=status, block_ms=block_ms)
        self._topic = f"raw/{room}/".encode()
        fixed = encode_header(self.run, {"format": "f32le"})[:-1]
        self._header = fixed + b',"seq":%d,"sample":%d,"n_samples":%d,"steady_ns":%d%b}'
        self._seq = 0

    def publish_raw(self, sample: int, audio: Floats, captured_s: float, cause: str = "") -> None:
        """Send float32 (n_samples, n_columns). ``captured_s`` is by any clock that is never set."""
        why = b',"cause":' + json.dumps(cause).encode() if cause else b""
        send = self._send
        send(self._topic, _MORE)
        send(self._header % (self._seq, sample, len(audio), 1e9 * captured_s, why), _MORE)
        send((audio if audio.dtype is PCM else audio.astype(PCM)).tobytes())
        self._seq += 1


def decode_raw(frames: Sequence[bytes]) -> RawAudio | Description:
    """Raises ``MalformedError`` for anything but a sender's block, or a status."""
    if len(frames) != 3:
        raise MalformedError("it does not have 3 frames")
    topic, header_frame, payload = frames
    if max(len(topic), len(header_frame)) > MAX_HEADER_BYTES:
        raise MalformedError("it is too large")
    header = decode_header(header_frame)
    if topic.startswith(b"status/"):
        if not isinstance(header.get("speakers"), list):
            raise MalformedError("its 'speakers' is not a list")
        capture = _decode_capture(header["capture"]) if "capture" in header else None
        return Description(header["run"], capture, _decode_warnings(header))
    if not _TOPIC.fullmatch(topic.decode(errors="replace")):
        raise MalformedError("its topic is not one of a sender's")
    if header.get("format") != "f32le":
        raise MalformedError("its 'format' is not f32le")
    check_whole(header, "sample", 0, MAX_COUNT)
    check_whole(header, "n_samples", 1, MAX_RATE)
    check_whole(header, "steady_ns", -MAX_COUNT, MAX_COUNT)
    cause = _text(header.get("cause"))
    return RawAudio(header["run"], header["sample"], header["n_samples"], header["steady_ns"] / 1e9, cause, payload)


def _decode_capture(fields: Any) -> Capture:
    if not isinstance(fields, dict):
        raise MalformedError("its 'capture' is not an object")
    check_whole(fields, "rate", MIN_RATE, MAX_RATE)
    check_whole(fields, "n_channels", 1, MAX_CHANNELS)
    mics, loopback = fields.get("mics"), fields.get("loopback")
    if not (isinstance(mics, list) and isinstance(loopback, list)):
        raise MalformedError("its 'mics' and 'loopback' are not lists")
    known = {each for each in mics + loopback if type(each) is int and 0 <= each < fields["n_channels"]}
    if len(known) != len(mics + loopback):
        raise MalformedError("its 'mics' and 'loopback' are not different channels of the device")
    try:
        settings = Settings(mics_m=fields.get("mics_m"), loopback=tuple(loopback))
        check_stream(fields["rate"], len(mics), settings)
    except StreamsepError:
        raise MalformedError("it describes an array that is beyond the limits") from None
    if any(abs(value) > _MAX_POSITION_M for point in settings.mics_m or () for value in point):
        raise MalformedError("it describes an array that is beyond the limits")
    name, array = _text(fields.get("name")), _text(fields.get("array")) or None
    return Capture(name, fields["rate"], fields["n_channels"], tuple(mics), settings.loopback, array, settings.mics_m)


def _decode_warnings(header: dict[str, Any]) -> tuple[str, ...]:
    sentences, codes = header.get("warnings"), header.get("warning_codes")
    if not (isinstance(sentences, list) and isinstance(codes, list)):
        return ()
    pairs = zip(codes[:_MAX_WARNINGS], sentences, strict=False)
    return tuple(coded(code if code in GRAVE + MILD else "other", _text(sentence)) for code, sentence in pairs)


def _text(value: object) -> str:
    """Short and printable, since it goes on into logs and to subscribers."""
    return "".join(each if each.isprintable() else "?" for each in value[:_MAX_TEXT]) if isinstance(value, str) else ""
