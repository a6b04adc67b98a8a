"""Who is in the room: audio in, and out a name for each trail.

A *name* is the number of a person's first trail. It may change while stories disagree; ``speakers`` makes ids of names.
"""

import math
from collections.abc import Callable, Collection

import numpy as np

from streamsep._people.chronicle import Chronicle
from streamsep._people.identity import PASSING, continue_stories
from streamsep._people.listener import Listener
from streamsep._people.story import Heard, Person, Rules, Story
from streamsep._settings import MAX_SPEAKERS, Settings
from streamsep._sources import direct
from streamsep._sources.follower import Follower
from streamsep._sources.place import Place
from streamsep._sources.trail import KNOWN_WEIGHT, START_WEIGHT, Trail
from streamsep._types import Floats

N_NOISES = 4  # silent places that are nobody's are remembered, up to so many
LINGER_FRAMES = 64  # a place that someone has left is kept for 4 s, in case it is a second person's after all
SETTLED_CHANCE, SETTLED_FRAMES = 0.95, 16  # trails of which the stories are so sure are weighed only once a second


class Roster:
    """Joins the follower, the listener and the stories.

    Attributes:
        mics: The microphones that it listens to.
        stories: Best first, with the open trails as they stand.
    """

    def __init__(self, mics: tuple[int, ...], n_slots: int, settings: Settings) -> None:
        chosen = np.linspace(0, len(mics) - 1, min(len(mics), direct.MOST_MICS)).round().astype(int)
        self.mics = tuple(mics[each] for each in chosen)
        self.follower, self._listener = Follower(len(self.mics), n_slots), Listener(n_slots)
        self._settings = settings
        self._chronicle = Chronicle()
        self.stories = self._chronicle.stories
        self._weighed: list[Trail] = []
        self._weighed_at = 0

    @property
    def people(self) -> tuple[Person, ...]:
        return self.stories[0].people

    @property
    def is_full(self) -> bool:
        """Whether a newcomer would have to share someone's stream."""
        return self._settings.n_speakers is None and len(self.people) == MAX_SPEAKERS

    def name_of(self, trail: int, story: Story | None = None) -> int:
        """Whose a trail is, in the best story or in another."""
        return (story or self.stories[0]).by_trail.get(trail, self._chronicle.final_name(trail))

    def chance(self, holds: Callable[[Story], bool]) -> float:
        odds = [math.exp(story.score) for story in self.stories]
        return sum(each for each, story in zip(odds, self.stories, strict=True) if holds(story)) / sum(odds)

    def place_of(self, person: Person) -> Place | None:
        places = self.follower.places.values() if person.bearing is not None else ()
        return next((place for place in places if place.number == person.trail.place), None)

    def noises(self) -> list[Place]:
        """The places that are nobody's, the last heard first."""
        taken = {self.place_of(person) for person in self.people}
        places = [
            each for each in self.follower.places.values() if each not in taken and not self.name_of(each.trail.number)
        ]
        return sorted(places, key=lambda place: -place.trail.last)[:N_NOISES]

    def observe(self, audio: Floats, *, is_last: bool = False) -> None:
        """Take audio of ``mics`` as ``Follower.observe`` does."""
        if not is_last and self.follower.passes_over(audio):
            return
        self._listener.observe(self.follower.now, audio)
        trails = self.follower.observe(audio, is_last=is_last)
        if self._is_weighing_due(trails):
            self._weigh(trails)

    def dismiss(self, heard_before: float) -> None:
        """Forget those who have been silent since."""
        if any(each.trail.last < heard_before for each in self.people):
            self._chronicle.change([story.without(heard_before) for story in self._chronicle.stories])
            self._adopt([story.without(heard_before) for story in self.stories])

    def forget_names(self, kept: Collection[int]) -> None:
        """Keep the final names only of these trails, and of those that are still in the window."""
        self._chronicle.forget_names(len(kept), lambda: {*kept, *np.unique(self.follower.ledger.trails).tolist()})

    def keep_mics(self, mics: tuple[int, ...]) -> None:
        """Go on with only these of the microphones, and an empty window."""
        rows = np.array([self.mics.index(each) for each in mics])
        self.mics = mics
        self.follower.keep_mics(rows)
        self._chronicle.change([self.stories[0].on_mics(rows)])
        self._adopt(self._chronicle.stories)

    def forget_window(self) -> None:
        self.keep_mics(self.mics)

    def _is_weighing_due(self, trails: list[Trail]) -> bool:
        """While the same people go on where they were, nothing is gained by asking again and again who they are."""
        if trails != self._weighed or not all(trail.is_open for trail in trails) or self._chronicle.is_outdated:
            return True
        waited = self.follower.now - self._weighed_at
        return waited >= SETTLED_FRAMES or not all(map(self._is_settled, trails))

    def _is_settled(self, trail: Trail) -> bool:
        name = self.name_of(trail.parent)
        is_theirs = self.chance(lambda story: self.name_of(trail.number, story) == name)
        return trail.history > KNOWN_WEIGHT and is_theirs > SETTLED_CHANCE

    def _weigh(self, trails: list[Trail]) -> None:
        follower, n_speakers = self.follower, self._settings.n_speakers
        hearings = dict(zip(trails, self._listener.listen(follower, trails), strict=True))
        rules = Rules(follower.direct.span, n_speakers or MAX_SPEAKERS, n_speakers is not None, follower.direct.is_line)
        self._chronicle.retell(rules)
        stories = self._chronicle.stories
        for trail in sorted(trails, key=lambda trail: (trail.is_open, trail.first)):
            heard = Heard(
                trail, math.inf if self._settings.all_sources else hearings[trail].speech, hearings[trail].voice
            )
            if trail.is_open:
                stories = continue_stories(stories, heard, rules, PASSING)
            else:
                self._chronicle.add(heard, rules)
                stories = self._chronicle.stories
        self._weighed, self._weighed_at = [trail for trail in trails if trail.is_open], follower.now
        self._adopt(stories)

    def _adopt(self, stories: list[Story]) -> None:
        self.stories = stories
        places, noises = self.follower.places.values(), self.noises()
        for place in places:
            place.is_fixed = place in noises and place.weight > START_WEIGHT * 2
        lately = [place for place in places if place.trail.last > self.follower.now - LINGER_FRAMES]
        resting = {each.trail.place: each.bearing for each in self.people if each.bearing is not None}
        self.follower.places.rest_at({place.number: place.bearing for place in lately + noises} | resting)
