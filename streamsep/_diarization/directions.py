"""Direction of arrival (DOA) of a source, for users who give their array's geometry. Separation never uses it."""

from collections.abc import Sequence

import numpy as np

from streamsep._diarization.features import FeatureExtractor
from streamsep._diarization.layout import N_SUBBANDS, SUBBAND_HZ
from streamsep._diarization.segments import Window
from streamsep._kernels import tiles
from streamsep._types import Floats

SOUND_M_PER_S = 343.0
STEP_DEG = 3  # the azimuth grid: well within the width of a peak, whose top is then found by parabolic interpolation
ELEVATIONS_DEG = (0, 15, 30, 45, 60)  # searched too, or the echoes from table and ceiling would pull on the azimuth
FLAT_M = 0.002  # an array thinner than this along an axis has no extent there
LARGE_MOVE_DEG = 30  # angular distances are capped at this, so that one wrong direction cannot outweigh the rest
# A relative angle is used if its spread is under this share of the azimuth's; a walker's are about equal.
STEADIER = 0.6

_HERTZ = SUBBAND_HZ * (np.arange(N_SUBBANDS) + 1.375)  # the middle of the four bins of each subband


class DirectionFinder:
    """Finds the direction of most steered power with the phase transform (SRP-PHAT), anticlockwise from +x.

    A straight array cannot tell its two sides apart. The answer is then on the left of its axis, taken as pointing
    to +x (or to +y if it is across x).
    """

    def __init__(self, mics_m: Floats) -> None:
        centred = mics_m - mics_m.mean(axis=0)
        _, extents, axes = np.linalg.svd(centred[:, :2])
        self._has_extent, is_straight = extents[0] >= FLAT_M, extents[1] < FLAT_M
        self.sees_all_round = not is_straight
        self._first_deg = 90 - (90 - np.degrees(np.arctan2(axes[0, 1], axes[0, 0]))) % 180 if is_straight else 0
        azimuths = self._first_deg + np.arange(-STEP_DEG, (180 if is_straight else 360) + 2 * STEP_DEG, STEP_DEG)
        around, up = np.radians(np.meshgrid(azimuths, [0] if is_straight else ELEVATIONS_DEG, indexing="ij"))
        towards = np.stack([np.cos(around) * np.cos(up), np.sin(around) * np.cos(up), np.sin(up)], axis=2)
        leads_s = (towards @ centred.T / SOUND_M_PER_S).reshape(-1, len(mics_m))
        self._steering, self._n_azimuths = (
            np.exp(-2j * np.pi * _HERTZ[:, None, None] * leads_s).astype(np.complex64),
            len(azimuths),
        )

    def azimuth_deg(
        self, extractor: FeatureExtractor, windows: Sequence[Window], shares: Floats, memory: float
    ) -> float | None:
        """The azimuth at which a source was last heard, or ``None`` if the array is a vertical line.

        Args:
            shares: The source's share of each frame of the windows.
            memory: The time constant of the average, counted in frames of the source's own sound.
        """
        if not self._has_extent:
            return None
        weights = np.square(shares)
        weights *= np.exp(-np.minimum((weights.sum() - weights.cumsum()) / memory, 30))
        parts = np.split(weights.astype(np.float32), np.cumsum([each.frames.n_frames for each in windows])[:-1])
        vector = np.sum([own @ each.frames.vectors for own, each in zip(parts, windows, strict=True)], axis=0)
        whitened, undo = (
            tiles.unpack(each)[0].transpose(2, 0, 1)
            for each in (extractor.layout.covariances(vector[None])[0][0, :, None], extractor.whitener.inverse[..., :1])
        )
        values, vectors = np.linalg.eigh(whitened)
        rtfs = undo @ vectors[..., -1:]
        beams = np.abs(self._steering @ (rtfs / (np.abs(rtfs) + 1e-12)))[..., 0] ** 2
        power = (np.sqrt(values[:, -1] - values[:, -2]) @ beams).reshape(self._n_azimuths, -1).max(axis=1)
        best = int(power[1:-1].argmax())
        left, top, right = power[best : best + 3]
        offset = np.clip(0.5 * (right - left) / (2 * top - left - right + 1e-9), -0.5, 0.5)
        return round(float(self._first_deg + STEP_DEG * (best + offset)), 1) % 360


def angle_from(own: Floats, other: Floats) -> float | None:
    """The angle from another source to this one, if it is far steadier than this one's azimuth.

    That happens when people keep their seats and the array turns. The other source's present direction then predicts
    this one's better than its own last azimuth does.

    Args:
        own, other: (n, 2), times and the azimuths then.
    """
    nearest = np.abs(np.subtract.outer(own[:, 0], other[:, 0])).argmin(axis=1)
    angle, spread = _medoid(own[:, 1] - other[nearest, 1])
    return angle if spread < STEADIER * _medoid(own[:, 1])[1] else None


def _medoid(angles_deg: Floats) -> tuple[float, float]:
    """The angle that is nearest to the others, and their mean distance from it."""
    distances = np.abs((np.subtract.outer(angles_deg, angles_deg) + 180) % 360 - 180)
    means = np.minimum(distances, LARGE_MOVE_DEG).mean(axis=1)
    return float(angles_deg[means.argmin()]), float(means.min())
