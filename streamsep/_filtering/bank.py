"""The whole fast half at the analysis rate: long filters, remixing and a limiter."""

import numpy as np

from streamsep._filtering.convolver import Convolver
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

    @property
    def is_ready(self) -> bool:
        """Whether the last change of filters is over, so that another would be smooth."""
        return not self._convolver.is_fading

    def install(self, plan: Plan) -> None:
        rows = np.array([self.plan.ids.index(each) if each in self.plan.ids else -1 for each in plan.ids], int)
        self._convolver.change(plan.filters, tiles.take(self._convolver.filters, rows, 0))
        if self._remixer:
            self._remixer.change(plan.models, rows)
        self._limiter = tiles.take(self._limiter, np.append(0, rows + 1), 0)
        self.plan = plan

    def mute(self) -> None:
        """Stop at once using filters that rely on a broken microphone. The next plan ends it."""
        self._convolver.change(np.zeros_like(self.plan.filters), None)
        if self._remixer:
            self._remixer.change(np.zeros_like(self.plan.models), np.arange(len(self.plan.ids)))

    def process(self, audio: Floats) -> tuple[Floats, Floats]:
        """Whole blocks (n_mics, n_samples) to the speakers (n_speakers, n_samples), and each block's powers."""
        n_samples = audio.shape[1]
        speakers = self._convolver.process(audio)
        held = np.concatenate((self._held, audio), axis=1)
        self._held = held[:, n_samples:]
        reference = held[self.plan.mics[0]]
        powers = np.empty((n_samples // N_BLOCK, len(speakers)), np.float32)
        if len(speakers):
            if self._remixer:
                speakers = self._remixer.process(speakers, reference[self._timing.remix_delay :][:n_samples])
            limit(speakers, reference[:n_samples], self._limiter, powers)
        return speakers, powers
