"""The slow half's side of the hand-over: hops of audio in, plans out."""

from collections import deque
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from streamsep._channels.intake import N_HOP
from streamsep._filtering.design import Designer
from streamsep._filtering.plan import Plan, Timing
from streamsep._live.paper_tracker import PaperTracker
from streamsep._live.tracker import Tracker
from streamsep._results import Snapshot
from streamsep._settings import Settings
from streamsep._signal.stft import RATE
from streamsep._types import Floats

DUE_HOPS = 8  # 256 ms


class Hop(NamedTuple):
    audio: Floats  # (n_mics, N_HOP)
    mics: tuple[int, ...]  # the healthy ones
    end: int  # how many samples the fast half has taken with it


class SlowHalf:
    """One thread may call ``offer`` while another calls the rest. They share a deque and whole objects, and no lock.

    Attributes:
        plan: The newest.
        snapshot: Of the analysis behind it.
        n_hops_dropped: When a window's worth of hops waits, each new one pushes the oldest out.
    """

    def __init__(self, rate: int, n_mics: int, settings: Settings, timing: Timing) -> None:
        mics = tuple(range(n_mics))
        self.plan = Plan.empty(n_mics, mics)
        self.snapshot = Snapshot()
        self.n_hops_dropped = 0
        self._tracker = (PaperTracker if settings.method == "paper" else Tracker)(rate, mics, settings)
        self._designer = Designer(n_mics, timing)
        self._hops: deque[Hop] = deque(maxlen=int(settings.window_s * RATE / N_HOP))
        self._mics_offered = self._mics_taken = mics

    def offer(self, hop: Hop) -> None:
        self.n_hops_dropped += len(self._hops) == self._hops.maxlen
        self._hops.append(hop)
        self._mics_offered = hop.mics

    @property
    def is_due(self) -> bool:
        return len(self._hops) >= (DUE_HOPS if self._mics_offered == self._mics_taken else 1)

    def run(self) -> None:
        hops = [self._hops.popleft() for _ in range(len(self._hops))]
        for mics, group in groupby(hops, key=lambda hop: hop.mics):
            self._mics_taken = mics
            if len(mics) > 1:
                self._tracker.take(np.concatenate([hop.audio for hop in group], axis=1), mics)
        room, routing = self._tracker.conclude(), self._tracker.routing
        plan = self._designer.design(room) if room else self.plan
        if plan.shapes and hops and isinstance(self._tracker, Tracker):
            self.plan = replace(plan, routing=routing, attendance=self._tracker.attendance(hops[-1].end))
        elif room or routing != plan.routing:
            self.plan = replace(plan, routing=routing)
        self.snapshot = self._tracker.snapshot

    def restart(self) -> None:
        self._tracker.forget_window()
