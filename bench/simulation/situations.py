"""What can happen in a living scene, and who talks when."""

from dataclasses import dataclass

import numpy as np

from bench.simulation.scenes import Span

COMMAND_S = (3.0, 5.5)
TURN_S = 3.5  # the median, about one sentence
FIRST_TURN_S = 2.5  # at least: long enough to get to know someone
BREATH_S = 0.3  # between two turns of one person


@dataclass(frozen=True)
class Situation:
    about: str
    n_talkers: int = 4
    duration_s: float = 120
    style: str = "chat"  # "chat", "nonstop" or "command"
    motion: str = "seated"  # "still", "seated", "walk", "seats" or "robot"
    noise: str = ""  # "clatter", "fan", "radio" or "playback"
    spread_db: float = 3  # talkers differ by up to twice this


SITUATIONS = {
    "table": Situation("Four talk round a table. They turn their heads, sway, and lean about twice a minute"),
    "pair": Situation("Two seated people talk at once without pause", 2, 40, "nonstop"),
    "trio": Situation("Three seated people talk at once without pause", 3, 40, "nonstop"),
    "stilltable": Situation("A control: `table` with nobody moving at all", motion="still"),
    "stillpair": Situation("A control: `pair` with nobody moving at all", 2, 40, "nonstop", "still"),
    "stilltrio": Situation("A control: `trio` with nobody moving at all", 3, 40, "nonstop", "still"),
    "command": Situation("After 3 s of quiet, one person speaks for 2.5 s", 1, 7, "command"),
    "long": Situation("`table` for ten minutes", duration_s=600),
    "crowd": Situation("Seven round a table", 7, 180),
    "uneven": Situation("`table` with voices up to 16 dB apart", spread_db=8),
    "clatter": Situation("`table` with typing, knocks, doors and the like from six places", noise="clatter"),
    "fan": Situation("Three round a table, and a machine in one place, 5 dB below a talker", 3, noise="fan"),
    "radio": Situation("`fan` with music in place of the machine", 3, noise="radio"),
    "walk": Situation("One walks to and fro at 0.5 m/s, and two are seated", 3, 60, motion="walk"),
    "seats": Situation("`table`, but two people swap seats half way", motion="seats"),
    "robot": Situation("Three, and an array that turns by up to 90 degrees every 10 to 20 s", 3, 90, motion="robot"),
    "playback": Situation(
        "Three, and a loudspeaker beside the array that is 10 dB louder; the last channel is its loopback",
        n_talkers=3,
        duration_s=90,
        noise="playback",
    ),
}


def turns_of(situation: Situation, rng: np.random.Generator) -> list[Span]:
    if situation.style == "chat":
        return _chat(situation, rng)
    span = COMMAND_S if situation.style == "command" else (0.0, situation.duration_s)
    return [(talker, *span) for talker in range(situation.n_talkers)]


def _chat(situation: Situation, rng: np.random.Generator) -> list[Span]:
    """Turns with overlaps, pauses and short interjections. Everyone has one of the first turns.

    Nobody talks while seats are swapped.
    """
    n_talkers, end = situation.n_talkers, situation.duration_s
    swaps_seats = situation.motion == "seats"
    turns: list[Span] = []
    start, free_at, n_turns = 1.0, np.zeros(n_talkers), 0
    while start < end - 2:
        ready = np.flatnonzero(free_at + BREATH_S < start)
        if not len(ready) or (swaps_seats and -3 < start - end / 2 < 2):
            start += 0.5
            continue
        is_first = n_turns < n_talkers
        talker = int(ready[np.argmin(free_at[ready])] if is_first or rng.random() < 0.4 else rng.choice(ready))
        stop = min(start + np.clip(TURN_S * rng.lognormal(0, 0.6), FIRST_TURN_S if is_first else 1, 12), end)
        if swaps_seats and start < end / 2:
            stop = min(stop, end / 2 - 2)
        turns.append((talker, start, stop))
        free_at[talker], n_turns = stop, n_turns + 1

        listeners = [each for each in ready if each != talker and free_at[each] > 0]
        if listeners and stop - start > 3 and rng.random() < 0.5:
            listener, at = int(rng.choice(listeners)), rng.uniform(start + 1, stop - 1.2)
            free_at[listener] = at + rng.uniform(0.6, 1.1)
            turns.append((listener, at, free_at[listener]))
        start = max(start + 1, stop + rng.uniform(-1.5, 1))
    return turns
