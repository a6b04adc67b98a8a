"""Features of groups of segments and of their pairs, in space, voice and time, for the link and source networks."""

from functools import cached_property

import numpy as np

from streamsep._diarization import segments as table
from streamsep._diarization.layout import DIRECT, ECHO, by_kind
from streamsep._diarization.proposals import squashed
from streamsep._diarization.segments import Segments, pooled
from streamsep._diarization.voice import N_CEPSTRA
from streamsep._types import Floats

FEW_BINS = 3.0  # is added to the weight in a mean, so that a mean over fewer bins than this shrinks towards 0
FEW_FRAMES = 3.0  # shrinks the voice statistics of a group with few voiced frames towards 0, as FEW_BINS does for space
TIME_SCALES = np.array([40, 160, 640], np.float32)  # frames: a sentence, a turn, and the time between two moves
SHARPNESS = 8.0  # the inverse temperature of the soft maximum over pairs of segments
USUAL_FRAMES = 30.0  # the weight, in frames, of the prior USUAL_SPREADS in the covariance of the cepstra
USUAL_SPREADS = (0.6 + 5 / np.arange(1, N_CEPSTRA + 1)).astype(np.float32)  # each cepstrum's prior deviation
TONE_CEPSTRA = 3  # this many of the first cepstra change when someone turns their head, so they are compared separately


class Evidence:
    """The statistics that do not depend on how the segments are grouped.

    Attributes:
        pairs: The planes of ``Segments.pairs``, followed by more that also add up over pairs of segments.
        voices: Each segment's cepstral moments, standardised by the mean and covariance of all speech.
    """

    def __init__(self, segments: Segments, n_mics: int) -> None:
        self.segments, self.n_mics = segments, n_mics
        moments = segments.sums[:, table.MOMENTS].reshape(-1, N_CEPSTRA + 1, N_CEPSTRA + 1)
        self.standardiser = _standardiser(moments.sum(axis=0, dtype=float))
        self.voices = self.standardiser @ moments @ self.standardiser.T
        self.pairs = np.concatenate([segments.pairs, *self._in_time(segments)])

    @staticmethod
    def _in_time(segments: Segments) -> list[Floats]:
        correlations, overlaps = by_kind(segments.pairs[table.CORRELATIONS]), by_kind(segments.pairs[table.OVERLAPS])
        lags = np.subtract.outer(segments.times, segments.times).astype(np.float32)
        both = np.outer(segments.sizes, segments.sizes) * (1 - np.eye(len(lags), dtype=np.float32))
        nearness = np.exp(-np.minimum(np.abs(lags) / TIME_SCALES[:, None, None], 30))
        cosines = _cosines(correlations, by_kind(segments.pairs[table.SHARED]))[[DIRECT, ECHO]]
        peaks = np.exp(SHARPNESS * (cosines - 1)) * both
        # Measure whether any source is spatially alike at both times. If none is, the array itself may have moved.
        around = nearness[1] * np.sqrt(segments.sizes)
        around /= around.sum(axis=1, keepdims=True)
        constancy = around @ np.maximum(cosines, 0) ** 3 @ around.T
        apart = nearness[0] * (both > 0)
        return [
            correlations * apart,
            overlaps * apart,
            nearness * both,
            peaks,
            constancy * both,
            np.stack([np.sign(lags) * both, both]),
        ]


_CLOSE, _CLOSE_OVERLAPS, _NEARNESS, _PEAKS, _CONSTANCY, _ORDER, _BOTH = table.slices(
    table.COUNTS.stop, 3, 3, 3, 2, 2, 1, 1
)[1:]


class Groups:
    """Features of some groups: (n_measures, n_groups, n_groups) for pairs, and (n_groups, n) for single groups.

    Args:
        members: (n_segments, n_groups), the weight of each segment in each group.
    """

    def __init__(self, evidence: Evidence, members: Floats) -> None:
        self.evidence, self.members = evidence, members
        self.pairs, self.sums = pooled(evidence.pairs, members), members.T @ evidence.segments.sums
        self.sizes = self.sums[:, table.SIZE.start]
        self.correlations, self.overlaps = by_kind(self.pairs[table.CORRELATIONS]), by_kind(self.pairs[table.OVERLAPS])
        self.cosines = _cosines(self.correlations, by_kind(self.pairs[table.SHARED]))
        self.ratios = self.pairs[table.CORRELATIONS] / (self.pairs[table.OVERLAPS] + FEW_BINS)
        voices = np.tensordot(members, evidence.voices, (0, 0))
        self.n_voiced, self._moments = voices[:, -1, -1], voices[:, :-1, :-1]
        self.voices = voices[:, -1, :-1] / (self.n_voiced[:, None] + FEW_FRAMES / 3)
        pitches = self.sums[:, table.PITCHES]
        self.pitches = pitches / (pitches.sum(axis=1, keepdims=True) + 1)

    @property
    def speech(self) -> Floats:
        """The VAD's mean probability over each group's frames."""
        return np.asarray(self.sums[:, table.CUES.start] / self.sizes)

    @cached_property
    def each(self) -> Floats:
        """Each group's own features: its size, what it sounds like, and how self-consistent it is."""
        own, sizes = np.diagonal(self.pairs, axis1=1, axis2=2), self.sizes[:, None]
        columns = [
            np.log(sizes),
            np.log1p(self.n_voiced),
            np.log1p(self.members.sum(axis=0)),
            self.sums[:, table.CUES] / sizes,
            squashed(np.diagonal(self.ratios, axis1=1, axis2=2)).T,
            squashed(own[table.NEAR_CORRELATIONS] / (own[table.NEAR_OVERLAPS] + FEW_BINS)).T,
            squashed(own[_CLOSE] / (own[_CLOSE_OVERLAPS] + FEW_BINS)).T,
            (own[table.AFFINITIES] / (own[table.COUNTS] + 1)).T,
            (own[_NEARNESS] / (own[_BOTH] + 1)).T,
            np.sum(self.pitches**2, axis=1),
            np.log1p(np.sum(self.voices**2, axis=1)),
        ]
        return np.column_stack(columns)

    @cached_property
    def between(self) -> Floats:
        return np.concatenate([*self._in_place(), self.in_voice, *self._in_time()])

    @cached_property
    def in_voice(self) -> Floats:
        """Features that compare two groups' voices. The first is a similarity, lowered where there is little speech."""
        sure = np.outer(self.n_voiced, self.n_voiced) / (np.add.outer(self.n_voiced, self.n_voiced) + 1e-3)
        tone, timbre = (_distances(part) for part in np.split(self.voices, [TONE_CEPSTRA], axis=1))
        covariances = self._moments - self.voices[:, None] * self.voices[:, :, None] * self.n_voiced[:, None, None]
        shapes = covariances - np.eye(N_CEPSTRA, dtype=np.float32) * self.n_voiced[:, None, None]
        shapes = shapes.reshape(len(shapes), -1) / (self.n_voiced[:, None] + FEW_FRAMES)
        finer, pitches = self.voices[:, TONE_CEPSTRA:], np.sqrt(self.pitches)
        measures = [
            -np.log(timbre + 0.1) - 3 / np.sqrt(sure + 1),
            np.log(tone + 0.03),
            np.log1p(timbre * sure),
            np.log1p(sure),
            _cosines(finer @ finer.T),
            _cosines(shapes @ shapes.T),
            np.log(_distances(shapes) + 0.1),
            _cosines(pitches @ pitches.T),
            np.sqrt(_distances(np.cumsum(self.pitches / (self.pitches.sum(axis=1, keepdims=True) + 1e-6), axis=1))),
        ]
        return np.stack(measures)

    def _in_place(self) -> list[Floats]:
        own = np.sqrt(np.maximum(np.diagonal(self.ratios, axis1=1, axis2=2), 0) + 0.01)
        pairs = self.pairs
        return [
            squashed(self.ratios),
            np.clip(self.ratios / (own[:, :, None] * own[:, None]), -1, 1.5),
            _cosines(pairs[table.CORRELATIONS], pairs[table.SHARED]),
            self.cosines,
            np.log1p(self.overlaps),
            np.log(pairs[_PEAKS] / (pairs[_BOTH] + 1e-3) + 1e-4),
        ]

    def _in_time(self) -> list[Floats]:
        pairs, both = self.pairs, self.pairs[_BOTH] + 1e-3
        return [
            squashed(pairs[table.NEAR_CORRELATIONS] / (pairs[table.NEAR_OVERLAPS] + FEW_BINS)),
            squashed(pairs[_CLOSE] / (pairs[_CLOSE_OVERLAPS] + FEW_BINS)),
            np.log1p(pairs[table.NEAR_OVERLAPS][[ECHO]]),
            np.log1p(pairs[_CLOSE_OVERLAPS][[ECHO]]),
            pairs[table.AFFINITIES] / (pairs[table.COUNTS] + 0.3),
            np.log1p(pairs[table.COUNTS]),
            pairs[table.COUNTS][:1] / np.minimum.outer(self.sizes, self.sizes),
            np.sqrt(pairs[_NEARNESS] / both),
            np.sqrt(pairs[_CONSTANCY] / both),
            np.abs(pairs[_ORDER]) / both,
        ]


def _standardiser(moments: Floats) -> Floats:
    """The matrix that takes cepstra, with a 1 after them, to a mean of 0 and unit variance."""
    mean = moments[-1, :-1] / (moments[-1, -1] + 1e-6)
    scatter = moments[:-1, :-1] - np.outer(moments[-1, :-1], mean)
    covariance = (scatter + USUAL_FRAMES * np.diag(USUAL_SPREADS**2)) / (moments[-1, -1] + USUAL_FRAMES)
    matrix = np.eye(N_CEPSTRA + 1, dtype=np.float32)
    matrix[:-1, :-1] = np.linalg.inv(np.linalg.cholesky(covariance))
    matrix[:-1, -1] = -matrix[:-1, :-1] @ mean
    return matrix


def _cosines(products: Floats, shared: Floats | None = None) -> Floats:
    """Cosine similarities from dot products (..., n, n). ``shared`` is a part left out of them, added to the norms."""
    squares = np.diagonal(products if shared is None else products + shared, axis1=-2, axis2=-1)
    lengths = np.sqrt(np.maximum(squares, 0) + 0.1)
    return np.asarray(np.clip(products / (lengths[..., None] * lengths[..., None, :]), -1, 1))


def _distances(points: Floats) -> Floats:
    """The squared Euclidean distances between the rows."""
    products = points @ points.T
    return np.asarray(np.maximum(np.add.outer(products.diagonal(), products.diagonal()) - 2 * products, 0))
