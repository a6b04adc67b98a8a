"""Counting: from the corners of the window's simplex to those that are distinct sources.

The simplex has more corners than talkers. A spare corner is one talker's vowels of another pitch, or one talker's
low notes under another's high ones. So a corner is a source of its own only if, band by band, no blend of the other
corners explains it.

Groups of frames are columns of a matrix of memberships, (n_slots, n_groups), from 0 to 1.
"""

from dataclasses import dataclass

import numpy as np

from streamsep._kernels.blending import blend
from streamsep._sources.window import FrameWindow
from streamsep._types import Flags, Floats, Integers

ALIKE_ABOVE = 0.7  # two corners with this cosine are one source
RELATED_ABOVE = 0.35  # an explained corner's frames join the corner that they are this like, or else are dropped
LEAST_OVERLAP = 2.0  # pairs of onsets in one bin: with fewer, a corner cannot even be compared with itself
LEAST_COHERENCE = 0.15  # per band: a length that was measured as shorter is mostly noise
SURE_OVERLAP = 5.0  # a band with this much overlap has half its full say
FAINT_FRAME = 0.3  # of the median overlap: the shares of fainter frames are drawn towards 0
MEMBER_FROM = 0.3  # a frame's membership starts at this share, and grows as its cube
LEAST_FRAMES = 2.5  # a door, or a fan that starts, gives one or two frames of onsets


@dataclass(frozen=True, eq=False)
class Corner:
    slots: Integers
    purity: Floats  # per slot, from 0 to 1
    n_frames: float  # how many equal frames they are worth
    explained: float  # by the window's other corners, as a cosine


def find_corners(window: FrameWindow, distinct_below: float, alike_above: float = ALIKE_ABOVE) -> list[Corner]:
    """The corners that the others in the window explain less than ``distinct_below``, best evidence first."""
    shares = window.probabilities()
    products, overlaps = window.products.sum(axis=0), window.overlaps.sum(axis=0)
    groups = _merge_alike(products, overlaps, shares**3 / (shares.sum(axis=1, keepdims=True) + 1e-9), alike_above)
    if groups.size:
        groups = _merge_alike(products, overlaps, _reassign(products, overlaps, groups, window.mass > 0), alike_above)
    groups = groups[:, count_frames(groups, window.mass) >= LEAST_FRAMES]
    explained: Floats = np.zeros(groups.shape[1])
    while groups.shape[1] > 1:
        explained = _explained_by_others(window, groups)
        spare = int(explained.argmax())
        if explained[spare] < distinct_below:
            break
        cosines = _cosines(products, overlaps, groups)[0][spare]
        groups = _absorb(groups, spare, int(cosines.argmax()) if cosines.max() > RELATED_ABOVE else None)
        explained = np.zeros(groups.shape[1])
    corners = []
    for group, n_frames, cosine in zip(groups.T, count_frames(groups, window.mass), explained, strict=True):
        slots = np.flatnonzero(group > 0.02)
        corners.append(Corner(slots, group[slots], float(n_frames), float(cosine)))
    return sorted(corners, key=lambda corner: -corner.n_frames)


def explained_share(grams: Floats, cosines: Floats, say: Floats) -> float:
    """The cosine with the best blend of some others, where each band may have a blend of its own.

    Args:
        grams: (n_bands, n_others, n_others), cosines among the others.
        cosines: (n_bands, n_others), with each of them.
        say: (n_bands,), from 0 to 1. Without evidence, all counts as explained.
    """
    cosines = np.clip(cosines, 0, 1)
    per_band = np.minimum(np.sum(blend(np.clip(grams, 0, 1), cosines) * cosines, axis=1), 1)
    return float(np.sqrt((say @ per_band + 0.1) / (say.sum() + 0.1)))


def _explained_by_others(window: FrameWindow, groups: Floats) -> Floats:
    overlaps = groups.T @ window.overlaps @ groups + 1e-6
    means = groups.T @ window.products @ groups / overlaps
    lengths = np.sqrt(np.maximum(np.diagonal(means, axis1=1, axis2=2), LEAST_COHERENCE))
    cosines = means / (lengths[:, :, None] * lengths[:, None])
    explained = np.zeros(groups.shape[1])
    for k in range(len(explained)):
        others = np.flatnonzero(np.arange(len(explained)) != k)
        evidence = 1 / (1 / overlaps[:, k, k] + 1 / overlaps[:, k, others].min(axis=1))
        say = evidence / (evidence + SURE_OVERLAP)
        explained[k] = explained_share(cosines[:, others[:, None], others], cosines[:, k, others], say)
    return explained


def _cosines(products: Floats, overlaps: Floats, groups: Floats) -> tuple[Floats, Floats]:
    """Cosines between groups, with zeros on the diagonal, and each group's length."""
    means = groups.T @ products @ groups / (groups.T @ overlaps @ groups + 1e-6)
    lengths = np.sqrt(np.maximum(np.diagonal(means), LEAST_COHERENCE))
    cosines = means / (lengths[:, None] * lengths)
    np.fill_diagonal(cosines, 0)
    return cosines, lengths


def _merge_alike(products: Floats, overlaps: Floats, groups: Floats, above: float) -> Floats:
    groups = groups[:, np.sum(groups * (overlaps @ groups), axis=0) > LEAST_OVERLAP * groups.max(axis=0) ** 2]
    while groups.shape[1] > 1:
        cosines = _cosines(products, overlaps, groups)[0]
        kept, spare = divmod(int(cosines.argmax()), len(cosines))
        if cosines[kept, spare] < above:
            break
        groups = _absorb(groups, spare, kept)
    return groups


def _absorb(groups: Floats, spare: int, into: int | None) -> Floats:
    if into is not None:
        groups[:, into] = np.minimum(groups[:, into] + groups[:, spare], 1)
    return groups[:, np.arange(groups.shape[1]) != spare]


def _reassign(products: Floats, overlaps: Floats, groups: Floats, has_onsets: Flags) -> Floats:
    """Judge each frame by the bins that it shares with each group, so that its spectrum no longer matters."""
    cosines, lengths = _cosines(products, overlaps, groups)
    shared = overlaps @ groups
    likeness = products @ groups / (shared + FAINT_FRAME * np.median(shared[has_onsets], axis=0) + 1e-6)
    shares = blend(np.clip(cosines, 0, 1), likeness / lengths) / lengths
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
    return np.asarray(np.maximum((shares - MEMBER_FROM) / (1 - MEMBER_FROM), 0) ** 3, np.float32)


def count_frames(groups: Floats, mass: Floats) -> Floats:
    """How many equal frames each group is worth."""
    weights = groups * mass[:, None]
    n_frames: Floats = weights.sum(axis=0) ** 2 / (np.sum(weights**2, axis=0) + 1e-9)
    return n_frames
