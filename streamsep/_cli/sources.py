"""The sources of live audio, which ``serve`` and ``send`` share."""

import dataclasses
import functools
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamsep._cli.options import Choices, Setup
from streamsep._cli.signals import stopping_at_once
from streamsep._cli.text import printable
from streamsep._errors import StreamsepError
from streamsep._input.arrays import Array, format_channels, preset_for_device
from streamsep._settings import MAX_RATE, MIN_RATE
from streamsep._warnings import coded

if TYPE_CHECKING:
    from streamsep._input.source import Source
    from streamsep._wire.raw import Capture


@dataclass(frozen=True)
class Input:
    """A source that is not open yet, what to do with it, and how many channels it has before any are chosen."""

    source: "Source"
    setup: Setup
    n_channels: int

    def describe(self) -> str:
        setup = self.setup
        array = f" ({setup.array.title})" if setup.array else ""
        loopback = f", loopback {format_channels(setup.settings.loopback)}" if setup.settings.loopback else ""
        channels = f"channels {format_channels(setup.channels)}{loopback}"
        return printable(f"from {self.source.name}{array}, {channels} at {self.source.rate} Hz")


@dataclass(frozen=True)
class SourceFlags:
    device: str | None
    rate: int | None
    file: Path | None
    loop: bool
    pcm: str | None

    def check(self, others: dict[str, str | None] | None = None) -> None:
        """Refuse flags that do not go together. ``others`` are the command's further sources, by their usage."""
        given = {"--device NAME": self.device, "--file IN": self.file, "--stdin FORMAT:RATE:CHANNELS": self.pcm}
        *first, last = sources = given | (others or {})
        if sum(value is not None for value in sources.values()) != 1:
            raise StreamsepError(f"give exactly one source: {', '.join(first)} or {last}")
        if self.loop and self.file is None:
            raise StreamsepError("only a file can start again; leave out --loop, or use --file")
        if self.rate and self.device is None:
            raise StreamsepError("this source has a rate of its own; leave out --rate, or use --device")

    def find(self, choices: Choices, stack: ExitStack) -> Input:
        if self.device is not None:
            return _from_device(self.device, self.rate, choices)
        if self.file is not None:
            return _from_file(self.file, self.loop, choices, stack)
        return _from_stdin(str(self.pcm), choices)


def source_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds --device, --rate, --file, --loop and --stdin, which reach the command as one ``flags: SourceFlags``."""

    @click.option("--device", metavar="NAME", help="Capture from this input: part of its name, or its number.")
    @click.option(
        "--rate",
        type=click.IntRange(MIN_RATE, MAX_RATE),
        metavar="HZ",
        help="With --device: open it at this rate, instead of choosing one.",
    )
    @click.option("--file", type=click.Path(path_type=Path), metavar="IN", help="Play this recording in real time.")
    @click.option("--loop", is_flag=True, help="With --file: start again at its end.")
    @click.option(
        "--stdin",
        "pcm",
        metavar="FORMAT:RATE:CHANNELS",
        help="Read raw, interleaved f32le, s16le, s24le, s24-32le or s32le from standard input, at any pace.",
    )
    @functools.wraps(command)
    def with_flags(*args: Any, **values: Any) -> Any:
        flags = SourceFlags(**{field.name: values.pop(field.name) for field in dataclasses.fields(SourceFlags)})
        return command(*args, flags=flags, **values)

    return with_flags


def setup_for_capture(capture: "Capture", choices: Choices) -> Setup:
    """What the sender chose holds, except where this end's own flags say otherwise."""
    is_whole = len(capture.mics) == capture.n_channels
    channels, loopback = choices.channels, choices.loopback
    if not (is_whole and choices.array):  # an array that is named here picks its channels, if the sender did not
        channels = channels or tuple(each for each in capture.mics if each not in (loopback or ()))
        loopback = tuple(each for each in capture.loopback if each not in channels) if loopback is None else loopback
    array = choices.array
    if array is None and capture.mics_m and set(channels or ()) <= set(capture.mics):
        title = capture.array or "its own array"
        array = Array(title, title, capture.mics_m, capture.mics, capture.n_channels)
    setup = Choices(choices.settings, channels, array, loopback).for_stream(capture.rate, capture.n_channels)
    if missing := sorted(set(setup.columns) - set(capture.columns)):
        raise StreamsepError(
            f"the sender gives channels {format_channels(sorted(capture.columns))}, and not {missing[0]}; "
            "give --channels, --loopback and --array to `streamsep send`"
        )
    return setup


def _from_device(query: str, rate: int | None, choices: Choices) -> Input:
    from streamsep._input.device import DeviceSource
    from streamsep._input.negotiate import negotiate
    from streamsep._input.portaudio import find_device, list_devices

    with stopping_at_once():
        device = find_device(query, list_devices())
        array = choices.array or preset_for_device(device.name)
        shape = negotiate(device, array, choices.channels, rate, choices.loopback or ())
    setup = choices.for_stream(shape.rate, shape.n_channels, device.name)
    warnings = (
        (coded("no_directions", f"no directions: {setup.array.doubt}"),) if setup.array and setup.array.doubt else ()
    )
    return Input(DeviceSource(device, shape, setup.columns, warnings), setup, shape.n_channels)


def _from_file(path: Path, loop: bool, choices: Choices, stack: ExitStack) -> Input:
    from streamsep._input.paced import PacedSource
    from streamsep._input.recording import Recording

    recording = stack.enter_context(Recording([path]))
    setup = choices.for_stream(recording.rate, recording.n_channels)
    recording.select(setup.columns)
    return Input(PacedSource(recording, path.name, loop=loop), setup, recording.n_channels)


def _from_stdin(text: str, choices: Choices) -> Input:
    from streamsep._input.raw import PcmFormat
    from streamsep._input.stdin import StdinSource

    pcm = PcmFormat.parse(text)
    setup = choices.for_stream(pcm.rate, pcm.n_channels)
    return Input(StdinSource(pcm, setup.columns), setup, pcm.n_channels)
