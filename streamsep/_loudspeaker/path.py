"""The echo path from each loudspeaker to each microphone, as FIR filters with one partition in each SIMD lane."""

import numpy as np

from streamsep._channels.intake import N_HOP
from streamsep._kernels import tiles
from streamsep._kernels.loudspeaker import N_STRIDE, add_steps, sum_products
from streamsep._kernels.short_fft import Transformer
from streamsep._loudspeaker.frames import N_BINS, N_FRAME, N_PARTITIONS
from streamsep._types import Complexes, Floats


class History:
    """The spectra of the last frames of some signals from each loudspeaker, with the newest in the first lane.

    Attributes:
        now, before: (n_signals, n_played, N_BINS, 2, N_PARTITIONS), with the newest frame and without it.
    """

    def __init__(self, n_signals: int, n_played: int) -> None:
        self.now, self.before = (tiles.zeros(n_signals, n_played, N_BINS, 2) for _ in range(2))

    def push(self, newest: Complexes) -> None:
        """Take (n_signals * n_played, N_BINS)."""
        self.now, self.before = self.before, self.now
        _follow(self.before, newest, self.now)


def _follow(frames: Floats, newest: Complexes, out: Floats) -> None:
    flat = out.reshape(-1)
    flat[1:] = frames.reshape(-1)[:-1]
    flat[::N_PARTITIONS] = newest.view(np.float32).reshape(-1)


class Path:
    """Filters in partitions of one hop, for overlap-save.

    Attributes:
        spectra: (n_mics, n_played, N_BINS, 2, N_PARTITIONS).
        head: (n_mics, n_played, N_STRIDE + N_HOP): zeros, then the first partition's taps. They are applied in the time
            domain, so that cancelling need not wait for the end of a hop.
    """

    def __init__(self, n_mics: int, n_played: int, transformer: Transformer) -> None:
        self.spectra = tiles.zeros(n_mics, n_played, N_BINS, 2)
        self.head = np.zeros((n_mics, n_played, N_STRIDE + N_HOP), np.float32)
        self._taps = tiles.zeros(n_mics, n_played, N_HOP)
        self._gains, self._ahead = tiles.zeros(N_BINS, 2), tiles.zeros(1, n_played, N_BINS, 2)
        self._transformer = transformer

    def change(self, volumes: Floats, gains: Complexes, errors: Complexes) -> None:
        """Scale by ``volumes`` (n_played,), and add a step to each partition of each microphone's filters.

        A step reaches one hop each way from the start of its partition. Its spectrum is the product of ``gains``
        (n_played, N_PARTITIONS, N_BINS) and ``errors`` (n_mics, N_BINS).
        """
        work, squares = self._transformer.work, self._transformer.squares
        add_steps(volumes, gains, errors, self._gains, work, squares, self._taps, self.spectra, self.head)

    def echo(self, history: History, ahead: Complexes) -> Floats:
        """The first signal's echo (n_mics, N_FRAME) in its last hop and the next. ``ahead`` is the next hop's frame."""
        _follow(history.now[:1], ahead, self._ahead)
        spectra = np.empty((len(self.spectra), 2, N_BINS), np.complex64)
        sum_products(self.spectra, history.now[:1], self._ahead, 0, len(ahead), spectra)
        return self._samples(spectra)

    def echoes_at(self, mic: int, history: History) -> Floats:
        """The echo at ``mic`` of each loudspeaker's signals, in the last two hops: (n_played * n_signals, N_FRAME)."""
        n_signals, n_played = history.now.shape[:2]
        spectra = np.empty((n_played, n_signals, 2, N_BINS), np.complex64)
        for channel in range(n_played):
            sum_products(
                self.spectra[mic : mic + 1], history.before, history.now, channel, channel + 1, spectra[channel]
            )
        return self._samples(spectra)

    def _samples(self, spectra: Complexes) -> Floats:
        return self._transformer.samples(spectra.reshape(-1, N_BINS), N_HOP).reshape(-1, N_FRAME)
