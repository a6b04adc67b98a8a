"""Classifying groups as people, noises, or mere fragments of other groups."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from streamsep._diarization import network
from streamsep._diarization import segments as table
from streamsep._diarization.features import OVER_NOISE
from streamsep._diarization.groups import Groups
from streamsep._diarization.layout import DIRECT, ECHO
from streamsep._diarization.linking import NEVER, Clustering
from streamsep._types import Flags, Floats, Integers

# In a whole recording, a group is a person above this evidence, in log odds times frames. The negative drift favours
# large groups, because in short clips far more people are missed than invented.
RECORDING_EVIDENCE, RECORDING_DRIFT = 24.0, -1.0
LINK_VETO = 2.0  # caps a group's log odds of being distinct at this many times the log odds against its likeliest link
RIDGE = 0.1  # regularises the regression of a group on the larger ones, which may be nearly alike
SUREST = 1e-3  # probabilities are clipped to this distance from 0 and 1
# The weight with which the VAD's log odds are added again, as it was trained on more kinds of sound.
DETECTOR_WEIGHT = 0.5
STEADY_LEVEL = 1.2  # steady noise's highest log level over the floor: a machine stays under 0.8, and music reaches 1.5


def least_log_odds(is_count_given: bool) -> float:
    """The log odds at which two groups merge. Given a speaker count, doubtful pairs stay apart for it to decide."""
    return 1.5 if is_count_given else 0.0


class Verdicts(NamedTuple):
    """The probabilities for each group, each (n_groups,)."""

    is_speech: Floats
    is_distinct: Floats  # that it is a source, and that no larger group is the same one

    def evidence_per_frame(self, drift: float) -> Floats:
        """Log odds of being a new person: the lesser of those of speech and, less ``drift``, of being distinct."""
        speech, distinct = logit(np.clip(self, SUREST, 1 - SUREST))
        return np.asarray(np.minimum(speech, distinct - drift))

    def are_sources(self, sizes: Floats, is_count_given: bool) -> Flags:
        """Which groups of a whole recording are sources. Tiny groups of speech are better shared among the others."""
        if is_count_given:
            return self.is_distinct > 0.2
        is_person = self.evidence_per_frame(RECORDING_DRIFT) * sizes > RECORDING_EVIDENCE
        return np.where(self.is_speech > 0.5, is_person, self.is_distinct > 0.5)


def verdict_inputs(found: Clustering) -> Floats:
    """The source network's inputs, (n_groups, n_inputs): each group's features, and its relation to larger groups."""
    groups = found.groups
    n_groups = len(groups.sizes)
    is_larger = np.tri(n_groups, k=-1, dtype=bool)
    links = np.sort(np.where(is_larger, found.log_odds, NEVER), axis=1)[:, [-1, max(n_groups - 2, 0)]]
    closest = np.where(is_larger, found.log_odds, NEVER).argmax(axis=1)
    has_larger = is_larger.any(axis=1, keepdims=True)
    # In overlap a group can be a blend of two others. Then they explain it together, though neither does alone.
    cosines, identity = groups.cosines[[DIRECT, ECHO]], np.eye(n_groups, dtype=np.float32)
    among_larger = is_larger[:, :, None] & is_larger[:, None] & (identity == 0)
    grams, with_larger = cosines[:, None] * among_larger + (1 + RIDGE) * identity, cosines.mT * is_larger
    explained = np.vecdot(np.linalg.solve(grams, with_larger[..., None])[..., 0], with_larger).T.clip(0, 1)
    times = groups.evidence.segments.times[:, None]
    ages = np.where(groups.members > 0, times.max() - times, np.nan)
    columns = [
        groups.each,
        np.maximum(links, -10),
        groups.between[:, np.arange(n_groups), closest].T * has_larger,
        np.log(groups.sizes[closest]),
        np.where(is_larger, groups.cosines, 0).max(axis=2).T,
        np.sqrt(explained),
        np.diagonal(groups.cosines, axis1=1, axis2=2).T,
        np.sum(groups.pairs[table.COUNTS][0] * is_larger, axis=1) / groups.sizes,
        np.log1p([np.nanmin(ages, axis=0), np.nanmax(ages, axis=0)]).T,
        np.log1p(np.arange(n_groups)),
        np.full(n_groups, np.log(groups.sizes.sum())),
        np.full(n_groups, np.log(groups.evidence.n_mics)),
        groups.speech - groups.sizes @ groups.speech / groups.sizes.sum(),
    ]
    return np.column_stack(columns).astype(np.float32)


def judge(found: Clustering) -> Verdicts:
    speech, distinct = network.perceptron(network.fitted("source"), verdict_inputs(found)).T
    # The source and link networks err on different groups, so both must agree that a person is new.
    is_larger = np.tri(len(distinct), k=-1, dtype=bool)
    is_distinct = np.minimum(expit(distinct), unlinked(np.where(is_larger, found.log_odds, NEVER)))
    return Verdicts(expit(speech + DETECTOR_WEIGHT * logit(found.groups.speech.clip(0.05, 0.95))), is_distinct)


def unlinked(log_odds: Floats) -> Floats:
    """The highest probability of being distinct that each group can have, given a row of its links to others."""
    return np.asarray(expit(-LINK_VETO * log_odds.max(axis=1, initial=NEVER)))


def are_steady(groups: Groups) -> Flags:
    """Which groups are the steady noise. The separator has a class for that, and a second would take people's echo."""
    return np.asarray(groups.sums[:, table.CUES][:, OVER_NOISE].max(axis=1) < STEADY_LEVEL * groups.sizes)


def membership(found: Clustering, chosen: Integers) -> Floats:
    """(n_segments, len(chosen)). The groups that were not chosen are shared among those that were, by their odds."""
    odds = np.exp(found.log_odds[:, chosen].clip(max=10))
    shares = odds / (1 + odds.sum(axis=1, keepdims=True))
    shares[chosen] = np.eye(len(chosen))
    return np.asarray(found.groups.members @ shares)
