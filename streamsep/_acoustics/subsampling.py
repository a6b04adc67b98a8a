"""Which frames EM can do without. They overlap by three quarters, and a well-known source has little to teach."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from streamsep._acoustics.frames import N_TILES
from streamsep._types import Flags, Floats, Integers


@dataclass(frozen=True)
class FrameSubsampling:
    """A frame with a stride of n is learned from only if n divides its time. By default none is skipped.

    Attributes:
        known_frames: A source's stride doubles at each of these numbers of frames that it stands on.
        from_tiles: Strides double again from each of these tiles up.
        most: No stride is longer.
    """

    known_frames: tuple[float, ...] = ()
    from_tiles: tuple[int, ...] = ()
    most: int = 1

    def strides(self, present: Flags, n_known: Floats) -> Integers:
        """For frames (n_frames, n_sources), that of the least known source in each, or the longest if it has none."""
        of_sources = 2 ** np.searchsorted(self.known_frames, n_known)
        return np.asarray(np.where(present, of_sources, self.most).min(axis=1, initial=self.most))

    def bands(self, strides: Integers, n_tiles: int = N_TILES) -> Iterator[tuple[slice, Integers]]:
        """The lowest ``n_tiles`` in bands, each with what becomes of ``strides`` in it."""
        for n_below, (first, stop) in enumerate(zip((0, *self.from_tiles), (*self.from_tiles, n_tiles), strict=True)):
            if first < n_tiles:
                yield slice(first, min(stop, n_tiles)), np.minimum(strides << n_below, self.most)
