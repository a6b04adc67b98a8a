"""Separating with a short delay: a long causal multichannel Wiener filter for each class, then the post-filter."""

import numpy as np

from streamsep._filtering.convolver import Convolver
from streamsep._filtering.plan import N_BLOCK, LongPlan, Plan, Timing
from streamsep._filtering.post_filter import Groups, PostFilter
from streamsep._kernels import tiles
from streamsep._kernels.bank import LongFiltersState


class LongFilters(LongFiltersState):
    """Microphones in, classes out, ``filter_delay + post_filter_delay`` samples after the head start."""

    convolver: Convolver
    post_filter: PostFilter | None

    def __init__(self, plan: Plan, n_mics: int, timing: Timing, *, masking: bool) -> None:
        self._plan = plan
        self.head_start, self.filter_delay = timing.head_start, timing.filter_delay
        self.convolver = Convolver(n_mics)
        self.post_filter = PostFilter(timing.post_filter_delay, masking=masking) if timing.post_filter_delay else None
        self._groups: Groups | None = None
        self._filters, self._models = self._nobody = self.convolver.filters, tiles.zeros(2, 1)

    def install(self, plan: Plan) -> None:
        filters, models = (plan.filters, plan.models) if isinstance(plan, LongPlan) else self._nobody
        if filters is not self._filters:
            self._filters, self._models = filters, models
            self._change_filters(plan)
        if self.post_filter:
            self.post_filter.expect([each not in plan.routing.silent for each in plan.classes])
        self._plan = plan

    def mute(self) -> None:
        self.convolver.change(np.zeros_like(self._filters), None)
        if self.post_filter:
            self.post_filter.change(np.zeros_like(self._models), np.arange(len(self._plan.classes)), self._groups)

    def _change_filters(self, plan: Plan) -> None:
        classes, old = tiles.rows_of(plan.classes, self._plan.classes), self.convolver.filters
        self.convolver.change(self._filters, old if plan.classes == self._plan.classes else tiles.take(old, classes, 0))
        self._groups = Groups.of(plan.own_references, plan.mics[0]) if plan.own_references else None
        if self.post_filter:
            self.post_filter.change(self._models, classes, self._groups)
            self.group_mics = np.array(self._groups.mics if self._groups else plan.mics[:1], np.int64)
            self.mic_blocks = np.zeros((len(self.group_mics), N_BLOCK), np.float32)
            self.classes = np.zeros((len(classes), N_BLOCK), np.float32)
