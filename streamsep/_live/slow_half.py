"""The worker's side of the exchange with the audio thread: hops of audio in, plans out."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from streamsep._channels.intake import N_HOP
from streamsep._channels.review import Review
from streamsep._filtering.design import Designer
from streamsep._filtering.plan import BinPlan, Plan, Timing
from streamsep._live.paper_tracker import PaperTracker
from streamsep._live.schedule import Schedule
from streamsep._live.tracker import Tracker
from streamsep._live.turns import Talk
from streamsep._results import Snapshot
from streamsep._settings import Settings
from streamsep._signal.stft import RATE
from streamsep._types import Floats


class Hop(NamedTuple):
    audio: Floats  # (n_mics, N_HOP)
    mics: tuple[int, ...]  # the healthy microphones
    end: int  # the sample at which it ends, counted from the start of the fast half's input


class SlowHalf:
    """One thread may call ``offer`` while another calls the rest. They share a deque and whole objects, and no lock.

    Attributes:
        plan: The newest plan.
        snapshot, talk: The status and the speech probabilities from the analysis that made that plan.
        n_hops_dropped: The hops lost so far. When a window's worth waits, each new hop pushes the oldest out.
    """

    def __init__(self, rate: int, n_mics: int, settings: Settings, timing: Timing, review: Review) -> None:
        mics = tuple(range(n_mics))
        self.plan = Plan(mics)
        self.snapshot, self.talk = Snapshot(), Talk({})
        self.n_hops_dropped = 0
        self._tracker = (PaperTracker if settings.method == "paper" else Tracker)(rate, mics, settings)
        self._uses_sole_talker = not timing.n_open_frames  # bin filters give a lone talker everything anyway
        self._review = review
        self._designer = Designer(n_mics, timing)
        self._hops: deque[Hop] = deque(maxlen=int(settings.window_s * RATE / N_HOP))
        self._mics_offered = self._mics_taken = mics
        self._n_drops_told = self._end = 0
        self._schedule = Schedule()

    def offer(self, hop: Hop, energies: Mapping[int, float], talking: frozenset[int]) -> None:
        """Queue a hop, with each speaker's sum of squares since the last one, and the speakers now in a turn."""
        self.n_hops_dropped += len(self._hops) == self._hops.maxlen
        self._hops.append(hop)
        self._mics_offered, reference = hop.mics, hop.audio[hop.mics[0]]
        self._schedule.observe(float(reference @ reference), energies, talking)

    @property
    def is_due(self) -> bool:
        if self._mics_offered != self._mics_taken:
            return bool(self._hops)
        return self._schedule.is_due(len(self._hops))

    def run(self) -> None:
        hops = [self._hops.popleft() for _ in range(len(self._hops))]
        n_known, self._n_drops_told = self._n_drops_told, self.n_hops_dropped
        self._tracker.miss((self._n_drops_told - n_known) * N_HOP)
        self._end, calibrated = hops[-1].end if hops else self._end, []
        for audio, mics in _joined((hop.audio, hop.mics) for hop in hops):
            self._mics_taken = mics
            calibrated += self._review.take(audio, mics)
        for audio, mics in _joined(calibrated):
            if len(mics) > 1:
                self._tracker.take(audio, mics)
        self._tracker.conclude()
        self.talk = self._tracker.talk(self._end - self._review.n_held)
        self._publish(self.plan)  # a newcomer need not wait for their filters
        room = self._tracker.room()
        plan = self._designer.design(room) if room else self.plan
        if isinstance(plan, BinPlan):
            plan = replace(plan, recent_activity=self._tracker.recent_activity(self._end - self._review.n_held))
        self._publish(plan)

    def restart(self) -> None:
        self._tracker.forget_window()

    def _publish(self, plan: Plan) -> None:
        routing = self._tracker.routing if self._uses_sole_talker else replace(self._tracker.routing, sole_talker=0)
        self.snapshot, self._schedule.expectation = self._tracker.snapshot, self._tracker.expectation
        self.plan = plan if routing == plan.routing else replace(plan, routing=routing)


def _joined(pieces: Iterable[tuple[Floats, tuple[int, ...]]]) -> Iterator[tuple[Floats, tuple[int, ...]]]:
    """Join consecutive pieces that have the same healthy microphones, since each later call has an overhead."""
    for mics, group in groupby(pieces, key=lambda piece: piece[1]):
        yield np.concatenate([audio for audio, _ in group], axis=1), mics
