"""A change of the microphones' gain and frequency response, and the filters that undo it.

A *change* is (n_mics, N_TERMS): the cepstrum of each microphone's new response over its old one, on a warped
frequency axis. Term 0 is the gain, in nepers. Any such response is of minimum phase, as those of
knobs, switches and covers are, so undoing it takes no delay. Changes add up.
"""

from functools import lru_cache

import numpy as np
import scipy.fft

from streamsep._signal.stft import RATE
from streamsep._types import Complexes, Floats

# Each term is the previous one passed through a first-order all-pass with the next pole. A pole near 1 adds resolution
# at low frequencies, where a low-cut switch acts, and one near -1 at high ones. The finest terms come last.
POLES = np.array([0.7, 0.3, 0.9, 0.55, 0.0, 0.82, 0.95, -0.4, 0.7, 0.4, 0.9, 0.1, 0.8, -0.7, 0.96, 0.6])
N_TERMS = 1 + len(POLES)
N_TAPS = 1536  # the correction filter's length at the analysis rate, within which the last term dies away
DB_PER_NEPER = 20 / np.log(10)
_MOST_NEPERS = float(60 / DB_PER_NEPER)  # caps the correction's gain; only a diverged fit asks for more


def basis(hertz: Floats) -> Complexes:
    """(n_bins, N_TERMS): what each term adds to the log of the response. It is constant above the analysis band."""
    delay = np.exp(-2j * np.pi * np.minimum(hertz / RATE, 0.5))[:, None]
    return np.cumprod(np.hstack([np.ones_like(delay), (delay - POLES) / (1 - POLES * delay)]), axis=1)


def inverse(change: Floats, terms: Complexes) -> Complexes:
    """(n_mics, n_bins), the response that undoes a change, where ``terms`` is a ``basis`` in single precision."""
    logs = -change.astype(np.float32) @ terms.T
    sizes, response = np.exp(np.minimum(logs.real, _MOST_NEPERS)), np.empty_like(logs)
    response.real, response.imag = sizes * np.cos(logs.imag), sizes * np.sin(logs.imag)  # a complex exp is far slower
    return np.asarray(response)


@lru_cache(maxsize=4)  # a stream asks for the same few lengths again and again
def _basis_of_fft(n_fft: int, rate: int) -> Complexes:
    return basis(np.fft.rfftfreq(n_fft, 1 / rate)).astype(np.complex64)


def undone(audio: Floats, change: Floats, rate: int = RATE) -> Floats:
    """Undo a change in (n_mics, n_samples). The first N_TAPS samples only serve to fill the filters."""
    calibrated = np.asarray(audio * np.exp(-change[:, :1]).astype(np.float32), np.float32)
    if len(coloured := np.flatnonzero(change[:, 1:].any(axis=1))):
        n_fft = scipy.fft.next_fast_len(audio.shape[1], real=True)
        spectra = scipy.fft.rfft(audio[coloured], n_fft) * inverse(change[coloured], _basis_of_fft(n_fft, rate))
        calibrated[coloured] = scipy.fft.irfft(spectra, n_fft)[:, : audio.shape[1]]
    return calibrated


class Equaliser:
    """Undoes a change in a stream of short blocks, with no delay."""

    def __init__(self, change: Floats) -> None:
        self._gains = np.exp(-change[:, :1]).astype(np.float32)
        coloured = np.flatnonzero(change[:, 1:].any(axis=1))
        taps = scipy.fft.irfft(inverse(change[coloured], _basis_of_fft(4 * N_TAPS, RATE)))
        self._taps = dict(zip(coloured.tolist(), taps[:, :N_TAPS], strict=True))

    def process(self, audio: Floats) -> Floats:
        """Filter (n_mics, N_TAPS + n_samples), which starts with N_TAPS past samples, to (n_mics, n_samples)."""
        calibrated = audio[:, N_TAPS:] * self._gains
        for mic, taps in self._taps.items():
            calibrated[mic] = np.convolve(audio[mic, 1:], taps, "valid")
        return calibrated
