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
        self._energies = np.zeros(0)

    def install(self, plan: Plan) -> None:
        """Fade to a new plan. It is smooth if the last one was installed ``N_FADE`` samples ago or more."""
        rows = tiles.rows_of(plan.ids, self.plan.ids)
        self._convolver.change(plan.filters, tiles.take(self._convolver.filters, rows, 0))
        if self._remixer:
            self._remixer.change(plan.models, rows)
        self._limiter = tiles.take(self._limiter, np.append(0, rows + 1), 0)
        self._energies = np.zeros(len(rows))
        self.plan = plan

    def mute(self) -> None:
        """Stop at once using filters that rely on a broken microphone. The next plan ends it."""
        self._convolver.change(np.zeros_like(self.plan.filters), None)
        if self._remixer:
            self._remixer.change(np.zeros_like(self.plan.models), np.arange(len(self.plan.ids)))

    def process(self, audio: Floats) -> Floats:
        """Whole blocks (n_mics, n_samples) to the speakers (n_speakers, n_samples)."""
        n_samples = audio.shape[1]
        speakers = self._convolver.process(audio)
        held = np.concatenate((self._held, audio), axis=1)
        self._held = held[:, n_samples:]
        if self.plan.ids:
            reference = np.ascontiguousarray(held[self.plan.mics[0]])
            if self._remixer:
                start = self._timing.remix_delay
                speakers = self._remixer.process(speakers, reference[start : start + n_samples])
            limit(speakers, reference, N_BLOCK, self._limiter, self._energies)
        return speakers

    def take_energies(self) -> Floats:
        """Each speaker's sum of squares since the last call."""
        energies, self._energies = self._energies, np.zeros_like(self._energies)
        return energies
