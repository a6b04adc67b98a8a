"""One unbroken stretch of a live room, in one folder."""

import json
import math
import time
from collections.abc import Callable, Collection
from contextlib import ExitStack
from pathlib import Path

from streamsep._output.formats import ACTIVE_FILE
from streamsep._output.rttm import format_rttm
from streamsep._output.side_file import SideFile
from streamsep._output.tracks import Tracks
from streamsep._output.wav import WavWriter
from streamsep._results import Event, turns_from
from streamsep._wire.active import ACTIVE
from streamsep._wire.format import Message, confidence_in
from streamsep._wire.roster import Roster
from streamsep._wire.subscription import Stream

FORMAT_VERSION = 1
ALIGN_WITHIN_S = 2.0  # a recorder that was waiting for the service misses less, and its files then match the input
MAX_HOLE_S = 3600.0  # an array unplugged overnight starts a new take, not hours of silence
NOTES_EVERY_S = 2.0  # the most that a kill loses of the turns and the report
MAX_WARNINGS = 1000  # a fault that comes and goes for weeks must not fill the report


class Take:
    """``rest`` or the active speaker is its clock, and so must arrive even if it is not kept.

    Attributes:
        stop: The sample at which it is full.
    """

    def __init__(
        self,
        folder: Path,
        first: Message,
        streams: Collection[Stream],
        roster: Roster,
        say: Callable[[str], None],
        length_s: float | None,
    ) -> None:
        self._room, self._streams, self._roster = first.room, streams, roster
        self._rttm, self._report = SideFile(folder / "speakers.rttm", say), SideFile(folder / "report.json", say)
        self._rate: int = first.header["rate"]
        sample = first.header["sample"]
        self._origin: int = 0 if sample <= ALIGN_WITHIN_S * self._rate and not length_s else sample
        self.stop = sample + round(length_s * self._rate) if length_s else math.inf
        self._started_ns = first.header["captured_ns"] - (sample - self._origin) * 10**9 // self._rate
        self._end = sample
        self._n_lost = 0
        self._files = ExitStack()
        self._tracks = self._files.enter_context(Tracks(folder, self._rate))
        self._active = None
        if ACTIVE in streams:
            self._active = self._files.enter_context(WavWriter(folder / ACTIVE_FILE, self._rate))
        self._merged: dict[int, int] = {}
        self._turn_events: list[Event] = []
        self._talking: dict[int, bool] = {}
        self._warnings: list[str] = []
        self._noted_at_s = -NOTES_EVERY_S

    def continues_with(self, audio: Message) -> bool:
        sample, rate = audio.header["sample"], audio.header["rate"]
        return bool(rate == self._rate and abs(sample - self._end) <= MAX_HOLE_S * rate and sample < self.stop)

    def add_audio(self, message: Message) -> None:
        sample, speaker = message.header["sample"], message.speaker
        if sample < self._origin:
            return
        if self._active:
            self._active.pad_to(sample - self._origin)
            self._active.write(message.audio[self._active.n_samples - sample + self._origin :])
        elif self._is_kept(speaker):
            self._tracks.write(speaker, sample - self._origin, message.audio)
        if (speaker is None or self._active) and sample > self._origin:
            self._n_lost += message.lost_samples
        if speaker is not None and speaker not in self._talking:  # they may have begun before the recording did
            self._mark(speaker, message.header["active"], sample)
        self._end = max(self._end, sample + len(message.audio))
        if time.monotonic() - self._noted_at_s >= NOTES_EVERY_S:
            self._write_notes()

    def add_event(self, message: Message) -> None:
        kind, sample, speaker = message.type, message.header["sample"], message.speaker
        if speaker is not None and kind in ("speech_started", "speech_ended", "speaker_left"):
            self._mark(speaker, kind == "speech_started", sample, confidence_in(message.header))
        elif kind == "speaker_merged" and speaker is not None and type(message.header.get("into")) is int:
            self._merged[speaker] = message.header["into"]
        elif kind in ("channel_fault", "device_lost", "warning") and len(self._warnings) < MAX_WARNINGS:
            channel = f" on channel {message.header['channel']}" if "channel" in message.header else ""
            detail = f": {message.header['detail']}" if "detail" in message.header else ""
            self._warnings.append(f"{kind}{channel} at {max(sample - self._origin, 0) / self._rate:.1f} s{detail}")

    def close(self) -> None:
        self._files.close()
        self._write_notes(is_final=True)

    def _is_kept(self, speaker: int | None) -> bool:
        if not self._streams or self._active or speaker in self._streams:
            return True
        return speaker is not None and self._roster.is_among(speaker, self._streams)

    def _mark(self, speaker: int, is_talking: bool, sample: int, confidence: float | None = None) -> None:
        if speaker in self._talking or self._is_kept(speaker):
            self._talking[speaker] = is_talking
            kind = "speech_started" if is_talking else "speech_ended"
            self._turn_events.append(Event(kind, max(sample - self._origin, 0), speaker, confidence=confidence))

    def _write_notes(self, *, is_final: bool = False) -> None:
        n_samples = self._end - self._origin
        lost = [f"{self._n_lost / self._rate:.3f} s were lost, and are silent in the files"] if self._n_lost else []
        ids = sorted(self._talking) if self._active else self._tracks.speakers
        names = {each: name for each in ids if (name := self._roster.name_of(each))}
        merges = {each: {"merged_into": into} for each, into in self._merged.items()}
        report = {
            "version": FORMAT_VERSION,
            "room": self._room,
            "rate": self._rate,
            "start_sample": self._origin,
            "started_ns": self._started_ns,
            "speakers": [{"id": each, "name": names.get(each), **merges.get(each, {})} for each in ids],
            "warnings": self._warnings + lost,
        }
        turns = turns_from(self._turn_events, self._rate, n_samples)
        self._rttm.write(format_rttm(turns, self._room, names), is_final=is_final)
        self._report.write(json.dumps(report, indent=1) + "\n", is_final=is_final)
        self._noted_at_s = time.monotonic()
