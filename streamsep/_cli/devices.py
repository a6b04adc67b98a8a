"""``streamsep devices``."""

import time
from typing import TYPE_CHECKING

import click

from streamsep._cli.signals import stopping_at_once, until_stopped
from streamsep._cli.text import printable
from streamsep._errors import StreamsepError
from streamsep._input.arrays import format_channels, preset_for_device
from streamsep._settings import MIN_MICS

if TYPE_CHECKING:
    from streamsep._input.portaudio import InputDevice

LISTEN_S = 1.0  # for a reading that is printed once


@click.command()
@click.option("--meter", metavar="NAME", help="Show the level of each of this device's channels, until Ctrl-C.")
def devices(meter: str | None) -> None:
    """List the audio inputs, and check their wiring.

    With --meter, tap each microphone in turn and see which channel answers. Off a terminal it prints one reading.

    \b
    Examples:
      streamsep devices
      streamsep devices --meter ReSpeaker
    """
    from streamsep._input.portaudio import find_device, list_devices

    with stopping_at_once():
        found = list_devices()
    if meter is None:
        _list([each for each in found if each.n_channels])
    else:
        with until_stopped():
            _meter(find_device(meter, found))


def _list(inputs: "list[InputDevice]") -> None:

    if not inputs:
        click.echo("There are no inputs. Plug the array in, and check that this user may record.")
        return
    rows = [("#", "Name", "Host API", "Channels", "Rate", "Preset")]
    rows += [(str(each.index), printable(each.name), each.host_api, *_describe(each)) for each in inputs]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def _describe(device: "InputDevice") -> tuple[str, str, str]:
    from streamsep._input.negotiate import ELASTIC_CHANNELS

    preset = preset_for_device(device.name)
    if preset and device.n_channels < len(preset.channels):
        name = preset.title if preset.doubt else preset.name
        verdict = f"{name}, but it needs the {preset.n_channels}-channel firmware"
    elif preset and preset.doubt:
        verdict = f"- (microphones {format_channels(preset.channels)}, but no directions: {preset.doubt})"
    elif preset:
        loopback = f", loopback {format_channels(preset.loopback)}" if preset.loopback else ""
        verdict = f"{preset.name} (microphones {format_channels(preset.channels)}{loopback})"
    else:
        verdict = "-" if device.n_channels >= MIN_MICS else "- (mono cannot be separated)"
    n_channels = f"{'up to ' * (device.n_channels >= ELASTIC_CHANNELS)}{device.n_channels}"
    return n_channels, str(device.default_rate), verdict


def _meter(device: "InputDevice") -> None:
    from rich.console import Console
    from rich.live import Live

    from streamsep._cli.display import REDRAWS_PER_S
    from streamsep._cli.levels import ChannelLevels
    from streamsep._input.device import DeviceSource
    from streamsep._input.negotiate import negotiate

    preset = preset_for_device(device.name)
    with stopping_at_once():
        shape = negotiate(device, preset)
    source = DeviceSource(device, shape, tuple(range(shape.n_channels)))
    console = Console(highlight=False)
    with ChannelLevels(source, preset) as levels:
        if console.is_interactive:
            with Live(console=console, get_renderable=lambda: levels.render(console), refresh_per_second=REDRAWS_PER_S):
                while True:
                    time.sleep(1)
        time.sleep(LISTEN_S)
        if not levels.has_audio:
            raise StreamsepError(f"{device.name!r} gives no audio; replug it, or restart the sound server")
        console.print(levels.render(console), soft_wrap=True)
