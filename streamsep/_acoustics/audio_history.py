"""A buffer of recent audio, so that long STFT frames can be computed in batches, or skipped if not needed."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from streamsep._acoustics.frames import N_FFT, N_TILES
from streamsep._kernels import cores, tiles
from streamsep._signal import stft
from streamsep._types import Floats, Integers

HOP = N_FFT // stft.OVERLAP
PIECE_SIGNALS = 32  # the signals in one batch of FFTs: few enough to stay in the processor's cache


class AudioHistory:
    """A ring of hops. Frame i ends with hop i, and silence comes before the first.

    Attributes:
        mics: The channels that ``spectra`` gives.
    """

    def __init__(self, n_channels: int, n_frames: int) -> None:
        self.mics: Sequence[int] = range(n_channels)
        self._hops = np.zeros((n_channels, n_frames + stft.OVERLAP, HOP), np.float32)
        self._n_samples = 0

    @property
    def n_frames(self) -> int:
        """The number of complete frames so far."""
        return self._n_samples // HOP

    @property
    def n_unframed(self) -> int:
        """Samples since the last frame."""
        return self._n_samples % HOP

    def write(self, audio: Floats) -> None:
        """Append (n_channels, n_samples), overwriting the oldest audio."""
        samples = self._hops.reshape(len(self._hops), -1)
        while audio.size:
            room = samples[:, self._n_samples % samples.shape[1] :][:, : audio.shape[1]]
            room[:], audio = audio[:, : room.shape[1]], audio[:, room.shape[1] :]
            self._n_samples += room.shape[1]

    def erase(self) -> None:
        """Replace the history with silence, and drop the samples since the last complete frame."""
        self._hops[:] = 0
        self._n_samples -= self.n_unframed

    def audio(self, hops: Integers, channels: Sequence[int]) -> Floats:
        """The samples (..., len(channels), n_hops * HOP) of the hops with the numbers (..., n_hops)."""
        chosen = self._hops[np.array(channels)[:, None], hops[..., None, :] % self._hops.shape[1]]
        return np.asarray(chosen.reshape(*chosen.shape[:-2], -1))

    def spectra(self, times: Integers) -> Floats:
        """The tiled spectra of the frames with these numbers."""
        out = tiles.empty(N_TILES, len(times), len(self.mics), 2)
        n_at_once = max(PIECE_SIGNALS // len(self.mics), 1)

        def transform(part: slice) -> None:
            for first in range(part.start, part.stop, n_at_once):
                frames = self.audio(times[first : first + n_at_once, None] + np.arange(1 - stft.OVERLAP, 1), self.mics)
                frames *= stft.hann(N_FFT)
                tiles.put_spectra(scipy.fft.rfft(frames), first, out)

        cores.share(transform, len(times), n_at_once)
        return out
