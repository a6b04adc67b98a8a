"""What the audio thread notes about its output, for the status. Noting is two appends; the sums are made on demand."""

import math
import statistics
from collections import deque

import numpy as np

from streamsep._results import Event, Separated

LEVEL_MS = 200  # about a syllable
DELAY_MS = 1000  # one status period
SILENCE_DB = -120.0


class Tally:
    """One thread notes; any may read.

    Attributes:
        sample: The end of the input so far, gaps included.
        input_lost: Whether the source has been announced as lost.
        heard_at: For each speaker who is present, the sample at which they joined or their last turn ended.
        names: For each speaker, the name that was last published.
    """

    def __init__(self, block_ms: int) -> None:
        self.sample = 0
        self.n_lost_samples = 0
        self.n_gaps = 0
        self.input_lost = False
        self.heard_at: dict[int, int] = {}
        self.names: dict[int, str | None] = {}
        self._outputs: deque[Separated] = deque(maxlen=math.ceil(LEVEL_MS / block_ms))
        self._delays_s: deque[float] = deque(maxlen=math.ceil(DELAY_MS / block_ms))

    def note(self, separated: Separated, delay_s: float) -> None:
        self._outputs.append(separated)
        self._delays_s.append(delay_s)

    def note_event(self, event: Event) -> None:
        if event.speaker is None:
            return
        if event.type in ("speaker_joined", "speech_ended"):
            self.heard_at[event.speaker] = event.sample
        elif event.type == "speaker_named":
            self.names[event.speaker] = event.name
        elif event.type == "speaker_left":
            self.heard_at.pop(event.speaker, None)
            self.names.pop(event.speaker, None)

    def speakers(self) -> dict[int, tuple[bool, float]]:
        """Whether each speaker with a stream is talking, and their level in dB below full scale."""
        outputs = list(self._outputs)
        if not outputs:
            return {}
        speakers = {}
        for speaker in outputs[-1].speakers:
            audio = np.concatenate([each.speakers[speaker] for each in outputs if speaker in each.speakers])
            power = 0.0 if self.input_lost else float(audio @ audio) / len(audio)
            level_db = max(10 * math.log10(power), SILENCE_DB) if power > 0 else SILENCE_DB
            speakers[speaker] = (speaker in outputs[-1].active and not self.input_lost, round(level_db, 1))
        return speakers

    def longest_delay_s(self) -> float:
        """Of the last second, or 0."""
        return max(list(self._delays_s), default=0.0)

    def delays_ms(self) -> tuple[float | None, float | None]:
        """The median and the longest time from the capture of a message's first sample until it was sent."""
        delays_s = list(self._delays_s)
        if self.input_lost or not delays_s:
            return None, None
        return round(1000 * statistics.median(delays_s), 2), round(1000 * max(delays_s), 2)
