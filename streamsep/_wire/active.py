"""One stream of whoever has the floor, mixed from all the streams of one run of one room.

It is the room without those who talk over the holder, and not the holder's stream alone. A newcomer's first words are
in ``rest``, or even in the stream of someone who is silent, and so are kept wherever the service has put them.
"""

from collections import deque
from collections.abc import Collection, Set
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamsep._types import Floats
from streamsep._wire.floor import Floor
from streamsep._wire.format import Message
from streamsep._wire.onset import Onset
from streamsep._wire.roster import MAX_KNOWN, Roster, Who

ACTIVE = "active"
FADE_S = 0.02  # too slow to click, and short beside a syllable
HINDSIGHT_S = 0.25  # a turn is told about this late, so audio that waits so long changes over before its first sound
PATIENT_FROM_MS = 384  # a service with this delay puts quality first, and leaks little enough for onsets to be trusted


class _Block(NamedTuple):
    rest: Message
    speakers: dict[int, Message]


class ActiveSpeaker:
    """Gives one audio message for each block, and a notice ``floor_changed`` before the first of each holder."""

    def __init__(self, roster: Roster, prefer: Collection[Who] = (), ignore: Collection[Who] = ()) -> None:
        self._roster, self._prefer, self._ignore = roster, prefer, ignore
        self._floor, self._onset = Floor(), Onset()
        self._is_patient = True  # until the first status, so that audio waits for its names and directions
        self._accounted: set[int] = set()  # the speakers whose sound is no sign of a newcomer
        self._arriving: dict[int, Message] = {}
        self._held: deque[_Block] = deque()
        self._n_held = 0
        self._speaker: int | None = None  # as last judged
        self._holder: int | None = None  # as last told
        self._is_talking = False
        self._muted: set[int] = set()
        self._fades: dict[int, float] | None = None  # how far each stream was faded in by the last block, from 0 to 1

    def add(self, message: Message) -> list[Message]:
        """Any message of the room. Those that are not audio are passed on."""
        if message.kind == "audio":
            return self._add_audio(message)
        if message.kind == "status":
            latency_ms = message.header.get("algorithmic_latency_ms")
            self._is_patient = isinstance(latency_ms, int | float) and latency_ms >= PATIENT_FROM_MS
        elif message.type == "speaker_joined":
            self._onset.expect()
        elif message.type == "speaker_merged" and message.speaker and type(message.header.get("into")) is int:
            self._floor.merge(message.speaker, message.header["into"])
        return [*(self.flush() if message.type in ("end", "device_lost") else []), message]

    def flush(self) -> list[Message]:
        return self._give(keep=-1)

    def _add_audio(self, message: Message) -> list[Message]:
        if message.speaker is not None:
            if len(self._arriving) < MAX_KNOWN:
                self._arriving[message.speaker] = message
            return []
        # The rest is the last of a block to be sent. Parts of an earlier block, whose rest was lost, are dropped.
        speakers = {each: part for each, part in self._arriving.items() if _place(part) == _place(message)}
        self._arriving = {}
        if not len(message.audio):
            return []
        block = _Block(message, speakers)
        self._judge(block)
        self._held.append(block)
        self._n_held += len(message.audio)
        return self._give(keep=round(HINDSIGHT_S * message.header["rate"]) * self._is_patient)

    def _judge(self, block: _Block) -> None:
        """Decide by the newest block who is heard, which then holds for the oldest."""
        floor, step_s = self._floor, len(block.rest.audio) / block.rest.header["rate"]
        ignored = {each for each in block.speakers if self._roster.is_among(each, self._ignore)}
        preferred = {each for each in block.speakers if self._roster.is_among(each, self._prefer)}
        talking = {each: part.header["active"] for each, part in block.speakers.items() if each not in ignored}
        floor.update(talking, step_s, preferred)
        endless = {each for each in talking if floor.is_endless(each)}
        if self._is_patient:
            self._watch_for_onset(block, talking.keys(), endless | talking.keys() & {floor.holder}, step_s)
        if self._is_patient and self._onset.is_on and floor.holder in endless - preferred:
            self._speaker, self._is_talking, self._muted = None, True, ignored | endless
        elif floor.holder is None:
            self._speaker, self._is_talking, self._muted = None, False, ignored
        else:
            rivals = {each for each in talking if each != floor.holder and (talking[each] or floor.is_background(each))}
            self._speaker, self._is_talking = floor.holder, talking.get(floor.holder, False)
            self._muted = ignored | rivals

    def _watch_for_onset(self, block: _Block, speakers: Set[int], accounted: set[int], step_s: float) -> None:
        if accounted - self._accounted:  # any onset was this speaker's own, and must not fade them out
            self._onset.reset()
        self._accounted = accounted
        known = accounted or speakers  # with nobody to cut in on, only the usual level of the rest is learned
        others = _sum(block, speakers - known, with_rest=True)
        self._onset.update(_power(others), _power(_sum(block, known, with_rest=False)), step_s)

    def _give(self, keep: int) -> list[Message]:
        """Mix the blocks that have ``keep`` samples or more behind them."""
        given = []
        while self._held and self._n_held - len(self._held[0].rest.audio) >= keep:
            block = self._held.popleft()
            self._n_held -= len(block.rest.audio)
            if self._speaker != self._holder:
                self._holder = self._speaker
                given.append(self._notice(block.rest))
            header = block.rest.header | {"active": self._is_talking, "stream": ACTIVE}
            given.append(replace(block.rest, header=header, speaker=self._holder, audio=self._mix(block)))
        return given

    def _mix(self, block: _Block) -> Floats:
        """A new stream starts faded in, since until now its sound was in the rest."""
        audio, fades = block.rest.audio.copy(), {}
        for speaker, part in block.speakers.items():
            wanted = float(speaker not in self._muted)
            fade = wanted if self._fades is None else self._fades.get(speaker, 1.0)
            if fade != wanted:
                steps = np.arange(1, len(audio) + 1) / (FADE_S * block.rest.header["rate"])
                course = np.clip(fade + (steps if wanted else -steps), 0, 1)
                audio += part.audio * np.sin(np.pi / 2 * course) ** 2
                fade = float(course[-1])
            elif wanted:
                audio += part.audio
            fades[speaker] = fade
        self._fades, audio.flags.writeable = fades, False
        return audio

    def _notice(self, first: Message) -> Message:
        holder, name = self._holder, self._roster.name_of(self._holder)
        detail = f"{name or f'speaker {holder}'} has the floor" if holder else "no known speaker has the floor"
        who = {"speaker": holder, "name": name, "azimuth_deg": self._roster.azimuth_of(holder)}
        header = {"type": "floor_changed", "detail": detail, "sample": first.header["sample"], **who}
        return Message("notice", first.room, header, holder)


def _place(audio: Message) -> tuple[int, int]:
    return audio.header["sample"], len(audio.audio)


def _sum(block: _Block, speakers: Collection[int], *, with_rest: bool) -> Floats:
    return sum((block.speakers[each].audio for each in speakers), block.rest.audio * np.float32(with_rest))


def _power(audio: Floats) -> float:
    return float(np.square(audio, dtype=float).mean())
