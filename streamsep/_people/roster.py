"""Who is in the room: audio in, and out a name for each trail.

A *name* is the number of a person's first trail. It may change while stories disagree; ``speakers`` makes ids of names.
"""

import math
from collections.abc import Callable, Collection

import numpy as np

from streamsep._people.identity import continue_stories
from streamsep._people.listener import Listener
from streamsep._people.story import NOBODY, Heard, Person, Rules, Story
from streamsep._settings import MAX_SPEAKERS, Settings
from streamsep._sources import direct
from streamsep._sources.follower import Follower
from streamsep._sources.place import Place
from streamsep._sources.trail import START_WEIGHT
from streamsep._types import Floats

N_NOISES = 4  # silent places that are nobody's are remembered, up to so many
LINGER_FRAMES = 64  # a place that someone has left is kept for 4 s, in case it is a second person's after all
N_UNDECIDED = 60  # trails: two or three minutes of talk, after which the best story's word is final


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
        self._settled = self.stories = [Story()]
        self._final: dict[int, int] = {}
        self._names: dict[int, int] = {}

    @property
    def people(self) -> tuple[Person, ...]:
        return self.stories[0].people

    @property
    def is_full(self) -> bool:
        """Whether a newcomer would have to share someone's stream."""
        return self._settings.n_speakers is None and len(self.people) == MAX_SPEAKERS

    def name_of(self, trail: int, story: Story | None = None) -> int:
        """Whose a trail is, in the best story or in another."""
        return (self._names if story is None else dict(story.names)).get(trail, self._final.get(trail, NOBODY))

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
        follower = self.follower
        self._listener.observe(follower.now, audio)
        trails = follower.observe(audio, is_last=is_last)
        hearings = self._listener.listen(follower, trails)
        n_speakers = self._settings.n_speakers
        rules = Rules(follower.direct.span, n_speakers or MAX_SPEAKERS, n_speakers is not None)
        stories = self._settled
        for trail, hearing in sorted(
            zip(trails, hearings, strict=True), key=lambda pair: (pair[0].is_open, pair[0].first)
        ):
            speech = math.inf if self._settings.all_sources else hearing.speech
            stories = continue_stories(stories, Heard(trail, speech, hearing.voice), rules)
            if not trail.is_open:
                self._settled = stories = self._conclude(stories)
        self._adopt(stories)

    def dismiss(self, heard_before: float) -> None:
        """Forget those who have been silent since."""
        if any(each.trail.last < heard_before for each in self.people):
            self._settled = [story.without(heard_before) for story in self._settled]
            self._adopt([story.without(heard_before) for story in self.stories])

    def forget_names(self, kept: Collection[int]) -> None:
        """Keep the final names only of these trails, and of those that are still in the window."""
        if len(self._final) > len(kept) + 2 * N_UNDECIDED:
            recent = {*kept, *np.unique(self.follower.ledger.trails).tolist()}
            self._final = {trail: name for trail, name in self._final.items() if trail in recent}

    def keep_mics(self, mics: tuple[int, ...]) -> None:
        """Go on with only these of the microphones, and an empty window."""
        rows = np.array([self.mics.index(each) for each in mics])
        self.mics = mics
        self.follower.keep_mics(rows)
        self._settled = self.stories = [self.stories[0].on_mics(rows)]
        self._adopt(self.stories)

    def forget_window(self) -> None:
        self.keep_mics(self.mics)

    def _conclude(self, stories: list[Story]) -> list[Story]:
        if len(stories[0].names) <= N_UNDECIDED:
            return stories
        trail, name = oldest = stories[0].names[0]
        self._final[trail] = name
        return [story.shortened() for story in stories if story.names[0] == oldest]

    def _adopt(self, stories: list[Story]) -> None:
        self.stories, self._names = stories, dict(stories[0].names)
        places, noises = self.follower.places.values(), self.noises()
        for place in places:
            place.is_fixed = place in noises and place.trail.history + place.trail.weight > START_WEIGHT * 2
        lately = [place for place in places if place.trail.last > self.follower.now - LINGER_FRAMES]
        resting = {each.trail.place: each.bearing for each in self.people if each.bearing is not None}
        self.follower.places.rest_at({place.number: place.bearing for place in lately + noises} | resting)
