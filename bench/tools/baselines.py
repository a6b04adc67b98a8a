"""Offline separators from pyroomacoustics. They are told the number of talkers, and give them at microphone 0."""

from collections.abc import Callable

import numpy as np
import pyroomacoustics as pra

from streamsep._signal.stft import istft, stft

N_ITERATIONS = 30


def auxiva(mixture: np.ndarray, n_talkers: int) -> list[np.ndarray]:
    return _separate(mixture, lambda spectra: pra.bss.auxiva(spectra, n_src=n_talkers, n_iter=N_ITERATIONS))


def fastmnmf(mixture: np.ndarray, n_talkers: int) -> list[np.ndarray]:
    np.random.seed(0)  # noqa: NPY002, as it starts from the global generator
    return _separate(mixture, lambda spectra: pra.bss.fastmnmf2(spectra, n_src=n_talkers, n_iter=N_ITERATIONS))


def _separate(mixture: np.ndarray, method: Callable[[np.ndarray], np.ndarray]) -> list[np.ndarray]:
    separated = method(stft(mixture).transpose(0, 2, 1).astype(complex))
    return list(istft(separated.transpose(0, 2, 1), len(mixture)).T)
