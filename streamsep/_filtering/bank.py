"""The whole fast half at the analysis rate: a head start for the worker, filters, routing and a limiter."""

import numpy as np

from streamsep._filtering.bin_filters import BinFilters
from streamsep._filtering.convolver import N_FADE
from streamsep._filtering.long_filters import LongFilters
from streamsep._filtering.plan import N_BLOCK, Plan, Timing
from streamsep._kernels import tiles
from streamsep._kernels.dynamics import limit
from streamsep._signal.backlog import Backlog
from streamsep._types import Floats


class FilterBank:
    """Microphones in, speakers out, ``timing.bank_delay`` samples later.

    Attributes:
        plan: The one in use.
    """

    def __init__(self, n_mics: int, timing: Timing, *, masking: bool) -> None:
        self.plan = Plan.empty(n_mics, tuple(range(n_mics)))
        self._filters = (BinFilters if timing.n_open_frames else LongFilters)(
            self.plan, n_mics, timing, masking=masking
        )
        self._waiting = Backlog(n_mics) if timing.head_start else None
        if self._waiting:
            self._waiting.add(np.zeros((n_mics, timing.head_start), np.float32))
        self._limiter = np.zeros(1, np.float32)
        self._energies = np.zeros(0)
        self._old_mix, self._n_faded = self.plan.mix, N_FADE
        self._home_limiters = np.zeros((0, 2), np.float32)
        self._heir_mic = 0  # outlives the heir, whose share fades out

    def install(self, plan: Plan) -> None:
        """Fade to a new plan. It is smooth if the last one was installed ``N_FADE`` samples ago or more."""
        self._filters.install(plan)
        classes = tiles.rows_of((*plan.classes, 0), (*self.plan.classes, 0))
        speakers = tiles.rows_of(plan.routing.ids, self.plan.routing.ids)
        self._old_mix, self._n_faded = tiles.take(tiles.take(self.plan.mix, speakers, 0), classes, 1), 0
        self._limiter = tiles.take(self._limiter, np.append(0, speakers + 1), 0)
        self._energies = np.zeros(len(speakers))
        self._home_limiters = tiles.take(self._home_limiters, speakers, 0)
        self._heir_mic = plan.home_of.get(plan.routing.heir, plan.mics[0] if plan.routing.heir else self._heir_mic)
        self.plan = plan

    def mute(self) -> None:
        """Stop at once using filters that rely on a broken microphone. The next plan ends it."""
        self._filters.mute()

    def process(self, audio: Floats) -> Floats:
        """Whole blocks (n_mics, n_samples) to the speakers, as ``Streams.give`` takes them."""
        if self._waiting:
            self._waiting.add(audio)
            audio = self._waiting.take_all(audio.shape[1])
        outputs, mics = self._filters.process(audio)
        n_classes, reference = len(self.plan.classes), mics[self.plan.mics[0]]
        speakers = self._route(outputs[:n_classes], reference - outputs[:n_classes].sum(axis=0))
        if self.plan.speaker_homes:
            limit(speakers, reference, N_BLOCK, self._limiter, np.zeros_like(self._energies))
            speakers = np.vstack([self._at_homes(outputs[n_classes:], mics), speakers.sum(axis=0)])
        else:
            limit(speakers, reference, N_BLOCK, self._limiter, self._energies)
        self._n_faded += audio.shape[1]
        return speakers

    def _at_homes(self, classes: Floats, mics: Floats) -> Floats:
        """From the classes at their own microphones to the speakers, each limited by theirs."""
        left = mics[self._heir_mic] - classes[np.equal(self.plan.homes, self._heir_mic)].sum(axis=0)
        speakers = self._route(classes, left)
        for k, home in enumerate(self.plan.speaker_homes):
            limit(speakers[k : k + 1], mics[home], N_BLOCK, self._home_limiters[k], self._energies[k : k + 1])
        return speakers

    def _route(self, classes: Floats, left_over: Floats) -> Floats:
        classes = np.vstack([classes, left_over])
        speakers: Floats = self.plan.mix @ classes
        if self._n_faded < N_FADE:
            left = 1 - np.arange(self._n_faded, self._n_faded + classes.shape[1], dtype=np.float32) / N_FADE
            speakers += (self._old_mix @ classes - speakers) * np.maximum(left, 0)
        return speakers

    def take_energies(self) -> Floats:
        """Each speaker's sum of squares since the last call."""
        energies, self._energies = self._energies, np.zeros_like(self._energies)
        return energies
