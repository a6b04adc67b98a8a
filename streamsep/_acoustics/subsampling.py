"""Frame subsampling for EM. Frames overlap by three quarters, and a well-known source gains little from each."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from streamsep._acoustics.frames import N_TILES
from streamsep._types import Flags, Floats, Integers


@dataclass(frozen=True)
class FrameSubsampling:
    """EM uses a frame with a stride of n only if n divides its frame number. By default none is skipped.

    Attributes:
        known_frames: A source's stride doubles as the number of frames learned from passes each of these.
        from_tiles: Strides double again from each of these tiles up.
        most: The longest stride.
    """

    known_frames: tuple[float, ...] = ()
    from_tiles: tuple[int, ...] = ()
    most: int = 1

    def strides(self, present: Flags, n_known: Floats) -> Integers:
        """The stride of each frame of (n_frames, n_sources): its least known source's, or ``most`` if empty."""
        of_sources = 2 ** np.searchsorted(self.known_frames, n_known)
        return np.asarray(np.where(present, of_sources, self.most).min(axis=1, initial=self.most))

    def bands(self, strides: Integers, n_tiles: int = N_TILES) -> Iterator[tuple[slice, Integers]]:
        """Split the lowest ``n_tiles`` into bands, and yield each with ``strides`` lengthened for that band."""
        for n_below, (first, stop) in enumerate(zip((0, *self.from_tiles), (*self.from_tiles, n_tiles), strict=True)):
            if first < n_tiles:
                yield slice(first, min(stop, n_tiles)), np.minimum(strides << n_below, self.most)
