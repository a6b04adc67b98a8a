"""A live line per speaker on a terminal, and plain log lines anywhere else.

It is fed the headers of status and event messages, so it looks the same beside the service and in a subscriber.
Headers may come from the network: no field is trusted to have its type, and text stays text.
"""

import math
import time
from collections.abc import Callable
from typing import Self

from rich.console import Console
from rich.live import Live
from rich.text import Text

from streamsep._cli.phrases import Header, faults, figures, listed, name_of, number, objects, people
from streamsep._cli.text import printable
from streamsep._settings import MAX_SPEAKERS
from streamsep._types import Floats
from streamsep._warnings import GRAVE

REDRAWS_PER_S = 8  # smooth enough for a meter; each redraw takes the GIL from the audio thread
LOG_EVERY_S = 60  # a summary for log files, which a service fills for weeks
METER_FLOOR_DB = -70  # below a quiet room on a MEMS microphone
METER_CELLS = 24  # with the rest of a speaker's line, fits 80 columns
METER_FALL_DB_PER_S = 40  # holds a peak across a syllable
COLOURS = ("cyan", "yellow", "magenta", "green", "bright_blue", "bright_red")
ARROWS = "→↗↑↖←↙↓↘"  # anticlockwise from +x
ASCII_SYMBOLS = str.maketrans(f"█·●○°{ARROWS}", "#.*- >/^\\</v\\")
EVENT_WORDS = {
    "speaker_joined": "speaker {speaker} joined",
    "speaker_left": "speaker {speaker} left",
    "speaker_merged": "speaker {speaker} was speaker {into} all along",
    "speaker_named": "speaker {speaker} is {name}",
    "channel_fault": "channel {channel} is left out",
    "channel_back": "channel {channel} is back",
    "device_lost": "the input was lost",
    "device_back": "the input is back",
    "gap": "audio was lost",
    "worker_restarted": "the analysis failed and was restarted",
    "end": "the stream ended",
}
TOO_FREQUENT_TO_LOG = ("speech_started", "speech_ended")


class _Screen(Live):
    """Is redrawn only when it has changed, which in a quiet room is seldom."""

    def __init__(self, console: Console, render: Callable[[], Text]) -> None:
        self._render, self._text = render, Text()
        # Standard output may carry audio, so it is not redirected.
        super().__init__(
            console=console, get_renderable=lambda: self._text, refresh_per_second=REDRAWS_PER_S, redirect_stdout=False
        )

    def refresh(self) -> None:
        if (text := self._render()) != self._text:
            self._text = text
            super().refresh()


class Display:
    """Shows a room on standard error while it is entered. Any one thread may feed it."""

    def __init__(self, title: str, console: Console | None = None) -> None:
        self._title = title
        self._console = console or Console(stderr=True, highlight=False)
        self._status: Header = {}
        self._heard: dict[int, tuple[float, bool, float]] = {}  # id -> (level_db, active, when)
        self._warned: list[str] = []
        self._logged_at = time.monotonic()
        self._live = None
        if self._console.is_interactive:
            self._live = _Screen(self._console, self.render)

    @property
    def is_live(self) -> bool:
        return self._live is not None

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        else:
            self.say(" ".join(self._title.splitlines()))
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()

    def say(self, line: str) -> None:
        """Add a line to the log, which scrolls above the live lines."""
        stamped = Text.assemble((time.strftime("%H:%M:%S "), "dim"), printable(line))
        self._console.print(stamped, soft_wrap=not self._live)

    def show_status(self, status: Header) -> None:
        self._status = status
        warnings = [str(warning) for warning in listed(status, "warnings")]
        for warning in warnings:
            if warning not in self._warned:
                self.say(f"warning: {warning}")
        self._warned = warnings
        if not self._live and time.monotonic() - self._logged_at >= LOG_EVERY_S:
            self._logged_at = time.monotonic()
            self.say(f"speakers {len(listed(status, 'speakers'))}, " + ", ".join(figures(status)))

    def show_event(self, event: Header) -> None:
        kind, detail = str(event.get("type")), event.get("detail")
        if kind in TOO_FREQUENT_TO_LOG or (kind == "warning" and str(detail) in self._warned):
            return
        if kind in ("warning", "device_lost"):  # the status repeats both among its warnings
            self._warned.append(str(detail))
        words = kind
        if kind in EVENT_WORDS:
            fields = {field: event.get(field) for field in ("speaker", "channel", "into")}
            words = EVENT_WORDS[kind].format(**fields, name=name_of(event) or "no longer named")
        self.say(f"{words}: {detail}" if detail else words)

    def show_audio(self, speaker: int, samples: Floats, active: bool) -> None:
        """Move a speaker's meter between status messages, which come only once a second."""
        if not self._live or not len(samples) or len(self._heard) > 100 * MAX_SPEAKERS:
            return
        now = time.monotonic()
        held_db, _, since = self._heard.get(speaker, (METER_FLOOR_DB, False, now))
        level_db = 10 * math.log10(float(samples @ samples) / len(samples) + 1e-12)
        self._heard[speaker] = (max(held_db - METER_FALL_DB_PER_S * (now - since), level_db), active, now)

    def render(self) -> Text:
        status = self._status
        lines = [Text(printable(line), "" if row else "bold") for row, line in enumerate(self._title.splitlines())]
        speakers = objects(status, "speakers")
        lines += [self._speaker_line(each) for each in speakers if isinstance(each.get("id"), int)]
        if "capture" in status:
            lines.append(Text(f"  {people(status)[0]}", "red"))
        elif not speakers:
            lines.append(Text("  nobody has spoken yet" if status else "  waiting for the service", "dim"))
        lines += [Text(f"  {printable(trouble)}", "red") for trouble in _troubles(status)]
        lines.append(Text("  " + "   ".join(figures(status)), "dim"))
        return as_screen(lines, self._console)

    def _speaker_line(self, speaker: Header) -> Text:
        level_db, active, since = self._heard.get(speaker["id"], (0.0, False, -math.inf))
        if time.monotonic() - since > 1:
            reported_db = number(speaker, "level_db")
            level_db, active = METER_FLOOR_DB if reported_db is None else reported_db, bool(speaker.get("active"))
        colour = COLOURS[(speaker["id"] - 1) % len(COLOURS)]
        line = Text.assemble(
            (f"  speaker {speaker['id']:<3}", f"bold {colour}"),
            ("● talking ", colour) if active else ("○ quiet   ", "dim"),
            meter(level_db, colour),
        )
        if (azimuth_deg := number(speaker, "azimuth_deg")) is not None:
            line.append(f"   {ARROWS[round(azimuth_deg / 45) % 8]} {round(azimuth_deg) % 360:3d}°")
        if name := name_of(speaker):
            line.append(f"  {printable(name)}", f"bold {colour}")
        return line


def meter(level_db: float, colour: str) -> Text:
    """A bar and its figure, for a level below full scale."""
    n_lit = round(METER_CELLS * min(max(1 - level_db / METER_FLOOR_DB, 0), 1))
    figure = f" {level_db:4.0f} dB" if level_db > METER_FLOOR_DB else " " * 8
    return Text.assemble(("█" * n_lit, colour), ("·" * (METER_CELLS - n_lit), "dim"), figure)


def as_screen(lines: list[Text], console: Console) -> Text:
    """Lines that never wrap, in symbols that the console's encoding has."""
    screen = Text("\n", no_wrap=True, overflow="crop").join(lines)
    if not console.encoding.startswith("utf"):
        screen.plain = screen.plain.translate(ASCII_SYMBOLS)
    return screen


def _troubles(status: Header) -> list[str]:
    troubles = ["no input; waiting for it to come back"] if status.get("input_lost") else []
    if status.get("well") is False and not troubles:
        pairs = zip(listed(status, "warning_codes"), listed(status, "warnings"), strict=False)
        troubles += [str(warning).partition(";")[0] for code, warning in pairs if code in GRAVE]
    troubles += faults(status)
    if status.get("updates_slowed"):
        troubles.append("filters are updated less often than usual")
    return troubles
