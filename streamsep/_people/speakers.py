"""Speakers' ids, live. An id cannot be taken back, so it is given, or merged, only when the stories agree."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from streamsep._people import movement
from streamsep._people.roster import Roster
from streamsep._people.story import NOBODY, Person, Story
from streamsep._sources.trail import PAUSE_FRAMES, Trail

# That a trail is by someone who has no id. Their words go to rest meanwhile, so the more they say, the less is asked.
JOIN_CHANCES, JOIN_WEIGHTS = (0.9, 0.8, 0.5), (4.0, 8.0, 35.0)
# A place that was found among other talkers may be a blend or an echo, and must be heard for 0.5 s more. Asking more of
# its speech would keep some music out, but also a second talker in a hall.
TRIAL_FRAMES = 8
MERGE_CHANCE, MERGE_FRAMES = 0.98, 80  # that two ids are one person, and for how long: 5 s
OWN_WEIGHT = 15.0  # clear frames: an id belongs to whoever made most of its first two seconds


@dataclass
class _Speaker:
    heard_at: int
    distinct_at: int  # the last frame in which they may have been nobody else
    first_trails: list[Trail] = field(default_factory=list)
    n_heard: int = 0  # frames, roughly


class Speakers:
    """Gives ids to the people of the best story.

    Attributes:
        merged: For each id that has been merged, the id that it went into.
    """

    def __init__(self) -> None:
        self.merged: dict[int, int] = {}
        self._speakers: dict[int, _Speaker] = {}
        self._n_given = 0

    @property
    def ids(self) -> tuple[int, ...]:
        return tuple(self._speakers)

    def update(self, roster: Roster, heard_before: float) -> dict[int, int]:
        """Give, merge and end ids. Returns the id of each name that has one."""
        roster.dismiss(heard_before)
        self._speakers = {number: each for number, each in self._speakers.items() if each.heard_at >= heard_before}
        self._merge(roster)
        ids = self._ids_of_names(roster, roster.stories[0])
        for person in roster.people:
            if person.name not in ids and self._is_new(roster, person, ids):
                number = self._spare_id(roster, person.trail) or self._next_id()
                self._speakers[number] = _Speaker(person.trail.last, roster.follower.now, [person.trail])
                ids = self._ids_of_names(roster, roster.stories[0])
            if speaker := self._speakers.get(ids.get(person.name, 0)):
                speaker.n_heard += min(max(person.trail.last - speaker.heard_at, 0), PAUSE_FRAMES)
                speaker.heard_at, trails = person.trail.last, speaker.first_trails
                if person.trail not in trails and sum(each.weight for each in trails) < OWN_WEIGHT:
                    trails.append(person.trail)
        roster.forget_names([trail.number for each in self._speakers.values() for trail in each.first_trails])
        return ids

    def dismiss_all(self) -> None:
        self._speakers = {}

    def _next_id(self) -> int:
        self._n_given += 1
        return self._n_given

    def _spare_id(self, roster: Roster, trail: Trail) -> int | None:
        """An id that began at this very place, before its source was taken for a noise or for someone else."""
        names = {number: self._name(roster, roster.stories[0], number) for number in self._speakers}
        n_ids = Counter(names.values())
        for number, speaker in reversed(self._speakers.items()):
            is_spare = names[number] == NOBODY or n_ids[names[number]] > 1
            if is_spare and movement.may_be_one_place(speaker.first_trails[0], trail, roster.follower.direct.span):
                return number
        return None

    def _name(self, roster: Roster, story: Story, number: int) -> int:
        weights = {NOBODY: 0.0}
        for trail in self._speakers[number].first_trails:
            if name := roster.name_of(trail.number, story):
                weights[name] = weights.get(name, 0) + trail.weight
        return max(weights, key=weights.__getitem__)

    def _ids_of_names(self, roster: Roster, story: Story) -> dict[int, int]:
        """Where a name has several, the one whose stream has had most of their words."""
        by_use = sorted(self._speakers, key=lambda number: (self._speakers[number].n_heard, -number))
        ids = {self._name(roster, story, number): number for number in by_use}
        return {name: number for name, number in ids.items() if name != NOBODY}

    def _is_new(self, roster: Roster, person: Person, ids: dict[int, int]) -> bool:
        """Stories that differ only on who said the first words still agree that there is one person more."""
        trails = [each.trail.number for each in roster.people if each.name in ids]

        def is_new(story: Story) -> bool:
            known = (NOBODY, *(roster.name_of(trail, story) for trail in trails))
            has_room = len(story.people) > len(self._ids_of_names(roster, story))
            return has_room and roster.name_of(person.trail.number, story) not in known

        least = float(np.interp(person.weight, JOIN_WEIGHTS, JOIN_CHANCES))
        return not _is_on_trial(roster, person) and roster.chance(is_new) > least

    def _merge(self, roster: Roster) -> None:
        best, now = roster.stories[0], roster.follower.now
        kept = self._ids_of_names(roster, best)
        for number, speaker in list(self._speakers.items()):
            into = kept.get(self._name(roster, best, number), number)
            if into == number or self._chance_of_one(roster, number, into) < MERGE_CHANCE:
                speaker.distinct_at = now
            elif now - speaker.distinct_at > MERGE_FRAMES:
                self.merged[number] = into
                del self._speakers[number]

    def _chance_of_one(self, roster: Roster, first: int, second: int) -> float:
        return roster.chance(lambda story: self._name(roster, story, first) == self._name(roster, story, second))


def _is_on_trial(roster: Roster, person: Person) -> bool:
    place, trail = roster.place_of(person), person.trail
    others = (each for each in roster.people if each is not person)
    is_among_others = any(trail.has_corner or trail.rivals.get(each.trail.place, 0) > 1 for each in others)
    is_tried = place and trail.last - place.born_at >= TRIAL_FRAMES and person.weight >= JOIN_WEIGHTS[0]
    return is_among_others and not is_tried
