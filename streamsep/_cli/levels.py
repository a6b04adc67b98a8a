"""A level meter for each channel of a device, with what its samples say about the wiring."""

import threading
import time
from collections import deque
from typing import Self

import numpy as np
from rich.console import Console
from rich.text import Text

from streamsep._cli.display import as_screen, meter
from streamsep._cli.text import printable
from streamsep._input.arrays import Array
from streamsep._input.source import Source
from streamsep._types import Floats

BLOCK_S = 0.02
N_BLOCKS = 10  # a fifth of a second: a tap stays long enough to be seen
STALE_S = 1.0
CLIPPING = 0.999  # the largest 16-bit sample is just under 1


class ChannelLevels:
    """Reads its source on a thread of its own while it is entered."""

    def __init__(self, source: Source, preset: Array | None) -> None:
        self._source = source
        self._preset = preset if preset and preset.n_channels == len(source.channels) else None
        self._blocks: deque[Floats] = deque(maxlen=N_BLOCKS)
        self._heard_at_s = -STALE_S

    @property
    def has_audio(self) -> bool:
        return bool(self._blocks) and time.monotonic() - self._heard_at_s < STALE_S

    def __enter__(self) -> Self:
        self._source.open(round(BLOCK_S * self._source.rate))
        threading.Thread(target=self._read, name="meter", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._source.close()

    def render(self, console: Console) -> Text:
        title = Text(printable(f"{self._source.name} at {self._source.rate} Hz"), "bold")
        lines = [Text("  waiting for audio", "dim")]
        if self.has_audio:
            lines = channel_lines(np.concatenate(list(self._blocks)), self._preset)
        return as_screen([title, *lines], console)

    def _read(self) -> None:
        while block := self._source.read():
            self._blocks.append(block.audio)
            self._heard_at_s = time.monotonic()


def channel_lines(audio: Floats, preset: Array | None) -> list[Text]:
    """One for each column of (n_samples, n_channels)."""
    lines = []
    firsts: dict[bytes, int] = {}
    for channel, samples in enumerate(np.nan_to_num(audio, posinf=1, neginf=-1).T):
        original = firsts.setdefault(samples.tobytes(), channel)
        power = float(np.var(samples, dtype=np.float64))  # without the offset that many converters add
        if preset and channel not in preset.channels:
            colour, note = "dim", "not a microphone"
        elif not np.ptp(samples):
            colour, note = "red", "no signal"
        elif original != channel:
            colour, note = "red", f"a copy of channel {original}"
        elif np.abs(samples).max() >= CLIPPING:
            colour, note = "red", "clipping"
        else:
            colour, note = "green", ""
        lines.append(
            Text.assemble(f"  channel {channel:<3}", meter(10 * np.log10(power + 1e-20), colour), (f"  {note}", colour))
        )
    return lines
