"""Splitting a source's segments by spot (where it stayed for a while), and summarising old segments as a few sums."""

import numpy as np

from streamsep._diarization import segments as table
from streamsep._diarization.layout import DIRECT, by_kind
from streamsep._diarization.segments import Segments
from streamsep._types import Flags, Floats, Integers

SAME_SPOT = 0.6  # segments whose ``likeness`` exceeds this are at one spot; a talker who only leans stays above it
LONGEST_FRAMES = 300.0  # a sum of old segments is scaled down to this many frames, so that new ones can still change it
MOST_SUMS = 32  # the most sums of old segments: two for each of 12 people, and some for noises and fragments


def likeness(pairs: Floats) -> Floats:
    """The direct sound's normalised correlation, (n, n), from ``pairs``. About 1 for the same spot, and 0 otherwise."""
    ratios = by_kind(pairs[table.CORRELATIONS])[DIRECT] / (by_kind(pairs[table.OVERLAPS])[DIRECT] + 3)
    own = np.sqrt(np.maximum(ratios.diagonal(), 0.02))
    return np.asarray(np.minimum(ratios / np.outer(own, own), 1))


def spots_of(segments: Segments, labels: Integers) -> Integers:
    """Split groups by spot. Returns, for each segment, the index of its group's largest segment at the same spot."""
    is_alike = (likeness(segments.pairs) > SAME_SPOT) & np.equal.outer(labels, labels) | np.eye(len(labels), dtype=bool)
    spots = np.full(len(labels), -1)
    for leader in np.argsort(-segments.sizes).tolist():
        if spots[leader] < 0:
            spots[is_alike[leader] & (spots < 0)] = leader
    return spots


def summary(segments: Segments, labels: Integers, is_old: Flags, is_wanted: Flags) -> Floats:
    """Weights for ``Segments.combined`` that sum the old segments by group and spot, and keep the others as they are.

    The largest sum of each wanted group is always kept. Small ones join it, and those of other groups are dropped.

    Args:
        is_wanted: (n_segments,), whether each segment's group is wanted.
    """
    sizes, spots = segments.sizes, spots_of(segments, np.where(is_old, labels, -1))
    totals = np.bincount(spots, sizes * is_old, len(spots))
    by_size = np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]
    firsts = by_size[np.unique(labels[by_size], return_index=True)[1]]
    main = dict(zip(labels[firsts].tolist(), firsts.tolist(), strict=True))
    kept = sorted(by_size.tolist(), key=lambda spot: not (is_wanted[spot] and main[labels[spot]] == spot))[:MOST_SUMS]
    into = [spot if spot in kept else main.get(label, -1) for spot, label in zip(spots, labels.tolist(), strict=True)]
    sums = np.equal.outer(into, np.array(kept, int)) & is_old[:, None]
    scales = np.minimum(1, LONGEST_FRAMES / (sizes @ sums))
    return np.column_stack([sums * scales, np.eye(len(sizes))[:, ~is_old]]).astype(np.float32)
