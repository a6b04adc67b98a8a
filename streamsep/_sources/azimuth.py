"""Where a source is, for those who know their array's geometry. Separation never uses it."""

from collections.abc import Sequence

import numpy as np

from streamsep._kernels.delays import steer
from streamsep._signal.stft import RATE
from streamsep._sources import direct
from streamsep._sources.direct import CrossSpectra
from streamsep._types import Floats

SOUND_M_PER_S = 343.0
ELEVATIONS_DEG = (0, 15, 30, 45, 60)  # searched too, or the echoes from table and ceiling would pull on the azimuth
FLAT_M = 0.002  # an array thinner than this along an axis has no extent there
COARSE_LAGS = 2.0  # the first search takes directions so far apart, well within the width of a peak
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
        around, up = np.radians(np.meshgrid(azimuths, [0] if is_straight else ELEVATIONS_DEG, indexing="ij"))
        self._azimuths_deg = np.round(azimuths, 1) % 360
        towards = np.stack([np.cos(around) * np.cos(up), np.sin(around) * np.cos(up), np.sin(up)], axis=2)
        self._lags = -towards @ centred.T * (direct.OVERSAMPLING * RATE / SOUND_M_PER_S)
        per_degree = np.ptp(np.diff(self._lags, axis=0), axis=2).max()
        self._stride = int(np.clip(COARSE_LAGS / (per_degree + 1e-9), 1, 10))
        self._curves = direct.room_for_correlations(len(mics_m))

    def azimuth_deg(self, memories: Sequence[CrossSpectra]) -> float | None:
        """From a place's recent arrivals, and those of longer. ``None`` for an upright line."""
        if not self._has_extent:
            return None
        recent, longer = (self._best(each) for each in memories)
        return longer if abs((recent - longer + 180) % 360 - 180) < AGREE_DEG else recent

    def _best(self, heard: CrossSpectra) -> float:
        curves, rows = heard.correlations(self._curves), np.arange(0, len(self._lags), self._stride)
        for _ in range(2):
            lags = self._lags[rows]
            power = np.empty(lags.shape[:2])
            steer(curves, lags.reshape(power.size, -1), power.ravel())
            best = rows[power.max(axis=1).argmax()]
            rows = np.arange(best - self._stride, best + self._stride + 1) % len(self._lags)
        return float(self._azimuths_deg[best])
