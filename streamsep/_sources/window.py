"""The sliding window of frames, their correlation matrix, and the simplex that its eigenvectors form."""

import numpy as np

from streamsep._kernels import tiles
from streamsep._kernels.correlation import correlate, make_features
from streamsep._kernels.lanes import WIDTH
from streamsep._sources.simplex import find_vertices, recover_probabilities
from streamsep._types import Floats, Integers

# Tiles of the voiced band, 250 to 3250 Hz. Higher up, a talker's hisses share no bins with their vowels, and would
# make a corner of their own.
BAND_EDGES = np.array([0, 4, 10, 17, 24])
N_TRACKED = 8  # eigenvectors: more than ever talk within one window
N_CORNERS = 6  # more corners than talkers do no harm: the spare ones repeat a talker, and signatures show it
WEAKEST_EIGENVALUE = 0.02  # of the largest: below it a corner is noise
OVERLAPPING_FRAMES = 1  # neighbours share samples, so they are alike whoever talks
N_STEPS = 3  # double steps of subspace iteration
TYPICAL_BINS = 60.0  # frames with less onset weight than this are noisy, and are drawn towards the origin
MASS_EXPONENT = 0.75  # at 1 faint frames would be corners, at 0.5 only the broadest would


class FrameWindow:
    """A ring of STFT frames. Each new frame adds one row and column to the correlation matrix, once that is needed.

    Attributes:
        features: Tiled spectra, whitened, with each bin's squared length set to its onset weight.
        weights: The onset weights, (n_tiles, n_slots, WIDTH).
        times: The frame number in each slot, or -1.
        has_onsets: Whether each slot has any weight. The features of the others mean nothing.
        last_onset: The latest frame that has mass.
        mass: Each slot's summed weight in the voiced band. Slots that have none take no part.
        products: (n_bands, n_slots, n_slots), the weighted sum over bins of how alike two frames' directions are:
            1 for the same direction, and 0 on average by chance.
        overlaps: The sums of those weights.
        correlation: The products of all bands, scaled so that loud and faint frames have about the same say.
    """

    def __init__(self, n_slots: int, n_tiles: int, n_mics: int) -> None:
        self.features = tiles.zeros(n_tiles, n_slots, n_mics, 2)
        self.weights = tiles.zeros(n_tiles, n_slots)
        self.times = np.full(n_slots, -1)
        self.mass, self.last_onset = np.zeros(n_slots, np.float32), -1
        self.has_onsets, self._is_new = np.zeros((2, n_slots), bool)
        self._voiced = np.zeros((n_slots, BAND_EDGES[-1] * WIDTH), np.float32)
        self.products = np.zeros((len(BAND_EDGES) - 1, n_slots, n_slots), np.float32)
        self.overlaps = np.zeros_like(self.products)
        self.correlation = np.zeros((n_slots, n_slots), np.float32)
        self._seeds = np.random.default_rng(0).standard_normal((n_slots, N_TRACKED)).astype(np.float32)
        self.eigenvectors = self._seeds.copy()
        self.eigenvalues = np.zeros(N_TRACKED, np.float32)

    def push(self, first_time: int, spectra: Floats, weights: Floats, whitener: Floats) -> None:
        """Put consecutive frames in place of the oldest."""
        times = first_time + np.arange(spectra.shape[1])
        slots, has_onsets = times % len(self.times), weights.any(axis=(0, 2))
        if not has_onsets.any():
            self.pass_over(times)
            return
        self.times[slots] = times
        self.weights[:, slots], self.has_onsets[slots] = weights, has_onsets
        self._voiced[slots] = voiced = tiles.untile(weights[: BAND_EDGES[-1]])
        self.mass[slots], self._is_new[slots] = voiced.sum(axis=1), True
        self.last_onset = int(times[self.mass[slots] > 0].max(initial=self.last_onset))
        make_features(spectra, np.flatnonzero(has_onsets), whitener, self.weights, slots[has_onsets], self.features)

    def pass_over(self, times: Integers) -> None:
        """Put frames without onsets in place of the oldest."""
        slots = times % len(self.times)
        self.times[slots] = times
        if len(slots := slots[self.has_onsets[slots]]):
            self.weights[:, slots] = self._voiced[slots] = self.mass[slots] = 0
            self.has_onsets[slots], self._is_new[slots] = False, True

    def rewhiten(self, undo: Floats, whitener: Floats) -> None:
        slots = np.flatnonzero(self.has_onsets)
        for matrix in (undo, whitener):
            make_features(self.features, slots, matrix, self.weights, slots, self.features)
        self._is_new |= self.has_onsets

    def correlate(self) -> None:
        """Bring the matrices and the eigenvectors up to date. Many rows at once cost far less than each by itself."""
        slots = np.flatnonzero(self._is_new)
        for matrix in (self.products, self.overlaps, self.correlation):
            matrix[..., slots, :] = matrix[..., slots] = 0
        self._add_rows(slots[self.mass[slots] > 0])
        self._track_eigenvectors()
        self._is_new[:] = False

    def _points(self) -> Floats:
        """Each slot's place in the simplex, (n_slots, n_corners). Silence is at the origin."""
        strong = self.eigenvalues[:N_CORNERS] > max(WEAKEST_EIGENVALUE * self.eigenvalues[0], 0)
        points: Floats = self.eigenvectors[:, :N_CORNERS][:, strong] * np.sqrt(self.eigenvalues[:N_CORNERS][strong])
        return points

    def probabilities(self) -> Floats:
        """Each corner's share of each slot, (n_slots, n_corners)."""
        self.correlate()
        points = self._points()
        if not points.size:
            return points
        return np.clip(recover_probabilities(points, find_vertices(points, with_origin=True)), 0, 1)

    def _add_rows(self, rows: Integers) -> None:
        if not len(rows):
            return
        columns = np.flatnonzero(self.mass)
        chance = 1 / self.features.shape[2]
        apart = np.abs(self.times[rows, None] - self.times) > OVERLAPPING_FRAMES
        bands = np.split(self._voiced, BAND_EDGES[1:-1] * WIDTH, axis=1)
        overlaps = np.stack([band[rows] @ band.T for band in bands])
        products = np.zeros_like(overlaps)
        products[..., columns] = correlate(self.features, rows, columns, BAND_EDGES)
        products = (products - chance * overlaps) * apart / (1 - chance)
        scale = (self.mass + TYPICAL_BINS) ** -MASS_EXPONENT
        scaled = products.sum(axis=0) * scale[rows, None] * scale
        for matrix, block in ((self.products, products), (self.overlaps, overlaps * apart), (self.correlation, scaled)):
            matrix[..., rows, :], matrix[..., rows] = block, block.swapaxes(-1, -2)

    def _track_eigenvectors(self) -> None:
        """Subspace iteration from the last eigenvectors. The seeds let it find a talker whom those miss entirely."""
        basis = self.eigenvectors + 0.02 * self._seeds
        for _ in range(N_STEPS):
            basis = np.linalg.qr(self.correlation @ (self.correlation @ basis))[0]
        values, rotation = np.linalg.eigh(basis.T @ self.correlation @ basis)
        self.eigenvalues, self.eigenvectors = values[::-1], basis @ rotation[:, ::-1]
