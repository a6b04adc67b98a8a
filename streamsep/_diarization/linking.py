"""Agglomerative clustering of segments, in which a fitted score says how likely two groups are to be one source."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from streamsep._diarization import network, spots
from streamsep._diarization.groups import Evidence, Groups
from streamsep._types import Floats, Integers

SURE, MARGIN = 4.0, 1.5  # log odds: a round merges the pairs above SURE, or within MARGIN of the likeliest pair
NEVER = -30.0  # the log odds of a group with itself
RIVAL_FRAMES = 8.0  # a group with fewer frames than this counts less as a rival match
# The prior log odds against a move grow by CROWD_PRIOR times the log of the crowd's size over SMALL_CROWD people.
CROWD_PRIOR, SMALL_CROWD = 20.0, 3.0
PERSON_FRAMES = 15.0  # a group of this size counts as half a person of that crowd

Score = Callable[[Groups], Floats]


class Clustering(NamedTuple):
    groups: Groups  # largest first
    log_odds: Floats  # (n_groups, n_groups), the log odds that two of the groups are one source after all

    @property
    def labels(self) -> Integers:
        """Each segment's group."""
        return np.asarray(self.groups.members.argmax(axis=1))


def link_inputs(groups: Groups, larger: Integers, smaller: Integers) -> network.Pairs:
    """The link network's inputs for some pairs of groups."""
    sizes, n_groups = groups.sizes, len(groups.sizes)
    # A likeness means less if a third group is more alike, and more if it stands out.
    likeness = np.concatenate([groups.cosines, groups.in_voice[:1] / 4 + 1]) * (1 - np.eye(n_groups, dtype=np.float32))
    rivalry = likeness * (sizes / (sizes + RIVAL_FRAMES))
    top = np.sort(rivalry, axis=2)[..., -2:]
    rivals = np.where(rivalry == top[..., 1:], top[..., :1], top[..., 1:])
    usual = likeness @ sizes / (sizes.sum() - sizes + 1)
    between = np.concatenate([groups.between, rivals, rivals.mT]).reshape(-1, n_groups**2)
    scene = np.log([[groups.evidence.n_mics, sizes.sum(), n_groups]], dtype=np.float32).repeat(len(larger), axis=0)
    each = np.concatenate([groups.each, usual.T], axis=1)
    return network.Pairs(between.take(larger * n_groups + smaller, axis=1).T, each, larger, smaller, scene)


def fitted_score(groups: Groups) -> Floats:
    """The log odds that two groups are one source, (n_groups, n_groups). The groups must be largest first."""
    log_odds = np.full((len(groups.sizes),) * 2, NEVER, np.float32)
    if len(log_odds) > 1:
        pairs = network.all_pairs(len(log_odds))
        log_odds[pairs] = log_odds.T[pairs] = network.on_pairs("link", link_inputs(groups, *pairs))
    return log_odds


def crowd_score(groups: Groups) -> Floats:
    """``fitted_score`` with a prior against linking two groups that each have a spot to themselves.

    Such a link says that someone has moved, and rests on the voice alone. The more people there are, the likelier it is
    that two of them sound alike by chance. The network cannot know this, as few of its scenes have many people.
    """
    log_odds, weights = fitted_score(groups), groups.sizes / (groups.sizes + PERSON_FRAMES)
    shares_spot = (spots.likeness(groups.pairs) > spots.SAME_SPOT) & ~np.eye(len(weights), dtype=bool)
    alone = weights * (1 - (shares_spot * weights).max(axis=1))
    # Groups that are probably one person count once together, so that a walker's many spots are no crowd.
    n_people = np.sum(alone / (1 + expit(log_odds) @ alone))
    prior = CROWD_PRIOR * np.log(max(n_people / SMALL_CROWD, 1))
    return np.asarray(log_odds - prior * np.minimum.outer(alone, alone) * ~shares_spot, np.float32)


def cluster(evidence: Evidence, labels: Integers, score: Score = crowd_score, least: float = 0.0) -> Clustering:
    """Start from the groups in ``labels``, and merge until no pair's log odds exceed ``least``."""
    while True:
        groups = Groups(evidence, members_of(labels, evidence.segments.sizes))
        found = Clustering(groups, score(groups))
        bar = max(min(float(found.log_odds.max()) - MARGIN, SURE), least)
        first, second = np.nonzero(np.triu(found.log_odds > bar))
        if not len(first):
            return found
        merged, taken = np.arange(len(groups.sizes)), set[int]()
        for pair in np.argsort(-found.log_odds[first, second]).tolist():
            if taken.isdisjoint(both := (first[pair], second[pair])):
                merged[both[1]] = both[0]
                taken.update(both)
        labels = merged[found.labels]


def members_of(labels: Integers, sizes: Floats) -> Floats:
    """(n_segments, n_groups) with a 1 for each segment, and the largest group first."""
    totals = np.bincount(labels, sizes)
    return np.equal.outer(labels, np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]).astype(np.float32)
