"""The start and end events of a whole recording's turns, reported a chunk at a time."""

from collections import deque

import numpy as np

from streamsep._diarization.layout import HOP
from streamsep._filtering.activity import STEP_S, Activity
from streamsep._results import Event
from streamsep._signal.stft import RATE
from streamsep._types import Floats
from streamsep._whole.diarization import Diarization

STEP = round(STEP_S * RATE)
TALKING_ABOVE = 0.01  # a speaker's mean power is over the steps above this share of their 99th-percentile power


class Turns:
    """Diarization's turns. The paper's method has no diarization, so its turns are judged from the streams' power.

    Attributes:
        active: Who is talking at the end of the last chunk.
        crowded_s: For how long there have been as many people talking as microphones.
    """

    def __init__(self, diarization: Diarization | None, rate: int, n_mics: int) -> None:
        self.active: frozenset[int] = frozenset()
        self.crowded_s, self._rate, self._n_mics = 0.0, rate, n_mics
        self._by_power, self._mean_powers = Activity(rate), dict[int, float]()
        self._waiting = None if diarization is None else deque(_events(diarization, rate))

    def tell(self, ids: tuple[int, ...], speakers: Floats, start: int) -> list[Event]:
        """The events of a chunk that begins at the input's sample ``start``, with speakers (n_speakers, n_samples)."""
        powers = np.mean(speakers.reshape(len(speakers), speakers.shape[1] // STEP, STEP)[: len(ids)] ** 2, axis=2)
        for speaker, own in zip(ids, powers, strict=True):
            self._mean_powers[speaker] = max(self._mean_powers.get(speaker, 0.0), _talking_power(own))
        events = self._by_power.follow(ids, [self._mean_powers[each] for each in ids], start)
        for n_done, step in enumerate(powers.T.tolist(), 1):
            end = start + n_done * STEP_S * self._rate
            found = self._by_power.update(step, end) if self._waiting is None else _up_to(end, self._waiting)
            for event in found:
                self.active ^= {event.speaker or 0}
            self.crowded_s += STEP_S * (len(self.active) >= self._n_mics)
            events += found
        return events


def _events(diarization: Diarization, rate: int) -> list[Event]:
    last = diarization.n_frames - 4  # the frames after it hold only padding, and no chunk gets to them
    events = [
        edge._replace(frame=min(edge.frame, last)).event(speaker, HOP * rate / RATE)
        for speaker, own in diarization.edges.items()
        for edge in own
    ]
    return sorted(events, key=lambda event: event.sample)


def _up_to(sample: float, waiting: deque[Event]) -> list[Event]:
    events = []
    while waiting and waiting[0].sample <= sample:
        events.append(waiting.popleft())
    return events


def _talking_power(powers: Floats) -> float:
    strong = np.quantile(powers, 0.99)
    return float(powers[powers >= TALKING_ABOVE * strong].mean())
