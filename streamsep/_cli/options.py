"""The options that ``separate`` and ``serve`` share."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import click

from streamsep._errors import StreamsepError
from streamsep._input.arrays import (
    PRESETS,
    Array,
    choose_microphones,
    load_array,
    parse_channels,
    parse_loopback,
    preset_for_device,
    preset_loopback,
)
from streamsep._settings import BLOCK_STEP_MS, MAX_SPEAKERS, METHODS, REFERENCES, Settings, check_stream

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Setup:
    """What to do with one stream.

    Attributes:
        settings: With ``mics_m`` for the microphones in use, where the geometry is known, and the ``loopback`` in use.
        channels: The stream's microphones. The engine's microphone ``i`` is ``channels[i]``.
        array: The preset or file that was applied.
    """

    settings: Settings
    channels: tuple[int, ...]
    array: Array | None = None

    @property
    def columns(self) -> tuple[int, ...]:
        """The stream's channels that go to the engine: the microphones, and then the loopback."""
        return self.channels + self.settings.loopback


@dataclass(frozen=True)
class Choices:
    """What the user asked for, before the stream's shape is known."""

    settings: Settings = dataclasses.field(default_factory=Settings)
    channels: tuple[int, ...] | None = None
    array: Array | None = None
    loopback: tuple[int, ...] | None = None

    def for_stream(self, rate: int, n_channels: int, device_name: str = "") -> Setup:
        """Apply the choices, or else the preset that matches ``device_name``, and refuse what is beyond the limits."""
        array = self.array or preset_for_device(device_name)
        loopback = preset_loopback(n_channels, array, self.channels) if self.loopback is None else self.loopback
        channels, mics_m = choose_microphones(n_channels, array, self.channels, loopback)
        settings = dataclasses.replace(self.settings, mics_m=mics_m, loopback=loopback)
        check_stream(rate, len(channels), settings)
        return Setup(settings, channels, array)


class Parsed(click.ParamType):  # type: ignore[type-arg, unused-ignore]  # generic only in later releases of click
    """An option's type from a function of its text, so that the function's complaint names the option."""

    def __init__(self, parse: Callable[[str], object]) -> None:
        self.name = parse.__name__
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except StreamsepError as error:
            self.fail(str(error), param, ctx)


def _check_setting(ctx: click.Context, param: click.Parameter, value: Any) -> Any:
    try:
        Settings(**{str(param.name): value})
    except StreamsepError as error:
        raise click.BadParameter(str(error)) from None
    except OverflowError:
        raise click.BadParameter("the number is far too large") from None
    return value


def _setting(flag: str, field: str, kind: Any, metavar: str | None, text: str) -> Callable[[Any], Any]:
    default = getattr(Settings, field)
    return click.option(
        flag, field, type=kind, metavar=metavar, default=default, show_default=True, callback=_check_setting, help=text
    )


_OPTIONS = (
    _setting("--method", "method", click.Choice(METHODS), None, "'paper' follows the paper to the letter."),
    _setting("--speakers", "n_speakers", int, "N", f"How many people talk (1-{MAX_SPEAKERS}). Skips counting."),
    click.option(
        "--channels",
        type=Parsed(parse_channels),
        metavar="LIST",
        help="The channels that are microphones, counted from 0, such as 1-4 or 0,2,5-7. The first is the reference.",
    ),
    _setting(
        "--reference",
        "reference",
        click.Choice(REFERENCES),
        None,
        "'nearest' gives each speaker as their own microphone heard them, for people who each have one.",
    ),
    click.option(
        "--loopback",
        type=Parsed(parse_loopback),
        metavar="LIST",
        help="The channels that carry what the device itself plays, or 'none'. Their echo is cancelled.",
    ),
    click.option(
        "--array",
        type=Parsed(load_array),
        metavar="PRESET|FILE",
        help=f'Adds directions: {", ".join(PRESETS)}, or a JSON file with {{"mics_m": [[x, y, z], ...]}}.',
    ),
    click.option("--no-masking", is_flag=True, help="Turn off all per-bin masking, which leaves more cross-talk."),
    click.option("--all-sources", is_flag=True, help="Give a stream to music, typing and other noises too."),
    _setting(
        "--lookahead-ms", "lookahead_ms", float, "MS", "Live: how far filters see ahead, up to 2000. Adds to the delay."
    ),
    _setting(
        "--block-ms",
        "block_ms",
        int,
        "MS",
        f"Live: the length of a block, a multiple of {BLOCK_STEP_MS}. Longer means more delay and fewer messages.",
    ),
    _setting("--window-s", "window_s", float, "S", "Live: how much recent audio may be judged again."),
    _setting("--leave-after-s", "leave_after_s", float, "S", "Live: a speaker who is silent this long leaves."),
)
_FIELDS = ("method", "n_speakers", "lookahead_ms", "block_ms", "window_s", "leave_after_s", "all_sources", "reference")


def separation_options(command: Callable[..., _Value]) -> Callable[..., _Value]:
    """Add the shared options to a command, which gets them as one argument, ``choices: Choices``."""

    @functools.wraps(command)
    def with_choices(
        *args: Any,
        channels: tuple[int, ...] | None,
        array: Array | None,
        loopback: tuple[int, ...] | None,
        no_masking: bool,
        **values: Any,
    ) -> _Value:
        settings = Settings(masking=not no_masking, **{field: values.pop(field) for field in _FIELDS})
        return command(*args, choices=Choices(settings, channels, array, loopback), **values)

    decorated: Callable[..., _Value] = with_choices
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated


overwrite_option = click.option("--overwrite", is_flag=True, help="Replace the results of an earlier run in DIR.")
