"""Gain calibration: undoing changes of the microphones, so that the analysis behind it hears a stable array.

Only differences between channels matter to the analysis, so the others are made to match the reference as it is now.
"""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamsep._channels import array_model, response
from streamsep._channels.array_model import Sound
from streamsep._channels.batch import N_LEAD, Batch, Batcher
from streamsep._channels.changes import N_GLANCED, SUDDEN, Changes
from streamsep._kernels.short_fft import Transformer
from streamsep._signal.stft import RATE
from streamsep._types import Floats

PATIENCE = 32  # batches (8 s) for which a microphone may be left out before the model is learned anew without it
LONGEST_PAUSE = 2  # audio that is held for a suspected step stays held through this many silent batches
STEP_DB = 0.5  # a larger change between two batches is taken as a step, and its exact moment is searched for
TRANSIENT = (256, 1024)  # samples before and after a step in which the correction filter rings
N_TRIED, N_ROUNDS = 8, 4  # that search's candidates per round, and its rounds; it ends within a few samples


class Knot(NamedTuple):
    """A breakpoint of the correction: the change at one sample. Between two knots the corrections are cross-faded."""

    sample: int
    change: Floats


class CalibratedBatch(NamedTuple):
    """A batch whose correction is final, with the knots from its start to its end."""

    batch: Batch
    knots: list[Knot]

    def audio(self) -> Floats:
        """The calibrated audio, (n_mics, n_samples)."""
        batch = self.batch
        return calibrate(batch.audio, batch.start - N_LEAD, self.knots, batch.mics[0])[:, N_LEAD:]


def transients(knots: Sequence[Knot]) -> list[tuple[int, int, int]]:
    """The (microphone, start, stop) of each span in which a correction filter rings, as its response steps."""
    return [
        (mic, after.sample - TRANSIENT[0], after.sample + TRANSIENT[1])
        for before, after in pairwise(knots)
        if after.sample == before.sample + 1
        for mic in np.flatnonzero((after.change != before.change)[:, 1:].any(axis=1)).tolist()
    ]


def calibrate(audio: Floats, start: int, knots: list[Knot], reference: int, rate: int = RATE) -> Floats:
    """Undo the changes in (n_mics, n_samples) that begins at ``start``. The outer knots' changes hold beyond them."""
    if all(is_same(knot.change, knots[0].change) for knot in knots):
        change = knots[0].change
        return response.undone(audio, change - change[reference], rate) if np.count_nonzero(change) else audio
    samples, places = start + np.arange(audio.shape[1]), [knot.sample for knot in knots]
    total = np.zeros_like(audio)
    for knot, alone in zip(knots, np.eye(len(knots)), strict=True):
        total += np.interp(samples, places, alone) * response.undone(audio, knot.change - knot.change[reference], rate)
    return total


class Calibrator:
    """Takes audio, and gives it back when its correction is known. A stable array's comes back at once.

    Args:
        hindsight: How many batches to hold in any case, so that later ones can improve their correction.

    Attributes:
        change: The latest estimate of the change. Replaced, never changed in place.
        changed: The microphones that ever changed.
        orders: For each reordering of the channels, its time in seconds and each channel's former position.
        has_sound: Whether the last audio stood out from the noise.
    """

    def __init__(self, n_mics: int, hindsight: int = 0) -> None:
        self.change: Floats = np.zeros((n_mics, response.N_TERMS))
        self.changed: set[int] = set()
        self.orders: deque[tuple[float, dict[int, int]]] = deque(maxlen=4)  # the last few are enough for the warnings
        self.has_sound = False
        self._hindsight = hindsight
        self._transformer = Transformer()
        self._batcher, self._changes = Batcher(n_mics, self._transformer), Changes(tuple(range(n_mics)))
        self._held: list[Batch] = []
        self._given: Floats = self.change
        self._n_short = self._n_unheard = 0

    def take(self, audio: Floats, mics: tuple[int, ...]) -> list[CalibratedBatch]:
        """Take about a quarter of a second, as (n_mics, whole hops), and which microphones are healthy."""
        batch = self._batcher.make(audio, mics, self.change)
        self._n_short = (self._n_short + 1) * (mics != self._changes.mics)
        if self._n_short > PATIENCE or not set(mics) <= set(self._changes.mics):
            self._changes = Changes(mics)
        self._held.append(batch)
        self.has_sound = batch.sound is not None
        n_kept, self._n_unheard = self._hindsight, self._n_unheard + 1
        if batch.sound is not None and mics == self._changes.mics:
            self._observe(batch, batch.sound)
            n_kept, self._n_unheard = max(n_kept, _is_step(self._given, self.change)), 0
        if self._changes.is_in_doubt and self._n_unheard <= LONGEST_PAUSE:
            n_kept = max(n_kept, SUDDEN + LONGEST_PAUSE)
        return [self._give() for _ in range(len(self._held) - n_kept)]

    def is_suspect(self, audio: Floats, mics: tuple[int, ...]) -> bool:
        """Whether the end of (n_mics, N_LEAD + whole hops), not yet taken, may start a step and should be held back."""
        if not self.has_sound or mics != self._changes.mics:
            return False
        start = max(audio.shape[1] - (N_GLANCED + 1) * array_model.HOP, N_LEAD - array_model.HOP)
        spectra = array_model.spectra_of(audio, mics, start, self._transformer)
        if np.count_nonzero(self.change):
            spectra *= response.inverse(self.change[list(mics)], array_model.TERMS)
        return self._changes.is_suspect(spectra)

    def flush(self) -> list[CalibratedBatch]:
        return [self._give() for _ in range(len(self._held))]

    def _observe(self, batch: Batch, sound: Sound) -> None:
        self._changes.observe(batch, sound)
        self.changed |= self._changes.changed
        if self._changes.new_order:
            self.orders.append((batch.start / RATE, self._changes.new_order))
            self._changes = Changes(batch.mics)
        for before, after in pairwise(self._held):
            if after.sound is None:
                after.change = before.change
        self.change = batch.change

    def _give(self) -> CalibratedBatch:
        batch = self._held.pop(0)
        first, stop = Knot(batch.start, self._given), batch.start + batch.n_samples
        following = self._held[0] if self._held else batch
        between = batch.change if batch.change is following.change else (batch.change + following.change) / 2
        knots = [first, Knot(stop, between)]
        if _is_step(first.change, following.change) and batch.mics == self._changes.mics:
            knots = self._likeliest(batch, following, knots)
        self._given = knots[-1].change
        return CalibratedBatch(batch, knots)

    def _likeliest(self, batch: Batch, following: Batch, fade: list[Knot]) -> list[Knot]:
        """Choose the likeliest of a fade and a step at any moment. A step that is undone 30 ms late costs decibels."""
        mics, (first, last) = list(batch.mics), fade
        after = following.audio[:, N_LEAD : N_LEAD + array_model.HOP * (following is not batch)]
        audio = np.concatenate((batch.audio, after), axis=1)
        old, new = (response.undone(audio[mics], each.change[mics]) for each in (first, following))
        samples = batch.start - N_LEAD + np.arange(audio.shape[1])

        def misfit(calibrated: Floats) -> float:
            spectra = array_model.spectra_of(
                calibrated, range(len(calibrated)), N_LEAD - array_model.HOP, self._transformer
            )
            return self._changes.model.misfit(Sound.of(spectra))

        def misfit_of_step(sample: int) -> float:
            return misfit(np.where(samples < sample, old, new))

        moment, reach = (first.sample + last.sample) // 2, batch.n_samples // 2
        for _ in range(N_ROUNDS):
            tried = np.linspace(moment - reach, moment + reach, N_TRIED + 1).clip(first.sample + 1, last.sample)
            moment, reach = min(tried.astype(int).tolist(), key=misfit_of_step), 2 * reach // N_TRIED
        options = [
            [first, Knot(moment - 1, first.change), Knot(moment, following.change)],
            [first, Knot(last.sample, batch.change)],
            fade,
        ]
        return min(options, key=lambda knots: misfit(calibrate(audio, int(samples[0]), knots, mics[0])[mics]))


def is_same(one: Floats, other: Floats) -> bool:
    """Whether two changes are equal. On a stable array they are the same object, which is quick to test."""
    return one is other or np.array_equal(one, other)


def _is_step(before: Floats, after: Floats) -> bool:
    return before is not after and bool(np.abs(array_model.as_gains_db(after - before)).max() > STEP_DB)
