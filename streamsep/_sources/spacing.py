"""How far apart the microphones are, from the coherence of the room's echoes."""

import numpy as np
from scipy.sparse.csgraph import floyd_warshall
from scipy.spatial.distance import squareform

from streamsep._types import Floats, Integers

LOADING = 0.03  # what is neither a plane wave nor diffuse: self-noise, and microphones that differ in phase
SPACINGS = np.geomspace(0.5, 100, 48)  # in samples: 1 cm to 2 m
FIRST_SPACING = 3.0
MEMORY = 2000.0  # frames of echo in a bin


class Spacing:
    """Fits a diffuse field to each pair's coherence, ever more seldom.

    Args:
        radians: Per sample, in each bin.

    Attributes:
        distances: (n_mics, n_mics), in samples.
    """

    def __init__(self, n_mics: int, radians: Floats) -> None:
        self._radians, self._curves = radians, np.sinc(SPACINGS[:, None] * radians / np.pi)
        self._sums = np.zeros((n_mics * (n_mics - 1) // 2, len(radians)), np.float32)
        self._n_echoes = np.zeros(len(radians), np.float32)
        self._n_fitted = self._n_seen = 0.0
        self.distances: Floats = FIRST_SPACING * (1 - np.eye(n_mics))

    def on_mics(self, rows: Integers) -> "Spacing":
        other = Spacing(len(rows), self._radians)
        pairs = squareform(squareform(np.arange(len(self._sums)))[np.ix_(rows, rows)])
        other._sums, other._n_echoes = self._sums[pairs], self._n_echoes
        other._fit()
        return other

    def learn(self, coherences: Floats, n_echoes: Floats) -> bool:
        """Take sums (n_pairs, n_bins) over so many frames of echo in each bin. Says whether the distances changed."""
        kept = np.minimum(1, MEMORY / (self._n_echoes + 1))
        self._sums, self._n_echoes = self._sums * kept + coherences, self._n_echoes * kept + n_echoes
        self._n_seen += float(n_echoes.sum()) / len(n_echoes)
        if self._n_seen <= self._n_fitted + min(self._n_fitted / 2 + 0.2, 100):
            return False
        self._n_fitted, before = self._n_seen, self.distances
        self._fit()
        return not np.array_equal(before, self.distances)

    def _fit(self) -> None:
        say = 1 / (self._n_echoes + 3) / self._radians
        misfits = self._curves**2 @ (say * self._n_echoes) - 2 * (self._sums * say) @ self._curves.T
        # Far pairs are incoherent in all bins, which fits any distance. But no way round by others can be shorter.
        self.distances = floyd_warshall(squareform(SPACINGS[misfits.argmin(axis=1)]))


def width_of(distances: Floats) -> float:
    """An array's width over its length, by classical scaling."""
    centring = np.eye(len(distances)) - 1 / len(distances)
    *_, second, first = np.linalg.eigvalsh(-centring @ distances**2 @ centring)
    return float(np.sqrt(max(second, 0) / first))


def diffuse_whitener(distances: Floats, radians: Floats) -> Floats:
    """(len(radians), n_mics, n_mics): undoes the coherence of a diffuse field between microphones so far apart."""
    coherence = np.sinc(distances * radians[:, None, None] / np.pi)
    values, vectors = np.linalg.eigh(coherence)
    return np.asarray((vectors / np.sqrt(np.maximum(values, 0) + LOADING)[:, None]).mT)
