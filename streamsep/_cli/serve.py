"""``streamsep serve``."""

import dataclasses
import os
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamsep._cli.loading import loading_for_good
from streamsep._cli.network import bind_options, room_option
from streamsep._cli.options import Choices, Setup, separation_options
from streamsep._cli.signals import stopping_at_once, stopping_cleanly
from streamsep._cli.text import printable
from streamsep._errors import StreamsepError
from streamsep._input.arrays import format_channels, preset_for_device
from streamsep._settings import MAX_RATE, MIN_RATE

if TYPE_CHECKING:
    from streamsep._cli.display import Display
    from streamsep._input.source import Source
    from streamsep._service.service import Service
    from streamsep._wire.outlet import Binding

LOG_POLL_S = 1.0  # off a terminal nothing moves, so the main thread can sleep longer


@click.command()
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
@room_option
@bind_options
@separation_options
def serve(
    device: str | None,
    rate: int | None,
    file: Path | None,
    loop: bool,
    pcm: str | None,
    room: str,
    binding: "Binding",
    choices: Choices,
) -> None:
    """Publish one live stream per speaker over ZeroMQ.

    Give one source: --device, --file or --stdin. It runs until its input ends, Ctrl-C or SIGTERM.

    \b
    Examples:
      streamsep serve --device ReSpeaker
      streamsep serve --file meeting.wav --loop --room kitchen
      arecord -t raw -f S16_LE -r 16000 -c 6 | streamsep serve --stdin s16le:16000:6 --channels 1-4
    """
    if [device, file, pcm].count(None) != 2:
        raise StreamsepError("give exactly one source: --device NAME, --file IN or --stdin FORMAT:RATE:CHANNELS")
    if loop and file is None:
        raise StreamsepError("only a file can start again; leave out --loop, or use --file")
    if rate and device is None:
        raise StreamsepError("a file or a pipe has a rate of its own; leave out --rate, or use --device")

    with suppress(KeyboardInterrupt), stopping_cleanly(), ExitStack() as stack:
        if device is not None:
            source, setup = _from_device(device, rate, choices)
        elif file is not None:
            source, setup = _from_file(file, loop, choices, stack)
        else:
            source, setup = _from_stdin(str(pcm), choices)
        _run(source, setup, binding, room)


def _from_device(query: str, rate: int | None, choices: Choices) -> "tuple[Source, Setup]":
    from streamsep._input.device import DeviceSource
    from streamsep._input.negotiate import negotiate
    from streamsep._input.portaudio import find_device, list_devices

    with stopping_at_once():
        device = find_device(query, list_devices())
        array = choices.array or preset_for_device(device.name)
        shape = negotiate(device, array, choices.channels, rate, choices.loopback or ())
    setup = choices.for_stream(shape.rate, shape.n_channels, device.name)
    warnings = (f"no directions: {setup.array.doubt}",) if setup.array and setup.array.doubt else ()
    return DeviceSource(device, shape, setup.columns, warnings), setup


def _from_file(path: Path, loop: bool, choices: Choices, stack: ExitStack) -> "tuple[Source, Setup]":
    from streamsep._input.paced import PacedSource
    from streamsep._input.recording import Recording

    recording = stack.enter_context(Recording([path]))
    setup = choices.for_stream(recording.rate, recording.n_channels)
    recording.select(setup.columns)
    return PacedSource(recording, path.name, loop=loop), setup


def _from_stdin(text: str, choices: Choices) -> "tuple[Source, Setup]":
    from streamsep._input.raw import PcmFormat
    from streamsep._input.stdin import StdinSource

    pcm = PcmFormat.parse(text)
    setup = choices.for_stream(pcm.rate, pcm.n_channels)
    return StdinSource(pcm, setup.columns), setup


def _run(source: "Source", setup: Setup, binding: "Binding", room: str) -> None:
    with loading_for_good():
        from rich.console import Console

        from streamsep._cli.display import REDRAWS_PER_S, Display
        from streamsep._live.fast_half import is_fast_half_compiled
        from streamsep._live.warm_up import is_compiled
        from streamsep._service.service import Service

    if not (is_compiled() and is_fast_half_compiled()):
        click.echo("Compiling for this processor. It can take a minute, and happens only once.", err=True)
    service = Service(source, setup.settings, binding, room)
    array = f" ({setup.array.title})" if setup.array else ""
    loopback = f", loopback {format_channels(setup.settings.loopback)}" if setup.settings.loopback else ""
    title = (
        f"serving room {room} on {service.endpoint}\n"
        f"from {printable(source.name)}{array}, "
        f"channels {format_channels(setup.channels)}{loopback} at {source.rate} Hz"
    )
    # A copy of standard error, because sounddevice silences the original while it looks for a lost device.
    with os.fdopen(os.dup(2), "w", encoding=sys.stderr.encoding, errors="replace") as log:
        display = Display(title, Console(file=log, highlight=False))
        with service, display:
            with suppress(KeyboardInterrupt):
                while not service.wait(1 / REDRAWS_PER_S if display.is_live else LOG_POLL_S):
                    _show(service, display)
            service.stop()
            service.wait()
            _show(service, display)


def _show(service: "Service", display: "Display") -> None:
    for event in service.take_events():
        display.show_event(dataclasses.asdict(event))
    display.show_status(service.status())
