"""Spatial whitening, which takes the effect of the array's size and gains out of its signals.

On a small array every talker's relative transfer function looks alike. Whitening by the covariance of sound from
all sides spreads them as far apart as the array allows, and keeps the algebra within what float32 can do.
"""

import numpy as np

from streamsep._kernels import cores, hermitian, tiles
from streamsep._kernels.lanes import WIDTH
from streamsep._kernels.matrix import TINY
from streamsep._types import Complexes, Floats, Integers

MEMORY_BINS = 4000  # the covariance's memory, in time-frequency bins per band: about a minute of reverberation
STALE_DRIFT = 0.5  # the whitened covariance's distance from the identity at which a new whitener is due
CHECK_AFTER = 0.1  # the drift is measured only once this share of the covariance's weight is new
_ANY_BIN = 1e-3  # a small weight for every bin, so that there is an estimate before any bin has been chosen


class Whitener:
    """A covariance, averaged over each tile's band, and a whitener that follows it in steps.

    It stays fixed between steps, so that old and new frames can be compared.

    Attributes:
        matrix: The whitener, as tiled matrices of one class.
        inverse: The whitener's inverse.
    """

    def __init__(self, n_tiles: int, n_mics: int, loading: float) -> None:
        self._sums: Floats = np.zeros((n_tiles, 1, n_mics**2, 1), np.float32)
        self._weight: Floats = np.zeros(n_tiles, np.float32)
        self._weight_since = 0.0  # the weight added since the last check for drift
        self._loading = loading
        self._root = np.tile(np.eye(n_mics, dtype=np.complex128), (n_tiles, 1, 1))
        self.matrix = self.inverse = _tiled(self._root)

    def observe(self, spectra: Floats, power: Floats, chosen: Floats, frames: Integers | None = None) -> None:
        """Update the covariance. ``power`` and the 0 to 1 weights ``chosen`` are (n_tiles, len(frames), WIDTH)."""
        weights = chosen + _ANY_BIN
        kept = np.minimum(1, MEMORY_BINS / (self._weight + 1))
        added = hermitian.scatter(spectra, (weights / power)[:, :, None], frames) @ np.ones((WIDTH, 1), np.float32)
        self._sums = self._sums * kept[:, None, None, None] + added
        self._weight = self._weight * kept + weights.sum(axis=(1, 2))
        self._weight_since += float(weights.sum())

    def is_stale(self) -> bool:
        if self._weight_since < CHECK_AFTER * self._weight.sum():
            return False
        self._weight_since = 0.0
        whitened = self._root @ self._covariance() @ self._root
        n_mics = whitened.shape[1]
        whitened *= n_mics / np.trace(whitened, axis1=1, axis2=2).real[:, None, None]
        drift = np.sqrt(np.sum(np.abs(whitened - np.eye(n_mics)) ** 2, axis=(1, 2)) / n_mics)
        return bool(drift @ self._weight > STALE_DRIFT * self._weight.sum())

    def renew(self, mics: Integers | None = None) -> "Change":
        """Recompute the whitener from the current covariance. ``mics`` is as for ``tiles.select_mics``."""
        undo = self.inverse
        if mics is not None:
            self._sums = tiles.select_mics(self._sums, mics)[..., :1]
        values, vectors = np.linalg.eigh(self._covariance())
        roots = np.sqrt(np.maximum(values, self._loading))[:, None]
        self._root = (vectors / roots) @ vectors.conj().mT
        self.matrix, self.inverse = _tiled(self._root), _tiled((vectors * roots) @ vectors.conj().mT)
        return Change(undo, mics, self.matrix)

    def _covariance(self) -> Complexes:
        covariance = tiles.unpack(self._sums)[0].transpose(2, 0, 1).astype(np.complex128)
        identity = np.eye(covariance.shape[1])
        level = np.trace(covariance, axis1=1, axis2=2).real[:, None, None] / len(identity)
        return np.asarray(np.where(level > 0, covariance / (level + TINY), identity) + self._loading * identity)


class Change:
    """Carries whitened quantities from one whitener to the next."""

    def __init__(self, undo: Floats, mics: Integers | None, whitener: Floats) -> None:
        self._undo, self._mics, self._whitener = undo, mics, whitener

    def of_matrices(self, matrices: Floats) -> Floats:
        raw = hermitian.sandwich(self._undo, matrices)
        return hermitian.sandwich(self._whitener, raw if self._mics is None else tiles.select_mics(raw, self._mics))

    def apply_to(self, spectra: Floats, frames: Integers) -> None:
        """Rewhiten frames in place, a tile at a time as a window is large. The microphones must be the same."""
        rows = np.arange(len(frames))

        def apply(part: slice) -> None:
            raw = tiles.empty(1, len(frames), *spectra.shape[2:-1])
            for one in (slice(tile, tile + 1) for tile in range(part.start, part.stop)):
                hermitian.transform_into(self._undo[one], spectra[one], frames, raw, rows)
                hermitian.transform_into(self._whitener[one], raw, rows, spectra[one], frames)

        cores.share(apply, len(spectra))


def _tiled(per_tile: Complexes) -> Floats:
    return tiles.in_all_lanes(tiles.pack_plain(per_tile))
