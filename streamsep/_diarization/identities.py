"""Carrying sources and speakers' ids from one clustering to the next, live.

The segments are clustered anew again and again, but a published stream cannot be taken back. So each segment remembers
the source that it was first assigned to, and a source continues with the group that holds most of its segments' frames.
"""

from dataclasses import dataclass
from itertools import count

import numpy as np

from streamsep._diarization import describe
from streamsep._diarization.layout import HOP
from streamsep._diarization.linking import Clustering
from streamsep._diarization.sources import Verdicts, unlinked
from streamsep._settings import MAX_SPEAKERS, Settings
from streamsep._signal.stft import RATE
from streamsep._types import Floats, Integers

# An id is earned by a CUSUM test on a group's log odds of being a new person.
PERSON_EVIDENCE = 8.0  # the threshold, in log odds times frames: two sure frames, or many doubtful ones
DRIFT = 1.5  # log odds subtracted per frame, since a group is tested again and again and an id cannot be taken back
FRESH_FRAMES = 32  # a group gains evidence only for 2 s after it was heard: a stream for past sound would stay empty
IN_COMPANY = 2.0  # multiplies the threshold while someone else talks, since a blend of two sounds can pass for a third
COMPANY_FRAMES = 6  # someone counts as talking for this many frames after they were last heard
GUEST_LOG_ODDS = -2.5  # a voice with no id goes to a speaker's stream above these log odds of being that speaker
# A group is a candidate while it is smaller than this, and its latest segment's middle this recent.
SOUNDING_FRAMES = 10
KNOWN_FRAMES = 60.0  # two groups need this many frames each before a warning that they are alike
SOURCE_CHANCE = 0.5  # the probability of being distinct at which a group is tracked as a source, even without an id
EXPECTED_CHANCE = 0.3  # the probability at which a group is worth looking at again soon
KEPT_CHANCE = 0.05  # an id stays with a group while its probability of being a person is above this
# A person who appears within 4 s of an id losing its group takes that id: it is most likely the same sound, segmented
# anew.
RECUT_FRAMES = 64
MERGE_FRAMES = 320  # ids merge after 20 s in one group: most groups that come apart again do so sooner
# In a full room, a speaker makes way for a newcomer after this share of the silence that would end their stream anyway.
# That is 3 minutes by default, by when they have more likely gone than paused.
MAKE_WAY_SHARE = 0.1


@dataclass(eq=False)
class Source:
    """A person or a noise. Times are in frames.

    Attributes:
        key: A unique number, which is never reused.
        speaker: The id of the stream that it goes to, or 0.
        group: Its group in the last clustering. ``None`` while all its segments are in other sources' groups.
        distinct_at, person_at: When it last had a group, and when that last looked like a person of its own.
        moved_at: When it arrived at its present spot.
        evidence: The CUSUM statistic for its being a new person, while it has no id.
    """

    key: int
    born_at: int
    heard_at: int
    distinct_at: int
    person_at: float = -np.inf
    moved_at: float = -np.inf
    speaker: int = 0
    group: int | None = None
    is_speech: float = 0.0
    evidence: float = 0.0


class Identities:
    """Matches each clustering's groups to lasting sources, and gives out speakers' ids.

    Attributes:
        merged: For the latest ids that were merged, the id that each went into.
        has_candidate: Whether a group that has just begun to sound may soon earn an id.
    """

    def __init__(self, settings: Settings) -> None:
        self.sources: list[Source] = []
        self.merged: dict[int, int] = {}
        self.warnings: tuple[str, ...] = ()
        self.has_candidate = False
        self._settings, self._keys, self._ids = settings, count(1), count(1)
        self._dismissed_at, self._updated_at = -np.inf, 0

    @property
    def ids(self) -> tuple[int, ...]:
        return tuple(sorted({each.speaker for each in self.sources} - {0}))

    def update(self, found: Clustering, verdicts: Verdicts, owners: Integers, now: int) -> Integers:
        """Match groups to sources. ``owners`` and the result hold each segment's source key, or 0 for none yet."""
        labels, sizes, segments = found.labels, found.groups.sizes, found.groups.evidence.segments
        is_speech = np.ones_like(sizes) if self._settings.all_sources else verdicts.is_speech
        is_person = verdicts.is_distinct * is_speech
        votes = np.equal.outer([each.key for each in self.sources], owners) * segments.sizes @ found.groups.members
        self._match(votes, verdicts.is_distinct, is_person, now)
        self._merge(votes, now)
        by_group, owners = {each.group: each for each in self.sources}, owners.copy()
        is_unowned = ~np.equal.outer(owners, [each.key for each in self.sources]).any(axis=1)
        n_new = np.minimum(now - self._updated_at, sizes)
        # A verdict compares a group only with larger ones, but when a person is split, their id may be on the smaller.
        known = [each.group for each in self.sources if each.speaker and each.group is not None]
        is_new = np.minimum(verdicts.is_distinct, unlinked(found.log_odds[:, known]))
        rates = Verdicts(is_speech, is_new).evidence_per_frame(DRIFT)
        self.has_candidate, self._updated_at = False, now
        for group in range(len(sizes)):
            source, heard_at = by_group.get(group), segments.times[labels == group].max()
            # The segments of someone who has left are still there, and must not bring them back.
            if not source and verdicts.is_distinct[group] > SOURCE_CHANCE and heard_at > self._dismissed_at:
                source = Source(next(self._keys), now, now, now, group=group)
                self.sources.append(source)
                owners[labels == group] = source.key
            if source:
                source.is_speech = float(is_speech[group])
                owners[(labels == group) & is_unowned] = source.key
                rate = rates[group] if heard_at > now - FRESH_FRAMES else min(rates[group], 0)
                source.evidence = max(source.evidence + n_new[group] * rate, 0) * (not source.speaker)
                # The same few frames are judged at every update, and must not count more than once.
                evidence = min(source.evidence, sizes[group] * rates[group])
                if evidence > PERSON_EVIDENCE * (IN_COMPANY if self._has_company(source, now) else 1):
                    source.speaker, source.person_at = self._id_for(found, group, now), now
            is_newcomer = not (source and source.speaker) and sizes[group] < SOUNDING_FRAMES
            is_sounding = heard_at > now - SOUNDING_FRAMES
            self.has_candidate |= bool(is_newcomer and is_sounding and is_person[group] > EXPECTED_CHANCE)
        self._warn_of_doubles(found)
        return owners

    def host_of(self, source: Source, found: Clustering) -> int:
        """The source's id, or that of a speaker it may well be, or 0. People move more often than strangers come."""
        if source.speaker:
            return source.speaker
        hosts = [each for each in self.sources if each.speaker and each.group is not None]
        choices = [(float(found.log_odds[source.group, each.group]), each.speaker) for each in hosts]
        return max([(GUEST_LOG_ODDS, 0), *choices])[1]

    def dismiss(self, heard_before: float, now: float) -> None:
        """End the sources that have been silent since the frame ``heard_before``."""
        if any(each.heard_at < heard_before for each in self.sources):
            self.sources = [each for each in self.sources if each.heard_at >= heard_before]
            self._dismissed_at = now

    def _match(self, votes: Floats, is_distinct: Floats, is_person: Floats, now: int) -> None:
        """Match sources to groups greedily by votes. Sources with an id choose first, and only among people."""
        free = np.ones(votes.shape[1], bool)
        for source in self.sources:
            source.group = None
        for has_id in (True, False):
            rows = [n for n, each in enumerate(self.sources) if bool(each.speaker) == has_id]
            fitness = is_person * (is_person > KEPT_CHANCE) if has_id else is_distinct > EXPECTED_CHANCE
            own = votes[rows] * free * fitness
            while own.max(initial=0) > 0:
                row, group = divmod(int(own.argmax()), own.shape[1])
                source, free[group], own[row], own[:, group] = self.sources[rows[row]], False, 0, 0
                source.group, source.distinct_at = group, now
                source.person_at = now if is_person[group] > SOURCE_CHANCE else source.person_at

    def _has_company(self, source: Source, now: int) -> bool:
        others = (each for each in self.sources if each is not source)
        return any(each.is_speech > 0.5 and each.heard_at > now - COMPANY_FRAMES for each in others)

    def _merge(self, votes: Floats, now: int) -> None:
        by_group, kept = {each.group: each for each in self.sources}, []
        for source, own in zip(self.sources, votes, strict=True):
            into = by_group.get(int(own.argmax()))
            if source.speaker and into and into.speaker and now - source.distinct_at > MERGE_FRAMES:
                if source.speaker != into.speaker and sum(each.speaker == source.speaker for each in self.sources) == 1:
                    self.merged = dict([*self.merged.items(), (source.speaker, into.speaker)][-MAX_SPEAKERS:])
            elif source.speaker or source.group is not None:
                kept.append(source)
        self.sources = kept

    def _id_for(self, found: Clustering, group: int, now: int) -> int:
        """An id that has just lost its person, or else a new one. At the limit, the id of the most similar speaker."""
        if spare := [each for each in self.sources if each.speaker and 0 < now - each.person_at < RECUT_FRAMES]:
            last_owner = max(spare, key=lambda each: each.person_at)
            speaker, last_owner.speaker = last_owner.speaker, 0
            return speaker
        if len(self.ids) == MAX_SPEAKERS and self._settings.n_speakers is None:
            self._make_way(now)
        if len(self.ids) < (self._settings.n_speakers or MAX_SPEAKERS):
            return next(self._ids)
        if self._settings.n_speakers is None:
            self._warn(describe.FULL_WARNING)
        known = [each for each in self.sources if each.speaker]
        return max(known, key=lambda each: np.inf if each.group is None else found.log_odds[group, each.group]).speaker

    def _make_way(self, now: int) -> None:
        """End the speaker who has been silent for longest, if that is long enough."""
        heard_at = {each.speaker: each.heard_at for each in sorted(self.sources, key=lambda each: each.heard_at)}
        speaker = min(self.ids, key=heard_at.__getitem__)
        if (now - heard_at[speaker]) * HOP / RATE > MAKE_WAY_SHARE * self._settings.leave_after_s:
            self.sources, self._dismissed_at = [each for each in self.sources if each.speaker != speaker], now

    def _warn_of_doubles(self, found: Clustering) -> None:
        """Warn of speakers who are hard to tell apart, once both are well known: any newcomer is in doubt at first."""
        known = {each.group: each.speaker for each in self.sources if each.speaker and each.group is not None}
        known = {group: speaker for group, speaker in known.items() if found.groups.sizes[group] > KNOWN_FRAMES}
        for first, second in zip(*np.nonzero(np.triu(found.log_odds > describe.CONFUSABLE)), strict=True):
            if first in known and second in known and known[first] != known[second]:
                self._warn(describe.alike_warning(known[first], known[second]))

    def _warn(self, warning: str) -> None:
        self.warnings = tuple(dict.fromkeys((*self.warnings, warning)))[-MAX_SPEAKERS:]
