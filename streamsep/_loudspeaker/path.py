"""The way from each loudspeaker to each microphone, as FIR filters."""

import numpy as np
from scipy import fft

from streamsep._channels.intake import N_HOP
from streamsep._kernels.loudspeaker import add_steps, sum_products
from streamsep._loudspeaker.frames import N_BINS, N_FRAME, N_PARTITIONS
from streamsep._types import Complexes, Floats


class Path:
    """Filters in partitions of one hop, for overlap-save.

    Attributes:
        spectra: (n_mics, n_played, N_PARTITIONS, N_BINS).
        head: (n_mics, n_played, N_HOP), the first partition in reverse, for sound that cannot wait for its hop's end.
    """

    def __init__(self, n_mics: int, n_played: int) -> None:
        self._taps = np.zeros((n_mics, n_played, N_PARTITIONS, N_FRAME), np.float32)  # the second halves stay zero
        self.spectra: Complexes = np.zeros((n_mics, n_played, N_PARTITIONS, N_BINS), np.complex64)
        self.head = np.zeros((n_mics, n_played, N_HOP), np.float32)

    def change(self, volumes: Floats, steps: Complexes) -> None:
        """Scale by ``volumes`` (n_played,), and add ``steps`` (n_mics, n_played, N_PARTITIONS, N_BINS).

        A step is a filter that reaches one hop each way from the start of its partition.
        """
        add_steps(volumes, fft.irfft(steps), self._taps)
        self.spectra = fft.rfft(self._taps)
        self.head = np.ascontiguousarray(self._taps[:, :, 0, N_HOP - 1 :: -1])

    def echo(self, history: Complexes) -> Floats:
        """The last two hops' (n_mics, N_FRAME), from frames (n_played, N_PARTITIONS + 1, N_BINS), newest first."""
        return _convolve(self.spectra, history[:, None])[:, 0]

    def echoes_at(self, mic: int, histories: Complexes) -> Floats:
        """The same at one microphone, for each of some signals from each loudspeaker: (n_played, n_signals, ...)."""
        pairs = zip(self.spectra[mic], histories, strict=True)
        return np.concatenate([_convolve(filters[None, None], history[None]) for filters, history in pairs])


def _convolve(filters: Complexes, history: Complexes) -> Floats:
    spectra = np.empty((len(filters), history.shape[1], 2, N_BINS), np.complex64)
    sum_products(filters, history, spectra)
    samples: Floats = np.ascontiguousarray(fft.irfft(spectra)[..., N_HOP:])
    return samples.reshape(*spectra.shape[:2], N_FRAME)
