"""``streamsep listen``."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamsep._cli.network import connect_options, until_stopped
from streamsep._cli.options import overwrite_option
from streamsep._errors import StreamsepError

if TYPE_CHECKING:
    from streamsep._cli.display import Display
    from streamsep._wire.format import Message
    from streamsep._wire.subscriber import Subscriber

SILENT_AFTER_S = 3.0  # a living service sends its status every second
MAX_ROOMS_NAMED = 20  # of a hub's other rooms; more would bury the log


def _parse_streams(_context: click.Context, _option: click.Parameter, values: tuple[str, ...]) -> set[int | None]:
    for value in values:
        if value != "rest" and not (value.isascii() and value.isdigit() and len(value) < 10 and int(value) > 0):
            raise click.BadParameter(f"{value!r} is not a speaker; give an id counted from 1, or 'rest'")
    return {None if value == "rest" else int(value) for value in values}


@click.command()
@connect_options
@click.option("--room", metavar="NAME", help="Which room of a hub.  [default: the first that is heard]")
@click.option(
    "--speaker",
    "streams",
    multiple=True,
    metavar="N",
    callback=_parse_streams,
    help="Only this speaker, or 'rest'. Repeatable.  [default: all, and the rest]",
)
@click.option("--play", is_flag=True, help="Play on an output device.")
@click.option(
    "--output-device",
    metavar="NAME",
    help="With --play: part of the device's name, or its number.  [default: the system's]",
)
@click.option("-o", "--output", type=click.Path(path_type=Path), metavar="DIR", help="Record one file per speaker.")
@overwrite_option
@click.option("--stdout", is_flag=True, help="Write raw mono PCM, at the service's rate, to standard output.")
@click.option(
    "--format",
    "sample_format",
    type=click.Choice(["f32le", "s16le"]),
    default="f32le",
    show_default=True,
    help="The sample format of --stdout.",
)
@click.option("--follow", is_flag=True, help="When the service ends, wait for the next one.")
def listen(
    endpoint: str,
    server_key: Path | None,
    key: Path | None,
    room: str | None,
    streams: set[int | None],
    play: bool,
    output_device: str | None,
    output: Path | None,
    overwrite: bool,
    stdout: bool,
    sample_format: str,
    follow: bool,
) -> None:
    """Show who speaks in a running service, and play, record or pipe them.

    ENDPOINT is that of a service or a hub, tcp://127.0.0.1:5555 by default. It need not be running yet. --play and
    --stdout give the sum of the chosen streams. If the service restarts, -o goes on in a subfolder.

    \b
    Examples:
      streamsep listen --speaker 2 --play
      streamsep listen --speaker 1 --play --output-device "CABLE Input"
      streamsep listen -o meeting
      streamsep listen --speaker 1 --stdout | sox -t f32 -r 16000 -c 1 - one.flac
    """
    from streamsep._cli.display import Display
    from streamsep._listen.listener import Listener
    from streamsep._listen.pipe import Pipe, ReaderGoneError
    from streamsep._listen.player import Player
    from streamsep._listen.recorder import Recorder
    from streamsep._wire.subscriber import MAX_DELAY_S, Subscriber

    if stdout and (sys.stdout is None or sys.stdout.isatty()):
        raise StreamsepError("--stdout writes raw audio; pipe it into another program, or redirect it to a file")
    device_source = click.get_current_context().get_parameter_source("output_device")
    if not play and device_source is click.core.ParameterSource.COMMANDLINE:
        raise StreamsepError("--output-device chooses where --play plays; add --play")
    display = Display(f"listening to {endpoint}")
    with until_stopped(), suppress(ReaderGoneError), ExitStack() as stack:
        subscriber = Subscriber(
            endpoint,
            room=room,
            speakers=["rest", *(stream for stream in streams if stream)] if streams else None,
            max_delay_s=None if output else MAX_DELAY_S,  # a recording should be whole, however late
            server_key=server_key,
            key=key,
        )
        stack.enter_context(subscriber)
        player = stack.enter_context(closing(Player(output_device))) if play else None
        recorder = pipe = None
        if output:
            recorder = stack.enter_context(closing(Recorder(output, streams, display.say, overwrite=overwrite)))
        if stdout:
            raw = stack.enter_context(open(sys.stdout.fileno(), "wb", buffering=0, closefd=False))
            pipe = Pipe(raw, sample_format, display.say)
        listener = Listener(streams, recorder, player, pipe)
        stack.enter_context(display)
        awaited = {stream for stream in streams if stream}
        for message in _one_room(subscriber, room, display):
            listener.add(message)
            _show(message, display, awaited)
            if message.type == "end" and not follow:
                break


def _one_room(subscriber: "Subscriber", room: str | None, display: "Display") -> Iterator["Message"]:
    others: set[str] = set()
    is_waiting = False
    while True:
        message = subscriber.receive(SILENT_AFTER_S)
        if message is None:
            if not is_waiting:
                display.show_status({})
                display.say(f"nothing is coming from {f'room {room}' if room else 'the service'}; waiting")
            is_waiting = True
            continue
        is_waiting = message.type == "disconnected"
        room = room or message.room or None
        if message.room in (room, ""):
            yield message
        elif message.room not in others and len(others) < MAX_ROOMS_NAMED:
            others.add(message.room)
            display.say(f"following room {room}; to hear room {message.room} instead, add --room {message.room}")


def _show(message: "Message", display: "Display", awaited: set[int]) -> None:
    """``awaited`` holds the chosen speakers until the first status tells whether they are there."""
    if message.kind == "audio":
        if message.speaker is not None:
            display.show_audio(message.speaker, message.audio, message.header["active"])
        elif message.lost_samples:
            display.say(f"{message.lost_samples / message.header['rate']:.3f} s of audio did not arrive")
    elif message.kind == "status":
        display.show_status(message.header)
        for speaker in sorted(awaited - {each["id"] for each in message.header["speakers"]}):
            display.say(f"speaker {speaker} is not in the room yet; waiting for them")
        awaited.clear()
    elif message.kind == "event":
        display.show_event(message.header)
    else:
        if message.type == "disconnected":
            display.show_status({})
        display.say(message.header["detail"])
