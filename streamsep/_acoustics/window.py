"""The sliding window of open frames, which EM may revisit as the sources become better known."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamsep._acoustics.activity_mask import ActivityMask
from streamsep._acoustics.frames import N_TILES, empty_frames
from streamsep._acoustics.subsampling import FrameSubsampling
from streamsep._kernels import hermitian, tiles
from streamsep._kernels.gaussian import Frames
from streamsep._types import Flags, Floats, Integers


class FrameSet(NamedTuple):
    """The frames that EM uses in one band of tiles. Each is weighted by its stride, to make up for those skipped."""

    tiles: slice
    frames: Frames  # holds all tiles, not only this band's
    slots: Integers


class Window:
    """A ring of slots, each with a whitened frame.

    Attributes:
        times: The number of the frame in each slot, or -1 if it is closed.
        levels: (N_TILES, n_slots, WIDTH), the noise's power in each frame.
        is_started: Whether a slot's variances have been initialised for the classes that are present in it.
    """

    def __init__(self, n_mics: int, n_slots: int, n_classes: int, subsampling: FrameSubsampling) -> None:
        self.frames = empty_frames(n_mics, n_slots, n_classes)
        self.times, self.levels = np.full(n_slots, -1), tiles.zeros(N_TILES, n_slots)
        self.is_started = np.zeros(n_slots, bool)
        self._subsampling, self._strides = subsampling, np.ones(n_slots, int)
        self._kept = np.ones((n_slots, n_classes), np.float32)  # each frame's weight after ``discount``

    def open(self, times: Integers, spectra: Floats, whitener: Floats, levels: Floats) -> Integers:
        """Whiten tiled frames, and store them in place of the oldest. Returns their slots."""
        slots = times % len(self.times)
        self.times[slots], self.levels[:, slots], self._kept[slots] = times, levels, 1
        self.is_started[slots] = self.frames.present[slots] = False
        hermitian.transform_into(whitener, spectra, np.arange(len(slots)), self.frames.spectra, slots)
        return slots

    def slots(self, before: float = np.inf) -> Integers:
        """The slots of the open frames, oldest first."""
        slots = np.flatnonzero((self.times >= 0) & (self.times < before))
        return slots[np.argsort(self.times[slots])]

    def set_activity(self, activity: ActivityMask, now: int, n_known: Floats) -> None:
        """Record who is present in the open frames, and set their strides. ``activity`` ends just before ``now``.

        Args:
            n_known: (n_classes,), the number of frames from which each class has been learned.
        """
        self.times[self.times < now - len(activity.present)] = -1
        slots, frames = self.slots(), self.frames
        rows = self.times[slots] - now
        present, frame_weights = (
            np.insert(each[rows], 0, 1, axis=1) for each in (activity.present, activity.frame_weights)
        )
        self.is_started[slots] &= (present == frames.present[slots]).all(axis=1)
        frames.present[slots], frames.frame_weights[slots] = present, frame_weights * self._kept[slots]
        self._strides[slots] = self._subsampling.strides(present[:, 1:], n_known[1:])

    def chosen(self, slots: Integers) -> Integers:
        """The slots among ``slots`` that subsampling keeps in at least one band."""
        return np.asarray(slots[self.times[slots] % self._strides[slots] == 0])

    def frame_sets(self, slots: Integers, n_tiles: int = N_TILES) -> Iterator[FrameSet]:
        for part, strides in self._subsampling.bands(self._strides, n_tiles):
            frames = self.frames._replace(frame_weights=self.frames.frame_weights * strides[:, None].astype(np.float32))
            yield FrameSet(part, frames, slots[self.times[slots] % strides[slots] == 0])

    def with_sources(self, slots: Integers) -> Integers:
        return np.asarray(slots[self.frames.present[slots, 1:].any(axis=1)])

    def heard(self, slots: Integers) -> Flags:
        """(n_classes,), whether each class is present in any of these slots."""
        return np.asarray(self.frames.present[slots].any(axis=0))

    def count(self, slots: Integers) -> Floats:
        """(n_classes,), the weighted number of these slots in which each class is present."""
        return np.asarray(np.sum(self.frames.present[slots] * self.frames.frame_weights[slots], axis=0))

    def mean_variances(self, slots: Integers) -> Floats:
        """(N_TILES, n_classes, WIDTH), each class's mean variance over the frames in which it is present."""
        weights = np.zeros(self.frames.present.shape, np.float32)
        weights[slots] = self.frames.present[slots]
        return np.asarray(
            np.einsum("tskl,sk->tkl", self.frames.variances, weights / np.maximum(weights.sum(axis=0), 1))
        )

    def discount(self, row: int, kept: float, before: float) -> None:
        self._kept[self.times < before, row] *= kept

    def take_classes(self, rows: Integers) -> None:
        """Keep, reorder or add classes, with ``rows`` as for ``tiles.take``."""
        frames = self.frames
        variances, present = tiles.take(frames.variances, rows, 2), tiles.take(frames.present, rows, 1)
        self.frames = frames._replace(
            variances=variances, present=present, frame_weights=tiles.take(frames.frame_weights, rows, 1)
        )
        self._kept = tiles.take(self._kept, rows, 1) + (rows < 0)
