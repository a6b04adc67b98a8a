"""Where a speaker is, for those who know their array's geometry. Separation never uses it."""

import numpy as np

from streamsep._kernels.lanes import WIDTH
from streamsep._signal.stft import N_FFT, RATE
from streamsep._types import Complexes, Floats

SOUND_M_PER_S = 343.0
ELEVATIONS_DEG = (0, 20, 40, 60)  # searched too, or the echoes from table and ceiling would pull on the azimuth
COARSE_DEG = 4
FLAT_M = 0.002  # an array thinner than this along an axis has no extent there


def azimuth_deg(cross: Complexes, first_tile: int, say: Floats, mics_m: Floats) -> float | None:
    """The direction of most steered power with the phase transform, anticlockwise from +x.

    A straight array cannot tell its two sides apart. The answer is then on the left of its axis, taken as pointing
    to +x (or to +y if it is across x). ``None`` if the array has no horizontal extent.

    Args:
        cross: (n_tiles, n_mics, n_mics), the speaker's covariance in the band of each tile.
        say: (n_tiles,), how much each band counts.
    """
    centred = mics_m - mics_m.mean(axis=0)
    _, extents, axes = np.linalg.svd(centred[:, :2])
    if extents[0] < FLAT_M or not say.any():
        return None
    hertz = ((first_tile + np.arange(len(cross)) + 0.5) * WIDTH - 0.5) * RATE / N_FFT
    phases = cross / (np.abs(cross) + 1e-30) * say[:, None, None]
    is_straight = extents[1] < FLAT_M
    elevations = np.radians([0] if is_straight else ELEVATIONS_DEG)

    def best_of(azimuths_deg: Floats) -> float:
        around, up = (each.ravel() for each in np.meshgrid(np.radians(azimuths_deg), elevations))
        towards = np.stack([np.cos(around) * np.cos(up), np.sin(around) * np.cos(up), np.sin(up)])
        angles = (2 * np.pi / SOUND_M_PER_S * hertz[:, None, None] * (centred @ towards)).astype(np.float32)
        steering = np.cos(angles) + 1j * np.sin(angles)
        power = np.sum(steering.conj() * (phases.astype(np.complex64) @ steering), axis=(0, 1)).real
        return float(np.degrees(around[power.argmax()]))

    least, most = -np.inf, np.inf
    if is_straight:
        least = 90 - (90 - np.degrees(np.arctan2(axes[0, 1], axes[0, 0]))) % 180
        most = least + 180
    coarse = best_of(np.arange(least, most + 1, COARSE_DEG) if is_straight else np.arange(0.0, 360, COARSE_DEG))
    return round(best_of(np.clip(coarse + np.arange(-COARSE_DEG, COARSE_DEG + 0.5, 0.5), least, most)), 1) % 360
