"""The slow half of the checks: what can wait for the worker."""

from collections.abc import Sequence

import numpy as np

from streamsep._channels import wording
from streamsep._channels.drift import DriftWatch
from streamsep._channels.field import HOP
from streamsep._channels.steadier import Steadier
from streamsep._channels.ticks import TickWatch
from streamsep._channels.tone import Equaliser
from streamsep._types import Floats

BATCH_HOPS = 8  # 256 ms


class Review:
    """Makes live audio steady for the analysis, and watches its clocks.

    One thread calls ``take``. Any may read the attributes, which are replaced whole.

    Attributes:
        equaliser: Makes the newest audio as steady as what the analysis gets. None while nothing has changed.
        tick: The usual electrical tick, once there have been some.
    """

    def __init__(self, labels: Sequence[int]) -> None:
        self.equaliser: Equaliser | None = None
        self.tick: Floats | None = None
        self.warnings: tuple[str, ...] = ()
        self._labels = labels
        self._steadier, self._drift = Steadier(len(labels)), DriftWatch(len(labels))
        self._ticks = TickWatch(len(labels))
        self._equalised = self._steadier.change, 0

    def take(self, audio: Floats, mics: tuple[int, ...]) -> list[tuple[Floats, tuple[int, ...]]]:
        """Take the next (n_mics, whole hops) and its healthy microphones, and give the same of what is ready.

        While a sudden change is in doubt, audio is held back for about half a second.
        """
        steadier, ready = self._steadier, []
        n_hops = audio.shape[1] // HOP
        for hops in np.array_split(np.arange(n_hops), max(n_hops // BATCH_HOPS, 1)):
            batch = self._ticks.mend(audio[:, hops[0] * HOP : (hops[-1] + 1) * HOP], mics)
            ready += [(each.audio(), each.batch.mics) for each in steadier.take(batch, mics)]
            self._drift.observe(batch, mics, steadier.has_sound)
        if steadier.change is not self._equalised[0] or mics[0] != self._equalised[1]:
            self._equalised = steadier.change, mics[0]
            self.equaliser = Equaliser(steadier.change - steadier.change[mics[0]]) if steadier.change.any() else None
        self.tick = self._ticks.shape.mean if self._ticks.has_found else None
        changes = wording.of_steadiness(steadier, self._labels)
        self.warnings = changes + wording.of_drift(self._drift, self._labels) + (wording.TICKS,) * self._ticks.has_found
        return ready
