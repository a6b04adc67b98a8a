"""Causal multichannel Wiener filters for given covariances.

Cutting off a non-causal Wiener filter loses about 3 dB. So the taps are solved for directly: the normal equations are
block Toeplitz, and conjugate gradients solves them with products done by FFT.
"""

import numpy as np
import scipy.fft

from streamsep._kernels import hermitian, tiles
from streamsep._kernels.matrix import TINY
from streamsep._types import Complexes, Floats, Integers

LOADING = 1e-5  # diagonal loading, as a share of each bin's power
FLOOR = 3e-5  # more loading, as a share of the mean power over bins: keeps gains small in bands so far empty
# The per-bin inverse is the preconditioner, but it overshoots wildly at the filter's two ends. Damped by this share
# of the mean power, it needs a third of the steps.
DAMPING = 5e-3
LEAST_GAIN = 2e-4  # an output has converged once a step lowers its error by less than this share of its power


def solve_causal(covariance: Floats, targets: Complexes, delay: int, taps: Floats, n_steps: int) -> Floats:
    """Improve ``taps`` (n_outputs, n_mics, n_bins), so that each output is nearer to its target, ``delay`` later.

    Args:
        n_steps: The most iterations. A filter that was nearly right, like a silent speaker's, takes only one.
        covariance: Tiled matrices of one class: E[x x^H].
        targets: (n_outputs, n_mics, n_bins): E[x conj(target)].
    """
    n_taps = taps.shape[2]
    power = tiles.diagonal(covariance).mean(axis=2, keepdims=True)
    scale = 1 / max(float(power.mean()), TINY)
    matrix = hermitian.positive(covariance, LOADING)
    matrix *= scale * power
    tiles.diagonal(matrix)[:] += FLOOR
    damped = tiles.copy(matrix)
    tiles.diagonal(damped)[:] += DAMPING
    preconditioner = hermitian.invert(damped)[0]

    # Filters are conjugates of the per-bin weights, so the solver works on time-reversed taps.
    def times(matrices: Floats, mirrored: Floats) -> Floats:
        spectra = scipy.fft.rfft(mirrored, 2 * n_taps)
        product: Floats = scipy.fft.irfft(hermitian.transform_plain(matrices, spectra))[..., :n_taps]
        return product

    def inner(a: Floats, b: Floats) -> Floats:
        return np.asarray(np.vecdot(a.reshape(len(a), -1), b.reshape(len(a), -1))[:, None, None])

    shift = np.exp(1j * np.pi * np.arange(n_taps) * (delay - n_taps + 1) / n_taps) * scale
    wanted = scipy.fft.irfft(targets * shift.astype(np.complex64), 2 * n_taps)[..., :n_taps].copy()
    mirrored = taps[..., ::-1].copy()
    rows: Integers = np.arange(len(taps))  # the outputs that have not converged yet
    residual = wanted - times(matrix, mirrored)
    direction: Floats = np.zeros_like(mirrored)
    last_fit: Floats = np.ones((len(taps), 1, 1), np.float32)
    for _ in range(n_steps):
        descent = times(preconditioner, residual)
        fit = inner(residual, descent)
        direction = descent + direction * (fit / np.maximum(last_fit, TINY))
        response = times(matrix, direction)
        curvature = inner(direction, response)
        length = np.where(curvature > 0, fit / np.maximum(curvature, TINY), 0)
        mirrored[rows] += length * direction
        residual -= length * response
        last_fit = fit
        goes_on = (length * fit > LEAST_GAIN * inner(wanted, mirrored)[rows]).ravel()
        if not goes_on.any():
            break
        if not goes_on.all():
            rows, residual, direction, last_fit = (
                rows[goes_on],
                residual[goes_on],
                direction[goes_on],
                last_fit[goes_on],
            )
    return mirrored[..., ::-1]
