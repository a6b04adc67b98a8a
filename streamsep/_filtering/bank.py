"""The whole fast half at the analysis rate: long filters, remixing, routing and a limiter."""

import numpy as np

from streamsep._filtering.convolver import N_FADE, Convolver
from streamsep._filtering.plan import N_BLOCK, Plan, Timing
from streamsep._filtering.remixer import Remixer
from streamsep._kernels import tiles
from streamsep._kernels.dynamics import limit
from streamsep._types import Floats


class FilterBank:
    """Microphones in, speakers out, ``filter_delay + remix_delay`` samples later.

    Attributes:
        plan: The one in use.
    """

    def __init__(self, n_mics: int, timing: Timing, *, masking: bool) -> None:
        self.plan = Plan.empty(n_mics, tuple(range(n_mics)))
        self._timing = timing
        self._convolver = Convolver(n_mics)
        self._remixer = Remixer(timing.remix_delay, masking=masking) if timing.remix_delay else None
        self._held = np.zeros((n_mics, timing.filter_delay + timing.remix_delay), np.float32)
        self._limiter = np.zeros(1, np.float32)
        self._energies = np.zeros(0)
        self._old_mix, self._n_faded = self.plan.mix, N_FADE

    def install(self, plan: Plan) -> None:
        """Fade to a new plan. It is smooth if the last one was installed ``N_FADE`` samples ago or more."""
        classes = tiles.rows_of(plan.classes, self.plan.classes)
        if plan.filters is not self.plan.filters:
            self._convolver.change(plan.filters, tiles.take(self._convolver.filters, classes, 0))
            if self._remixer:
                self._remixer.change(plan.models, classes)
        if self._remixer:
            self._remixer.expect([each not in plan.routing.silent for each in plan.classes])
        speakers = tiles.rows_of(plan.routing.ids, self.plan.routing.ids)
        self._old_mix, self._n_faded = tiles.take(tiles.take(self.plan.mix, speakers, 0), classes, 1), 0
        self._limiter = tiles.take(self._limiter, np.append(0, speakers + 1), 0)
        self._energies = np.zeros(len(speakers))
        self.plan = plan

    def mute(self) -> None:
        """Stop at once using filters that rely on a broken microphone. The next plan ends it."""
        self._convolver.change(np.zeros_like(self.plan.filters), None)
        if self._remixer:
            self._remixer.change(np.zeros_like(self.plan.models), np.arange(len(self.plan.classes)))

    def process(self, audio: Floats) -> Floats:
        """Whole blocks (n_mics, n_samples) to the speakers (n_speakers, n_samples)."""
        n_samples = audio.shape[1]
        classes = self._convolver.process(audio)
        held = np.concatenate((self._held, audio), axis=1)
        self._held = held[:, n_samples:]
        reference = np.ascontiguousarray(held[self.plan.mics[0]])
        if self.plan.classes and self._remixer:
            start = self._timing.remix_delay
            classes = self._remixer.process(classes, reference[start : start + n_samples])
        speakers = self._route(classes)
        limit(speakers, reference, N_BLOCK, self._limiter, self._energies)
        return speakers

    def _route(self, classes: Floats) -> Floats:
        speakers: Floats = self.plan.mix @ classes
        if self._n_faded < N_FADE:
            left = 1 - np.arange(self._n_faded, self._n_faded + classes.shape[1], dtype=np.float32) / N_FADE
            speakers += (self._old_mix @ classes - speakers) * np.maximum(left, 0)
            self._n_faded += classes.shape[1]
        return speakers

    def take_energies(self) -> Floats:
        """Each speaker's sum of squares since the last call."""
        energies, self._energies = self._energies, np.zeros_like(self._energies)
        return energies
