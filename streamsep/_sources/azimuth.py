"""Where a source is, for those who know their array's geometry. Separation never uses it."""

import numpy as np

from streamsep._signal.stft import RATE
from streamsep._sources import direct
from streamsep._types import Complexes, Floats

SOUND_M_PER_S = 343.0
ELEVATIONS_DEG = (0, 15, 30, 45, 60)  # searched too, or the echoes from table and ceiling would pull on the azimuth
FLAT_M = 0.002  # an array thinner than this along an axis has no extent there
AGREE_DEG = 6.0  # a source's last moment and its last seconds differ by less unless it is moving


class Compass:
    """Finds the direction of most steered power with the phase transform, in degrees anticlockwise from +x.

    A straight array cannot tell its two sides apart. The answer is then on the left of its axis, taken as pointing
    to +x (or to +y if it is across x).
    """

    def __init__(self, mics_m: Floats) -> None:
        centred = mics_m - mics_m.mean(axis=0)
        _, extents, axes = np.linalg.svd(centred[:, :2])
        self._has_extent, is_straight = extents[0] >= FLAT_M, extents[1] < FLAT_M
        least = 90 - (90 - np.degrees(np.arctan2(axes[0, 1], axes[0, 0]))) % 180
        azimuths = least + np.arange(181) if is_straight else np.arange(360)
        around, up = (
            np.radians(each.ravel()) for each in np.meshgrid(azimuths, [0] if is_straight else ELEVATIONS_DEG)
        )
        self._azimuths_deg = np.round(np.degrees(around), 1) % 360
        towards = np.stack([np.cos(around) * np.cos(up), np.sin(around) * np.cos(up), np.sin(up)])
        delays = -centred @ towards * RATE / SOUND_M_PER_S
        first, second = np.triu_indices(len(mics_m), 1)
        lags = (delays[first] - delays[second]) * direct.OVERSAMPLING
        self._lags, self._fractions = np.floor(lags).astype(int), (lags % 1).astype(np.float32)

    def azimuth_deg(self, cross_spectra: Complexes) -> float | None:
        """From a place's recent and longer ones, (2, n_pairs, N_BINS). ``None`` for an upright line."""
        if not self._has_extent:
            return None
        recent, longer = (self._best(each) for each in cross_spectra)
        return longer if abs((recent - longer + 180) % 360 - 180) < AGREE_DEG else recent

    def _best(self, cross_spectra: Complexes) -> float:
        correlations = direct.correlations(cross_spectra)
        near = [
            np.take_along_axis(correlations, (self._lags + i) % correlations.shape[1], axis=1) for i in (-1, 0, 1, 2)
        ]
        x = self._fractions  # cubic, or peaks would be drawn to whole lags, which lie 5 degrees apart on a small array
        power = near[1] + x * (near[2] - near[1]) + x * (x - 1) / 4 * (near[0] - near[1] - near[2] + near[3])
        return float(self._azimuths_deg[power.sum(axis=0).argmax()])
