"""A source's echo signature: the mean of ``z z^H`` in each bin, over frames that it dominates.

Two sets of frames from one place have a cosine near 1 however few they are, because each frame's product with
itself is left out of the lengths. Sets from two places have a cosine near 0.
"""

import math
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from streamsep._kernels import hermitian, tiles
from streamsep._kernels.blending import blend
from streamsep._kernels.correlation import centre, inner, project
from streamsep._kernels.lanes import WIDTH
from streamsep._signal.whitening import Change
from streamsep._sources.corners import explained_share
from streamsep._sources.window import BAND_EDGES, FrameWindow
from streamsep._types import Floats, Integers

SURE_PAIRS = 2.0  # a bin seen in this many pairs of frames has half its full say
MEMORY_ONSETS = 40.0  # per bin: some tens of seconds of speech, so that a signature follows its speaker
LEAST_KNOWN = 30.0  # bins: with fewer, a cosine is too noisy to act on
MATURE_KNOWN = 150.0  # bins: a signature that knows fewer cannot tell its place from another in line with it
SURE_BINS = 3.0  # a band in which two signatures share this many bins has half its full say
FAINT_ENERGY = 2.0  # draws the shares of frames with few onsets towards 0
USUAL_COHERENCE = 0.35  # a source that keeps still has more, even in a hall
LEAST_ENERGY = 0.1  # per bin: a length that was measured as shorter is mostly noise

_BANDS = np.repeat(np.eye(len(BAND_EDGES) - 1, dtype=np.float32), np.diff(BAND_EDGES) * WIDTH, axis=0)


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
    def of_frames(cls, window: FrameWindow, slots: Integers, shares: Floats) -> "Signature":
        is_used = window.has_onsets[slots] & (shares > 0)
        slots, shares = slots[is_used], shares[is_used, None].astype(np.float32)
        used = window.weights[:, slots] * shares
        per_bin = np.empty((len(used), len(slots), 1, WIDTH), np.float32)
        per_bin[:] = shares[:, None]
        return cls(hermitian.scatter(window.features, per_bin, slots), used.sum(axis=1), np.square(used).sum(axis=1))

    @staticmethod
    def would_know(window: FrameWindow, slots: Integers, shares: Floats) -> float:
        """``n_known`` of such frames' signature, for a tenth of its cost."""
        weights, shares = window.weights[:, slots], shares.astype(np.float32)
        return float(_say(shares @ weights, shares**2 @ np.square(weights)).sum())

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
        return _say(self.weight, self._squares)

    @cached_property
    def n_known(self) -> float:
        """How many bins it knows."""
        return float(self.say.sum())

    @property
    def is_mature(self) -> bool:
        return self.n_known >= MATURE_KNOWN

    @cached_property
    def energy(self) -> Floats:
        """Each bin's squared departure from a diffuse field, from pairs of different frames only, times ``say``."""
        of_pairs = inner(self.sums, self.sums) - self._squares * (1 - 1 / self._n_mics)
        energy: Floats = of_pairs * (1 - self.say) / SURE_PAIRS
        return energy

    @cached_property
    def coherence(self) -> float:
        """1 for a lone source in a dead room, 0 for diffuse sound."""
        return float(self.energy.sum()) / (self.n_known + 1e-9) / (1 - 1 / self._n_mics)

    def compare(self, other: "Signature") -> Comparison:
        """How alike two signatures are, bin by bin. They hold the room's echoes, so this tells near places apart."""
        per_bin = self._factors * other._factors[[0, 2, 1, 3]]
        per_bin[0] *= inner(self.sums[: BAND_EDGES[-1]], other.sums)
        products, own, others, shared = per_bin.reshape(4, -1) @ _BANDS
        least = LEAST_ENERGY * shared + 1e-9
        lengths = np.sqrt(np.maximum(own, least) * np.maximum(others, least))
        return Comparison(float(products.sum() / lengths.sum()), products / lengths, shared)

    def put_pattern(self, k: int, out: Floats) -> None:
        """As class k of ``out``: the mean's departure from a diffuse field, times ``say``, ready for traces."""
        centre(self.sums, self._scale, k, out)

    @cached_property
    def _scale(self) -> Floats:
        """From the sums to their mean, times ``say``."""
        scale: Floats = self.say / (self.weight + 1e-9)
        return scale

    @cached_property
    def _factors(self) -> Floats:
        return np.array([each[: BAND_EDGES[-1]] for each in (self._scale, self.energy, self.say, self.say)])


class Library:
    """The signatures of all known places, for comparing new sound with. Only what has changed is computed again.

    Attributes:
        edition: Grows with each change.
    """

    def __init__(self, signatures: list[Signature]) -> None:
        self._signatures, self.edition = signatures, 0
        self._cosines: dict[tuple[Signature, Signature], Floats] = {}
        self._grams: Floats | None = None
        self._patterns = tiles.zeros(0)
        self._in_patterns: list[Signature] = []

    def update(self, signatures: list[Signature]) -> None:
        if signatures != self._signatures:
            self._signatures, self._grams, self.edition = signatures, None, self.edition + 1
            self._cosines = {pair: self._cosines[pair] for pair in combinations(signatures, 2) if pair in self._cosines}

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

    def shares(self, window: FrameWindow, slots: Integers) -> tuple[Floats, Floats]:
        """Each signature's share of the onsets in some slots, (len(slots), n_signatures).

        Also the share that each would get if its source were alone, which is below 1 while it knows few of the bins.
        """
        if not self._signatures:
            return np.zeros((len(slots), 0), np.float32), np.zeros((len(slots), 0), np.float32)
        energies = np.array([each.energy.ravel() for each in self._signatures])
        if_alone = np.maximum(tiles.untile(window.weights[:, slots]) @ energies.T, 0)
        products = project(window.features, window.weights, slots, self._current_patterns()) / (if_alone + FAINT_ENERGY)
        # A signature that is smeared over many places is faint, and would explain any sound if scaled up.
        trust = [min(max(each.coherence / USUAL_COHERENCE, 0), 1) for each in self._signatures]
        shares = np.minimum(blend(self.grams[0], products) * trust, 1)
        return shares.astype(np.float32), if_alone / (if_alone + FAINT_ENERGY)

    def _current_patterns(self) -> Floats:
        n_tiles, _, n_entries, _ = self._signatures[0].sums.shape
        if self._patterns.shape[:3] != (n_tiles, len(self), n_entries):
            self._patterns, self._in_patterns = tiles.zeros(n_tiles, len(self), n_entries), []
        for k, signature in enumerate(self._signatures):
            if signature not in self._in_patterns[k : k + 1]:
                signature.put_pattern(k, self._patterns)
        self._in_patterns = self._signatures
        return self._patterns

    @property
    def grams(self) -> Floats:
        """Cosines between the places: over all bands, then in each."""
        if self._grams is not None:
            return self._grams
        grams = np.zeros((len(BAND_EDGES), len(self), len(self)))
        for (i, older), (j, younger) in combinations(enumerate(self._signatures), 2):
            if (older, younger) not in self._cosines:
                comparison = older.compare(younger)
                self._cosines[older, younger] = np.append(comparison.cosine, comparison.per_band)
            grams[:, i, j] = grams[:, j, i] = self._cosines[older, younger]
        self._grams = grams = grams.clip(0, 0.9)
        return grams


def _say(weight: Floats, squares: Floats) -> Floats:
    pairs = np.maximum(weight**2 - squares, 0)
    return np.asarray(pairs / (pairs + SURE_PAIRS))
