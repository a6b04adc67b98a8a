"""``streamsep send``. It must stay light enough for the smallest computer: nothing here may import numba or SciPy."""

import os
import sys
from contextlib import ExitStack
from typing import TYPE_CHECKING

import click

from streamsep._cli.network import bind_options, room_option
from streamsep._cli.options import Choices, Parsed
from streamsep._cli.signals import until_stopped
from streamsep._cli.sources import Input, SourceFlags, source_options
from streamsep._cli.text import log
from streamsep._input.arrays import PRESETS, Array, load_array, parse_channels, parse_loopback

if TYPE_CHECKING:
    from streamsep._wire.outlet import Binding
    from streamsep._wire.raw import Capture

BLOCK_MS = 8  # waking up is most of the cost, and Wi-Fi's own jitter is more than this
MAX_BLOCK_MS = 64  # even with the most channels at the highest rate, two such blocks fit into a message


@click.command()
@source_options
@click.option(
    "--channels",
    type=Parsed(parse_channels),
    metavar="LIST",
    help="The channels that are microphones, counted from 0, such as 1-4. Others are not sent.",
)
@click.option(
    "--loopback",
    type=Parsed(parse_loopback),
    metavar="LIST",
    help="The channels that carry what the device itself plays, or 'none'. They are sent too.",
)
@click.option(
    "--array",
    type=Parsed(load_array),
    metavar="PRESET|FILE",
    help=f"The geometry to send along: {', '.join(PRESETS)}, or a JSON file.",
)
@click.option(
    "--block-ms",
    type=click.IntRange(1, MAX_BLOCK_MS),
    default=BLOCK_MS,
    show_default=True,
    metavar="MS",
    help="The length of a block. Longer means more delay and fewer messages.",
)
@room_option
@bind_options
def send(
    flags: SourceFlags,
    channels: tuple[int, ...] | None,
    loopback: tuple[int, ...] | None,
    array: Array | None,
    block_ms: int,
    room: str,
    binding: "Binding",
) -> None:
    """Publish a device's raw channels, for another machine to separate.

    Give one source: --device, --file or --stdin. On the other machine, run `streamsep serve --from` with this
    endpoint. Either may start first, and either may restart.

    \b
    Examples:
      streamsep send --device ReSpeaker --bind tcp://0.0.0.0:5555 --key pi.key_secret --allow desk.key
      streamsep send --file meeting.wav --loop --bind tcp://127.0.0.1:5601
    """
    from streamsep._service.sender import Sender
    from streamsep._service.systemd import Manager

    flags.check()
    with until_stopped(), ExitStack() as stack:
        found = flags.find(Choices(channels=channels, array=array, loopback=loopback), stack)
        # A copy of standard error, because sounddevice silences the original while it looks for a lost device.
        file = stack.enter_context(os.fdopen(os.dup(2), "w", encoding=sys.stderr.encoding, errors="replace"))
        with Sender(found.source, _capture(found), binding, room, block_ms, Manager()) as sender:
            log(f"serving raw channels on {sender.endpoint} {found.describe()}", file)
            warned: list[str] = []
            is_going = True
            while is_going:
                is_going, before, warned = sender.tick(), warned, sender.warnings()
                for warning in warned:
                    if warning not in before:
                        log(f"warning: {warning}", file)
                if before and not warned:
                    log("all is well again", file)
            log("the input ended", file)


def _capture(found: Input) -> "Capture":
    from streamsep._wire.raw import Capture

    source, setup = found.source, found.setup
    return Capture(
        name=source.name,
        rate=source.rate,
        n_channels=found.n_channels,
        mics=setup.channels,
        loopback=setup.settings.loopback,
        array=setup.array.title if setup.array else None,
        mics_m=setup.settings.mics_m,
    )
