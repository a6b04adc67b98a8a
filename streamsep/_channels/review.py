"""The microphone checks that run on the worker thread: gain calibration, clock drift and electrical ticks."""

from collections.abc import Sequence

import numpy as np

from streamsep._channels import wording
from streamsep._channels.array_model import HOP, ArrayModel, Sound, spectra_of
from streamsep._channels.batch import N_LEAD
from streamsep._channels.calibrator import Calibrator, Knot, calibrate
from streamsep._channels.drift import DriftWatch
from streamsep._channels.gain_track import weigh
from streamsep._channels.response import N_TERMS, Equaliser
from streamsep._channels.ticks import TickWatch, find_ticks
from streamsep._kernels.short_fft import Transformer
from streamsep._types import Floats

N_BATCH = 8 * HOP  # 256 ms


class Review:
    """Calibrates live audio for the analysis, and watches its clocks.

    One thread calls ``take``. Any may read the attributes, which are replaced whole.

    Attributes:
        equaliser: Gives the newest audio the same calibration as the analysis gets. None while nothing has changed.
        tick: The mean waveform of the electrical ticks, or None until some are found.
    """

    def __init__(self, labels: Sequence[int]) -> None:
        self.equaliser: Equaliser | None = None
        self.tick: Floats | None = None
        self.warnings: tuple[str, ...] = ()
        self._labels = labels
        self._calibrator, self._drift = Calibrator(len(labels)), DriftWatch(len(labels))
        self._ticks = TickWatch(len(labels))
        self._equalised = self._calibrator.change, 0
        self._mics = tuple(range(len(labels)))
        self._open: Floats = np.zeros((len(labels), N_LEAD), np.float32)  # past samples, then an unfinished batch
        self._n_taken = self._n_given = 0

    @property
    def n_held(self) -> int:
        """How many samples were taken and not yet given."""
        return self._n_taken - self._n_given

    def take(self, audio: Floats, mics: tuple[int, ...]) -> list[tuple[Floats, tuple[int, ...]]]:
        """Take the next (n_mics, whole hops) and its healthy microphones. Return such pairs of calibrated audio.

        All audio is returned at once, except that up to about a second is held back while a step is suspected.
        """
        ready = self._judge(self._n_open) if self._n_open and mics != self._mics else []
        self._mics, self._n_taken = mics, self._n_taken + audio.shape[1]
        self._open = np.concatenate((self._open, self._ticks.mend(audio, mics)), axis=1)
        while self._n_open >= N_BATCH:
            ready += self._judge(N_BATCH)
        # Audio that does not fill a batch is passed on early, with the latest known correction.
        if 0 < self.n_held <= self._n_open and not self._calibrator.is_suspect(self._open, mics):
            start = self._n_taken - self._open.shape[1]
            calibrated = calibrate(self._open, start, [Knot(start, self._calibrator.change)], mics[0])
            ready += self._give(calibrated[:, N_LEAD:], self._n_taken, mics)
        self._publish()
        return ready

    @property
    def _n_open(self) -> int:
        return len(self._open[0]) - N_LEAD

    def _judge(self, n_samples: int) -> list[tuple[Floats, tuple[int, ...]]]:
        audio, self._open = self._open[:, N_LEAD : N_LEAD + n_samples], self._open[:, n_samples:]
        ready = []
        for each in self._calibrator.take(audio, self._mics):
            ready += self._give(each.audio(), each.batch.start + each.batch.n_samples, each.batch.mics)
        self._drift.observe(audio, self._mics, self._calibrator.has_sound)
        return ready

    def _give(self, audio: Floats, stop: int, mics: tuple[int, ...]) -> list[tuple[Floats, tuple[int, ...]]]:
        """Return the part of ``audio``, which ends at sample ``stop``, that was not already passed on early."""
        n_new, self._n_given = stop - self._n_given, max(stop, self._n_given)
        return [(audio[:, -n_new:], mics)] if n_new > 0 else []

    def _publish(self) -> None:
        change, reference = self._calibrator.change, self._mics[0]
        if change is not self._equalised[0] or reference != self._equalised[1]:
            self._equalised = change, reference
            self.equaliser = Equaliser(change - change[reference]) if change.any() else None
        self.tick = self._ticks.template.mean if self._ticks.has_found else None
        changes = wording.of_calibration(self._calibrator, self._labels)
        self.warnings = changes + wording.of_drift(self._drift, self._labels) + (wording.TICKS,) * self._ticks.has_found


def compile_review() -> None:
    """Compile or load the kernels that ``Review`` uses, by running them on a batch of noise."""
    audio = np.random.default_rng(0).standard_normal((2, N_BATCH), np.float32)
    find_ticks(audio)
    model, sound = ArrayModel(2), Sound.of(spectra_of(audio, (0, 1), 0, Transformer()))
    model.learn(sound)
    model.gains_db(sound.spectra, sound.weights)
    weigh(model, sound, np.zeros((2, N_TERMS)), np.arange(1))
