"""A recording without its electrical ticks."""

from collections.abc import Sequence

import numpy as np

from streamsep._channels.intake import cleaned
from streamsep._channels.ticks import N_AROUND, TEMPLATE_TICKS, TickTemplate, find_ticks
from streamsep._signal.stft import RATE
from streamsep._types import Floats
from streamsep._whole.reader import Recording, View, pieces


class Unticked(View):
    """Removes ticks with a template learned from the first ones. ``mics`` are the microphones in use."""

    def __init__(self, recording: Recording, mics: Sequence[int]) -> None:
        super().__init__(recording)
        self._mics, self._template = list(mics), TickTemplate(self.n_mics, self.rate)
        for piece in pieces(recording):
            audio = cleaned(piece)[0]
            self._template.learn(audio, find_ticks(audio[self._mics], self.rate))
            if self._template.n_learned >= TEMPLATE_TICKS:
                break

    def read(self, start: int, stop: int) -> Floats:
        margin = N_AROUND * self.rate // RATE
        audio = cleaned(self._padded(start - margin, stop + margin))[0]
        audio = self._template.remove(audio, self._mics)
        return np.ascontiguousarray(audio[:, margin:-margin].T)
