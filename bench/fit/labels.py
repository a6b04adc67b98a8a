"""Labelled inputs for the networks, from the groups that clustering really meets when it runs on the weights so far."""

import numpy as np

from bench.fit import examples
from bench.fit.examples import Example
from bench.fit.lessons import Truth
from streamsep._diarization import activity, linking, network, sources
from streamsep._diarization.groups import Evidence, Groups
from streamsep._diarization.layout import ECHO
from streamsep._diarization.linking import Clustering, Score

N_PAIRS = 5  # of each kind in each round: the likeliest, the largest, and any
LEAST_PURITY = 0.3  # a group of which no source has so much is nobody
SPAN_FRAMES, N_ROWS = 72, 64  # in a batch of the activity network, which has a row for each source of each span
NOISE_IMPORTANCE = 0.3  # of when a noise is heard, beside when a person is
Batch = tuple[np.ndarray, ...]


def varied(seed: int, rng: np.random.Generator) -> tuple[list[Example], Truth]:
    """A scene's examples, some of them with their past summed up."""
    found, truth = examples.examples(seed)
    for n, each in enumerate(found):
        if (last := each.windows[-1].first) > 500 and rng.random() < 0.2:
            found[n] = each.summed_up(rng.integers(200, last - 200))
    return found, truth


def clustered(example: Example, score: Score, closed_score: Score | None = None, least: float = 0.0) -> Clustering:
    """As the live service does it: the closed windows first, and then the open one on top of those."""
    labels = np.arange(n_segments := len(example.contents))
    if example.n_open and (n_closed := n_segments - example.n_open):
        closed = example.segments.combined(np.eye(n_segments, n_closed, dtype=np.float32))
        labels[:n_closed] = linking.cluster(
            Evidence(closed, example.n_mics), labels[:n_closed], closed_score or score
        ).labels
    return linking.cluster(Evidence(example.segments, example.n_mics), labels, score, least)


def links(seed: int, turn: int) -> Batch:
    """Inputs, targets and importance for the link score. On turn 0 there is none yet, and the truth leads instead."""
    rng, batches = np.random.default_rng([seed, turn]), []
    for example in varied(seed, rng)[0]:

        def lead(groups: Groups, example: Example = example) -> np.ndarray:
            if turn:
                return linking.fitted_score(groups)
            who = (groups.members.T @ example.contents[: len(groups.members)]).argmax(axis=1)
            return np.where(
                np.equal.outer(who, who), 1 + 8 * groups.cosines[ECHO].clip(0), groups.cosines[ECHO] - 2
            ) - 99 * np.eye(len(who))

        def note(groups: Groups, example: Example = example) -> np.ndarray:
            log_odds = lead(groups)
            if len(log_odds) > 1:
                batches.append(_pairs(groups, log_odds, example.contents, rng))
            return log_odds

        clustered(example, note, lead, least=rng.choice([0, -1]))
    return joined(batches)


def _pairs(groups: Groups, log_odds: np.ndarray, contents: np.ndarray, rng: np.random.Generator) -> Batch:
    larger, smaller = np.triu_indices(len(log_odds), 1)
    # Of the likeliest, those that are in doubt teach most.
    doubts = np.abs(log_odds[larger, smaller]) + rng.exponential(1.5, len(larger))
    chosen = [
        np.argsort(doubts)[:N_PAIRS],
        np.argsort(-log_odds[larger, smaller])[: N_PAIRS // 2],
        rng.integers(len(larger), size=N_PAIRS // 2),
    ]
    chosen = np.unique(np.concatenate([*chosen, np.argsort(smaller + rng.exponential(2, len(larger)))[:N_PAIRS]]))
    larger, smaller, who = larger[chosen], smaller[chosen], (groups.members.T @ contents).argmax(axis=1)
    importance = np.sqrt(np.minimum(groups.sizes[smaller], 150) / 10)
    return (
        linking.link_inputs(groups, larger, smaller).stacked().astype(np.float16),
        (who[larger] == who[smaller])[:, None],
        importance[:, None],
    )


def verdicts(seed: int) -> Batch:
    """For the score that says which groups are speech, and which are sources of their own."""
    rng, batches = np.random.default_rng(seed), []
    found, truth = varied(seed, rng)
    for example in found:
        clustering = clustered(example, linking.fitted_score)
        who, is_distinct = _identify(clustering, example)
        importance = np.tile(np.sqrt(np.clip(clustering.groups.sizes, 4, 40) / 10)[:, None], 2)
        batches.append(
            (sources.verdict_inputs(clustering), np.column_stack([who < truth.n_talkers, is_distinct]), importance)
        )
    return joined(batches)


def _identify(found: Clustering, example: Example) -> tuple[np.ndarray, np.ndarray]:
    """Each group's true source, and whether it is the largest group of a real one."""
    contents = found.groups.members.T @ example.contents
    who, background = contents.argmax(axis=1), contents.shape[1] - 1
    who[contents.max(axis=1) < LEAST_PURITY * contents.sum(axis=1)] = background
    return who, np.array([each != background and each not in who[:n] for n, each in enumerate(who)])


def activities(seed: int) -> list[Batch]:
    """For each example, (n_sources, n_frames, n) of inputs, and of whether each source is active and its share."""
    rng, batches = np.random.default_rng(seed), []
    found, truth = varied(seed, rng)
    targets = np.stack([np.pad(truth.is_active, ((0, 0), (0, 1))), examples.shares_of(truth)], axis=2)
    targets[:, -1] = 0
    for example in found:
        clustering = clustered(example, linking.fitted_score)
        judged, (who, is_distinct) = sources.judge(clustering), _identify(clustering, example)
        if len(chosen := np.flatnonzero(judged.is_distinct > np.where(is_distinct, 0.1, 0.6))):
            groups = Groups(clustering.groups.evidence, sources.membership(clustering, chosen))
            inputs = [
                activity.activity_inputs(groups, judged.is_speech[chosen], each, example.project)
                for each in example.windows
            ]
            own = targets[example.windows[0].first : example.windows[-1].stop, who[chosen]].transpose(1, 0, 2)
            batches.append(
                (
                    np.concatenate(inputs, axis=1).astype(np.float16),
                    own.astype(np.float16),
                    who[chosen] < truth.n_talkers,
                )
            )
    return batches


class Spans:
    """Draws batches from what ``activities`` gave. The spans of one have equally many sources."""

    def __init__(self, found: list[Batch]) -> None:
        self._found = found
        self._counts, lengths = np.array([inputs.shape[:2] for inputs, *_ in found]).T
        self._chances = lengths / lengths.sum()

    def draw(self, rng: np.random.Generator) -> Batch:
        """Inputs, targets and importance. Spans may reach beyond the known frames, as live ones always do."""
        n_sources, reach = rng.choice(self._counts, p=self._chances), network.REACH
        chances = self._chances * (self._counts == n_sources)
        spans = []
        for each in rng.choice(len(chances), max(N_ROWS // n_sources, 1), p=chances / chances.sum()):
            inputs, targets, is_person = self._found[each]
            n_known = inputs.shape[1]
            times = min(rng.integers(n_known + SPAN_FRAMES // 2), n_known) + np.arange(-SPAN_FRAMES - reach, reach)
            times += max(min(-times[reach], n_known - 1 - times[-reach - 1]), 0)
            is_known, rows = ((times >= 0) & (times < n_known))[:, None], times.clip(0, n_known - 1)
            importance = np.where(is_person, 1, NOISE_IMPORTANCE)[:, None, None] * is_known[reach:-reach] * [1, 1]
            spans.append((inputs[:, rows] * is_known, targets[:, rows[reach:-reach]], importance))
        return tuple(map(np.stack, zip(*spans, strict=True)))


def joined(batches: list[Batch]) -> Batch:
    return tuple(map(np.concatenate, zip(*filter(None, batches), strict=True)))
