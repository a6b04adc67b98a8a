"""``streamsep listen``."""

import sys
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from streamsep._cli.following import floor_options, follow_room, hub_room_option
from streamsep._cli.network import connect_options
from streamsep._cli.options import overwrite_option
from streamsep._cli.recognition import LIVE_MODEL, load_recogniser, recognition_options
from streamsep._cli.signals import until_stopped
from streamsep._errors import StreamsepError
from streamsep._settings import MAX_RATE, MIN_RATE

if TYPE_CHECKING:
    from streamsep._wire.subscription import Stream

LONGEST_SEGMENT_S = 7 * 86_400  # the turns of a folder are held in memory, and written anew every few seconds


def _parse_streams(_context: click.Context, _option: click.Parameter, values: tuple[str, ...]) -> set["Stream"]:
    from streamsep._wire.subscription import parse_stream

    try:
        return {parse_stream(value) for value in values}
    except StreamsepError as error:
        raise click.BadParameter(str(error)) from None


@click.command()
@connect_options
@hub_room_option
@click.option(
    "--speaker",
    "streams",
    multiple=True,
    metavar="WHO",
    callback=_parse_streams,
    help="Only this id or name, or 'rest'. Repeatable. 'active' is whoever has the floor.  [default: everything]",
)
@floor_options
@click.option(
    "--rate",
    type=click.IntRange(MIN_RATE, MAX_RATE),
    metavar="HZ",
    envvar="STREAMSEP_LISTEN_RATE",  # STREAMSEP_RATE is that of the capture
    help="The output's rate.  [default: the service's]",
)
@click.option("--play", is_flag=True, help="Play on an output device.")
@click.option(
    "--output-device",
    metavar="NAME",
    help="With --play: part of the device's name, or its number.  [default: the system's]",
)
@click.option("-o", "--output", type=click.Path(path_type=Path), metavar="DIR", help="Record one file per speaker.")
@overwrite_option
@click.option(
    "--segment-s",
    type=click.IntRange(1, LONGEST_SEGMENT_S),
    metavar="S",
    help="With -o: record unattended, into a new dated subfolder every so many seconds. Implies --follow.",
)
@click.option("--stdout", is_flag=True, help="Write raw mono PCM to standard output.")
@click.option(
    "--format",
    "sample_format",
    type=click.Choice(["f32le", "s16le"]),
    default="f32le",
    show_default=True,
    help="The sample format of --stdout.",
)
@click.option("--json", "as_json", is_flag=True, help="Print each event as a line of JSON, on standard output.")
@click.option("--transcribe", is_flag=True, help="Print live captions on standard output.")
@recognition_options(LIVE_MODEL)
@click.option("--follow", is_flag=True, help="When the service ends, wait for the next one.")
def listen(
    endpoint: str,
    server_key: Path | None,
    key: Path | None,
    room: str | None,
    streams: set["Stream"],
    prefer: tuple[str, ...],
    ignore: tuple[str, ...],
    rate: int | None,
    play: bool,
    output_device: str | None,
    output: Path | None,
    overwrite: bool,
    segment_s: int | None,
    stdout: bool,
    sample_format: str,
    as_json: bool,
    transcribe: bool,
    model: str,
    language: str | None,
    follow: bool,
) -> None:
    """Show who speaks in a running service, and play, record or pipe them.

    ENDPOINT is that of a service or a hub, tcp://127.0.0.1:5555 by default. It need not be running yet. --play and
    --stdout give the sum of the chosen streams. If the service restarts, -o goes on in a subfolder.

    \b
    Examples:
      streamsep listen --speaker 2 --play
      streamsep listen --speaker Ada --play --output-device "CABLE Input"
      streamsep listen -o meeting --transcribe
      streamsep listen -o archive --segment-s 3600
      streamsep listen --speaker active --rate 16000 --stdout | sox -t f32 -r 16000 -c 1 - floor.flac
    """
    _check_choices(streams)
    from rich.console import Console

    from streamsep._cli.display import Display
    from streamsep._listen.lines import EventLines, print_line
    from streamsep._listen.listener import Listener
    from streamsep._listen.pipe import Pipe, ReaderGoneError
    from streamsep._listen.player import Player
    from streamsep._listen.recorder import Recorder
    from streamsep._wire.active import ACTIVE
    from streamsep._wire.link import Target
    from streamsep._wire.subscriber import MAX_DELAY_S, Subscriber

    shares_screen = (as_json or transcribe) and sys.stdout.isatty()  # the live meters would draw over the lines
    console = Console(stderr=True, highlight=False, force_interactive=False) if shares_screen else None
    display = Display(f"listening to {endpoint}", console)
    people = [stream for stream in streams if stream and stream != ACTIVE]
    with until_stopped(), suppress(ReaderGoneError), ExitStack() as stack:
        captioner = None
        if transcribe:  # the model may be a long download, so quick checks come first, and nothing is deleted before it
            Target.load(endpoint, server_key, key)
            recogniser = load_recogniser(model, language, is_live=True)
            from streamsep._listen.captioner import Captioner

            captioner = stack.enter_context(Captioner(recogniser, display.say, as_json=as_json))
        subscriber = Subscriber(
            endpoint,
            room=room,
            speakers=[ACTIVE] if ACTIVE in streams else ["rest", *people] if streams else None,
            prefer=prefer,
            ignore=ignore,
            rate=rate,
            max_delay_s=None if output or transcribe else MAX_DELAY_S,  # a record should be whole, however late
            server_key=server_key,
            key=key,
        )
        stack.enter_context(subscriber)
        player = stack.enter_context(closing(Player(output_device))) if play else None
        recorder = pipe = None
        if output:
            recorder = Recorder(output, streams, display.say, overwrite=overwrite, segment_s=segment_s)
            stack.callback(recorder.close)
        if stdout:
            raw = stack.enter_context(open(sys.stdout.fileno(), "wb", buffering=0, closefd=False))
            pipe = Pipe(raw, sample_format, display.say)
        listener, events = Listener(streams, recorder, player, pipe), EventLines() if as_json else None
        stack.enter_context(display)
        for message in follow_room(subscriber, room, display, [*people, *prefer, *ignore]):
            if captioner:
                captioner.add(message)
            if message is None:
                continue
            listener.add(message)
            if events and (line := events.line_for(message)):
                print_line(line)
            if message.type == "end" and not (follow or (output and segment_s)):
                break
        if captioner:
            captioner.finish()


_NEEDS = (  # an option, one without which it means nothing, and what to say
    ("output_device", "play", "--output-device chooses where --play plays; add --play"),
    ("segment_s", "output", "--segment-s divides a recording; add -o with a folder"),
    ("model", "transcribe", "--model chooses the recogniser for captions; add --transcribe"),
    ("language", "transcribe", "--language is that of the captions; add --transcribe"),
)
_EXCLUDES = (
    (
        "segment_s",
        "overwrite",
        "--segment-s records into new subfolders, and never replaces any; leave out --overwrite",
    ),
    ("stdout", "as_json", "--stdout and --json both write to standard output; run a second `listen` for one of them"),
    ("stdout", "transcribe", "--stdout and --transcribe both write to standard output; run a second `listen` for one"),
)


def _check_choices(streams: set["Stream"]) -> None:
    context = click.get_current_context()
    given = context.params
    for option, other, complaint in _NEEDS:  # the environment may hold settings that are meant for other runs
        if context.get_parameter_source(option) is click.core.ParameterSource.COMMANDLINE and not given[other]:
            raise StreamsepError(complaint)
    for option, other, complaint in _EXCLUDES:
        if given[option] and given[other]:
            raise StreamsepError(complaint)
    if "active" in streams and len(streams) > 1:
        raise StreamsepError("--speaker active is made of all the other streams; give it alone")
    if (given["prefer"] or given["ignore"]) and "active" not in streams:
        raise StreamsepError("--prefer and --ignore decide who has the floor; add --speaker active")
    if given["stdout"] and (sys.stdout is None or sys.stdout.isatty()):
        raise StreamsepError("--stdout writes raw audio; pipe it into another program, or redirect it to a file")
    if (given["as_json"] or given["transcribe"]) and sys.stdout is None:
        raise StreamsepError("standard output is closed; pipe it into another program, or redirect it to a file")
