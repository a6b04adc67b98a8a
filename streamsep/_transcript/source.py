"""The people in a folder that ``separate`` or ``listen`` wrote, and their utterances, read as they are needed."""

import json
import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from streamsep._errors import StreamsepError
from streamsep._input.audio_file import open_audio
from streamsep._input.clip import Clip
from streamsep._names import NOBODY, as_field, checked_name, label
from streamsep._output.formats import ACTIVE_FILE, TRACK_FORMATS, track_name
from streamsep._utterances import LEAD_IN_S, LONGEST_S, TAIL_S, Cutter, Utterance

CLEARANCE_S = 0.5  # between a turn and what counts as nobody's: its lead-in or tail, and the room's echo
LEAST_GAP_S = 0.5  # of what is left between two turns, to be listened to
_CURE = "give a recording, or a folder that `streamsep separate` or `streamsep listen -o` wrote"


@dataclass
class Person:
    """One id, or several that had the same name or were merged. Their tracks then add up to the person's.

    Attributes:
        turns: (start_s, end_s), in any order.
        rest: Holds their first words if they were separated live, where a stream starts after its first turn does.
    """

    speaker: int
    name: str | None
    tracks: list[Clip] = field(default_factory=list)
    turns: list[tuple[float, float]] = field(default_factory=list)
    rest: Clip | None = None

    def spans(self) -> list[tuple[int, int]]:
        """The samples of their turns, in order and without overlaps."""
        rate, n_samples = self.tracks[0].rate, max(track.n_samples for track in self.tracks)
        spans: list[tuple[int, int]] = []
        for times_s in sorted(self.turns):
            start, stop = (round(min(time_s * rate, n_samples)) for time_s in times_s)
            if spans and start <= spans[-1][1]:
                spans[-1] = spans[-1][0], max(spans[-1][1], stop)
            elif start < stop:
                spans.append((start, stop))
        return spans

    @property
    def speech_s(self) -> float:
        return sum(stop - start for start, stop in self.spans()) / self.tracks[0].rate

    def utterances(self) -> Iterator[Utterance]:
        cutter, rate = Cutter(self.speaker, LONGEST_S), self.tracks[0].rate
        cutter.name = self.name
        n_block, n_samples = round(LONGEST_S * rate), max(track.n_samples for track in self.tracks)
        rest = self.rest
        for start, stop in self.spans():
            cutter.start_turn(start)
            cutter.end_turn(stop)
            first, last = start - round(LEAD_IN_S * rate), min(stop + round(TAIL_S * rate), n_samples)
            for at in range(max(first, cutter.sample), last, n_block):
                audio = np.sum([track.read(at, min(at + n_block, last))[:, 0] for track in self.tracks], axis=0)
                if rest and audio.any():
                    n_silent = int(np.flatnonzero(audio)[0])
                    audio[:n_silent], rest = rest.read(at, at + n_silent)[:, 0], None
                yield from cutter.add(at, audio, rate)
        yield from cutter.flush()


def read_people(folder: Path, stack: ExitStack) -> tuple[str, list[Person]]:
    """The recording's name, and everyone in it. Their files stay open until ``stack`` closes.

    Raises:
        StreamsepError: It is no such folder, or a file of it is missing or damaged.
    """
    speakers = _read_speakers(folder / "report.json")
    if (folder / ACTIVE_FILE).exists() and not any(_track_path(folder, each).exists() for each in (None, *speakers)):
        raise StreamsepError(
            f"{folder} holds only the active speaker, and minutes need each person's stream; "
            "record with `streamsep listen -o` without --speaker"
        )
    people: dict[str, Person] = {}
    by_label: dict[str, Person] = {}
    for speaker, (name, _) in speakers.items():
        merge_target = _merge_target(speaker, speakers)
        person = Person(speaker if name else merge_target, name or speakers[merge_target][0])
        person = people.setdefault(label(person.speaker, person.name), person)
        track = open_audio(_track_path(folder, speaker), stack)
        person.tracks.append(track.at_rate(person.tracks[0].rate) if person.tracks else track)
        by_label[label(speaker)] = by_label[as_field(label(speaker, name))] = person
    turns = list(_read_turns(folder / "speakers.rttm"))
    for _, who, start_s, end_s in turns:
        if who not in by_label:
            raise StreamsepError(
                f"{folder / 'speakers.rttm'} has turns of {who}, who is not in report.json; use the same names in both"
            )
        by_label[who].turns.append((start_s, end_s))
    everyone = list(people.values())
    if (path := _track_path(folder, None)).exists():
        rest = open_audio(path, stack)
        for person in everyone:
            person.rest = rest.at_rate(person.tracks[0].rate)
        everyone.append(_nobody(everyone, rest))
    return turns[0][0] if turns else "recording", everyone


def _nobody(people: list[Person], rest: Clip) -> Person:
    """All sound between the turns. Someone who says too little to get a stream still belongs in the minutes."""
    nobody = Person(NOBODY, None, [rest, *(track.at_rate(rest.rate) for each in people for track in each.tracks)])
    free_s, duration_s = 0.0, rest.n_samples / rest.rate
    for start_s, end_s in [*sorted(turn for each in people for turn in each.turns), (duration_s + CLEARANCE_S, 0)]:
        if start_s - CLEARANCE_S - free_s >= LEAST_GAP_S:
            nobody.turns.append((free_s, start_s - CLEARANCE_S))
        free_s = max(free_s, end_s + CLEARANCE_S)
    return nobody


def _read_speakers(path: Path) -> dict[int, tuple[str | None, int]]:
    """The name of each id, and the id that it was merged into, or 0."""
    text = _read_text(path)
    try:
        report: Any = json.loads(text)
        if report["version"] == 1:
            return {
                int(each["id"]): (each.get("name") and checked_name(each["name"]), int(each.get("merged_into") or 0))
                for each in report["speakers"]
            }
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError, StreamsepError):
        raise StreamsepError(f"{path} is damaged, or is no report of streamsep's; {_CURE}") from None
    raise StreamsepError(f"{path} is from a newer streamsep; upgrade")


def _merge_target(speaker: int, speakers: dict[int, tuple[str | None, int]]) -> int:
    for _ in speakers:  # no chain of merges is longer, unless it is a circle
        into = speakers[speaker][1]
        if into not in speakers:
            break
        speaker = into
    return speaker


def _track_path(folder: Path, speaker: int | None) -> Path:
    paths = [folder / track_name(speaker, each) for each in TRACK_FORMATS]
    return next((path for path in paths if path.exists()), paths[0])


def _read_turns(path: Path) -> Iterator[tuple[str, str, float, float]]:
    """The recording's name, the speaker's label, the start and the end of each."""
    for number, fields in enumerate(map(str.split, _read_text(path).splitlines()), 1):
        if fields[:1] != ["SPEAKER"]:
            continue
        try:
            start_s, length_s, who = float(fields[3]), float(fields[4]), fields[7]
            if not (0 <= start_s < math.inf and 0 <= length_s < math.inf):
                raise ValueError
        except (ValueError, IndexError):
            raise StreamsepError(f"line {number} of {path} is no RTTM turn; mend it, or separate again") from None
        yield fields[1], who, start_s, start_s + length_s


def _read_text(path: Path) -> str:
    if not path.is_file():
        raise StreamsepError(f"{path.parent} has no {path.name}; {_CURE}")
    try:
        return path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise StreamsepError(f"cannot read {path}: {error.strerror}; check its permissions") from None
