"""What was found in a recording: ``report.json`` and ``speakers.rttm``."""

import dataclasses
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from streamsep._output.broadcast import Origin
from streamsep._output.folder import writing
from streamsep._output.formats import track_name
from streamsep._output.rttm import write_rttm
from streamsep._results import Event, Snapshot, Turn, names_from, turns_from
from streamsep._settings import Settings
from streamsep._whole.aligned import Clock

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Speaker:
    id: int
    file: str
    speech_s: float
    n_turns: int
    azimuth_deg: float | None
    merged_into: int | None = None
    channel: int | None = None
    input: str | None = None
    name: str | None = None


@dataclass(frozen=True)
class ChannelFault:
    channel: int
    cause: str
    start_s: float
    end_s: float


@dataclass(frozen=True, kw_only=True)
class Report:
    """The outcome of one run. ``events`` and ``snapshot`` count microphones; all that is written counts channels.

    Attributes:
        channels: The input's channel for each microphone.
        speaker_ids: Everyone who has a file.
        notes: Warnings that did not come from the engine.
        clocks: Those that were put right.
        channel_files: The file of each of the input's channels, where each has its own.
    """

    inputs: Sequence[Path]
    rate: int
    n_samples: int
    channels: Sequence[int]
    settings: Settings
    causal: bool
    speaker_ids: Sequence[int]
    events: Sequence[Event]
    snapshot: Snapshot
    notes: Sequence[str] = ()
    clocks: Sequence[Clock] = ()
    track_format: str = "wav"
    channel_files: Sequence[Path] = ()
    origin: Origin | None = None

    @property
    def duration_s(self) -> float:
        return self.n_samples / self.rate

    @property
    def name(self) -> str:
        return "stdin" if str(self.inputs[0]) == "-" else _as_text(self.inputs[0].stem)

    @property
    def rest_file(self) -> str:
        return track_name(None, self.track_format)

    @cached_property
    def names(self) -> dict[int, str]:
        return names_from(self.events)

    @cached_property
    def turns(self) -> list[Turn]:
        return turns_from(self.events, self.rate, self.n_samples)

    @cached_property
    def speakers(self) -> list[Speaker]:
        azimuths = {each.id: each.azimuth_deg for each in self.snapshot.speakers}
        references = {each.id: self.channels[each.mic] for each in self.snapshot.speakers if each.mic is not None}
        merged = {event.speaker: event.into for event in self.events if event.type == "speaker_merged"}
        files = {speaker: self.channel_files[channel] for speaker, channel in references.items() if self.channel_files}
        speakers = []
        for speaker in self.speaker_ids:
            lengths_s = [turn.end_s - turn.start_s for turn in self.turns if turn.speaker == speaker]
            azimuth = azimuths.get(speaker)
            azimuth = None if azimuth is None else round(float(azimuth), 1)
            speakers.append(
                Speaker(
                    speaker,
                    track_name(speaker, self.track_format),
                    round(sum(lengths_s), 3),
                    len(lengths_s),
                    azimuth,
                    merged.get(speaker),
                    references.get(speaker),
                    _as_text(str(files[speaker])) if speaker in files else None,
                    self.names.get(speaker),
                )
            )
        return speakers

    @cached_property
    def faults(self) -> list[ChannelFault]:
        """Each stretch for which a channel was left out, by channel and then by time."""
        since: dict[int, tuple[int, str]] = {}
        spans = []
        for event in self.events:
            if event.type == "channel_fault" and event.channel is not None:
                start = since[event.channel][0] if event.channel in since else event.sample
                since[event.channel] = start, event.detail or "faulty"  # a later cause is the better known
            elif event.type == "channel_back" and event.channel in since:
                spans.append((event.channel, *since.pop(event.channel), event.sample))
        since = {mic: (0, cause) for mic, cause in self.snapshot.faults} | since
        spans += [(mic, start, cause, self.n_samples) for mic, (start, cause) in since.items()]
        return [
            ChannelFault(self.channels[mic], cause, round(start / self.rate, 3), round(stop / self.rate, 3))
            for mic, start, cause, stop in sorted(spans)
        ]

    @cached_property
    def warnings(self) -> list[str]:
        alike: dict[tuple[int, str], list[ChannelFault]] = {}
        for fault in self.faults:
            alike.setdefault((fault.channel, fault.cause), []).append(fault)
        warnings = [*self.notes, *map(_describe, alike.values()), *self.snapshot.warnings]
        warnings += [event.detail for event in self.events if event.type == "warning" and event.detail]
        if not self.speaker_ids:
            warnings.append(f"no speaker was found, so all sound is in {self.rest_file}")
        return list(dict.fromkeys(map(_as_text, warnings)))

    def write(self, folder: Path) -> None:
        write_rttm(folder / "speakers.rttm", self.turns, self.name, self.names)
        document = {
            "version": FORMAT_VERSION,
            "inputs": [_as_text(str(path)) for path in self.inputs],
            "rate": self.rate,
            "n_samples": self.n_samples,
            "time_reference": self.origin.sample_at(self.rate) if self.origin else None,
            "channels": list(self.channels),
            "reference_channel": self.channels[self.snapshot.reference],
            "causal": self.causal,
            "settings": _as_object(self.settings),
            "speakers": [_as_object(speaker) | {"name": speaker.name} for speaker in self.speakers],
            "channel_faults": [_as_object(fault) for fault in self.faults],
            "clocks": [
                {
                    "channels": [self.channels[mic] for mic in clock.mics],
                    "offset_s": round(clock.offset_s, 6),
                    "drift_ppm": round(clock.drift_ppm, 2),
                }
                for clock in self.clocks
            ],
            "warnings": self.warnings,
        }
        path = folder / "report.json"
        with writing(path):
            path.write_text(json.dumps(document, indent=2) + "\n", encoding="ascii", newline="\n")


def _as_object(record: Settings | Speaker | ChannelFault) -> dict[str, object]:
    """What is not known is left out. So is the one infinite setting, which JSON cannot hold."""
    return {key: value for key, value in dataclasses.asdict(record).items() if value not in (None, float("inf"))}


def _as_text(text: str) -> str:
    """A file's name may hold bytes that are not text, which strict readers of JSON refuse."""
    return text.encode(errors="replace").decode()


def _describe(faults: Sequence[ChannelFault]) -> str:
    first, last = faults[0], faults[-1]
    when = "from" if len(faults) == 1 else f"{len(faults)} times from"
    return f"channel {first.channel} was left out {when} {first.start_s:.1f} to {last.end_s:.1f} s: {first.cause}"
