"""Cutting a window of frames into segments, each of which holds one source. Too many do less harm than too few.

The paper shows that the correlation between two frames estimates the chance that one source dominates both, and that
the eigenvectors of that matrix form a simplex with a corner for each source. Here a fitted network makes that estimate,
the *affinity*, from the correlations in all bands, so that it means the same on any array and in any room.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from streamsep._diarization import network
from streamsep._diarization.features import Frames
from streamsep._diarization.layout import by_kind
from streamsep._diarization.simplex import find_vertices, recover_probabilities
from streamsep._types import Floats

WINDOW_FRAMES = 64  # 4 s: long enough to hear each of several who talk at once, and too short for a head to move much
LEAD_FRAMES = 12  # frames of the previous window that are compared too, to follow a source across the boundary
SHARED_FRAMES = 2  # frames this close share samples or a vowel, so they are alike wherever they come from
MOST_CORNERS = 6
LEAST_EIGENVALUE = 0.8  # a corner needs this eigenvalue, which is about two frames that one source dominates
N_REFINEMENTS = 3
LEAST_SHARE = 0.15  # the least share of a frame that makes it part of a segment


class Cut(NamedTuple):
    """A window's segments. Each field is (n_frames, n_segments)."""

    shares: Floats  # each frame is in one segment at most, weighted by how much that source dominates it
    affinities: Floats  # each frame's mean affinity with each segment's frames


def affinity_inputs(frames: Frames, products: Floats, n_mics: int) -> network.Pairs:
    """The affinity network's inputs for each pair of frames, with the earlier frame first.

    Args:
        products: The result of ``Layout.correlate`` between the frames and themselves.
    """
    n_frames = frames.n_frames
    earlier, later = network.all_pairs(n_frames)
    is_apart = np.abs(np.subtract.outer(np.arange(n_frames), np.arange(n_frames))) > SHARED_FRAMES
    overlaps = by_kind(products[1])
    pooled, weights = by_kind(products[0]) / (overlaps + 3), np.sqrt(overlaps) * is_apart
    # Each frame's average and best match with the others show the network what correlations are usual in this room.
    usual, positive = np.vecdot(pooled, weights) / (weights.sum(axis=2) + 1), np.maximum(pooled, 0)
    best = np.vecdot(positive * positive, weights) / (np.vecdot(positive, weights) + 1)
    own = np.concatenate([frames.cues, squashed(usual.T), squashed(best.T)], axis=1)
    correlations, overlaps = products.reshape(2, -1, n_frames**2).take(earlier * n_frames + later, axis=2)
    lag = (later - earlier).astype(np.float32)
    in_place = np.concatenate([squashed(correlations / (overlaps + 1)), np.log(overlaps + 1)])
    in_time = [
        (frames.pitches @ frames.pitches.T)[earlier, later],
        np.log(lag),
        1 / lag,
        np.full_like(lag, np.log(n_mics)),
    ]
    return network.Pairs(in_place.T, own, earlier, later, np.transpose(in_time))


def affinities(frames: Frames, products: Floats, n_mics: int) -> Floats:
    """The paper's matrix W, (n_frames, n_frames)."""
    pairs = affinity_inputs(frames, products, n_mics)
    matrix = np.zeros((frames.n_frames, frames.n_frames), np.float32)
    matrix[pairs.first, pairs.second] = expit(network.on_pairs("affinity", pairs))
    matrix += matrix.T
    np.fill_diagonal(matrix, matrix.max(axis=1))
    return matrix


def cut(affinity: Floats) -> Cut:
    """Find the corners of the simplex, and give each frame to the one that dominates it."""
    values, vectors = np.linalg.eigh(affinity)
    strong = np.flatnonzero(values > LEAST_EIGENVALUE)[-MOST_CORNERS:]
    if not len(strong):
        return Cut(affinity[:, :0], affinity[:, :0])
    points = vectors[:, strong] * np.sqrt(values[strong])
    probabilities = recover_probabilities(points, find_vertices(points, with_origin=True))
    lengths = np.sqrt(affinity.diagonal())[:, None]
    for _ in range(N_REFINEMENTS):  # one frame is a noisy corner, so each corner moves to the mean of its frames
        shares = _winners(probabilities) * lengths
        corners = shares.T @ points
        probabilities = points @ (corners / (np.linalg.norm(corners, axis=1, keepdims=True) + 1e-9)).T
    shares = _winners(probabilities) * probabilities * (probabilities > LEAST_SHARE)
    shares = shares[:, np.sum(shares**2, axis=0) > LEAST_EIGENVALUE / 3]
    return Cut(shares, affinity @ shares / shares.sum(axis=0))


def squashed(correlations: Floats) -> Floats:
    """Compress correlations by an arcsinh. Most are small, and small differences there matter as much as large ones."""
    sizes = 10 * np.abs(correlations)
    return np.asarray(np.copysign(np.log(sizes + np.sqrt(sizes * sizes + 1)), correlations))  # a faster arcsinh


def _winners(probabilities: Floats) -> Floats:
    return np.asarray(np.eye(probabilities.shape[1], dtype=np.float32)[probabilities.argmax(axis=1)])
