"""Each class's statistics: the M step of EM, and the running sums that outlive the window. All are whitened.

SCM stands for spatial covariance matrix. As in ``_kernels.gaussian``, c is a class's sound and v its variance.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from streamsep._acoustics.frames import N_TILES
from streamsep._acoustics.window import FrameSet
from streamsep._kernels import cores, hermitian, tiles
from streamsep._kernels.gaussian import Sums, add_moments, em_pass, finish_scms
from streamsep._kernels.lanes import WIDTH
from streamsep._signal.whitening import Change
from streamsep._types import Flags, Floats, Integers

SCM_LOADING = 1e-3  # diagonal loading; with a tenth of this, float32 rounding makes EM diverge
TYPICAL_MASK = 0.5  # the ratio mask assumed for a present class, when frames are settled without an E step
MEMORY_FRAMES = 640.0  # the time constant of the forgetting factor: 40 s of a class's own sound
INERTIA = 1e-2  # the previous SCM's weight in an update, in frames, so that it is kept where a class has no sound

_OWN_BIN = np.eye(WIDTH, dtype=np.float32)
# Smooths SCMs over frequency: a window has few independent frames per unknown, and bins 4 Hz apart differ little.
_NEAR_BINS = (_OWN_BIN + tiles.smoother(1, is_flat=True)) / 2
_BY_MASK, _BY_POWER = range(2)  # the kinds of ``Sums``


class Settled(NamedTuple):
    """Running sums over the frames that EM no longer revisits."""

    scms: Floats  # the sum of E[c c^H] / v, weighted by the class's ratio mask
    weights: Floats  # the sum of those masks, (n_tiles, n_classes, WIDTH)
    powers: Floats  # the sum of E[c c^H]
    n_frames: Floats  # (n_classes,), the number of frames in which each class was present


class Classes:
    """The SCMs and powers of all classes. Only those flagged in ``heard``, (n_classes,), cost any work.

    Attributes:
        scms: Tiled matrices with a mean diagonal of 1. The noise's is set from outside.
        powers: The sum of E[c c^H] over the settled and the open frames.
        n_frames: (n_classes,), the number of frames in that sum.
    """

    def __init__(self, n_mics: int) -> None:
        self.scms, self.powers, scms, powers = (tiles.zeros(N_TILES, 1, n_mics**2) for _ in range(4))
        self.n_frames: Floats = np.zeros(1, np.float32)
        self.settled = Settled(scms, tiles.zeros(N_TILES, 1), powers, np.zeros(1, np.float32))
        self._has_open_frames: Flags = np.zeros(1, bool)  # whether a class's ``powers`` include open frames

    def take(self, rows: Integers) -> None:
        """Keep, reorder or add classes, with ``rows`` as for ``tiles.take``. A new class starts diffuse."""
        scms, weights, powers = (tiles.take(each, rows, 1) for each in self.settled[:3])
        self.settled = Settled(scms, weights, powers, tiles.take(self.settled.n_frames, rows, 0))
        self.scms, self.powers = tiles.take(self.scms, rows, 1), tiles.take(self.powers, rows, 1)
        tiles.diagonal(self.scms)[:, rows < 0] = 1
        self.n_frames = tiles.take(self.n_frames, rows, 0)
        self._has_open_frames = tiles.take(self._has_open_frames, rows, 0)

    def discount(self, row: int, kept: float) -> None:
        self._fade(row, kept)
        self.powers[:, row] *= kept
        self.n_frames[row] *= kept

    def improve(self, frame_sets: Iterable[FrameSet], heard: Flags, *, smooth: bool) -> None:
        """One EM step. With ``smooth``, each SCM is averaged with those of the neighbouring bins."""
        sources, smoother = _sources(heard), _NEAR_BINS if smooth else _OWN_BIN
        self._pass(frame_sets, 1, lambda part, sums: self._renew_scms(part, sums, sources, smoother))

    def conclude(self, frame_sets: Iterable[FrameSet], heard: Flags, n_frames: Floats) -> None:
        """One EM step over all open frames that also updates ``powers``. ``n_frames`` counts them per class."""
        changed, self._has_open_frames = heard | self._has_open_frames, heard
        self.n_frames = self.settled.n_frames + n_frames

        def renew(part: slice, sums: Sums) -> None:
            add_moments(
                sums,
                _BY_POWER,
                self.scms[part],
                np.flatnonzero(changed),
                self.settled.powers[part],
                self.powers[part],
            )
            self._renew_scms(part, sums, _sources(changed), _NEAR_BINS)

        self._pass(frame_sets, 2, renew)

    def settle(self, frame_sets: Iterable[FrameSet], heard: Flags, n_frames: Floats) -> None:
        """Add frames to the settled sums, which forget in proportion. ``n_frames`` counts them per class."""
        settled, classes = self.settled, np.flatnonzero(heard)
        for row in classes.tolist():
            self._fade(row, float(np.exp(-n_frames[row] / MEMORY_FRAMES)))
        settled.n_frames[:] += n_frames
        self._has_open_frames = self._has_open_frames | heard

        def add(part: slice, sums: Sums) -> None:
            add_moments(sums, _BY_MASK, self.scms[part], _sources(heard), settled.scms[part], settled.scms[part])
            add_moments(sums, _BY_POWER, self.scms[part], classes, settled.powers[part], settled.powers[part])
            settled.weights[part] += sums.weights[:, _BY_MASK]

        self._pass(frame_sets, 2, add)

    def settle_as_they_stand(self) -> None:
        """Make the current estimates the settled sums, without an E step, as the open frames are to be lost."""
        weights = tiles.zeros(N_TILES, len(self.n_frames)) + self.n_frames[:, None] * TYPICAL_MASK
        scms = tiles.copy(self.scms * tiles.per_matrix(weights))
        self.settled = Settled(scms, weights, tiles.copy(self.powers), self.n_frames.copy())

    def restart(self, part: slice, sources: Integers, seeds: Floats) -> None:
        """Reinitialise some sources' SCMs in the tiles ``part``, from the settled sums plus ``seeds``."""
        self.scms[part, sources] = hermitian.positive(seeds + self.settled.scms[part, sources], SCM_LOADING)

    def rewhiten(self, change: Change) -> None:
        settled = self.settled
        self.scms = hermitian.positive(change.of_matrices(self.scms), SCM_LOADING)
        self.powers = change.of_matrices(self.powers)
        scms = hermitian.positive(change.of_matrices(settled.scms), SCM_LOADING)
        scms *= tiles.per_matrix(settled.weights)
        self.settled = settled._replace(scms=scms, powers=change.of_matrices(settled.powers))

    def drop_what_is_not_finite(self) -> None:
        for sums in (self.scms, self.powers, *self.settled):
            np.nan_to_num(sums, copy=False, posinf=0, neginf=0)
        self.scms = hermitian.positive(self.scms, SCM_LOADING)

    def _fade(self, row: int, kept: float) -> None:
        for sums in self.settled[:3]:
            sums[:, row] *= kept
        self.settled.n_frames[row] *= kept

    def _pass(self, frame_sets: Iterable[FrameSet], n_kinds: int, use: Callable[[slice, Sums], None]) -> None:
        """Run the E step, and call ``use`` with each slice of tiles and its sufficient statistics."""

        def learn(frame_set: FrameSet, part: slice) -> None:
            use(part, em_pass(frame_set.frames.of_tiles(part), frame_set.slots, self.scms[part], n_kinds))

        for frame_set in frame_sets:
            cores.share(partial(learn, frame_set), frame_set.tiles)

    def _renew_scms(self, part: slice, sums: Sums, sources: Integers, smoother: Floats) -> None:
        scms = self.scms[part]
        sums.weights[:, _BY_MASK] += INERTIA
        add_moments(sums, _BY_MASK, scms, sources, self.settled.scms[part], scms)
        finish_scms(scms, sources, smoother, SCM_LOADING)


def _sources(classes: Flags) -> Integers:
    return 1 + np.flatnonzero(classes[1:])
