"""A view of a recording in which changes of the microphones' gain and frequency response are undone."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np

from streamsep._channels.calibrator import Knot, calibrate
from streamsep._channels.intake import cleaned
from streamsep._channels.response import N_TAPS
from streamsep._signal.stft import RATE
from streamsep._types import Floats
from streamsep._whole.reader import Recording, View


class Calibrated(View):
    """The reference stays as it is. ``knots`` are in order, and count samples at the analysis rate."""

    def __init__(self, recording: Recording, knots: Sequence[Knot], reference: int) -> None:
        super().__init__(recording)
        self._knots = [Knot(knot.sample * self.rate // RATE, knot.change) for knot in knots]
        self._samples = [knot.sample for knot in self._knots]
        self._reference = reference

    def read(self, start: int, stop: int) -> Floats:
        first, last = max(bisect_right(self._samples, start) - 1, 0), bisect_left(self._samples, stop)
        margin = N_TAPS * self.rate // RATE
        audio = cleaned(self._padded(start - margin, stop + margin))[0]
        calibrated = calibrate(audio, start - margin, self._knots[first : last + 1], self._reference, self.rate)
        return np.ascontiguousarray(calibrated[:, margin:-margin].T)
