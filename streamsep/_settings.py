"""What a user can choose, and the limits of what is accepted. Imports nothing heavy."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal

from streamsep._errors import StreamsepError

MIN_MICS, MAX_MICS = 2, 32
MAX_CHANNELS = 256  # in a stream; above the largest audio interfaces
MIN_RATE, MAX_RATE = 8_000, 192_000
MAX_SPEAKERS = 12
MAX_LOOPBACK = 4  # channels; each costs as much as the first
METHODS = ("default", "paper")
REFERENCES = ("first", "nearest")
BLOCK_STEP_MS = 4


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to separate. The defaults are meant for every array and room.

    Attributes:
        method: ``"paper"`` follows the paper to the letter.
        n_speakers: How many people talk, if known. ``None`` counts them.
        masking: ``False`` turns off all per-bin masking. Filters then change only with who is talking.
        lookahead_ms: How far live separation sees past the sample that it gives, up to 2000. The longer, the nearer
            the output comes to that of a whole recording. Resampling is paid from this.
        block_ms: Live audio is given in blocks of this length, a multiple of 4. Longer blocks mean fewer messages.
        window_s: How much of the past the live analysis searches for new speakers.
        leave_after_s: A live speaker who is silent for this long leaves.
        mics_m: (x, y, z) of each microphone in use. It adds directions, and never changes the audio.
        all_sources: Give a stream to every source that starts and stops, and not only to speech.
        loopback: The channels that carry what the device itself plays, counted from 0. They are not microphones,
            and their echo goes to ``rest``.
        reference: ``"first"`` gives everyone as the first healthy microphone heard them. ``"nearest"`` gives each as
            their own did; the speakers and ``rest`` then no longer add up to one microphone.

    Raises:
        StreamsepError: A value is outside its limits.
    """

    method: Literal["default", "paper"] = "default"
    n_speakers: int | None = None
    masking: bool = True
    lookahead_ms: float = 4.0
    block_ms: int = 4
    window_s: float = 16.0
    leave_after_s: float = 1800.0
    mics_m: tuple[tuple[float, float, float], ...] | None = None
    all_sources: bool = False
    loopback: tuple[int, ...] = ()
    reference: Literal["first", "nearest"] = "first"

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise StreamsepError(f"unknown method {self.method!r}; choose from {', '.join(METHODS)}")
        if self.reference not in REFERENCES:
            raise StreamsepError(f"unknown reference {self.reference!r}; choose from {', '.join(REFERENCES)}")
        if self.reference == "nearest" and self.method == "paper":
            raise StreamsepError(
                "the method 'paper' gives everyone at the first microphone; for the reference 'nearest', "
                "use the default method"
            )
        if self.n_speakers is not None:
            _check_range("the number of speakers", self.n_speakers, 1, MAX_SPEAKERS, whole=True)
        _check_range("the look-ahead in ms", self.lookahead_ms, 1, 2000)
        _check_range("the block in ms", self.block_ms, BLOCK_STEP_MS, 200, whole=True)
        if self.block_ms % BLOCK_STEP_MS:
            raise StreamsepError(f"the block must be a multiple of {BLOCK_STEP_MS} ms, not {self.block_ms}")
        _check_range("the window in seconds", self.window_s, 4, 30)
        _check_range("the silence before a speaker leaves, in seconds,", self.leave_after_s, 5, math.inf)
        if self.mics_m is not None:
            object.__setattr__(self, "mics_m", _as_points(self.mics_m))
        object.__setattr__(self, "loopback", _as_loopback(self.loopback))


def check_stream(rate: int, n_mics: int, settings: Settings) -> None:
    """Refuse a stream that cannot be separated or is beyond the limits. Call it before allocating for one."""
    if n_mics == 1:
        raise StreamsepError(
            "the input is mono; speakers are told apart by where they are, so give 2 or more microphones"
        )
    _check_range("the number of microphones", n_mics, MIN_MICS, MAX_MICS, whole=True)
    check_rate(rate)
    if settings.mics_m is not None and len(settings.mics_m) != n_mics:
        raise StreamsepError(
            f"the array has {len(settings.mics_m)} positions but {n_mics} microphones are in use; give one for each"
        )


def check_rate(rate: int) -> None:
    _check_range("the sample rate in Hz", rate, MIN_RATE, MAX_RATE, whole=True)


def microphones_beside(loopback: tuple[int, ...], n_channels: int) -> tuple[int, ...]:
    """The channels of a stream that are not its loopback."""
    _check_range("the number of channels", n_channels, 1, MAX_CHANNELS, whole=True)
    if max(loopback) >= n_channels:
        raise StreamsepError(
            f"there is no channel {max(loopback)}: the input has {n_channels}, counted from 0; change the loopback"
        )
    if n_channels - len(loopback) < MIN_MICS:
        raise StreamsepError(
            f"the loopback takes {len(loopback)} of the input's {n_channels} channels, and separation needs "
            f"{MIN_MICS} or more microphones beside it; name only the channels that carry playback"
        )
    return tuple(channel for channel in range(n_channels) if channel not in loopback)


def _check_range(what: str, value: object, least: float, most: float, *, whole: bool = False) -> None:
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (is_number and isinstance(value, Real) and not value < least and value <= most):
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise StreamsepError(f"{what} must be a {'whole ' if whole else ''}number {span}, not {value!r}")


def _as_loopback(given: Iterable[int] | None) -> tuple[int, ...]:
    try:
        channels = () if given is None else tuple(given)
    except TypeError:
        raise StreamsepError(f"the loopback must be a list of channels, such as (5,), not {given!r}") from None
    for channel in channels:
        _check_range("a loopback channel", channel, 0, math.inf, whole=True)
    if not len(set(channels)) == len(channels) <= MAX_LOOPBACK:
        raise StreamsepError(f"the loopback must be at most {MAX_LOOPBACK} channels, each named once, not {given!r}")
    return tuple(map(int, channels))


def _as_points(rows: tuple[tuple[float, float, float], ...]) -> tuple[tuple[float, float, float], ...]:
    problem = StreamsepError("microphone positions must be a list of [x, y, z], each a finite number of metres")
    try:
        points = tuple((float(x), float(y), float(z)) for x, y, z in rows)
    except (TypeError, ValueError, OverflowError):
        raise problem from None
    if not all(math.isfinite(value) for point in points for value in point):
        raise problem
    return points
