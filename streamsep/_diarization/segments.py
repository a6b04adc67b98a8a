"""Segments as plain data. Every statistic is a sum over frames or over pairs of frames, so merging is adding."""

from typing import NamedTuple

import numpy as np

from streamsep._diarization.features import N_CUES, Frames
from streamsep._diarization.layout import N_BANDS, N_KINDS, Layout, by_kind
from streamsep._diarization.proposals import LEAD_FRAMES, SHARED_FRAMES
from streamsep._diarization.voice import N_CEPSTRA, N_PITCHES
from streamsep._types import Floats, Integers


def slices(*sizes: int) -> list[slice]:
    return [slice(stop - size, stop) for size, stop in zip(sizes, np.cumsum(sizes).tolist(), strict=True)]


# Columns of ``sums``. MOMENTS are the second moments of the cepstra with a 1 appended, so they include mean and count.
SIZE, CUES, MOMENTS, PITCHES = slices(1, N_CUES, (N_CEPSTRA + 1) ** 2, N_PITCHES)
# Planes of ``pairs``. CORRELATIONS and OVERLAPS leave out pairs of frames that share samples; SHARED holds those pairs'
# correlations. NEAR_* cover frames up to LEAD_FRAMES apart. AFFINITIES and COUNTS are a sum and its count, each for
# such near frames and for the whole window.
CORRELATIONS, OVERLAPS, SHARED, NEAR_CORRELATIONS, NEAR_OVERLAPS, AFFINITIES, COUNTS = slices(
    *3 * [N_BANDS], N_KINDS, N_KINDS, 2, 2
)


class Segments(NamedTuple):
    """A table of segments, or of groups of them. It is never changed in place.

    Attributes:
        vectors: (n, Layout.size).
        sums: (n, n_columns).
        pairs: (n_planes, n, n).
        times: (n,), the mean frame of each segment. A sum over several has the time of the latest.
        windows: (n,), the first frame of each one's window, or -1 for a sum over several.
    """

    vectors: Floats
    sums: Floats
    pairs: Floats
    times: Floats
    windows: Integers

    @classmethod
    def none(cls, layout: Layout) -> "Segments":
        vectors, sums = (np.zeros((0, size), np.float32) for size in (layout.size, PITCHES.stop))
        return cls(vectors, sums, np.zeros((COUNTS.stop, 0, 0), np.float32), np.zeros(0), np.zeros(0, int))

    @property
    def sizes(self) -> Floats:
        """Each segment's size in frames, each frame weighted by how much the source dominates it."""
        return self.sums[:, SIZE.start]

    def combined(self, members: Floats) -> "Segments":
        """A table with a row for each column of ``members`` (n, n_groups), which weighs the segments."""
        is_member, is_single = members > 0, np.count_nonzero(members, axis=0) == 1
        times = np.where(is_member, self.times[:, None], -np.inf).max(axis=0, initial=-np.inf)
        windows = np.where(is_single, self.windows @ is_member, -1)
        return Segments(members.T @ self.vectors, members.T @ self.sums, pooled(self.pairs, members), times, windows)


class Window(NamedTuple):
    """Consecutive frames, and how they were cut into segments. ``shares`` and ``affinities`` are as in a ``Cut``."""

    first: int
    frames: Frames
    shares: Floats
    affinities: Floats

    @property
    def stop(self) -> int:
        return self.first + self.frames.n_frames


def pooled(pairs: Floats, members: Floats) -> Floats:
    """From sums over pairs of segments (n_planes, n, n) to sums over pairs of groups."""
    return np.asarray(members.T @ (pairs @ members))


def appended(
    segments: Segments, window: Window, lead_shares: Floats, products: Floats, affinity: Floats, layout: Layout
) -> Segments:
    """The table with a window's segments at its end.

    Args:
        lead_shares: (n_lead, n_last), the shares of the frames just before the window in the table's last segments.
        products, affinity: Between all pairs of frames, over the lead and the window together.
    """
    frames, shares, (n_lead, n_last) = window.frames, window.shares, lead_shares.shape
    n_old, n_new = len(segments.times), shares.shape[1]
    vectors = np.concatenate([segments.vectors, shares.T @ frames.vectors])
    voiced, extended = shares * frames.voicing[:, None], np.column_stack([frames.cepstra, np.ones_like(frames.voicing)])
    moments = (voiced.T[:, None] * extended.T) @ extended
    sums = [
        shares.sum(axis=0),
        shares.T @ frames.cues,
        moments.reshape(n_new, extended.shape[1] ** 2),
        voiced.T @ frames.pitches,
    ]

    members = np.zeros((len(affinity), n_last + n_new), np.float32)
    members[:n_lead, :n_last], members[n_lead:, n_last:] = lead_shares, shares
    rows = np.zeros((COUNTS.stop, n_new, n_old + n_new), np.float32)
    rows[..., n_old - n_last :] = members[:, n_last:].T @ _between_frames(products, affinity) @ members
    rows[: OVERLAPS.stop] += layout.correlate(vectors[n_old:], vectors).reshape(2 * N_BANDS, n_new, len(vectors))
    pairs = np.zeros((COUNTS.stop, len(vectors), len(vectors)), np.float32)
    pairs[:, :n_old, :n_old], pairs[:, n_old:], pairs[:, :, n_old:] = segments.pairs, rows, rows.mT
    np.maximum(pairs[OVERLAPS], 0, out=pairs[OVERLAPS])

    times = window.first + np.arange(frames.n_frames) @ shares / shares.sum(axis=0)
    return Segments(
        vectors,
        np.concatenate([segments.sums, np.column_stack(sums)]),
        pairs,
        np.concatenate([segments.times, times]),
        np.concatenate([segments.windows, np.full(n_new, window.first)]),
    )


def _between_frames(products: Floats, affinity: Floats) -> Floats:
    """What each pair of frames adds to each plane, beyond the products of whole vectors."""
    lags = np.abs(np.subtract.outer(np.arange(len(affinity)), np.arange(len(affinity))))
    is_shared = lags <= SHARED_FRAMES
    counts = np.array([(lags > 0) & (lags <= LEAD_FRAMES), lags > 0], np.float32)
    shared, is_near = products * is_shared, (lags <= LEAD_FRAMES) & ~is_shared
    near = [by_kind(each) * is_near for each in products]
    return np.concatenate([-shared[0], -shared[1], shared[0], *near, counts * affinity, counts])
