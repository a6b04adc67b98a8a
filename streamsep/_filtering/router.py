"""Sending each class to its speaker's stream, and limiting that."""

import numpy as np

from streamsep._filtering.plan import N_BLOCK, Plan
from streamsep._kernels import tiles
from streamsep._kernels.routing import RouterState


class Router(RouterState):
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.microphone, self.left_over = np.zeros((2, N_BLOCK), np.float32)
        self.limiter, self.own_limiters = np.zeros(1, np.float32), np.zeros((0, 2), np.float32)
        self._change_rows(plan)
        self.install(plan)

    def install(self, plan: Plan) -> None:
        """Fade from the last plan's routes."""
        if (plan.classes, plan.routing.ids) == (self._plan.classes, self._plan.routing.ids):
            self.old_mix = self._plan.mix
        else:
            self._change_rows(plan)
        self.mix, self.n_faded, self.reference = plan.mix, 0, plan.mics[0]
        self.speaker_references, self.class_references = (
            np.array(plan.speaker_references, np.int64),
            np.array(plan.own_references, np.int64),
        )
        if sole_talker := plan.routing.sole_talker:  # kept when the sole talker ends, while their share fades out
            self.sole_talker_mic = plan.own_reference_of.get(sole_talker, plan.mics[0])
        self._plan = plan

    def take_energies(self) -> list[float]:
        """Each speaker's sum of squares since the last call."""
        energies: list[float] = self.energies.tolist()
        self.energies.fill(0)
        return energies

    def _change_rows(self, plan: Plan) -> None:
        classes = tiles.rows_of((*plan.classes, 0), (*self._plan.classes, 0))
        speakers = tiles.rows_of(plan.routing.ids, self._plan.routing.ids)
        self.old_mix = tiles.take(tiles.take(self._plan.mix, speakers, 0), classes, 1)
        self.limiter = tiles.take(self.limiter, np.append(0, speakers + 1), 0)
        self.own_limiters = tiles.take(self.own_limiters, speakers, 0)
        self.energies, self.unused_energies = np.zeros((2, len(speakers)))
        self.speakers = np.zeros((len(speakers), N_BLOCK), np.float32)
