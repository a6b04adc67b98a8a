"""A speaker's spatial signature: the mean of ``z z^H`` in each bin, over frames that they dominate.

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
        sums = self.sums * old[:, None, None] + other.sums
        return Signature(sums, self.weight * old + other.weight, self._squares * old**2 + other._squares)

    def rewhitened(self, change: Change) -> "Signature":
        sums = change.of_matrices(self.sums)
        sums *= self.weight[:, None, None] / (tiles.diagonal(sums).sum(axis=2, keepdims=True) + 1e-20)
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
        pattern: Floats = self._centred * (self.say / (self.weight + 1e-9))[:, None, None]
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

    def smooth_cosine(self, other: "Signature") -> float:
        """How alike they are in bands of 125 Hz. That leaves the direct sound, which survives a shift in a seat."""
        (bands, lengths, say), (other_bands, other_lengths, other_say) = self._bands, other._bands
        product = np.sum(bands * other_bands * self._counts)
        scale = (lengths @ other_say) * (other_lengths @ say)
        return float(product / math.sqrt(scale)) if scale > 0 else 0.0

    @cached_property
    def _counts(self) -> Floats:
        return (2 - np.eye(self._n_mics, dtype=np.float32)).ravel()

    @cached_property
    def _centred(self) -> Floats:
        centred = self.sums.copy()
        tiles.diagonal(centred)[:] -= self.weight[:, None, None] / self._n_mics
        return centred

    @cached_property
    def _doubled(self) -> Floats:
        return hermitian.for_traces(self.pattern[: BAND_EDGES[-1]])

    @cached_property
    def _bands(self) -> tuple[Floats, Floats, Floats]:
        """Each band's pattern and energy, both times its say, and that say."""
        weight = self.weight.sum(axis=1)
        say = weight / (weight + WIDTH)
        means = self._centred[:, 0].sum(axis=2) / (weight[:, None] + 1e-9)
        return means * say[:, None], np.square(means) @ self._counts * say, say


class Library:
    """The signatures of everyone known, for comparing new sound with."""

    def __init__(self, signatures: list[Signature]) -> None:
        self._signatures = signatures

    def cosines(self, signature: Signature) -> list[float]:
        return [signature.compare(known).cosine for known in self._signatures]

    def explains(self, signature: Signature) -> float:
        """The cosine with the best blend of known speakers: frames that two of them share are nobody new."""
        if not self._signatures:
            return 0.0
        comparisons = [signature.compare(known) for known in self._signatures]
        shared = np.min([each.shared for each in comparisons], axis=0)
        cosines = np.stack([each.per_band for each in comparisons], axis=1)
        return explained_share(self._grams[1:], cosines, shared / (shared + SURE_BINS))

    def shares(self, features: Floats, weights: Floats, slots: Integers) -> Floats:
        """Each speaker's share of the onsets in some slots of a window, (len(slots), n_speakers)."""
        if not self._signatures:
            return np.zeros((len(slots), 0), np.float32)
        if_alone = tiles.untile(weights[:, slots]) @ self._energies
        products = project(features, slots, self._patterns) / (np.maximum(if_alone, 0) + FAINT_ENERGY)
        return np.minimum(blend(self._grams[0], products), 1).astype(np.float32)

    @cached_property
    def _patterns(self) -> Floats:
        return hermitian.for_traces(np.concatenate([each.pattern for each in self._signatures], axis=1))

    @cached_property
    def _energies(self) -> Floats:
        return np.stack([each.energy.ravel() for each in self._signatures], axis=1)

    @cached_property
    def _grams(self) -> Floats:
        """Cosines between the speakers: over all bands, then in each."""
        n_speakers = len(self._signatures)
        grams = np.zeros((len(BAND_EDGES), n_speakers, n_speakers))
        for i, j in zip(*np.tril_indices(n_speakers, -1), strict=True):
            comparison = self._signatures[i].compare(self._signatures[j])
            grams[:, i, j] = grams[:, j, i] = np.clip([comparison.cosine, *comparison.per_band], 0, 0.9)
        return grams
