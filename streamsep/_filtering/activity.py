"""Who is talking, judged from the separated streams."""

from collections.abc import Sequence
from dataclasses import dataclass

from streamsep._results import Event

SMOOTHING_S = 0.03
OF_OWN_POWER = 0.02  # a speaker talks from this share of their mean power: quiet syllables, but not noise
OF_ALL_POWER = 0.05  # and from this share of all speakers' power: what leaks from others stays below it
START_S = 0.04  # a shorter sound is a click, or the first instant of someone else's word
PAUSE_S = 0.5  # a shorter silence is part of a turn


@dataclass(slots=True)
class _State:
    power: float = 0.0
    is_talking: bool = False
    doubt_s: float = 0.0  # for how long the sound has contradicted ``is_talking``


class Activity:
    """Turns the streams' powers into ``speech_started`` and ``speech_ended``.

    An event is told once it is sure, and dated back to when it happened.

    Attributes:
        active: Who is talking now.
    """

    def __init__(self, rate: int, step_s: float) -> None:
        self.active: frozenset[int] = frozenset()
        self._rate, self._step_s = rate, step_s
        self._states: dict[int, _State] = {}
        self._least: Sequence[float] = ()

    def follow(self, ids: Sequence[int], mean_powers: Sequence[float], sample: int) -> list[Event]:
        """Change the speakers, whose powers are to come in this order. Gives the events of that change."""
        gone = [each for each in self._states if each not in ids]
        events = [Event("speech_ended", sample, each) for each in gone if each in self.active]
        events += [Event("speaker_left", sample, each) for each in gone]
        events += [Event("speaker_joined", sample, each) for each in ids if each not in self._states]
        self._states = {each: self._states.get(each) or _State() for each in ids}
        self._least = [OF_OWN_POWER * power for power in mean_powers]
        self.active = self.active.intersection(ids)
        return events

    def update(self, steps: list[list[float]], first_sample: float) -> list[Event]:
        """Take each speaker's power in consecutive steps."""
        events = []
        states, step_s = self._states, self._step_s
        smoothing = min(step_s / SMOOTHING_S, 1)
        for n_done, powers in enumerate(steps, 1):
            loud = 0.0
            for state, power in zip(states.values(), powers, strict=True):
                state.power += (power - state.power) * smoothing
                loud += state.power * OF_ALL_POWER
            for (speaker, state), least in zip(states.items(), self._least, strict=True):
                if (state.power > least and state.power > loud) == state.is_talking:
                    state.doubt_s = 0.0
                    continue
                state.doubt_s += step_s
                if state.doubt_s >= (PAUSE_S if state.is_talking else START_S):
                    sample = max(round(first_sample + (n_done * step_s - state.doubt_s) * self._rate), 0)
                    events.append(Event("speech_ended" if state.is_talking else "speech_started", sample, speaker))
                    state.is_talking, state.doubt_s = not state.is_talking, 0.0
                    self.active = self.active ^ {speaker}
        return events
