"""Whether a room still hears: the warnings that follow from the input's recent past. Imports nothing heavy."""

import time
from collections import deque

import numpy as np

from streamsep._input.source import Block, Source
from streamsep._warnings import coded

SILENT_S = 10  # longer than the silence with which devices and files start
# A mishap keeps happening if so many fall within so long. One cut of the network, however long, is then no illness.
REPEATS, REPEATS_WITHIN_S = 3, 300.0
RECOVERED_S = 60.0  # after the last one

SILENCE = coded(
    "digital_silence",
    f"the microphones have given only digital silence for {SILENT_S} s or more; "
    "check the array's mute button, the mixer, and that this program may record",
)
LOSING = coded("losing_audio", "audio keeps being lost; check the load of the machine, the cable and any network")
RESTARTING = coded("analysis_restarting", "the analysis keeps failing and restarting; please report this")


class Vitals:
    """One thread at a time notes, and any may ask. Times are those of the input, so a pipe's pace does not matter.

    Args:
        n_mics: The first so many columns of the audio count. Sound in a loopback does not show that the room is heard.

    Attributes:
        why_lost: For the owner to set when the input has stopped. The next block clears it.
    """

    def __init__(self, source: Source, n_mics: int) -> None:
        self.why_lost: str | None = None
        self._source = source
        self._n_mics = n_mics
        self._started_s = time.monotonic()
        self._end = self._n_silent = 0
        self._gaps: deque[int] = deque(maxlen=REPEATS)
        self._restarts: deque[int] = deque(maxlen=REPEATS)

    def note_block(self, block: Block) -> None:
        audio = block.audio
        if block.sample > self._end:
            self._gaps.append(block.sample)
        self._end, self.why_lost = block.sample + len(audio), None
        # Two samples nearly always settle it. The engine takes NaN for silence, and here it fails both comparisons.
        if abs(audio.item(0, 0) - audio.item(-1, 0)) > 0 or self._varies(block):
            self._n_silent = 0
        else:
            self._n_silent += len(audio)

    def note_restart(self) -> None:
        self._restarts.append(self._end)

    def warnings(self) -> list[str]:
        if why_lost := self.why_lost:
            return [coded("no_input", why_lost)]
        if not self._end and time.monotonic() - self._started_s > SILENT_S:
            return [coded("no_input", f"no audio has come from {self._source.name} yet; check what feeds it")]
        found = {
            SILENCE: self._n_silent >= SILENT_S * self._source.rate,
            LOSING: self._keeps_happening(self._gaps),
            RESTARTING: self._keeps_happening(self._restarts),
        }
        return [warning for warning, is_found in found.items() if is_found]

    def _varies(self, block: Block) -> bool:
        """A muted converter can give a constant other than zero."""
        mics = block.audio[:, : self._n_mics]
        return bool(np.any(mics.max(axis=0) > mics.min(axis=0)))

    def _keeps_happening(self, samples: deque[int]) -> bool:
        ago_s = [(self._end - sample) / self._source.rate for sample in list(samples)]
        return len(ago_s) == REPEATS and ago_s[0] - ago_s[-1] <= REPEATS_WITHIN_S and ago_s[-1] < RECOVERED_S
