"""A live room, written as the files of ``streamsep separate``. They can be read at any moment, and after a kill."""

import itertools
import json
import time
from collections.abc import Callable, Collection
from pathlib import Path

from streamsep._output.folder import claim_folder
from streamsep._output.rttm import format_rttm
from streamsep._output.side_file import SideFile
from streamsep._output.tracks import Tracks
from streamsep._results import Event, turns_from
from streamsep._wire.format import Message, confidence_in

FORMAT_VERSION = 1
ALIGN_WITHIN_S = 2.0  # a recorder that was waiting for the service misses less, and its files then match the input
MAX_HOLE_S = 3600.0  # an array unplugged overnight starts a new take, not hours of silence
NOTES_EVERY_S = 2.0  # the most that a kill loses of the turns and the report
MAX_WARNINGS = 1000  # a fault that comes and goes for weeks must not fill the report


class Take:
    """One unbroken timeline, in one folder. ``rest`` is its clock, and so must arrive even if it is not kept."""

    def __init__(
        self, folder: Path, first: Message, streams: Collection[int | None], say: Callable[[str], None]
    ) -> None:
        self._room, self._streams = first.room, streams
        self._rttm, self._report = SideFile(folder / "speakers.rttm", say), SideFile(folder / "report.json", say)
        self._rate: int = first.header["rate"]
        sample = first.header["sample"]
        self._origin: int = 0 if sample <= ALIGN_WITHIN_S * self._rate else sample
        self._started_ns = first.header["captured_ns"] - (sample - self._origin) * 10**9 // self._rate
        self._end = sample
        self._n_lost = 0
        self._tracks = Tracks(folder, self._rate)
        self._turn_events: list[Event] = []
        self._talking: dict[int, bool] = {}
        self._warnings: list[str] = []
        self._noted_at_s = -NOTES_EVERY_S

    def continues_with(self, audio: Message) -> bool:
        hole = audio.header["sample"] - self._end
        return bool(audio.header["rate"] == self._rate and abs(hole) <= MAX_HOLE_S * self._rate)

    def add_audio(self, message: Message) -> None:
        sample, speaker = message.header["sample"], message.speaker
        if sample < self._origin:
            return
        if not self._streams or speaker in self._streams:
            self._tracks.write(speaker, sample - self._origin, message.audio)
        if speaker is None:
            self._n_lost += message.lost_samples
        elif speaker not in self._talking:  # they may have begun before the recording did
            self._mark(speaker, message.header["active"], sample)
        self._end = max(self._end, sample + len(message.audio))
        if time.monotonic() - self._noted_at_s >= NOTES_EVERY_S:
            self._write_notes()

    def add_event(self, message: Message) -> None:
        kind, sample, speaker = message.type, message.header["sample"], message.speaker
        if speaker is not None and kind in ("speech_started", "speech_ended", "speaker_left"):
            self._mark(speaker, kind == "speech_started", sample, confidence_in(message.header))
        elif kind in ("channel_fault", "device_lost", "warning") and len(self._warnings) < MAX_WARNINGS:
            channel = f" on channel {message.header['channel']}" if "channel" in message.header else ""
            detail = f": {message.header['detail']}" if "detail" in message.header else ""
            self._warnings.append(f"{kind}{channel} at {max(sample - self._origin, 0) / self._rate:.1f} s{detail}")

    def close(self) -> None:
        self._tracks.close()
        self._write_notes(is_final=True)

    def _mark(self, speaker: int, is_talking: bool, sample: int, confidence: float | None = None) -> None:
        self._talking[speaker] = is_talking
        if not self._streams or speaker in self._streams:
            kind = "speech_started" if is_talking else "speech_ended"
            self._turn_events.append(Event(kind, max(sample - self._origin, 0), speaker, confidence=confidence))

    def _write_notes(self, *, is_final: bool = False) -> None:
        n_samples = self._end - self._origin
        lost = [f"{self._n_lost / self._rate:.3f} s were lost, and are silent in the files"] if self._n_lost else []
        report = {
            "version": FORMAT_VERSION,
            "room": self._room,
            "rate": self._rate,
            "start_sample": self._origin,
            "started_ns": self._started_ns,
            "speakers": [{"id": speaker} for speaker in self._tracks.speakers],
            "warnings": self._warnings + lost,
        }
        turns = turns_from(self._turn_events, self._rate, n_samples)
        self._rttm.write(format_rttm(turns, self._room), is_final=is_final)
        self._report.write(json.dumps(report, indent=1) + "\n", is_final=is_final)
        self._noted_at_s = time.monotonic()


class Recorder:
    """The first take goes into ``folder``. After a restart the ids mean other people, so a subfolder is begun."""

    def __init__(
        self, folder: Path, streams: Collection[int | None], say: Callable[[str], None], *, overwrite: bool
    ) -> None:
        claim_folder(folder, overwrite=overwrite)
        self._folder, self._streams, self._say = folder, streams, say
        self._take: Take | None = None
        self._is_first = True

    def add(self, message: Message) -> None:
        if message.kind == "audio":
            if self._take is None or not self._take.continues_with(message):
                self.close()
                self._take = Take(self._next_folder(), message, self._streams, self._say)
            self._take.add_audio(message)
        elif message.kind == "event" and self._take:
            self._take.add_event(message)

    def close(self) -> None:
        """Finish the take. More audio would begin another."""
        take, self._take = self._take, None
        if take:
            take.close()

    def _next_folder(self) -> Path:
        folder = self._folder
        if not self._is_first:
            stamp = time.strftime("%Y-%m-%d_%H-%M-%S")
            names = itertools.chain([stamp], (f"{stamp}_{count}" for count in itertools.count(2)))
            folder = next(folder / name for name in names if not (folder / name).exists())
            claim_folder(folder, overwrite=False)
        self._is_first = False
        self._say(f"recording to {folder}")
        return folder
