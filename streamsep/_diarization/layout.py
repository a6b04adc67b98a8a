"""The layout of the spatial feature vector, which describes where the sound of a frame, segment or person comes from.

It is the paper's RTF feature in a form that adds up: a weighted sum of whitened, normalised outer products, which is a
spatial covariance, for each frequency. It keeps differences of level between microphones as well as of delay. The dot
product of two such vectors is the paper's correlation, and it is taken in bands of three kinds:

    direct   32 ms frames, pooled over 125 Hz. They keep the direct sound, which changes smoothly as a source moves.
    echo     128 ms frames, pooled over 16 Hz. They keep early echoes too, which differ between people who sit in line.
    ripple   The fine structure of the power spectrum. Voice and seat shape it, and it survives a turn of the array.

After the bands come their weights, in the same order. The dot product of two vectors' weights, their *overlap*, is how
much sound they have at the same frequencies. Correlation divided by overlap does not grow with the amount of sound.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np

from streamsep._kernels import tiles
from streamsep._kernels.lanes import WIDTH
from streamsep._signal.whitening import Change
from streamsep._types import Floats

HOP = 1024  # 64 ms. Frame i ends at sample (i + 1) * HOP
MOST_MICS = 8  # more add little, and the vector grows with the square of their number
SUBBAND_HZ = 125  # subband i starts at (i + 1) * SUBBAND_HZ
DIRECT_EDGES, ECHO_EDGES, RIPPLE_EDGES = (0, 8, 18, 34, 56), (0, 5, 11, 20, 32), (0, 8, 24)  # of bands, in subbands
N_SUBBANDS, N_ECHO_SUBBANDS, N_RIPPLE_SUBBANDS = DIRECT_EDGES[-1], ECHO_EDGES[-1], RIPPLE_EDGES[-1]
ECHO_BINS, RIPPLE_BINS = 8, 16  # in each subband

_KIND_OF_BAND = np.repeat(range(3), [len(edges) - 1 for edges in (DIRECT_EDGES, ECHO_EDGES, RIPPLE_EDGES)])
N_BANDS, N_KINDS = len(_KIND_OF_BAND), 3
DIRECT, ECHO, RIPPLE = range(N_KINDS)
_BY_KIND = np.equal.outer(range(N_KINDS), _KIND_OF_BAND).astype(np.float32)


def by_kind(values: Floats) -> Floats:
    """From (N_BANDS, ...) to the sums over each kind's bands, (N_KINDS, ...)."""
    return np.asarray((_BY_KIND @ values.reshape(N_BANDS, -1)).reshape(N_KINDS, *values.shape[1:]))


class Layout:
    """Where things are in the vectors of an array with ``n_mics``."""

    def __init__(self, n_mics: int) -> None:
        self.n_mics, n_entries = n_mics, n_mics**2
        per_subband = (n_entries, n_entries * ECHO_BINS, RIPPLE_BINS, 1, ECHO_BINS, RIPPLE_BINS)
        edges = 2 * (DIRECT_EDGES, ECHO_EDGES, RIPPLE_EDGES)
        sizes = np.concatenate([size * np.diff(own) for size, own in zip(per_subband, edges, strict=True)])
        self._bands = [slice(*each) for each in pairwise(np.cumsum([0, *sizes]).tolist())]
        self._cuts = np.cumsum([size * own[-1] for size, own in zip(per_subband, edges, strict=True)])[:-1]
        self.size = int(sizes.sum())

    def correlate(self, rows: Floats, columns: Floats) -> Floats:
        """Each band's correlations and then its overlaps, (2, N_BANDS, n_rows, n_columns), of vectors (n, size)."""
        products = np.empty((2 * N_BANDS, len(rows), len(columns)), np.float32)
        for band, out in zip(self._bands, products, strict=True):
            np.matmul(rows[:, band], columns[:, band].T, out=out)
        return products.reshape(2, N_BANDS, len(rows), len(columns))

    def masses(self, vectors: Floats) -> Floats:
        """The summed weights in each band, (n, N_BANDS)."""
        return np.stack([vectors[:, band].sum(axis=1) for band in self._bands[N_BANDS:]], axis=1)

    def pack(self, direct: Floats, echo: Floats, ripple: Floats, ripple_weights: Floats) -> Floats:
        """Vectors (n, size), from matrices that are packed as in ``tiles`` and whose traces are their weights.

        Args:
            direct: (n, N_SUBBANDS, n_mics**2, 1).
            echo: (n, N_ECHO_SUBBANDS, n_mics**2, ECHO_BINS).
            ripple, ripple_weights: (n, N_RIPPLE_SUBBANDS * RIPPLE_BINS).
        """
        (direct, direct_weights), (echo, echo_weights) = self._centred(direct), self._centred(echo)
        parts = (direct, echo, ripple, direct_weights, echo_weights, ripple_weights)
        return np.concatenate([each.reshape(len(each), -1) for each in parts], axis=1, dtype=np.float32)

    def covariances(self, vectors: Floats) -> tuple[Floats, Floats]:
        """Unpack vectors into the ``direct`` and ``echo`` matrices that ``pack`` was given."""
        direct, echo, _, direct_weights, echo_weights, _ = np.split(vectors, self._cuts, axis=1)
        return self._uncentred(direct, direct_weights, 1), self._uncentred(echo, echo_weights, ECHO_BINS)

    def carrier(self, change: Change, layout: "Layout") -> Callable[[Floats], Floats]:
        """A function that converts vectors, approximately, to a changed whitener and the given ``layout``."""
        # The change is linear, and the same in all lanes of a tile, so each lane can carry another basis matrix.
        n_entries = self.n_mics**2
        basis = np.eye(n_entries, -(-n_entries // WIDTH) * WIDTH).reshape(n_entries, -1, WIDTH).transpose(1, 0, 2)
        carried = change.of_matrices(tiles.copy(np.broadcast_to(basis, (N_SUBBANDS, *basis.shape))))
        mapping = carried.transpose(0, 2, 1, 3).reshape(N_SUBBANDS, layout.n_mics**2, -1)[..., :n_entries].copy()

        def changed(old: Floats) -> Floats:
            new = mapping[: old.shape[1]] @ old
            return np.asarray(new * (np.maximum(_traces(old), 0) / np.maximum(_traces(new), 1e-9)))

        def carry(vectors: Floats) -> Floats:
            if not len(vectors):
                return np.zeros((0, layout.size), np.float32)
            (direct, echo), (_, _, ripple, _, _, weights) = (
                self.covariances(vectors),
                np.split(vectors, self._cuts, axis=1),
            )
            return layout.pack(changed(direct), changed(echo), ripple, weights)

        return carry

    def _centred(self, matrices: Floats) -> tuple[Floats, Floats]:
        """Remove the isotropic part, and scale so that one direction's self-correlation is 1. Returns traces too."""
        traces, centred = _traces(matrices), matrices * _scales(self.n_mics)
        centred[:, :, :: self.n_mics + 1] -= traces * (_scales(self.n_mics)[0] / self.n_mics)
        return centred, traces

    def _uncentred(self, values: Floats, weights: Floats, n_bins: int) -> Floats:
        matrices = values.reshape(len(values), -1, self.n_mics**2, n_bins) / _scales(self.n_mics)
        matrices[:, :, :: self.n_mics + 1] += weights.reshape(len(values), -1, 1, n_bins) / self.n_mics
        return np.asarray(matrices)


def _traces(matrices: Floats) -> Floats:
    return np.asarray(matrices[:, :, :: round(matrices.shape[2] ** 0.5) + 1].sum(axis=2, keepdims=True))


@cache
def _scales(n_mics: int) -> Floats:
    """(n_mics**2, 1). Packing holds each entry off the diagonal once, and a trace counts it twice."""
    return np.asarray(np.sqrt((2 - np.eye(n_mics)) / (1 - 1 / n_mics)).reshape(-1, 1), np.float32)
