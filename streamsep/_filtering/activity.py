"""Who is talking, judged from the power of the separated streams. It serves the paper's method."""

from collections.abc import Mapping, Sequence

from streamsep._results import Event

STEP_S = 0.032
OF_OWN_POWER = 0.02  # the threshold for talking, over a speaker's mean power: it passes quiet syllables but not noise
OF_ALL_POWER = 0.06  # a second threshold, over the recent peak of all speakers: cross-talk mostly stays below it
PEAK_FADING = 0.9  # that peak's decay per step: cross-talk is reverberation, and outlasts the word that caused it
# A turn starts after START_STEPS steps at CLEARLY times the threshold: less is a click, or someone else's word.
CLEARLY, START_STEPS = 5.0, 2
PAUSE_S = 0.5  # a shorter silence is part of a turn


def comings_and_goings(
    before: Sequence[int], ids: Sequence[int], sample: int, merged: Mapping[int, int]
) -> list[Event]:
    """The events for speakers who merged, left or joined between ``before`` and ``ids``."""
    gone = [each for each in before if each not in ids]
    events = [Event("speaker_merged", sample, each, into=merged[each]) for each in gone if each in merged]
    events += [Event("speaker_left", sample, each) for each in gone]
    return events + [Event("speaker_joined", sample, each) for each in ids if each not in before]


class Activity:
    """Turns the streams' powers into ``speech_started`` and ``speech_ended``.

    An event is emitted once it is certain, and dated back to when it happened.

    Attributes:
        active: Who is talking now.
    """

    def __init__(self, rate: int) -> None:
        self.active: frozenset[int] = frozenset()
        self._rate = rate
        self._doubts: dict[int, int] = {}  # for how many steps each speaker's sound has contradicted ``active``
        self._n_clear: dict[int, int] = {}  # how many of those steps were CLEARLY above the threshold
        self._least: Sequence[float] = ()
        self._peak = 0.0

    def follow(
        self, ids: Sequence[int], mean_powers: Sequence[float], sample: int, merged: Mapping[int, int] | None = None
    ) -> list[Event]:
        """Set the speakers, in the order in which ``update`` gets their powers. Returns the resulting events."""
        events = [Event("speech_ended", sample, each) for each in self._doubts if each in self.active.difference(ids)]
        events += comings_and_goings(list(self._doubts), ids, sample, merged or {})
        self._doubts = {each: self._doubts.get(each, 0) for each in ids}
        self._n_clear = {each: self._n_clear.get(each, 0) for each in ids}
        self._least = [OF_OWN_POWER * power for power in mean_powers]
        self.active = self.active.intersection(ids)
        return events

    def update(self, powers: Sequence[float], end_sample: float) -> list[Event]:
        """Take each speaker's mean power in the step that ends at ``end_sample``."""
        events = []
        self._peak = max(sum(powers), self._peak * PEAK_FADING)
        for speaker, power, least in zip(self._doubts, powers, self._least, strict=True):
            is_talking, bar = speaker in self.active, max(least, OF_ALL_POWER * self._peak)
            if (power > bar) == is_talking:
                self._doubts[speaker] = self._n_clear[speaker] = 0
                continue
            self._doubts[speaker] += 1
            self._n_clear[speaker] += power > CLEARLY * bar
            doubt_s = self._doubts[speaker] * STEP_S
            if doubt_s >= PAUSE_S if is_talking else self._n_clear[speaker] >= START_STEPS:
                sample = max(round(end_sample - doubt_s * self._rate), 0)
                events.append(Event("speech_ended" if is_talking else "speech_started", sample, speaker))
                self._doubts[speaker] = self._n_clear[speaker] = 0
                self.active ^= {speaker}
        return events
