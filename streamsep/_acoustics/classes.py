"""What is known of each class: the M step of EM, and the sums that outlive the window. All is whitened."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from streamsep._acoustics.frames import N_TILES
from streamsep._acoustics.window import Lesson
from streamsep._kernels import cores, hermitian, tiles
from streamsep._kernels.gaussian import Sums, add_moments, em_pass, finish_shapes
from streamsep._kernels.lanes import WIDTH
from streamsep._signal.whitening import Change
from streamsep._types import Flags, Floats, Integers

SHAPE_LOADING = 1e-3  # a tenth of this lets float32 rounding blow EM up
TYPICAL_SHARE = 0.5  # of a bin, for a class that is present
MEMORY_FRAMES = 640.0  # 40 s of a class's own sound
INERTIA = 1e-2  # frames: the old shape's say, so that it stays where a class has no sound

_OWN_BIN = np.eye(WIDTH, dtype=np.float32)
# A window holds few independent frames for so many unknowns, and bins 4 Hz apart differ little.
_NEAR_BINS = (_OWN_BIN + tiles.smoother(1, is_flat=True)) / 2
_BY_SHARE, _BY_POWER = range(2)  # the kinds of ``Sums``


class Settled(NamedTuple):
    """Sums over the frames that are closed."""

    shapes: Floats  # of E[c c^H] / v, weighted by the class's share
    weights: Floats  # of those shares, (n_tiles, n_classes, WIDTH)
    powers: Floats  # of E[c c^H]
    n_frames: Floats  # (n_classes,), in which the class was present


class Classes:
    """Work is done only for those that are ``heard``, (n_classes,), so one that is silent costs nothing.

    Attributes:
        shapes: Tiled matrices with a mean diagonal of 1. The noise's is set from outside.
        powers: The sum of E[c c^H] over the settled and the open frames.
        n_frames: (n_classes,), how many those are.
    """

    def __init__(self, n_mics: int) -> None:
        self.shapes, self.powers, shapes, powers = (tiles.zeros(N_TILES, 1, n_mics**2) for _ in range(4))
        self.n_frames: Floats = np.zeros(1, np.float32)
        self.settled = Settled(shapes, tiles.zeros(N_TILES, 1), powers, np.zeros(1, np.float32))
        self._has_open_frames: Flags = np.zeros(1, bool)  # in its powers

    def take(self, rows: Integers) -> None:
        """As ``tiles.take``. A new class starts diffuse."""
        shapes, weights, powers = (tiles.take(each, rows, 1) for each in self.settled[:3])
        self.settled = Settled(shapes, weights, powers, tiles.take(self.settled.n_frames, rows, 0))
        self.shapes, self.powers = tiles.take(self.shapes, rows, 1), tiles.take(self.powers, rows, 1)
        tiles.diagonal(self.shapes)[:, rows < 0] = 1
        self.n_frames = tiles.take(self.n_frames, rows, 0)
        self._has_open_frames = tiles.take(self._has_open_frames, rows, 0)

    def doubt(self, row: int, kept: float) -> None:
        self._fade(row, kept)
        self.powers[:, row] *= kept
        self.n_frames[row] *= kept

    def improve(self, lessons: Iterable[Lesson], heard: Flags, *, smooth: bool) -> None:
        """One EM step. ``smooth`` ties neighbouring bins' shapes."""
        sources, smoother = _sources(heard), _NEAR_BINS if smooth else _OWN_BIN
        self._pass(lessons, 1, lambda part, sums: self._renew_shapes(part, sums, sources, smoother))

    def conclude(self, lessons: Iterable[Lesson], heard: Flags, n_frames: Floats) -> None:
        """One EM step over all open frames, of which each class has ``n_frames``, that also renews the powers."""
        changed, self._has_open_frames = heard | self._has_open_frames, heard
        self.n_frames = self.settled.n_frames + n_frames

        def renew(part: slice, sums: Sums) -> None:
            add_moments(
                sums,
                _BY_POWER,
                self.shapes[part],
                np.flatnonzero(changed),
                self.settled.powers[part],
                self.powers[part],
            )
            self._renew_shapes(part, sums, _sources(changed), _NEAR_BINS)

        self._pass(lessons, 2, renew)

    def settle(self, lessons: Iterable[Lesson], heard: Flags, n_frames: Floats) -> None:
        """Add frames, of which each class has ``n_frames``, to the settled sums."""
        settled, classes = self.settled, np.flatnonzero(heard)
        for row in classes.tolist():
            self._fade(row, float(np.exp(-n_frames[row] / MEMORY_FRAMES)))
        settled.n_frames[:] += n_frames
        self._has_open_frames = self._has_open_frames | heard

        def add(part: slice, sums: Sums) -> None:
            add_moments(sums, _BY_SHARE, self.shapes[part], _sources(heard), settled.shapes[part], settled.shapes[part])
            add_moments(sums, _BY_POWER, self.shapes[part], classes, settled.powers[part], settled.powers[part])
            settled.weights[part] += sums.weights[:, _BY_SHARE]

        self._pass(lessons, 2, add)

    def settle_as_they_stand(self) -> None:
        """For when the open frames are about to be lost."""
        weights = tiles.zeros(N_TILES, len(self.n_frames)) + self.n_frames[:, None] * TYPICAL_SHARE
        shapes = tiles.copy(self.shapes * tiles.per_matrix(weights))
        self.settled = Settled(shapes, weights, tiles.copy(self.powers), self.n_frames.copy())

    def restart(self, part: slice, sources: Integers, seeds: Floats) -> None:
        """Start some sources' shapes again in some tiles, from what is settled and from sums over the open frames."""
        self.shapes[part, sources] = hermitian.positive(seeds + self.settled.shapes[part, sources], SHAPE_LOADING)

    def rewhiten(self, change: Change) -> None:
        settled = self.settled
        self.shapes = hermitian.positive(change.of_matrices(self.shapes), SHAPE_LOADING)
        self.powers = change.of_matrices(self.powers)
        shapes = hermitian.positive(change.of_matrices(settled.shapes), SHAPE_LOADING)
        shapes *= tiles.per_matrix(settled.weights)
        self.settled = settled._replace(shapes=shapes, powers=change.of_matrices(settled.powers))

    def drop_what_is_not_finite(self) -> None:
        for sums in (self.shapes, self.powers, *self.settled):
            np.nan_to_num(sums, copy=False, posinf=0, neginf=0)
        self.shapes = hermitian.positive(self.shapes, SHAPE_LOADING)

    def _fade(self, row: int, kept: float) -> None:
        for sums in self.settled[:3]:
            sums[:, row] *= kept
        self.settled.n_frames[row] *= kept

    def _pass(self, lessons: Iterable[Lesson], n_kinds: int, use: Callable[[slice, Sums], None]) -> None:
        """The E step. ``use`` is given some tiles and their sums."""

        def learn(lesson: Lesson, part: slice) -> None:
            use(part, em_pass(lesson.frames.of_tiles(part), lesson.slots, self.shapes[part], n_kinds))

        for lesson in lessons:
            cores.share(partial(learn, lesson), lesson.tiles)

    def _renew_shapes(self, part: slice, sums: Sums, sources: Integers, smoother: Floats) -> None:
        shapes = self.shapes[part]
        sums.weights[:, _BY_SHARE] += INERTIA
        add_moments(sums, _BY_SHARE, shapes, sources, self.settled.shapes[part], shapes)
        finish_shapes(shapes, sources, smoother, SHAPE_LOADING)


def _sources(classes: Flags) -> Integers:
    return 1 + np.flatnonzero(classes[1:])
