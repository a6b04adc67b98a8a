"""When the analysis is due. An update costs nearly as much for one new frame as for sixteen, so it waits for a change.

The separated streams show a change at no extra cost. While the speakers who were last found to be talking go on, and no
other stream becomes loud, an update would change nothing that is urgent.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from streamsep._diarization.turns import PAUSE_FRAMES

URGENT_HOPS = 2  # 64 ms between updates, while someone's first words may be going to rest
USUAL_HOPS = 8  # 256 ms, while the streams differ from what the analysis expects
RELAXED_HOPS = 32  # 1 s, while they agree with it
ONSET_RISE, ONSET_FADING = 4.0, 0.9  # an onset's energy over the recent peak, and that peak's decay per hop
ONSET_HOPS = 4  # the wait after an onset: the shortest that tells speech from a knock
LOUD_SHARE = 0.15  # the share of a hop's energy that a stream needs to count as loud
PAUSE_LEVEL, SPEECH_FADING = 0.002, 0.99  # no stream is loud 27 dB under the speech peak; that peak's decay per hop
OVER_NOISE, NOISE_GROWTH = 2.0, 1.01  # no stream is loud within 3 dB of the noise floor; the floor's rise per hop
START_HOPS = 3  # a stream that is loud in this many of the last USUAL_HOPS has probably begun a turn
END_HOPS = 2 * PAUSE_FRAMES  # a stream that has not been loud for this many hops has probably ended its turn
REST = 0  # in place of a speaker's id


class Expectation(NamedTuple):
    """What the last update found.

    Attributes:
        sounding: The speakers who were heard last, whom the post-filter favours. ``None`` if the streams cannot
            confirm it.
        is_silent: Whether no source was heard, not even a noise.
        has_candidate: Whether someone new may have just begun to talk.
    """

    sounding: frozenset[int] | None = None
    is_silent: bool = False
    has_candidate: bool = False


class Schedule:
    """The audio thread calls ``observe`` and ``is_due``, and the worker replaces ``expectation``."""

    def __init__(self) -> None:
        self.expectation = Expectation()
        # For each stream, a bit mask of its loud hops among the last END_HOPS, with the newest in the lowest bit.
        self._loud: dict[int, int] = {}
        self._talking = frozenset[int]()
        self._onset_peak = self._speech_peak = 0.0
        self._noise = math.inf
        self._since_onset, self._n_hops = USUAL_HOPS, 0

    def observe(self, energy: float, by_speaker: Mapping[int, float], talking: frozenset[int]) -> None:
        """Take a hop's sum of squares at the reference, and in each speaker's stream, and who is in a turn."""
        may_be_new = self._since_onset > USUAL_HOPS or self.expectation.is_silent
        self._since_onset = 1 if may_be_new and energy > ONSET_RISE * self._onset_peak else self._since_onset + 1
        self._onset_peak = max(energy, self._onset_peak * ONSET_FADING)
        self._speech_peak = max(energy, self._speech_peak * SPEECH_FADING)
        self._noise = min(energy, self._noise * NOISE_GROWTH) or math.inf  # digital silence is no floor
        self._talking, self._n_hops = talking, self._n_hops + 1
        least = max(LOUD_SHARE * energy, PAUSE_LEVEL * self._speech_peak, OVER_NOISE * self._noise)
        # Masking takes energy from a stream without adding it to another, so rest is found from amplitudes instead.
        rest = max(energy**0.5 - sum(by_speaker.values()) ** 0.5, 0) ** 2
        self._loud = {
            stream: (2 * self._loud.get(stream, 0) + (own > least)) % 2**END_HOPS
            for stream, own in (*by_speaker.items(), (REST, rest))
        }

    def is_due(self, n_waiting: int) -> bool:
        """Whether to run the analysis, given the number of hops that it has not seen yet."""
        if n_waiting >= RELAXED_HOPS or (n_waiting >= USUAL_HOPS and self._has_news()):
            return True
        expectation = self.expectation
        first, stop = (1, USUAL_HOPS) if expectation.is_silent else (ONSET_HOPS, ONSET_HOPS + URGENT_HOPS)
        is_urgent = expectation.has_candidate or first <= self._since_onset < stop
        return is_urgent and n_waiting > 0 and self._n_hops % URGENT_HOPS == 0

    def _has_news(self) -> bool:
        if (sounding := self.expectation.sounding) is None:
            return True
        begun = {stream for stream, hops in self._loud.items() if (hops % 2**USUAL_HOPS).bit_count() >= START_HOPS}
        return not begun <= sounding & self._talking or not all(map(self._loud.get, sounding | self._talking))
