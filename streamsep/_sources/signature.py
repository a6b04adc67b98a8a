"""A source's echo signature: the mean of ``z z^H`` in each bin, over frames that it dominates.

Two sets of frames from one place have a cosine near 1 however few they are, because each frame's product with
itself is left out of the lengths. Sets from two places have a cosine near 0.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamsep._kernels import hermitian, tiles
from streamsep._kernels.blending import blend
from streamsep._kernels.correlation import project
from streamsep._kernels.lanes import WIDTH
from streamsep._signal.whitening import Change
from streamsep._sources.corners import explained_share
from streamsep._sources.window import BAND_EDGES
from streamsep._types import Floats, Integers

SURE_PAIRS = 2.0  # a bin seen in this many pairs of frames has half its full say
MEMORY_ONSETS = 40.0  # per bin: some tens of seconds of speech, so that a signature follows its speaker
SURE_BINS = 3.0  # a band in which two signatures share this many bins has half its full say
FAINT_ENERGY = 2.0  # draws the shares of frames with few onsets towards 0
USUAL_COHERENCE = 0.35  # a source that keeps still has more, even in a hall
LEAST_ENERGY = 0.1  # per bin: a length that was measured as shorter is mostly noise


class Comparison(NamedTuple):
    cosine: float
    per_band: Floats  # cosines
    shared: Floats  # per band, how many bins both signatures know


class Signature:
    """Immutable sums over frames.

    Args:
        sums: Tiled matrices of one class: the sum of ``w z z^H`` for unit vectors z.
        weight: (n_tiles, WIDTH), the sum of w.
        squares: (n_tiles, WIDTH), the sum of w squared.
    """

    def __init__(self, sums: Floats, weight: Floats, squares: Floats) -> None:
        self.sums, self.weight, self._squares = sums, weight, squares
        self._n_mics = math.isqrt(sums.shape[2])

    @classmethod
    def of_frames(cls, features: Floats, weights: Floats, slots: Integers, shares: Floats) -> "Signature":
        per_bin = np.broadcast_to(shares[:, None, None], (len(features), len(slots), 1, WIDTH))
        used = weights[:, slots] * per_bin[:, :, 0]
        return cls(hermitian.scatter(features, per_bin, slots), used.sum(axis=1), np.sum(used**2, axis=1))

    def plus(self, other: "Signature", kept: float = 1.0) -> "Signature":
        old = np.float32(kept) * np.minimum(1, MEMORY_ONSETS / (self.weight + 1e-9))
        sums = self.sums * tiles.per_bin(old) + other.sums
        return Signature(sums, self.weight * old + other.weight, self._squares * old**2 + other._squares)

    def rewhitened(self, change: Change) -> "Signature":
        sums = change.of_matrices(self.sums)
        sums *= tiles.per_bin(self.weight) / (tiles.diagonal(sums).sum(axis=2, keepdims=True) + 1e-20)
        return Signature(sums, self.weight, self._squares)

    @cached_property
    def say(self) -> Floats:
        """How much each bin counts, from 0 to 1."""
        pairs = np.maximum(self.weight**2 - self._squares, 0)
        say: Floats = pairs / (pairs + SURE_PAIRS)
        return say

    @cached_property
    def pattern(self) -> Floats:
        """The mean's departure from a diffuse field, times ``say``."""
        pattern: Floats = self._centred * tiles.per_bin(self.say / (self.weight + 1e-9))
        return pattern

    @cached_property
    def energy(self) -> Floats:
        """Each bin's squared departure, from pairs of different frames only, times ``say``."""
        pairs = np.maximum(self.weight**2 - self._squares, 0)
        squared = self._counts @ np.square(self._centred[:, 0])
        energy: Floats = (squared - self._squares * (1 - 1 / self._n_mics)) / (pairs + SURE_PAIRS)
        return energy

    @property
    def coherence(self) -> float:
        """1 for a lone source in a dead room, 0 for diffuse sound."""
        return float(self.energy.sum() / (self.say.sum() + 1e-9) / (1 - 1 / self._n_mics))

    def compare(self, other: "Signature") -> Comparison:
        """How alike two signatures are, bin by bin. They hold the room's echoes, so this tells near places apart."""
        n_voiced = BAND_EDGES[-1]
        pairs = (
            (self._doubled, other.pattern[:n_voiced]),
            (self.energy[:n_voiced], other.say[:n_voiced]),
            (other.energy[:n_voiced], self.say[:n_voiced]),
            (self.say[:n_voiced], other.say[:n_voiced]),
        )
        per_tile = [np.vecdot(a.reshape(n_voiced, -1), b.reshape(n_voiced, -1)) for a, b in pairs]
        products, own, others, shared = np.add.reduceat(per_tile, BAND_EDGES[:-1], axis=1)
        least = LEAST_ENERGY * shared + 1e-9
        lengths = np.sqrt(np.maximum(own, least) * np.maximum(others, least))
        return Comparison(float(products.sum() / lengths.sum()), products / lengths, shared)

    @cached_property
    def _counts(self) -> Floats:
        return (2 - np.eye(self._n_mics, dtype=np.float32)).ravel()

    @cached_property
    def _centred(self) -> Floats:
        centred = self.sums.copy()
        tiles.diagonal(centred)[:] -= tiles.per_bin(self.weight) / self._n_mics
        return centred

    @cached_property
    def _doubled(self) -> Floats:
        return hermitian.for_traces(self.pattern[: BAND_EDGES[-1]])


class Library:
    """The signatures of all known places, for comparing new sound with."""

    def __init__(self, signatures: list[Signature]) -> None:
        self._signatures = signatures

    def __len__(self) -> int:
        return len(self._signatures)

    def explains(self, signature: Signature) -> float:
        """The cosine with the best blend of known places: frames that two of them share are nothing new."""
        if not self._signatures:
            return 0.0
        comparisons = [signature.compare(known) for known in self._signatures]
        shared = np.min([each.shared for each in comparisons], axis=0)
        cosines = np.stack([each.per_band for each in comparisons], axis=1)
        return explained_share(self.grams[1:], cosines, shared / (shared + SURE_BINS))

    def shares(self, features: Floats, weights: Floats, slots: Integers) -> tuple[Floats, Floats]:
        """Each signature's share of the onsets in some slots of a window, (len(slots), n_signatures).

        Also the share that each would get if its source were alone, which is below 1 while it knows few of the bins.
        """
        if not self._signatures:
            return np.zeros((len(slots), 0), np.float32), np.zeros((len(slots), 0), np.float32)
        if_alone = np.maximum(tiles.untile(weights[:, slots]) @ self._energies, 0)
        products = project(features, slots, self._patterns) / (if_alone + FAINT_ENERGY)
        return np.minimum(blend(self.grams[0], products) * self._trust, 1).astype(np.float32), if_alone / (
            if_alone + FAINT_ENERGY
        )

    @cached_property
    def _trust(self) -> Floats:
        """A signature that is smeared over many places is faint, and would explain any sound if scaled up."""
        return np.clip([each.coherence / USUAL_COHERENCE for each in self._signatures], 0, 1)

    @cached_property
    def _patterns(self) -> Floats:
        return hermitian.for_traces(np.concatenate([each.pattern for each in self._signatures], axis=1))

    @cached_property
    def _energies(self) -> Floats:
        return np.stack([each.energy.ravel() for each in self._signatures], axis=1)

    @cached_property
    def grams(self) -> Floats:
        """Cosines between the places: over all bands, then in each."""
        n_places = len(self._signatures)
        grams = np.zeros((len(BAND_EDGES), n_places, n_places))
        for i, j in zip(*np.tril_indices(n_places, -1), strict=True):
            comparison = self._signatures[i].compare(self._signatures[j])
            grams[:, i, j] = grams[:, j, i] = np.clip([comparison.cosine, *comparison.per_band], 0, 0.9)
        return grams
