"""Which channels of a stream are microphones, and where those sit. Imports nothing heavy."""

import itertools
import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from streamsep._errors import StreamsepError
from streamsep._settings import MAX_CHANNELS, MAX_LOOPBACK, MAX_MICS, MIN_MICS, microphones_beside

Point = tuple[float, float, float]

_MAX_FILE_BYTES = 1 << 20  # thousands of times a real array file, and far below a recording given by mistake
_MAX_SPAN_M = 30.0  # wider than a room, narrower than the smallest array written in millimetres


@dataclass(frozen=True)
class Array:
    """A preset, or the content of an array file.

    Attributes:
        mics_m: (x, y, z) of each microphone.
        channels: The channel of the device's stream that carries each microphone.
        n_channels: How many channels the device gives, microphones or not.
        rate: The device's own rate, or ``None`` where it must be asked.
        device_pattern: A regular expression that finds the device's name, in lower case, letters and digits only.
        fixed_layout: The channels that are not in ``channels`` never carry a microphone.
        doubt: Why ``mics_m`` is not to be used, where a device's name fits several arrays, and what to do about it.
        loopback: The channels of the device's stream that carry what it plays.
    """

    name: str
    title: str
    mics_m: tuple[Point, ...]
    channels: tuple[int, ...]
    n_channels: int
    rate: int | None = None
    device_pattern: str | None = None
    fixed_layout: bool = False
    doubt: str = ""
    loopback: tuple[int, ...] = ()


def _preset(
    name: str,
    title: str,
    device_pattern: str,
    *,
    mics_mm: Sequence[tuple[float, float]],
    n_channels: int,
    first: int = 0,
    rate: int | None = None,
    fixed_layout: bool = True,
    loopback: tuple[int, ...] = (),
) -> Array:
    mics_m = tuple((x / 1000, y / 1000, 0.0) for x, y in mics_mm)
    channels = tuple(range(first, first + len(mics_m)))
    return Array(name, title, mics_m, channels, n_channels, rate, device_pattern, fixed_layout, loopback=loopback)


# fmt: off
PRESETS = {preset.name: preset for preset in (
    # Before the v2, because its name also says "ReSpeaker" and "4-Mic Array". Channels 0 and 1 are processed.
    _preset("xvf3800", "ReSpeaker XVF3800", "respeakerxvf3800", n_channels=6, first=2, rate=16_000,
            mics_mm=[(33, -33), (33, 33), (-33, 33), (-33, -33)]),
    # Channel 0 is processed. Windows cuts device names at 31 characters.
    _preset("respeaker4", "ReSpeaker USB 4-Mic v2", "respeaker(usb)?4mic|respeakermicarrayv2", loopback=(5,),
            n_channels=6, first=1, rate=16_000, mics_mm=[(-32, 0), (0, -32), (32, 0), (0, 32)]),
    # Its two loopback channels can change places with microphones between openings.
    _preset("respeaker6", "ReSpeaker 6-Mic HAT", "respeaker6mic", n_channels=8, fixed_layout=False, loopback=(6, 7),
            mics_mm=[(-23.2, 40.1), (-46.3, 0), (-23.2, -40.1), (23.2, -40.1), (46.3, 0), (23.2, 40.1)]),
    _preset("uma8", "miniDSP UMA-8", "uma8|micarrayraw", n_channels=8, rate=48_000,
            mics_mm=[(0, 0), (0, 43), (37, 21), (37, -21), (0, -43), (-37, -21), (-37, 21)]),
    _preset("uma16", "miniDSP UMA-16", "uma16|nanosharcmicarray", n_channels=16, rate=48_000,
            mics_mm=[(21, -63), (63, -63), (21, -21), (63, -21), (21, 21), (63, 21), (21, 63), (63, 63),
                     (-63, 63), (-21, 63), (-63, 21), (-21, 21), (-63, -21), (-21, -21), (-63, -63), (-21, -63)]),
    _preset("pseye", "PlayStation Eye", "camerab[34]0|playstationeye|ps3?eye", n_channels=4,
            mics_mm=[(-30, 0), (10, 0), (-10, 0), (30, 0)]),
    # The later Kinects have other arrays.
    _preset("kinect", "Kinect for Xbox 360", "(?<!azure)kinect(?!v2|2)", n_channels=4, rate=16_000,
            mics_mm=[(113, 0), (-36, 0), (-76, 0), (-113, 0)]),
)}
# fmt: on

# Names that several arrays share. They have the channels of a preset, but perhaps not its positions.
_NAMESAKES = (
    replace(
        PRESETS["xvf3800"],
        title="XVF3800 array",
        device_pattern="xvf3800|respeakerflex",
        doubt="this name fits both straight and square arrays; describe yours with --channels 2-5 and --array FILE",
    ),
    replace(
        PRESETS["respeaker6"],
        title="ReSpeaker 6-Mic HAT or 4-Mic Linear Kit",
        device_pattern="seeed8mic",
        doubt="this name fits two arrays; give --array respeaker6 for the 6-Mic HAT, "
        "or --channels 0-3 and --array FILE for the 4-Mic Linear Kit",
        loopback=(),
    ),
)


def preset_for_device(device_name: str) -> Array | None:
    plain, known = _plain(device_name), (*PRESETS.values(), *_NAMESAKES)
    return next((each for each in known if each.device_pattern and re.search(each.device_pattern, plain)), None)


def load_array(preset_or_path: str) -> Array:
    """A preset by name, in any case and with or without hyphens, or else an array file."""
    if re.fullmatch(r"[\w -]+", preset_or_path) and _plain(preset_or_path) in PRESETS:
        return PRESETS[_plain(preset_or_path)]
    try:
        with Path(preset_or_path).open("rb") as file:
            content = file.read(_MAX_FILE_BYTES + 1)
    except (FileNotFoundError, IsADirectoryError, ValueError):
        raise StreamsepError(
            f"{preset_or_path!r} is neither a preset nor a file; the presets are {', '.join(PRESETS)}"
        ) from None
    except OSError as error:
        raise StreamsepError(f"cannot read {preset_or_path}: {error.strerror}") from None
    try:
        mics_m = _parse_positions(content)
    except ValueError as error:
        raise StreamsepError(
            f'{preset_or_path}: {error}; an array file is {{"mics_m": [[x, y, z], ...]}}, in metres'
        ) from None
    return Array(preset_or_path, preset_or_path, mics_m, tuple(range(len(mics_m))), len(mics_m))


def parse_channels(text: str) -> tuple[int, ...]:
    """``"1-4"`` or ``"0,2,5-7"``, in the order given."""
    channels = _parse_list(text)
    if len(channels) == 1:
        raise StreamsepError(f"{text!r} is one channel, not a count; list {MIN_MICS} or more, such as 0-3")
    if len(channels) > MAX_MICS:
        raise StreamsepError(f"{text!r} is {len(channels)} channels; list at most {MAX_MICS}")
    return channels


def parse_loopback(text: str) -> tuple[int, ...]:
    """As ``parse_channels``, but one channel will do, and so will ``"none"``."""
    channels = () if _plain(text) == "none" else _parse_list(text)
    if len(channels) > MAX_LOOPBACK:
        raise StreamsepError(f"{text!r} is {len(channels)} channels; list at most {MAX_LOOPBACK}")
    return channels


def _parse_list(text: str) -> tuple[int, ...]:
    channels: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:[-\u2013]\s*([0-9]{1,9})\s*)?", part)
        if not match:
            raise StreamsepError(f"{text!r} is not a list of channels; write one like 1-4 or 0,2,5-7")
        first, last = int(match[1]), int(match[2] or match[1])
        if max(first, last) >= MAX_CHANNELS:
            raise StreamsepError(f"there is no channel {max(first, last)}; channels go from 0 to {MAX_CHANNELS - 1}")
        step = 1 if last >= first else -1
        for channel in range(first, last + step, step):
            if channel in channels:
                raise StreamsepError(f"{text!r} names channel {channel} twice; name each once")
            channels.append(channel)
    return tuple(channels)


def format_channels(channels: Sequence[int]) -> str:
    """The inverse of ``parse_channels``."""
    groups = itertools.groupby(enumerate(channels), lambda pair: pair[1] - pair[0])
    runs = [[channel for _, channel in group] for _, group in groups]
    return ",".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)


def preset_loopback(n_channels: int, array: Array | None, channels: Sequence[int] | None) -> tuple[int, ...]:
    """The array's own, if the stream is the device's whole one. Where channels shift, it is those that are left."""
    if array is None or not array.loopback or n_channels != array.n_channels:
        return ()
    if channels is None or set(channels) <= set(array.channels):
        return array.loopback
    left = tuple(channel for channel in range(n_channels) if channel not in channels)
    return left if len(left) == len(array.loopback) and not array.fixed_layout else ()


def choose_microphones(
    n_channels: int, array: Array | None, channels: Sequence[int] | None, loopback: tuple[int, ...] = ()
) -> tuple[tuple[int, ...], tuple[Point, ...] | None]:
    """The channels to use from a stream of ``n_channels``, and their positions if those are known."""
    if channels is not None and max(channels) >= n_channels:
        raise StreamsepError(
            f"there is no channel {max(channels)}: the input has {n_channels}, counted from 0; change --channels"
        )
    others = microphones_beside(loopback, n_channels) if loopback else tuple(range(n_channels))
    if both := sorted(set(loopback) & set(channels or ())):
        raise StreamsepError(f"channel {both[0]} is in both --channels and --loopback; leave it out of one")
    if array is None or (array.doubt and channels):
        if channels is None and len(others) > MAX_MICS:
            raise StreamsepError(f"the input has {n_channels} channels; choose at most {MAX_MICS} with --channels")
        return tuple(others if channels is None else channels), None

    places = _places(array, n_channels)
    is_in_the_way = channels is None and not set(places) <= set(others)
    if is_in_the_way and array.fixed_layout:
        raise StreamsepError(
            f"on the {array.title} channels {format_channels(list(places))} are microphones; "
            "choose --loopback among the others, or describe your wiring with --array FILE"
        )
    if is_in_the_way or not (places or len(channels or ()) == len(array.mics_m)):
        places = dict(zip(others, array.mics_m, strict=True)) if len(others) == len(array.mics_m) else {}
    if places and set(channels or ()) <= set(places):
        chosen = tuple(channels or places)
        return chosen, None if array.doubt else tuple(places[channel] for channel in chosen)
    if places and array.fixed_layout:
        raise StreamsepError(
            f"on the {array.title} only channels {format_channels(list(places))} are microphones; "
            "choose --channels among those, or describe your wiring with --array FILE"
        )
    if channels is not None and len(channels) == len(array.mics_m):
        return tuple(channels), array.mics_m
    raise StreamsepError(_misfit(array, len(others), channels, has_loopback=bool(loopback)))


def _places(array: Array, n_channels: int) -> dict[int, Point]:
    """The position behind each channel, if the stream is the device's own or holds just its microphones."""
    if n_channels == array.n_channels:
        return dict(zip(array.channels, array.mics_m, strict=True))
    return dict(enumerate(array.mics_m)) if n_channels == len(array.mics_m) else {}


def _misfit(array: Array, n_channels: int, channels: Sequence[int] | None, *, has_loopback: bool) -> str:
    n_mics = len(array.mics_m)
    if channels is not None:
        return f"{array.title} has {n_mics} microphones but --channels names {len(channels)}; name one for each"
    found = f"{array.title} has {n_mics} microphones but the input has {n_channels} channel{'s' * (n_channels != 1)}"
    found += " beside the loopback" * has_loopback
    if n_channels > n_mics:
        return f"{found}; say which are the microphones with --channels"
    if array.device_pattern:
        return f"{found}; it needs the firmware that gives all {array.n_channels} channels, raw microphones included"
    return f"{found}; give one position for each"


def _parse_positions(content: bytes) -> tuple[Point, ...]:
    if len(content) > _MAX_FILE_BYTES:
        raise ValueError("too large")
    # Only ASCII matters here, so a note in some legacy code page does no harm.
    text = content.decode(json.detect_encoding(content), errors="replace").lstrip("\ufeff").rstrip("\x1a\0")
    try:
        document = json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        raise ValueError(f"not JSON at line {error.lineno}, column {error.colno} ({error.msg})") from None
    except RecursionError:
        raise ValueError("nested too deeply") from None
    rows = document.get("mics_m") if isinstance(document, dict) else None
    if not isinstance(rows, list):
        raise ValueError('no list named "mics_m"')
    if not MIN_MICS <= len(rows) <= MAX_CHANNELS:
        raise ValueError(f'"mics_m" must hold {MIN_MICS} to {MAX_CHANNELS} positions, not {len(rows)}')
    points = tuple(_parse_point(index, row) for index, row in enumerate(rows))
    for (first, here), (second, there) in itertools.combinations(enumerate(points), 2):
        if here == there:
            raise ValueError(f"microphones {first} and {second} are in the same place")
        if math.dist(here, there) > _MAX_SPAN_M:
            raise ValueError(f"microphones {first} and {second} are {math.dist(here, there):.3g} m apart")
    return points


def _parse_point(index: int, row: object) -> Point:
    if not (isinstance(row, list) and len(row) in (2, 3)):
        raise ValueError(f"microphone {index} does not have 2 or 3 coordinates")
    for value in row:
        if not (isinstance(value, float) and math.isfinite(value)):
            raise ValueError(f"microphone {index} has {json.dumps(value)[:40]} in place of a number")
    return row[0], row[1], row[2] if len(row) == 3 else 0.0


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())
