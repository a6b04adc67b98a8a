"""Separating with a short delay: a long causal filter for each class, and then the remixer."""

import numpy as np

from streamsep._filtering.convolver import Convolver
from streamsep._filtering.plan import N_BLOCK, LongPlan, Plan, Timing
from streamsep._filtering.remixer import Groups, Remixer
from streamsep._kernels import tiles
from streamsep._kernels.bank import LongFiltersState


class LongFilters(LongFiltersState):
    """Microphones in, classes out, ``filter_delay + remix_delay`` samples after the head start."""

    convolver: Convolver
    remixer: Remixer | None

    def __init__(self, plan: Plan, n_mics: int, timing: Timing, *, masking: bool) -> None:
        self._plan = plan
        self.head_start, self.filter_delay = timing.head_start, timing.filter_delay
        self.convolver = Convolver(n_mics)
        self.remixer = Remixer(timing.remix_delay, masking=masking) if timing.remix_delay else None
        self._homes: Groups | None = None
        self._filters, self._models = self._nobody = self.convolver.filters, tiles.zeros(2, 1)

    def install(self, plan: Plan) -> None:
        filters, models = (plan.filters, plan.models) if isinstance(plan, LongPlan) else self._nobody
        if filters is not self._filters:
            self._filters, self._models = filters, models
            self._change_filters(plan)
        if self.remixer:
            self.remixer.expect([each not in plan.routing.silent for each in plan.classes])
        self._plan = plan

    def mute(self) -> None:
        self.convolver.change(np.zeros_like(self._filters), None)
        if self.remixer:
            self.remixer.change(np.zeros_like(self._models), np.arange(len(self._plan.classes)), self._homes)

    def _change_filters(self, plan: Plan) -> None:
        classes, old = tiles.rows_of(plan.classes, self._plan.classes), self.convolver.filters
        self.convolver.change(self._filters, old if plan.classes == self._plan.classes else tiles.take(old, classes, 0))
        self._homes = Groups.of(plan.homes, plan.mics[0]) if plan.homes else None
        if self.remixer:
            self.remixer.change(self._models, classes, self._homes)
            self.group_mics = np.array(self._homes.mics if self._homes else plan.mics[:1], np.int64)
            self.mic_blocks = np.zeros((len(self.group_mics), N_BLOCK), np.float32)
            self.classes = np.zeros((len(classes), N_BLOCK), np.float32)
