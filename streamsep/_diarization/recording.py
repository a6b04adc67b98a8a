"""Who speaks when in a whole recording.

It is taken in blocks, so that time and memory grow only with its length. Each block's segments are clustered together
with sums that stand for all earlier ones, and whatever that joins is joined for the whole recording.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import count, pairwise

import numpy as np

from streamsep._diarization import activity, linking, sources, spots, trials
from streamsep._diarization.directions import DirectionFinder, angle_from
from streamsep._diarization.groups import Evidence, Groups
from streamsep._diarization.layout import HOP
from streamsep._diarization.linking import Clustering
from streamsep._diarization.proposals import WINDOW_FRAMES
from streamsep._diarization.segmenter import Segmenter
from streamsep._diarization.segments import pooled
from streamsep._types import Flags, Floats, Integers

BLOCK_WINDOWS = 30  # 2 minutes: the cost of clustering grows with the square
PREVIEW_FRAMES = 500  # the whitener has settled by then
SPOT_FRAMES = 25.0  # it takes so many to learn a covariance, so a smaller spot goes with the one most like it
DIRECTION_FRAMES = 25.0  # of a source's last sound
SURE_FRAMES = 3.0  # of a source's sound in one window, for its direction there to be noted
N_DIRECTIONS = 30  # of each source's last, which are compared: two minutes of their speech
FAINT_CHANCE = 0.05  # a track that never has more is not worth its memory

Read = Callable[[int], Floats]
"""The next so many frames, as ``FeatureExtractor.push`` takes them."""
Verify = Callable[[Floats, trials.Trial], bool]
"""Whether a trial's candidate is a person, given the audio (n_mics, n_samples) of its stretch."""


@dataclass(frozen=True)
class Track:
    """One source in one block. Each array has a value for each frame from ``first`` on.

    Attributes:
        chances, shares: As in ``activity.Heard``.
        spots: A number for the spot at which the source is. One covariance does not do for two seats.
    """

    first: int
    chances: Floats
    shares: Floats
    spots: Integers


@dataclass(eq=False)
class Source:
    """A person or a noise.

    Attributes:
        is_speech: The chance of that.
        is_steady: See ``sources.are_steady``.
        directions: Frames, and the azimuth at which it was heard about then.
        log_odds: That it is the same as each of the others after all.
    """

    tracks: list[Track] = field(default_factory=list)
    is_speech: float = 0.0
    is_steady: bool = False
    azimuth_deg: float | None = None
    directions: list[tuple[float, float]] = field(default_factory=list)
    log_odds: dict["Source", float] = field(default_factory=dict)


class RecordingDiarizer:
    """Use ``preview`` and then ``run``, once each.

    Attributes:
        sources: All that have been found.
    """

    def __init__(self, n_mics: int, finder: DirectionFinder | None, *, is_count_given: bool, verify: Verify) -> None:
        self.segmenter, self._finder, self._is_count_given = Segmenter(n_mics), finder, is_count_given
        self.sources: list[Source] = []
        self._verify, self._audio = verify, list[Floats]()  # of each of the block's windows
        # For each of the sums that stand for earlier blocks: its group, its source if it has one, and its spot.
        self._labels, self._owners, self._spots = np.zeros(0, int), list[Source | None](), np.zeros(0, int)
        self._spot_numbers = count(1)

    def preview(self, read: Read, n_frames: int) -> None:
        n_frames = min(n_frames, PREVIEW_FRAMES)
        self.segmenter.extractor.preview(read(n_frames)[:, : (n_frames + 1) * HOP])

    def run(self, read: Read, n_frames: int) -> Iterator[float]:
        """Gives the share that is done, again and again."""
        n_windows = -(-n_frames // WINDOW_FRAMES)
        edges = np.linspace(0, n_windows, -(-n_windows // BLOCK_WINDOWS) + 1).astype(int) * WINDOW_FRAMES
        for start, stop in pairwise(np.minimum(edges, n_frames).tolist()):
            for first in range(start, stop, WINDOW_FRAMES):
                self.segmenter.push(audio := read(min(WINDOW_FRAMES, stop - first)))
                self._audio.append(audio[:, HOP:])
                yield self.segmenter.now / n_frames
            self.segmenter.close()
            if len(self.segmenter.segments.times):
                self._judge_block()
            self.segmenter.windows.clear()
            self._audio.clear()
        self._allow_for_turning()

    def _allow_for_turning(self) -> None:
        """Give the directions as the array stands at the end, which whoever was heard last shows."""
        heard = {each: np.array(sorted(each.directions)[-N_DIRECTIONS:]) for each in self.sources if each.directions}
        last = max(heard, key=lambda each: heard[each][-1, 0], default=None)
        for source, own in heard.items():
            if last and source is not last and (angle := angle_from(own, heard[last])) is not None:
                source.azimuth_deg = round(float(heard[last][-1, 1]) + angle, 1) % 360

    def _judge_block(self) -> None:
        segmenter, segments = self.segmenter, self.segmenter.segments
        n_new = len(segments.times) - len(self._labels)
        evidence = Evidence(segments, segmenter.layout.n_mics)
        first_labels = np.append(self._labels, self._labels.max(initial=0) + 1 + np.arange(n_new))
        found = linking.cluster(evidence, first_labels, least=sources.least_log_odds(self._is_count_given))
        verdicts, labels = sources.judge(found), found.labels
        is_chosen = verdicts.are_sources(found.groups.sizes, self._is_count_given)
        is_chosen[[label for label, owner in zip(labels, self._owners, strict=False) if owner]] = True
        if not self._is_count_given:
            self._add_verified(found, verdicts, is_chosen)
        owners = {group: self._owner_of(labels == group) for group in np.flatnonzero(is_chosen).tolist()}
        segment_spots, are_steady = self._spots_of(labels), sources.are_steady(found.groups)
        for group, source in owners.items():
            source.is_speech, source.is_steady = float(verdicts.is_speech[group]), bool(are_steady[group])
            source.log_odds = {other: float(found.log_odds[group, each]) for each, other in owners.items()}
        if owners:
            groups = Groups(evidence, sources.membership(found, np.array(list(owners))))
            self._follow(groups, list(owners.values()), segment_spots)

        members = spots.summary(segments, labels, np.ones(len(labels), bool), is_chosen[labels])
        # Blends of two people recur in every block. Kept whole, they would add up until they passed for a third.
        members *= np.where(is_chosen, 1, verdicts.is_distinct)[labels, None]
        members = members[:, (segments.sizes + is_chosen[labels]) @ members >= 1]  # less than a frame is dropped
        largest = np.argmax(members * segments.sizes[:, None], axis=0)
        segmenter.sum_up(members)
        self._labels, self._spots = labels[largest], segment_spots[largest]
        self._owners = [owners.get(label) for label in self._labels.tolist()]

    def _add_verified(self, found: Clustering, verdicts: sources.Verdicts, is_chosen: Flags) -> None:
        """Choose the doubtful groups too that a trial separation shows to be people."""
        windows = self.segmenter.windows
        for candidate in trials.candidates(found, verdicts, is_chosen, windows):
            if trial := trials.trial_of(candidate, found, verdicts, is_chosen, windows, self.segmenter.layout):
                first = (trial.first - windows[0].first) // WINDOW_FRAMES
                audio = np.concatenate(self._audio[first : first + trials.TRIAL_WINDOWS], axis=1)
                is_chosen[candidate] = self._verify(audio, trial)

    def _owner_of(self, is_member: np.ndarray) -> Source:
        """The source of a group. Earlier ones that it has joined become one."""
        known = [
            *dict.fromkeys(owner for owner, is_in in zip(self._owners, is_member, strict=False) if owner and is_in)
        ]
        if not known:
            self.sources.append(Source())
            return self.sources[-1]
        for other in known[1:]:
            known[0].tracks += other.tracks
            known[0].directions += other.directions
            self.sources.remove(other)
        return known[0]

    def _spots_of(self, labels: Integers) -> Integers:
        """Each segment's spot, under the number that it had in earlier blocks."""
        segments = self.segmenter.segments
        members = linking.members_of(spots.spots_of(segments, labels), segments.sizes)
        groups, sizes = labels[members.argmax(axis=0)], segments.sizes @ members
        is_sibling = np.equal.outer(groups, groups)
        is_large = (sizes > SPOT_FRAMES) | (is_sibling.argmax(axis=1) == np.arange(len(groups)))
        into = np.where(is_sibling & is_large, spots.likeness(pooled(segments.pairs, members)), -np.inf).argmax(axis=1)
        found = np.where(is_large, np.arange(len(groups)), into)[members.argmax(axis=1)]
        numbers = dict(zip(found[: len(self._spots)][::-1].tolist(), self._spots[::-1].tolist(), strict=True))
        taken = {number: spot for spot, number in numbers.items()}
        numbers = {spot: number for number, spot in taken.items()}
        numbers |= {spot: next(self._spot_numbers) for spot in sorted(set(found.tolist()) - set(numbers))}
        return np.array([numbers[spot] for spot in found.tolist()])

    def _follow(self, groups: Groups, owners: list[Source], segment_spots: Integers) -> None:
        """Give each source its track through the block's windows."""
        segmenter, windows = self.segmenter, self.segmenter.windows
        project, is_speech = activity.projector(groups, segmenter.layout), np.array([each.is_speech for each in owners])
        heard = activity.detect([activity.activity_inputs(groups, is_speech, each, project) for each in windows])
        segments, first = segmenter.segments, windows[0].first
        # A frame is at the spot of the source's segment that it is most like, or else of the one nearest in time.
        nearness = -np.abs(np.arange(first, segmenter.now)[:, None] - segments.times) / (1 + segmenter.now)
        for window in windows:
            nearness[window.first - first : window.stop - first, segments.windows == window.first] += window.affinities
        for column, source in enumerate(owners):
            own = np.flatnonzero(groups.members[:, column] == 1)
            track = Track(first, *heard.of(column), segment_spots[own[nearness[:, own].argmax(axis=1)]])
            if track.chances.max() > FAINT_CHANCE:
                source.tracks.append(track)
            if self._finder and (track.chances.max() > 0.5 or source.azimuth_deg is None):
                source.azimuth_deg = self._finder.azimuth_deg(
                    segmenter.extractor, windows, track.shares, DIRECTION_FRAMES
                )
            source.directions += self._directions(track)

    def _directions(self, track: Track) -> Iterator[tuple[float, float]]:
        """One for each window in which a source is heard well. They show whether the array turns."""
        if not self._finder or not self._finder.sees_all_round:
            return
        for window in self.segmenter.windows:
            shares = track.shares[window.first - track.first : window.stop - track.first]
            if shares @ shares > SURE_FRAMES:
                azimuth = self._finder.azimuth_deg(self.segmenter.extractor, [window], shares, DIRECTION_FRAMES)
                if azimuth is not None:
                    yield float(np.average(np.arange(window.first, window.stop), weights=shares**2)), azimuth
