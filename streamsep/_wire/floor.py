"""Who has the floor, judged from who talks when. No audio, sockets or clocks.

Giving it to whoever started last fails beside a television, which starts again after every breath. So each speaker's
talk time is kept, and the floor passes from someone who is still talking only to someone who has talked less.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

MEMORY_S = 30.0  # the time constant of talk time, which so outlasts a programme's pauses and its music
ENDLESS_S = 5.0  # of talk time: more than a command takes, so this source may never stop
LESS = 0.75  # of another's talk time, to count as less; two sources that never stop then do not alternate
UNDER_WAY_S = 2.0  # the first talk, if it is heard this soon after listening began, may have gone on for any time
OVERLAP_S = 0.6  # someone who has stopped seems to talk on for less than this, until the end of their turn is told
HOLD_S = 1.2  # after a turn's end has been told, half a second late: the pause between a wake word and its command
FORGOTTEN_S = 0.5  # of talk time, below which someone who has no stream is no longer followed


@dataclass(slots=True)
class _Talker:
    talk_s: float = 0.0
    silent_s: float = math.inf
    overlap_s: float = 0.0  # how long they have talked since the holder got the floor
    is_unbroken: bool = False  # whether they have talked all that time


class Floor:
    """Attributes:
    holder: Who has the floor, or ``None`` while it is free.
    """

    def __init__(self) -> None:
        self.holder: int | None = None
        self._talkers: dict[int, _Talker] = {}
        self._untalked_s = 0.0  # since listening began, until someone talks

    def update(self, talking: Mapping[int, bool], step_s: float, preferred: Collection[int] = ()) -> None:
        """Move on by one block. ``talking`` has everyone who may have the floor, and whether they talk in it."""
        known = {each: talker for each, talker in self._talkers.items() if talker.talk_s > FORGOTTEN_S}
        self._talkers = known | {each: self._talkers.get(each) or _Talker() for each in talking}
        for speaker, talker in self._talkers.items():
            self._follow(talker, talking.get(speaker, False), step_s)
        self._untalked_s += math.inf if any(talking.values()) else step_s
        if self.holder not in self._talkers or self._talkers[self.holder].silent_s > HOLD_S:
            self.holder = None
        if rivals := [each for each in talking if talking[each] and self._may_take(each, preferred)]:
            for speaker, talker in self._talkers.items():  # a television stays in the background of the next holder
                talker.overlap_s *= self.is_background(speaker)
                talker.is_unbroken = not talker.silent_s
            self.holder = min(rivals, key=lambda each: (each not in preferred, self._talkers[each].talk_s))

    def is_endless(self, speaker: int) -> bool:
        """Whether they may never stop. Someone who has cut in on such a source is not taken for another."""
        if self._talkers[speaker].talk_s < ENDLESS_S:
            return False
        return speaker != self.holder or not any(map(self.is_background, self._talkers))

    def is_background(self, speaker: int) -> bool:
        """Whether they never stop, and have talked on regardless of the holder."""
        if self.holder is None or speaker == self.holder:
            return False
        talker = self._talkers[speaker]
        has_talked_on = talker.is_unbroken or talker.overlap_s >= OVERLAP_S
        return has_talked_on and talker.talk_s >= ENDLESS_S and self._talks_less(self.holder, speaker)

    def merge(self, speaker: int, into: int) -> None:
        if gone := self._talkers.pop(speaker, None):
            kept = self._talkers.setdefault(into, gone)
            kept.talk_s, kept.silent_s = max(kept.talk_s, gone.talk_s), min(kept.silent_s, gone.silent_s)
        if self.holder == speaker:
            self.holder = into

    def _follow(self, talker: _Talker, is_talking: bool, step_s: float) -> None:
        if is_talking and self._untalked_s < UNDER_WAY_S:
            talker.talk_s = 2 * ENDLESS_S
        talker.talk_s += (MEMORY_S * is_talking - talker.talk_s) * -math.expm1(-step_s / MEMORY_S)
        talker.silent_s = 0.0 if is_talking else talker.silent_s + step_s
        talker.overlap_s += step_s * is_talking
        talker.is_unbroken &= is_talking

    def _may_take(self, speaker: int, preferred: Collection[int]) -> bool:
        holder = self.holder
        if holder is None or speaker == holder:
            return holder is None
        if (speaker in preferred) != (holder in preferred):
            return speaker in preferred
        if self._talkers[holder].silent_s:
            return not self.is_background(speaker)
        return self.is_endless(holder) and self._talks_less(speaker, holder)

    def _talks_less(self, speaker: int, other: int) -> bool:
        return self._talkers[speaker].talk_s < LESS * self._talkers[other].talk_s
