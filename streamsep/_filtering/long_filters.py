"""Separating with a short delay: a long causal filter for each class, and then the remixer."""

import numpy as np

from streamsep._filtering.convolver import Convolver
from streamsep._filtering.plan import Plan, Timing
from streamsep._filtering.remixer import Groups, Remixer
from streamsep._kernels import tiles
from streamsep._types import Floats


class LongFilters:
    """Microphones in, classes out, ``filter_delay + remix_delay`` samples later."""

    def __init__(self, plan: Plan, n_mics: int, timing: Timing, *, masking: bool) -> None:
        self._plan, self._timing = plan, timing
        self._convolver = Convolver(n_mics)
        self._remixer = Remixer(timing.remix_delay, masking=masking) if timing.remix_delay else None
        self._held = np.zeros((n_mics, timing.filter_delay + timing.remix_delay), np.float32)
        self._homes: Groups | None = None

    def install(self, plan: Plan) -> None:
        classes = tiles.rows_of(plan.classes, self._plan.classes)
        if plan.filters is not self._plan.filters:
            self._convolver.change(plan.filters, tiles.take(self._convolver.filters, classes, 0))
            self._homes = Groups.of(plan.homes, plan.mics[0]) if plan.homes else None
            if self._remixer:
                self._remixer.change(plan.models, classes, self._homes)
        if self._remixer:
            self._remixer.expect([each not in plan.routing.silent for each in plan.classes])
        self._plan = plan

    def mute(self) -> None:
        self._convolver.change(np.zeros_like(self._plan.filters), None)
        if self._remixer:
            self._remixer.change(np.zeros_like(self._plan.models), np.arange(len(self._plan.classes)), self._homes)

    def process(self, audio: Floats) -> tuple[Floats, Floats]:
        """Whole blocks (n_mics, n_samples) to the plan's outputs (n_outputs, n_samples), and the input in step."""
        n_samples = audio.shape[1]
        classes = self._convolver.process(audio)
        held = np.concatenate((self._held, audio), axis=1)
        self._held = held[:, n_samples:]
        if self._plan.classes and self._remixer:
            start = self._timing.remix_delay
            mics = self._homes.mics if self._homes else self._plan.mics[:1]
            classes = self._remixer.process(classes, held[:, start : start + n_samples].take(mics, axis=0))
        return classes, held[:, :n_samples].copy()
