"""The state of the analysis in the terms of a ``Snapshot``: its warnings, and its picture of the simplex."""

import numpy as np

from streamsep._diarization import spots
from streamsep._diarization.segments import Segments
from streamsep._settings import MAX_SPEAKERS
from streamsep._types import Floats
from streamsep._warnings import coded

MOST_POINTS, N_EIGENVALUES = 200, 8
DOMINANT_SHARE = 0.6  # a point gets a speaker's colour from this share
CONFUSABLE = -1.5  # warn above these log odds (about one in five) that two speakers are one person
FULL_WARNING = coded(
    "speaker_limit", f"{MAX_SPEAKERS} people have been heard, which is the limit; any more have no stream of their own"
)


def alike_warning(first: int, second: int) -> str:
    return coded(
        "speakers_alike",
        f"speakers {min(first, second)} and {max(first, second)} are hard to tell apart, so their turns may be mixed "
        "up or be one person's; put the array where it hears them from different sides",
    )


def crowd_warning(n_mics: int) -> str:
    return coded(
        "too_many_talkers",
        f"{n_mics} or more people talked at once, and a clean separation takes more microphones than talkers; "
        "there may be cross-talk at those moments",
    )


def shortfall_warning(n_wanted: int, n_found: int) -> str:
    return f"{n_wanted} speakers were asked for, but only {n_found} could be found"


def leading_eigenvalues(segments: Segments, since: float = -np.inf) -> tuple[float, ...]:
    """Relative eigenvalues of the correlation between frames after ``since``, each represented by its segment."""
    if not len(segments.times):
        return ()
    weights = np.sqrt(segments.sizes * (segments.times > since))
    correlations = spots.likeness(segments.pairs) * np.outer(weights, weights)
    return eigenvalue_shares(np.linalg.eigvalsh(correlations)[::-1][:N_EIGENVALUES])


def eigenvalue_shares(eigenvalues: Floats) -> tuple[float, ...]:
    if not len(eigenvalues) or eigenvalues[0] <= 0:
        return ()
    return tuple(np.round(np.maximum(eigenvalues / eigenvalues[0], 0).astype(float), 3).tolist())


def simplex_points(shares: Floats, ids: list[int]) -> tuple[tuple[float, float, int], ...]:
    """Frames (n_frames, n_speakers) drawn in a regular polygon with a corner for each speaker."""
    shares = np.maximum(shares[shares.sum(axis=1) > 0], 0)
    if not shares.size:
        return ()
    shares = shares[:: -(-len(shares) // MOST_POINTS)].astype(float)
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
    angles = 2 * np.pi * np.arange(len(ids)) / len(ids) + (np.pi if len(ids) == 2 else np.pi / 2)
    x, y = np.round(shares @ np.cos(angles), 2), np.round(shares @ np.sin(angles), 2)
    owners = np.where(shares.max(axis=1) > DOMINANT_SHARE, np.array(ids)[shares.argmax(axis=1)], 0)
    return tuple(zip(x.tolist(), y.tolist(), owners.tolist(), strict=True))
