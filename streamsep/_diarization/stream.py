"""Online diarization: the same features and networks as for whole recordings, using only past audio.

Every few windows, the recent segments are clustered from scratch, so that an early mistake does not last. In between,
new segments are only added to the existing groups.
"""

from dataclasses import dataclass

import numpy as np

from streamsep._diarization import activity, linking, network, sources, spots
from streamsep._diarization.activity import Heard
from streamsep._diarization.groups import Evidence, Groups
from streamsep._diarization.identities import Identities, Source
from streamsep._diarization.proposals import WINDOW_FRAMES
from streamsep._diarization.segmenter import Segmenter
from streamsep._diarization.segments import Segments, Window, pooled
from streamsep._types import Floats, Integers

# Segments older than this many times ``--window-s`` are kept only as sums, and stay in their groups.
HORIZON_WINDOWS = 3
REGROUP_SHARE = 0.3  # this share of the recent segments must be new before the costly clustering from scratch
REVISED_FRAMES = 16  # this many past frames are judged again at each update; later sound hardly changes older ones
# A source that is overlapped for more than this share is not tested for a move, since its segment is a blend, unlike
# its others even if it has not moved.
MOSTLY_OVERLAPPED = 0.5
MOVE_FRAMES = 4.0  # it takes a segment of this size to show that a source is somewhere else


@dataclass(frozen=True)
class Voice:
    """What the separator is told of a source.

    Attributes:
        speaker: The id of the stream that it goes to, or 0.
        is_for_rest: Whether it must be kept out of all streams. Steady noise and scraps of a speaker need no such care.
        age, silence: In frames since it was found, and since it was last heard.
        stay: Frames since it arrived at its present spot.
    """

    key: int
    speaker: int
    is_for_rest: bool
    age: int
    silence: int
    stay: float


class StreamDiarizer:
    """Call ``segmenter.push`` with each piece of audio, and ``update`` whenever an answer is wanted.

    Attributes:
        voices: The sources that are followed.
        heard: The activity of each voice in the last ``n_frames``.
        segments, windows: As of the last update, the open window included.
    """

    def __init__(self, n_mics: int, n_frames: int, identities: Identities) -> None:
        self.segmenter, self.identities = Segmenter(n_mics), identities
        self.voices: tuple[Voice, ...] = ()
        self.heard = Heard(*np.zeros((2, n_frames, 0), np.float32))
        self.segments = self.segmenter.segments
        self.windows: list[Window] = []
        self._n_frames = n_frames
        self._labels, self._owners = np.zeros((2, 0), int)  # the group and the source of each closed segment
        self._frame_owners = np.zeros(0, int)  # the source of each frame since ``_closed_at``
        self._closed_at = self._regrouped_at = self._updated_at = 0

    def update(self, leave_before: float) -> None:
        """Update ``voices`` and ``heard``. Sources that have been silent since the frame ``leave_before`` are ended."""
        segmenter = self.segmenter
        self.identities.dismiss(leave_before, segmenter.now)
        if is_afresh := segmenter.now - segmenter.n_open > self._closed_at:
            self._recluster()
        self.segments, self.windows = segmenter.as_it_stands()
        segments = self.segments
        if len(segments.times):
            n_open = len(segments.times) - len(self._labels)
            labels = np.append(self._labels, len(segments.times) + np.arange(n_open))
            found = linking.cluster(Evidence(segments, segmenter.layout.n_mics), labels)
            self._identify(found)
            followed = [each for each in self.identities.sources if each.group is not None]
            self.voices = self._follow(found, followed, is_afresh) if followed else ()
        else:
            self.voices = ()
        self._updated_at = segmenter.now
        if not self.voices:
            self.heard = Heard(*np.zeros((2, self._n_frames, 0), np.float32))

    def _follow(self, found: linking.Clustering, followed: list[Source], is_afresh: bool) -> tuple[Voice, ...]:
        members = sources.membership(found, np.array([each.group for each in followed]))
        self._listen(Groups(found.groups.evidence, members), followed, is_afresh)
        voices, now, are_steady = [], self.segmenter.now, sources.are_steady(found.groups)
        chances, has_id = self.heard.chances[-WINDOW_FRAMES:], np.array([bool(each.speaker) for each in followed])
        for column, source in enumerate(followed):
            others = np.delete(chances * has_id, column, axis=1).max(axis=1, initial=0)
            if is_alone := bool(others @ chances[:, column] <= MOSTLY_OVERLAPPED * chances[:, column].sum()):
                _note_move(source, self.segments, members[:, column])
            host, is_speech = self.identities.host_of(source, found), source.is_speech > 0.5
            is_for_rest = not host and (is_speech or not are_steady[source.group])
            times = now - source.born_at, now - source.heard_at, now - source.moved_at
            voices.append(Voice(source.key, source.speaker or host * (is_speech and is_alone), is_for_rest, *times))
        return tuple(voices)

    def _identify(self, found: linking.Clustering) -> None:
        segmenter = self.segmenter
        shares = self.windows[-1].shares if segmenter.n_open else np.zeros((0, 0), np.float32)
        self._frame_owners = np.pad(self._frame_owners, (0, len(shares) - len(self._frame_owners)))
        before = np.append(self._owners, _owners_of(shares, self._frame_owners))
        after = self.identities.update(found, sources.judge(found), before, segmenter.now)
        self._owners, is_changed = after[: len(self._owners)], (after != before)[len(self._owners) :]
        for own, owner, is_new in zip(shares.T, after[len(self._owners) :], is_changed, strict=True):
            self._frame_owners[(own > 0) & (is_new | (self._frame_owners == 0))] = owner

    def _recluster(self) -> None:
        segmenter = self.segmenter
        for window in (each for each in segmenter.windows if each.first >= self._closed_at):
            frame_owners = np.pad(self._frame_owners, (0, window.frames.n_frames - len(self._frame_owners)))
            self._owners = np.append(self._owners, _owners_of(window.shares, frame_owners))
            self._frame_owners = self._frame_owners[:0]
        self._closed_at, self._frame_owners = segmenter.now - segmenter.n_open, self._frame_owners[:0]
        segments, n_mics = segmenter.segments, segmenter.layout.n_mics
        segmenter.windows = [each for each in segmenter.windows if each.stop > segmenter.now - self._n_frames]
        if not len(segments.times):
            return
        labels, is_recent = np.arange(len(segments.times)) + self._labels.max(initial=0) + 1, segments.windows >= 0
        is_kept = np.ones(len(self._labels), bool)
        if np.sum(segments.windows >= self._regrouped_at) >= REGROUP_SHARE * is_recent.sum():
            is_kept, self._regrouped_at = ~is_recent[: len(is_kept)], self._closed_at
        labels[: len(is_kept)][is_kept] = self._labels[is_kept]
        labels = linking.cluster(Evidence(segments, n_mics), labels).labels
        self._labels = labels
        is_old = segments.windows < segmenter.now - HORIZON_WINDOWS * self._n_frames
        if np.any(is_old & is_recent):
            is_wanted = np.isin(self._owners, [each.key for each in self.identities.sources if each.speaker])
            members = spots.summary(segments, labels, is_old, is_wanted)
            largest = np.argmax(members * segments.sizes[:, None], axis=0)
            segmenter.sum_up(members)
            self._labels, self._owners = labels[largest], self._owners[largest]

    def _listen(self, groups: Groups, followed: list[Source], is_afresh: bool) -> None:
        """Update the activity of the new frames and the last few, or of all frames if the groups may have changed."""
        now, n_new = self.segmenter.now, self.segmenter.now - self._updated_at
        is_same = not is_afresh and [each.key for each in followed] == [each.key for each in self.voices]
        n_judged = min(n_new + REVISED_FRAMES if is_same else self._n_frames, self._n_frames)
        first = now - n_judged - network.REACH
        project, is_speech = (
            activity.projector(groups, self.segmenter.layout),
            np.array([each.is_speech for each in followed]),
        )
        inputs = np.zeros((len(followed), 0, 0), np.float32)
        for window in (each for each in self.windows if each.stop > first):
            own = activity.activity_inputs(groups, is_speech, window, project, max(first - window.first, 0))
            if not inputs.size:
                inputs = np.zeros((len(followed), now - first, own.shape[2]), np.float32)
            inputs[:, window.stop - first - own.shape[1] : window.stop - first] = own
        heard = np.zeros((2, self._n_frames, len(followed)), np.float32)
        if is_same and n_judged < self._n_frames:
            heard[:, :-n_judged] = np.array(self.heard)[:, n_new : n_new - n_judged]
        if inputs.size:
            heard[:, -n_judged:] = np.array(activity.detect([inputs]))[:, -n_judged:] * inputs[:, -n_judged:, -1].T
        self.heard = Heard(*heard)
        for source, chances in zip(followed, self.heard.chances.T, strict=True):
            if len(talking := np.flatnonzero(chances > 0.5)):
                source.heard_at = now - self._n_frames + int(talking[-1]) + 1


def _owners_of(shares: Floats, frame_owners: Integers) -> Integers:
    """For each segment of a window, the source that was given most of its frames, or 0."""
    keys = np.unique(np.append(frame_owners, 0))
    return np.asarray(keys[np.argmax((np.equal.outer(keys, frame_owners) & (frame_owners > 0)) @ shares, axis=0)])


def _note_move(source: Source, segments: Segments, members: Floats) -> None:
    """Set ``moved_at`` if the source's latest segment is at another spot than its others since its last move."""
    own = np.flatnonzero((members == 1) & (segments.sizes > MOVE_FRAMES) & (segments.times > source.moved_at))
    if len(own) > 1:
        latest = own[segments.times[own].argmax()]
        parts = np.zeros((len(members), 2), np.float32)
        parts[own, 0], parts[latest] = 1, (0, 1)
        if spots.likeness(pooled(segments.pairs, parts))[0, 1] < spots.SAME_SPOT:
            source.moved_at = float(segments.times[latest] - segments.sizes[latest])
