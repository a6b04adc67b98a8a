"""Finding the frames in which each source is active, by a small network that compares each frame with each source.

This is target-speaker voice activity detection (Medennikov et al., 2020), with spatial covariances for embeddings.
A frame is compared only with the segments of other windows, since its own window's segments contain the frame itself.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from streamsep._diarization import network
from streamsep._diarization.groups import TIME_SCALES, Groups
from streamsep._diarization.layout import DIRECT, ECHO, Layout, by_kind
from streamsep._diarization.proposals import squashed
from streamsep._diarization.segments import Window
from streamsep._types import Floats

RIDGE = 0.1  # regularisation that keeps the shares of nearly identical sources from growing without bound

Project = Callable[[Window, Floats], Floats]
"""``Layout.correlate`` between a window's frames and some weighted sums (n_segments, n_sums) of segments."""


class Heard(NamedTuple):
    """The activity network's outputs, each (n_frames, n_sources)."""

    chances: Floats  # the probability that the source is in a turn
    shares: Floats  # the source's share of the frame's new sound

    def of(self, sources: int | list[int]) -> "Heard":
        return Heard(self.chances[:, sources].copy(), self.shares[:, sources].copy())


def projector(sources: Groups, layout: Layout) -> Project:
    vectors = sources.evidence.segments.vectors
    return lambda window, weights: layout.correlate(window.frames.vectors, weights.T @ vectors)


def activity_inputs(sources: Groups, is_speech: Floats, window: Window, project: Project, n_skipped: int = 0) -> Floats:
    """The network's inputs, (n_sources, n_frames, n_inputs). The last is 1, so that padded frames show as 0."""
    middle = (window.first + window.stop) / 2
    window = Window(
        window.first,
        window.frames.part(slice(n_skipped, None)),
        window.shares[n_skipped:],
        window.affinities[n_skipped:],
    )
    segments, members, frames = sources.evidence.segments, sources.members, window.frames
    n_sources, is_own = members.shape[1], segments.windows == window.first
    distances = np.abs(segments.times - middle) / TIME_SCALES[0]
    # People move, so each source is compared twice: over all its segments, and over those near this time.
    nearby = members * (~is_own / (1 + distances**3)).astype(np.float32)[:, None]
    nearness = nearby.T @ segments.sizes
    nearby /= nearby.max(axis=0) + 1e-12
    products = project(window, np.column_stack([members * ~is_own[:, None], nearby]))
    correlations, overlaps = products.reshape(2, -1, frames.n_frames, 2, n_sources).transpose(0, 1, 3, 4, 2)
    ratios = by_kind(correlations) / (by_kind(overlaps) + 1)

    # The frame's place in the simplex whose corners are the sources.
    grams = (sources.correlations / (sources.overlaps + 1))[[DIRECT, ECHO]]
    own = np.maximum(np.diagonal(grams, axis1=1, axis2=2), 0.01)
    ridges = (own.mean(axis=1) + np.abs(grams).sum(axis=2).max(axis=1))[:, None, None] * RIDGE * np.eye(n_sources)
    places = np.linalg.solve(grams + ridges, ratios[[DIRECT, ECHO], 0]).clip(-2, 2)

    cepstra = frames.cepstra @ sources.evidence.standardiser[:-1, :-1].T + sources.evidence.standardiser[:-1, -1]
    in_window = members[is_own].T
    by_frame: list[Any] = [
        squashed(correlations / (overlaps + 1)).reshape(-1, n_sources, frames.n_frames),
        np.log1p(by_kind(overlaps)[[DIRECT, ECHO]]).reshape(-1, n_sources, frames.n_frames),
        places,
        [in_window @ window.shares.T, (in_window[:, None] * window.affinities).max(axis=2, initial=0)],
        [np.tanh(sources.voices @ cepstra.T / 4) * frames.voicing, sources.pitches @ frames.pitches.T * frames.voicing],
    ]
    by_source = [
        *squashed(own),
        is_speech,
        np.log(sources.sizes),
        np.log(nearness + 0.01),
        np.log1p(in_window @ segments.sizes[is_own]),
    ]
    for_all = np.column_stack(
        [frames.cues, window.shares.sum(axis=1), np.full((frames.n_frames, 2), [np.log(sources.evidence.n_mics), 1])]
    )
    shape = (n_sources, frames.n_frames)
    parts = [
        np.concatenate(by_frame).transpose(1, 2, 0),
        np.broadcast_to(np.transpose(by_source)[:, None], (*shape, len(by_source))),
        np.broadcast_to(for_all, (*shape, for_all.shape[1])),
    ]
    return np.concatenate(parts, axis=2, dtype=np.float32)


def detect(inputs: Sequence[Floats]) -> Heard:
    """Run the activity network on the ``activity_inputs`` of consecutive windows."""
    padded = np.pad(np.concatenate(inputs, axis=1), ((0, 0), (network.REACH, network.REACH), (0, 0)))
    return Heard(*expit(network.temporal(network.fitted("activity"), padded)).T)
