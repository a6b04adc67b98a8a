"""Doubtful groups that deserve a second look, on the separated audio.

Someone who never talks alone dominates few frames, and those are partly other people's. Their group is then small and
looks like a blend, as do many that really are. Frames cannot tell the two cases apart, but a trial separation can.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from streamsep._diarization import activity, sources
from streamsep._diarization.groups import Groups
from streamsep._diarization.layout import Layout
from streamsep._diarization.linking import Clustering
from streamsep._diarization.segments import Window
from streamsep._types import Flags, Floats

MOST_TRIALS, TRIAL_WINDOWS = 2, 4  # in a block, and in each trial: they bound the cost of the extra EM
LEAST_FRAMES = 2.5  # of a group in those windows: EM cannot start from fewer
LEAST_OVERLAP = 0.5  # of the group's time must be shared with a person, or separating would add nothing


class Trial(NamedTuple):
    """A stretch of a recording, with the sources that are heard in it and, last of them, the candidate.

    Attributes:
        first: The stretch's first frame.
        is_noise: (n_sources,).
        measures: What diarization makes of the candidate, for the score that decides.
    """

    first: int
    heard: activity.Heard
    is_noise: Flags
    measures: Floats


def candidates(found: Clustering, verdicts: sources.Verdicts, is_chosen: Flags, windows: Sequence[Window]) -> list[int]:
    """Of the groups that are speech and were not chosen, those that are likeliest to be people of these windows."""
    promise = _sizes_by_window(found, windows).sum(axis=0) * np.sqrt(verdicts.is_distinct)
    promise *= ~is_chosen & (verdicts.is_speech > 0.5)
    return [each for each in np.argsort(-promise)[:MOST_TRIALS].tolist() if promise[each] > 0]


def trial_of(
    candidate: int,
    found: Clustering,
    verdicts: sources.Verdicts,
    is_chosen: Flags,
    windows: Sequence[Window],
    layout: Layout,
) -> Trial | None:
    """On the consecutive windows in which it is heard most. ``None`` if there is nothing to gain."""
    n_windows, is_speech = min(TRIAL_WINDOWS, len(windows)), verdicts.is_speech
    sizes = np.convolve(_sizes_by_window(found, windows)[:, candidate], np.ones(n_windows), "valid")
    chosen = np.flatnonzero(is_chosen & ((is_speech > 0.5) | ~sources.are_steady(found.groups)))
    if sizes.max() < LEAST_FRAMES or not len(chosen):
        return None
    windows, groups = windows[int(sizes.argmax()) :][:n_windows], np.append(chosen, candidate)
    tried = Groups(found.groups.evidence, sources.membership(found, groups))
    project = activity.projector(tried, layout)
    heard = activity.detect([activity.activity_inputs(tried, is_speech[groups], each, project) for each in windows])
    is_noise, own = is_speech[groups] <= 0.5, heard.chances[:, -1]
    overlap = own @ (heard.chances * ~is_noise)[:, :-1].max(axis=1) / (own.sum() + 1e-6)
    is_heard = heard.chances.max(axis=0) > 0.5
    if overlap < LEAST_OVERLAP or not is_heard[-1]:
        return None
    distinct = logit(verdicts.is_distinct[candidate].clip(sources.SUREST, 1 - sources.SUREST))
    measures = np.array([distinct, *np.log([sizes.max(), found.groups.sizes.sum(), layout.n_mics])])
    return Trial(windows[0].first, heard.of(np.flatnonzero(is_heard).tolist()), is_noise[is_heard], measures)


def _sizes_by_window(found: Clustering, windows: Sequence[Window]) -> Floats:
    """(n_windows, n_groups)."""
    segments = found.groups.evidence.segments
    is_in = np.equal.outer([each.first for each in windows], segments.windows)
    return np.asarray(is_in * segments.sizes @ found.groups.members)
